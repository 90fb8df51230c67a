"""Algorithm 2, DATAPLACEMENT, as the strategy `lp-round`."""

from dataclasses import dataclass
from functools import partial
from typing import Literal

import numpy as np

from solvers.model import Bools, Floats, Ints, Plan, Problem
from solvers.placement.jaiswal.bound import cost_bounds
from solvers.placement.jaiswal.clusters import cluster, with_idle_caches
from solvers.placement.jaiswal.instance import Instance
from solvers.placement.jaiswal.relaxation import Relaxation, relax
from solvers.placement.jaiswal.repair import repair, routed
from solvers.placement.jaiswal.rounding import Placement, round_placement, whole_demand
from solvers.placement.popular import local_caching
from solvers.planning.limits import PeerLimits, check_headroom, tightened
from solvers.planning.link_room import by_peer_limits, check_link_load
from solvers.strategy import NotApplicableError, PlannedStrategy

MAX_SITES, MAX_DEMAND_CELLS, MAX_CLUSTER_SIZE = 5_000, 10_000_000, 1_000


@dataclass(frozen=True, eq=False)
class _Run:
    """One pass of DATAPLACEMENT, before any repair."""

    relaxation: Relaxation
    rounded: Placement


@dataclass
class LpRound(PlannedStrategy):
    """Minimises the cost under upload and download caps, by rounding the tau-constrained LP."""

    objective_name = "cost"

    #: The most sites that share one linear program.
    cluster_size: int = 50
    #: Bring the plan within the real limits. The paper's usually exceeds them, and is then not valid.
    repair: bool = True
    #: Whether the linear program gets twice the storage, as in Algorithm 2, or the real storage.
    doubling: Literal["both", "on", "off"] = "both"
    #: Charge for fetching new copies, as in section VI.
    placement_cost: bool = True
    #: Use branch and bound on a cluster with at most this many possible new copies.
    branch_limit: int = 100
    peer_limits: PeerLimits = "auto"
    headroom: float = 0.0
    max_link_load: float | None = None

    def __post_init__(self) -> None:
        check_headroom(self.headroom)
        check_link_load(self.max_link_load)
        if not 1 <= self.cluster_size <= MAX_CLUSTER_SIZE:
            raise NotApplicableError(
                f"cluster_size must be from 1 to {MAX_CLUSTER_SIZE:,}, not {self.cluster_size}"
            )
        if self.branch_limit < 0:
            raise NotApplicableError(f"branch_limit must be 0 or more, not {self.branch_limit}")
        if self.doubling not in ("both", "on", "off"):
            raise NotApplicableError(f'doubling must be "both", "on" or "off", not {self.doubling!r}')

    def solve(self, problem: Problem) -> Plan:
        _check_size(problem)
        solve = partial(self._solve, problem)
        return (
            by_peer_limits(problem, self.max_link_load, solve)
            if self.peer_limits == "auto"
            else solve(problem)
        )

    def _solve(self, whole: Problem, problem: Problem) -> Plan:
        """The bound is for the `whole` limits."""
        planned = tightened(problem, self.peer_limits, self.headroom)
        instance, favourites = Instance.of(planned), local_caching(planned)
        clusters = self._clusters(instance)
        runs = {}
        if self.doubling != "off":
            runs["doubled"] = self._data_placement(instance.doubled(favourites), clusters, favourites)
        if self.doubling == "off" or (self.doubling == "both" and self.repair):
            runs["undoubled"] = self._data_placement(instance, clusters, np.zeros_like(favourites))
        plans = {
            name: repair(instance, run.rounded) if self.repair else run.rounded for name, run in runs.items()
        }
        reports = {name: _report(instance, run, plans[name]) for name, run in runs.items()}
        if self.repair:
            plans["local_caching"] = routed(instance, favourites)
        chosen = min(plans, key=lambda name: _costs(instance, plans[name]))
        bounds = cost_bounds(instance if planned is whole else Instance.of(whole))
        adaptations = {
            "repaired": self.repair,
            "undoubled": chosen == "undoubled",
            "local_caching": chosen == "local_caching",
            "shortlist": any(run.relaxation.shortlisted for run in runs.values()),
            **_departures(instance),
        }
        details = {
            "C_lb": bounds.paper,
            "local_caching_cost": instance.bill(
                instance.downloads(favourites).sum(), instance.downloads(favourites)
            ),
            "clusters": len(clusters),
            "chosen": chosen,
            **reports,
            "adaptations": [name for name, applies in adaptations.items() if applies],
        }
        best = plans[chosen]
        return Plan(best.copies > 0, best.flows.routes(instance.requests), bounds.best, details)

    def _clusters(self, instance: Instance) -> list[Ints]:
        asked = instance.requests > 0
        viewers, idle = np.flatnonzero(asked.any(axis=1)), np.flatnonzero(_idle(instance))
        clusters = [viewers[each] for each in cluster(asked[viewers], self.cluster_size)]
        return with_idle_caches(clusters, idle, instance.requests @ instance.size, self.cluster_size)

    def _data_placement(self, given: Instance, clusters: list[Ints], favourites: Bools) -> _Run:
        """Lines 5 to 9, and the favourites of line 2."""
        found = relax(given, clusters, placement_cost=self.placement_cost, branch_limit=self.branch_limit)
        rounded = round_placement(given, found.placement)
        held, flows = (rounded.copies > 0) | favourites, rounded.flows
        return _Run(found, Placement(held.astype(float), flows.where(~held[flows.site, flows.obj])))


def _check_size(problem: Problem) -> None:
    sites, objects = problem.demand.shape
    if sites > MAX_SITES or sites * objects > MAX_DEMAND_CELLS:
        raise NotApplicableError(
            f"there are {sites:,} sites and {objects:,} objects, and the most is {MAX_SITES:,} sites and "
            f"{MAX_DEMAND_CELLS:,} sites x objects. Use fewer of either"
        )


def _idle(instance: Instance) -> Bools:
    idle: Bools = ~instance.requests.any(axis=1) & (instance.upload > 0)
    return idle


def _costs(instance: Instance, placement: Placement) -> tuple[float, float]:
    """The cost and, for ties, what the origin sends. Rounded, so that noise does not choose a plan."""
    downloads = instance.downloads(placement.copies > 0)
    from_origin = max(downloads.sum() - placement.uploaded(instance).sum(), 0.0)
    return float(f"{instance.bill(from_origin, downloads):.10g}"), float(f"{from_origin:.10g}")


def _report(instance: Instance, run: _Run, final: Placement) -> dict[str, object]:
    relaxation, rounded = run.relaxation, run.rounded
    return {
        "methods": relaxation.methods,
        "constraints_added": relaxation.constraints_added,
        "settled": relaxation.settled,
        "lp_miss_bytes": relaxation.placement.misses(instance) * instance.unit_bytes,
        "rounded_miss_bytes": rounded.misses(instance) * instance.unit_bytes,
        "storage_blow_up": _blow_up(rounded.copies @ instance.size, instance.storage),
        "upload_blow_up": _blow_up(rounded.uploaded(instance), instance.upload),
        "rounded_cost": _costs(instance, rounded)[0],
        "cost": _costs(instance, final)[0],
    }


def _blow_up(used: Floats, limit: Floats) -> dict[str, float] | None:
    """Use over the real limit, at the caches that have one."""
    limited = (limit > 0) & (limit < np.inf)
    ratio = used[limited] / limit[limited]
    return {"mean": float(ratio.mean()), "max": float(ratio.max())} if len(ratio) else None


def _departures(instance: Instance) -> dict[str, bool]:
    """The ways in which a problem can differ from the paper's."""
    viewers = instance.requests.any(axis=1)
    return {
        "unequal_sizes": len(np.unique(instance.size)) > 1,
        "fractional_demand": not whole_demand(instance).all(),
        "no_upload_limit": bool(np.isinf(instance.upload).any()),
        "peer_down": bool((instance.download < instance.requests @ instance.size).any()),
        "viewers_without_cache": bool((viewers & (instance.storage == 0)).any()),
        "caches_without_viewers": bool(viewers.any() and _idle(instance).any()),
    }
