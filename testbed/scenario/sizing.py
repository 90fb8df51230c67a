"""`caches.sized_by`: the capacities that one strategy chooses, for any other to use."""

from dataclasses import replace

from solvers.model import Ints, Problem
from solvers.net.network import Network
from solvers.strategy import NotApplicableError
from testbed.progress import REAL_TIME
from testbed.scenario.keys.strategy import arguments_for, sizing_class
from testbed.scenario.keys.workload import TraceWorkload
from testbed.scenario.model import Scenario
from testbed.units import format_size
from testbed.wording import BadKeyError, shown

_KEY = ("caches", "sized_by")


def sized_network(scenario: Scenario, name: str, problem: Problem) -> tuple[Network, list[str]]:
    """The problem's network with the capacities that strategy `name` gives it, and notes for the user."""
    network = problem.network
    if not network.caches:
        raise scenario.error(_KEY, 'there is no storage to share out. Set caches.budget, such as "1GB".')
    pooled = Network(network.sites, network.links, network.origin, network.budget_bytes, tcp=network.tcp)
    capacities = _solve(scenario, name, replace(problem, network=pooled))
    if capacities is None or not _within_budget(network, capacities):
        raise scenario.error(
            _KEY,
            f"{shown(name)} did not share the budget out among the caches. Its plan needs `capacities`: "
            "bytes for each site, within the budget, and 0 where there can be no cache.",
        )
    sites = [
        replace(site, capacity_bytes=int(capacity))
        for site, capacity in zip(network.sites, capacities, strict=True)
    ]
    sized = Network(sites, network.links, network.origin, network.budget_bytes, pooled=False, tcp=network.tcp)
    demand = "the whole trace" if isinstance(scenario.workload, TraceWorkload) else "the known demand"
    note = (
        f"{name} sized the caches for {demand}: {format_size(int(capacities.sum()))} of the budget of "
        f"{format_size(network.budget_bytes)}, at {len(sized.caches):,} of {len(network.caches):,} sites."
    )
    return sized, [note]


def _solve(scenario: Scenario, name: str, problem: Problem) -> Ints | None:
    try:
        chosen = sizing_class(name)
        strategy = chosen(**arguments_for(chosen, scenario.strategy.options))
        return strategy.solve_watched(problem, REAL_TIME).capacities
    except BadKeyError as error:
        raise scenario.error(error.key, str(error)) from None
    except NotApplicableError as error:
        raise scenario.error(_KEY, f"{shown(name)} cannot be used here: {error}") from None


def _within_budget(network: Network, capacities: Ints) -> bool:
    return (
        len(capacities) == len(network.sites)
        and capacities.min() >= 0
        and capacities[network.caches].sum() == capacities.sum() <= network.budget_bytes
    )
