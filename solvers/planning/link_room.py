"""How much of each link a plan may fill, so that requests at random times still play at their bitrate."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from solvers.answers import NotApplicableError
from solvers.model import Floats, Plan, Problem, Routes
from solvers.net.frames import PAYLOAD_SHARE
from solvers.planning.limits import serving_limits_bps, with_sites
from solvers.planning.startup import mean_startup_s
from solvers.planning.traffic import Traffic

#: The share of the time for which a link may have more transfers than it carries at their bitrate.
_CROWDED = 0.05
#: However fast a link is, this much of its payload is the most.
_FULLEST = 0.9


def check_link_load(max_link_load: float | None) -> None:
    if max_link_load is not None and not 0 < max_link_load <= 1:
        raise NotApplicableError(f"max_link_load must be above 0 and at most 1, not {max_link_load:g}")


def within_links(problem: Problem, max_link_load: float | None, solve: Callable[[Problem], Plan]) -> Plan:
    """`solve` is given the problem with each link's rate lowered to the payload that it may carry.

    Sparing the links between caches can overload those from the origin. A plan that uses them more is then
    tried too, and the one that starts viewers sooner is taken.
    """
    rates_bps = np.array([link.rate_bps for link in problem.network.links], float)
    if max_link_load is not None:
        return solve(_with_rates(problem, rates_bps * max_link_load))
    usable_bps = _usable_bps(problem, rates_bps)
    plan, fullest_bps = solve(_with_rates(problem, usable_bps)), rates_bps * PAYLOAD_SHARE * _FULLEST
    traffic = Traffic(problem, plan.placement, plan.routes)
    if (usable_bps >= fullest_bps).all() or (_loads_bps(traffic) <= fullest_bps).all():
        return plan
    fuller = solve(_with_rates(problem, np.maximum(usable_bps, fullest_bps)))
    return min(plan, fuller, key=lambda each: _startup_s(problem, each))


def by_peer_limits(problem: Problem, max_link_load: float | None, solve: Callable[[Problem], Plan]) -> Plan:
    """The same for a solver that knows of no links. It is told of each site's own, and its routes are cut."""
    return within_links(problem, max_link_load, lambda usable: _trimmed(usable, solve(_with_uplinks(usable))))


def _with_uplinks(problem: Problem) -> Problem:
    """As the `peer_up` of each cache that no site's misses pass, unless no demand could fill them."""
    network, sites = problem.network, list(problem.network.sites)
    asked_bps = float(problem.demand.sum(axis=0) @ (8.0 * problem.catalogue.size_bytes))
    for site in set(network.caches).difference(network.next_hops(network.origin)):
        out_bps = sum(
            network.links[network.link_index[site, other]].rate_bps for other in network.neighbours[site]
        )
        if (up_bps := min(out_bps, network.radio_rates_bps[site])) < min(asked_bps, sites[site].peer_up_bps):
            sites[site] = replace(sites[site], peer_up_bps=up_bps)
    return with_sites(problem, sites)


def _trimmed(problem: Problem, plan: Plan) -> Plan:
    """With less of each route that overloads a link which its site's misses would not cross."""
    network, routes = problem.network, plan.routes
    traffic, links = Traffic(problem, plan.placement, routes), len(network.links)
    row, link = traffic.crossings()
    misses = _uncached(problem)
    miss_row, miss_link = misses.crossings()
    is_extra = ~np.isin(traffic.site[row] * links + link, misses.site[miss_row] * links + miss_link)
    extra_bps, other_bps = (
        np.bincount(link, traffic.rate_bps[row] * each, links) for each in (is_extra, ~is_extra)
    )
    room_bps = np.maximum([each.rate_bps for each in network.links] - other_bps, 0)
    if not (is_over := extra_bps > room_bps * (1 + 1e-9)).any():
        return plan
    kept, shares = np.ones(len(traffic.site)), np.divide(room_bps, extra_bps, np.ones(links), where=is_over)
    np.minimum.at(kept, row[is_extra], shares[link[is_extra]])
    cut = replace(routes, share=routes.share * kept[traffic.row_of_route])
    return replace(plan, routes=cut.where(cut.share > 0))


def _usable_bps(problem: Problem, rates_bps: Floats) -> Floats:
    """Under processor sharing at load r, there are more than n transfers for r^(n + 1) of the time.

    No cache adds to what a link would carry of misses anyway, and a stated peer limit stands for the link.
    """
    network, catalogue = problem.network, problem.catalogue
    asked_bytes = problem.demand.sum(axis=0) * catalogue.size_bytes
    bitrate_bps = float(asked_bytes @ catalogue.bitrate_bps / asked_bytes.sum()) if asked_bytes.any() else 1.0
    payload_bps = rates_bps * PAYLOAD_SHARE
    usable_bps = payload_bps * np.minimum(_CROWDED ** (1 / (payload_bps / bitrate_bps + 1)), _FULLEST)
    usable_bps = np.clip(_loads_bps(_uncached(problem)), usable_bps, payload_bps)
    tail, head = np.array([(link.tail, link.head) for link in network.links]).T
    down_bps = np.array([site.peer_down_bps for site in network.sites])
    stated_bps = [
        np.where(each <= rates_bps, each, 0) for each in (serving_limits_bps(problem)[tail], down_bps[head])
    ]
    most_bps: Floats = np.maximum.reduce([usable_bps, *stated_bps])
    return most_bps


def _with_rates(problem: Problem, rates_bps: Floats) -> Problem:
    network = problem.network
    return replace(problem, network=network.with_rates(dict(enumerate(rates_bps.tolist())), network.cut))


def _uncached(problem: Problem) -> Traffic:
    return Traffic(problem, np.zeros(problem.demand.shape, bool), Routes.of())


def _loads_bps(traffic: Traffic) -> Floats:
    row, link = traffic.crossings()
    return np.bincount(link, traffic.rate_bps[row], len(traffic.problem.network.links)).astype(float)


def _startup_s(problem: Problem, plan: Plan) -> float:
    traffic = Traffic(problem, plan.placement, plan.routes)
    return mean_startup_s(problem, traffic, *traffic.crossings())
