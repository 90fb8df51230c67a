"""The paper's two strategies."""

from dataclasses import dataclass
from typing import ClassVar

from solvers.model import Plan, Problem
from solvers.placement.dai.bound import supported_bound
from solvers.placement.dai.hierarchy import Hierarchy, adaptations, find_hierarchy
from solvers.placement.dai.ledger import Ledger
from solvers.placement.dai.report import link_use, supported_by_level
from solvers.placement.dai.routing import DynamicRouting, route_statically
from solvers.strategy import NotApplicableError, PlannedStrategy


@dataclass
class SRouting(PlannedStrategy):
    """The most popular objects at the bottom, the next above them, and fixed paths towards the origin."""

    objective_name: ClassVar[str] = "supported"

    def solve(self, problem: Problem) -> Plan:
        hierarchy = find_hierarchy(problem, merged=())
        return _plan(problem, hierarchy, route_statically(problem, hierarchy), {})


@dataclass
class DRouting(PlannedStrategy):
    """Co-located servers, bottom servers with one parent, and neighbouring middle servers all cooperate."""

    rho: float = 0.65

    objective_name: ClassVar[str] = "supported"

    def __post_init__(self) -> None:
        if not 0 < self.rho < 1:
            raise NotApplicableError(f"rho must be above 0 and below 1, not {self.rho}")

    def solve(self, problem: Problem) -> Plan:
        sites = problem.network.sites
        groups = {site.group for site in sites if site.group}
        hierarchy = find_hierarchy(problem, groups)
        routing = DynamicRouting(problem, hierarchy, self.rho)
        ledger, notes = routing.ledger, {}
        if narrow := {sites[server.sites[0]].group for server in routing.narrow}:
            outcome = "what does not fit goes on towards the origin"
            apart = find_hierarchy(problem, groups - narrow)
            other = DynamicRouting(problem, apart, self.rho).ledger
            if _supported(other, apart) > _supported(ledger, hierarchy) + 1e-9:
                ledger, hierarchy, outcome = other, apart, "its sites are left unmerged, which supports more"
            notes["narrow_group"] = (
                f"a group's links or peer limits cannot carry what it shares, so {outcome}"
            )
        return _plan(problem, hierarchy, ledger, notes)


def _supported(ledger: Ledger, hierarchy: Hierarchy) -> float:
    return sum(supported_by_level(ledger, hierarchy).values())


def _plan(problem: Problem, hierarchy: Hierarchy, ledger: Ledger, notes: dict[str, str]) -> Plan:
    routes = ledger.routes()
    # A copy that would serve nobody is not worth fetching.
    used = problem.credited_demand() > 0
    used[routes.source, routes.obj] = True
    details = {
        "bottom_servers": len(hierarchy.tiers[0]),
        "middle_servers": sum(map(len, hierarchy.tiers[1:])),
        "supported_by_level": supported_by_level(ledger, hierarchy),
        "link_use": link_use(ledger, hierarchy),
        "adaptations": adaptations(problem, hierarchy) | notes,
    }
    bound = 1.0 if _supported(ledger, hierarchy) > 1 - 1e-9 else supported_bound(problem)
    return Plan(ledger.placement & used, routes, bound, details)
