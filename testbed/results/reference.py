"""The reference lines of a run: hit rates that follow from its scenario alone."""

from typing import Any

from solvers.demand import OverlapDemand, RankedDemand
from solvers.online.local import Local
from solvers.reference import che, infinite_cache
from testbed.experiment import Choice, Experiment


def reference_lines(experiment: Experiment, choice: Choice) -> dict[str, Any]:
    """Fit for JSON. `che` is None unless the strategy is `local` with LRU, and the demand is stationary."""
    shared, per_site = infinite_cache(experiment.requests, experiment.catalogue.size_bytes)
    return {
        "infinite_cache": {"shared": shared._asdict(), "per_site": per_site._asdict()},
        "che": _che(experiment, choice),
    }


def _che(experiment: Experiment, choice: Choice) -> dict[str, Any] | None:
    strategy, demand = choice.strategy, experiment.true_demand
    # A subclass of Local may keep or fetch differently.
    if type(strategy) is not Local or strategy.eviction != "lru":
        return None
    size_bytes = experiment.catalogue.size_bytes
    if isinstance(demand, OverlapDemand) and size_bytes.min() == size_bytes.max():
        # One cache cannot tell which of the equal objects holds a rank.
        demand = demand.ranked
        size_bytes = size_bytes[: len(demand.popularity)]
    if not isinstance(demand, RankedDemand) or not demand.stationary:
        return None
    capacity_bytes = [site.capacity_bytes for site in experiment.network.sites]
    rates, sampled = che(demand, size_bytes, capacity_bytes)
    return {**rates._asdict(), "sampled": sampled}
