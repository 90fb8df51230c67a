"""The paper's two strategies."""

from dataclasses import dataclass, replace
from functools import partial

from solvers.model import Plan, Problem
from solvers.placement.dai.bound import supported_bound
from solvers.placement.dai.hierarchy import Hierarchy, adaptations, find_hierarchy
from solvers.placement.dai.ledger import Ledger
from solvers.placement.dai.report import link_use, supported_by_level
from solvers.placement.dai.routing import DynamicRouting, route_statically
from solvers.planning.link_room import check_link_load, within_links
from solvers.strategy import NotApplicableError, PlannedStrategy

#: Each of the bottom sites beneath one middle server may serve to every other.
_MOST_SIBLINGS = 1_000


@dataclass
class SRouting(PlannedStrategy):
    """The most popular objects at the bottom, the next above them, and fixed paths towards the origin."""

    objective_name = "supported"

    def solve(self, problem: Problem) -> Plan:
        hierarchy = find_hierarchy(problem, merged=())
        return _plan(problem, hierarchy, route_statically(problem, hierarchy), {})


@dataclass
class DRouting(PlannedStrategy):
    """Co-located servers, bottom servers with one parent, and neighbouring middle servers all cooperate."""

    #: The higher it is, the more neighbouring middle servers store the same objects.
    rho: float = 0.65
    headroom: float = 0.0
    #: f of (14) is the uplink's spare share to this power. Below 1, Algorithm 1 fills uplinks further.
    spare_exponent: float = 1.0
    max_link_load: float | None = None

    objective_name = "supported"

    def __post_init__(self) -> None:
        check_link_load(self.max_link_load)
        if not 0 < self.rho < 1:
            raise NotApplicableError(f"rho must be above 0 and below 1, not {self.rho}")
        if not self.spare_exponent > 0:
            raise NotApplicableError(f"spare_exponent must be above 0, not {self.spare_exponent}")
        if not 0 <= self.headroom < 1:
            raise NotApplicableError(
                f"headroom must be at least 0 and below 1, not {self.headroom}: it is the share left unused"
            )

    def solve(self, problem: Problem) -> Plan:
        return within_links(problem, self.max_link_load, partial(self._solve, problem))

    def _solve(self, whole: Problem, problem: Problem) -> Plan:
        """The bound and the details are for the `whole` links."""
        routing, notes = self._route(replace(problem, stored=None))
        if problem.stored is not None and (problem.stored & ~routing.ledger.placement).any():
            # A small credit can send the iterations anywhere, so changes must beat changing nothing.
            tried = [self._route(problem, stored_only=True), self._route(problem), (routing, notes)]
            routing, notes = max(tried, key=lambda each: _spared_bps(problem, each[0].ledger))
        if routing.relent_bps > 1e-9 * routing.ledger.demand_bps.sum():
            notes["freed_uplinks"] = "uplinks that (15) leaves idle serve what would go to the origin"
        routing.ledger.network = whole.network
        return _plan(whole, routing.hierarchy, routing.ledger, notes)

    def _route(self, problem: Problem, stored_only: bool = False) -> tuple[DynamicRouting, dict[str, str]]:
        """With every group merged, unless it is better to leave out those that break Theorem 1."""

        def merging(groups: set[str]) -> DynamicRouting:
            hierarchy = find_hierarchy(problem, groups)
            _check_families(problem, hierarchy)
            return DynamicRouting(
                problem, hierarchy, self.rho, 1 - self.headroom, stored_only, self.spare_exponent
            )

        sites = problem.network.sites
        groups = {site.group for site in sites if site.group}
        routing = merging(groups)
        if not routing.narrow:
            return routing, {}
        outcome = "what does not fit goes on towards the origin"
        apart = merging(groups - {sites[server.sites[0]].group for server in routing.narrow})
        if _supported(apart.ledger, apart.hierarchy) > _supported(routing.ledger, routing.hierarchy) + 1e-9:
            routing, outcome = apart, "its sites are left unmerged, which supports more"
        note = f"a group's links or peer limits cannot carry what it shares, so {outcome}"
        return routing, {"narrow_group": note}


def _check_families(problem: Problem, hierarchy: Hierarchy) -> None:
    for parent in (hierarchy.top, *hierarchy.servers):
        count = sum(len(server.sites) for server in parent.family)
        if count > _MOST_SIBLINGS:
            raise NotApplicableError(
                f"at most {_MOST_SIBLINGS:,} bottom sites can cooperate through one site, "
                f"and {problem.network.sites[parent.sites[0]].name!r} has {count:,}"
            )


def _spared_bps(problem: Problem, ledger: Ledger) -> float:
    """What the origin need not send: the demand that caches serve, and the copies that stay."""
    kept = (problem.credited_demand() - problem.demand) * ledger.placement
    kept_bps = kept.sum(axis=0) @ (8.0 * problem.catalogue.size_bytes)
    return float(ledger.demand_bps.sum() - ledger.missed_bps.sum() + kept_bps)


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
