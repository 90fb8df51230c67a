"""The one judge of plans. It shares no code with the solvers, and trusts nothing in a plan."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from solvers.model import Bools, Catalogue, Floats, Ints, Objective, Plan, Problem, Routes, Unseen
from solvers.net.network import Tariff
from solvers.planning.startup import mean_startup_s, tail_startup_s
from solvers.planning.traffic import Traffic
from solvers.strategy import NotApplicableError

#: The share by which rounding may carry a sum past its limit.
_TOLERANCE = 1e-9
#: The same for a bound, which may come from a linear program.
_BOUND_TOLERANCE = 1e-6


@dataclass(frozen=True)
class ObjectiveValue:
    """`gap` is |value - bound| over the larger of the two, and 0 when both are 0."""

    name: str
    unit: str
    sense: Literal["max", "min"]
    value: float
    bound: float
    gap: float


@dataclass(frozen=True)
class Prediction:
    """What the plan does with the problem's demand, counting payload against link rates as written.

    - `byte_hit_rate`: the share of demanded bytes whose source is a cache.
    - `mean_hops`: links between requester and source, averaged over requests.
    - `max_link_load`: the largest load of a directed link, which is the traffic sent its way over its rate.
    - `cost`: what is paid for one epoch under the sites' tariffs, with new copies fetched from the origin.
    - `supported`: the share of demanded bytes that arrive if the traffic between each source and site is
      divided by the largest load on its path, where that is above 1. Local hits always arrive. What is
      left fits every link; what is rejected is not rerouted, and frees no room on other links.
    - `startup_s`: the mean startup latency that the network causes, by `solvers.planning.startup`.

    With no demand, `supported` is 1 and the others are 0.
    """

    byte_hit_rate: float
    mean_hops: float
    supported: float
    max_link_load: float
    cost: float
    startup_s: float


@dataclass(frozen=True)
class Evaluation:
    """A plan is feasible if it has no `violations`. An overloaded link is not one.

    The objective covers the objects that a plan can place. The prediction and loads cover unseen ones too.
    """

    violations: tuple[str, ...]
    objective: ObjectiveValue
    predicted: Prediction
    #: For each directed link, the traffic sent its way over its rate.
    link_loads: tuple[float, ...] = ()


@dataclass(frozen=True)
class _Objective:
    unit: str
    sense: Literal["max", "min"]
    value: Callable[[Traffic, Prediction], float]


_OBJECTIVES = {
    "byte-hit-rate": _Objective("share", "max", lambda _, predicted: predicted.byte_hit_rate),
    "supported": _Objective("share", "max", lambda _, predicted: predicted.supported),
    "hops": _Objective("hops", "min", lambda _, predicted: predicted.mean_hops),
    "cost": _Objective("money/epoch", "min", lambda _, predicted: predicted.cost),
    "latency": _Objective("s", "min", lambda _, predicted: predicted.startup_s),
    "tail": _Objective("s", "min", lambda traffic, _: tail_startup_s(traffic)),
    "origin-bytes": _Objective("bytes/s", "min", lambda traffic, _: traffic.origin_bps / 8),
    "transit": _Objective("bit/s", "min", lambda traffic, _: traffic.transit_bps),
}


def evaluate(problem: Problem, plan: Plan, objective_name: str) -> Evaluation:
    """Check a plan and compute its value.

    Each kind of violation is reported once, with its first case. A route that cannot work earns nothing:
    its demand goes to the origin, like all that is neither local nor routed.
    """
    if objective_name not in _OBJECTIVES and not plan.objective:
        raise NotApplicableError(
            f"unknown objective {objective_name!r}. Choose from {', '.join(_OBJECTIVES)}, or give the "
            "plan an Objective of its own."
        )
    if plan.placement.shape != problem.demand.shape:
        raise ValueError(
            f"the placement has shape {plan.placement.shape}, "
            f"but the problem's sites and objects make {problem.demand.shape}"
        )
    chosen = plan.capacities
    if chosen is not None and (chosen.shape != problem.demand.shape[:1] or chosen.dtype.kind not in "iu"):
        raise ValueError(
            f"the capacities must be whole bytes for each of {len(problem.demand)} sites, "
            f"not {chosen.dtype} of shape {chosen.shape}"
        )
    held = plan.placement.astype(bool)
    routes, route_violations = _working_routes(problem, held, plan.routes)
    traffic = Traffic(problem, held, routes)
    violations = (
        *_storage_violations(problem, held, chosen),
        *route_violations,
        *_peer_violations(problem, traffic),
    )
    predicted, link_loads = _predict(problem, held, traffic)
    if not (objective := plan.objective):
        known = _OBJECTIVES[objective_name]
        objective = Objective(objective_name, known.value(traffic, predicted), known.sense, known.unit)
    value, bound = float(objective.value), float(plan.bound)
    gap = _ratio(abs(value - bound), max(abs(value), abs(bound))) if np.isfinite(bound) else 1.0
    judged = ObjectiveValue(objective.name, objective.unit, objective.sense, value, bound, gap)
    if problem.unseen:
        problem, held = _with_unseen(problem, problem.unseen), _widened(held)
        predicted, link_loads = _predict(problem, held, Traffic(problem, held, routes))
    return Evaluation(violations or tuple(_beaten(judged)), judged, predicted, tuple(link_loads.tolist()))


def _beaten(objective: ObjectiveValue) -> Iterator[str]:
    value, bound = objective.value, objective.bound
    ahead = value - bound if objective.sense == "max" else bound - value
    if ahead > _BOUND_TOLERANCE * abs(value) + _TOLERANCE:
        yield f"its bound of {bound:.6g} is wrong: the plan itself has a {objective.name} of {value:.6g}"


def _with_unseen(problem: Problem, unseen: Unseen) -> Problem:
    """One more object stands for all those not seen yet. It is never stored, so it needs no name."""
    catalogue = problem.catalogue
    sizes, bitrates = catalogue.size_bytes, catalogue.bitrate_bps
    return replace(
        problem,
        catalogue=Catalogue(
            catalogue.names,
            np.append(sizes, unseen.size_bytes),
            np.append(bitrates, unseen.bitrate_bps),
            parts=catalogue.parts,
        ),
        demand=np.column_stack([problem.demand, unseen.rates_per_s]),
        stored=None if problem.stored is None else _widened(problem.stored),
    )


def _widened(copies: Bools) -> Bools:
    return np.pad(copies, ((0, 0), (0, 1)))


def _ratio(part: float, whole: float) -> float:
    return float(part / whole) if whole > 0 else 0.0


def _first_case(wrong: Bools, describe: Callable[[int], str]) -> Iterator[str]:
    cases = np.flatnonzero(wrong)
    if len(cases):
        yield describe(int(cases[0])) + (f" (and {len(cases) - 1} more like it)" if len(cases) > 1 else "")


def _bytes_by_site(problem: Problem, copies: Bools) -> list[int]:
    """Exact, where a sum in 64 bits could overflow and one in floats would round."""
    high, low = np.divmod(problem.catalogue.size_bytes, 1 << 32)
    return [(int(high[row].sum()) << 32) + int(low[row].sum()) for row in copies]


def _storage_violations(problem: Problem, held: Bools, chosen: Ints | None) -> Iterator[str]:
    sites, budget_bytes = problem.network.sites, problem.network.budget_bytes
    # Python's integers, which neither overflow nor round.
    room = np.array([site.capacity_bytes for site in sites], dtype=object)
    if chosen is not None:
        allowed, room = room > 0, chosen.astype(object)
        yield from _first_case(
            (room < 0) | ((room > 0) & ~allowed),
            lambda i: f"site {sites[i].name!r} cannot have a capacity of {chosen[i]} bytes",
        )
        room = np.maximum(room, 0)
        if room.sum() > budget_bytes:
            yield f"capacities add up to {room.sum()} bytes, over the budget of {budget_bytes}"
    used = np.array(_bytes_by_site(problem, held), dtype=object)
    yield from _first_case(
        used > room,
        lambda i: f"site {sites[i].name!r} stores {used[i]} bytes, over its capacity of {room[i]}",
    )


def _working_routes(problem: Problem, held: Bools, routes: Routes) -> tuple[Routes, list[str]]:
    """The routes that can work, with shares cut to add up to at most 1, and what is wrong with the rest."""
    site_count, object_count = held.shape
    known = (routes.obj >= 0) & (routes.obj < object_count)
    for column in (routes.site, routes.source):
        known &= (column >= 0) & (column < site_count)
    violations = list(_first_case(~known, lambda i: f"route {i} names a site or object that does not exist"))
    routes = routes.where(known)

    def check(wrong: Bools, fault: str) -> Bools:
        def describe(i: int) -> str:
            site, source = (problem.network.sites[end[i]].name for end in (routes.site, routes.source))
            name = problem.catalogue.names[int(routes.obj[i])]
            return f"the route of site {site!r} to {source!r} for object {name!r} {fault}"

        violations.extend(_first_case(wrong, describe))
        return ~wrong

    works = (
        check(~(np.isfinite(routes.share) & (routes.share >= 0)), "has a share that is not between 0 and 1")
        & check(~held[routes.source, routes.obj], "leads to a site that does not hold it")
        & check(held[routes.site, routes.obj], "is for an object that the site itself holds")
    )
    cell = routes.site * object_count + routes.obj
    total = np.bincount(cell, np.where(works, routes.share, 0.0))[cell]
    check(works & (total > 1 + _TOLERANCE), "is among shares that add up to more than 1")
    routes, total = routes.where(works), total[works]
    return Routes(routes.site, routes.obj, routes.source, routes.share / np.maximum(total, 1)), violations


def _peer_violations(problem: Problem, traffic: Traffic) -> Iterator[str]:
    network = problem.network

    def check(key: str, verb: str, end: Ints, limits: list[float]) -> Iterator[str]:
        used = np.bincount(end, traffic.rate_bps * traffic.from_cache, len(limits))
        return _first_case(
            used > np.array(limits) * (1 + _TOLERANCE),
            lambda i: (
                f"site {network.sites[i].name!r} {verb} {used[i]:.10g} bit/s, "
                f"over its {key} of {limits[i]:.10g}"
            ),
        )

    yield from check("peer_up", "serves", traffic.source, [site.peer_up_bps for site in network.sites])
    yield from check("peer_down", "borrows", traffic.site, [site.peer_down_bps for site in network.sites])
    caps_bps = [site.tariff.upload_cap_bytes * 8 / problem.period_s for site in network.sites]
    yield from check("upload_cap, spread over the epoch,", "serves", traffic.source, caps_bps)


def _cost(problem: Problem, held: Bools, traffic: Traffic) -> float:
    sites = problem.network.sites
    new = held if problem.stored is None else held & ~problem.stored
    filled_bytes = np.array(_bytes_by_site(problem, new), dtype=float)
    moved_bytes = traffic.rate_bps / 8 * problem.period_s
    sent_bytes = np.bincount(traffic.source, moved_bytes, len(sites))
    sent_bytes[problem.network.origin] += filled_bytes.sum()
    received_bytes = np.bincount(traffic.site, moved_bytes, len(sites)) + filled_bytes
    return float(sum(map(Tariff.charge, (site.tariff for site in sites), sent_bytes, received_bytes)))


def _predict(problem: Problem, held: Bools, traffic: Traffic) -> tuple[Prediction, Floats]:
    network = problem.network
    total_bps = float(problem.demand.sum(axis=0) @ (8.0 * problem.catalogue.size_bytes))
    row, link = traffic.crossings()
    radio = len(network.links) + np.array([each.tail for each in network.links], dtype=np.int64)[link]
    rate_bps = np.array([*(each.rate_bps for each in network.links), *network.radio_rates_bps])
    load = sum(np.bincount(limit, traffic.rate_bps[row], len(rate_bps)) for limit in (link, radio)) / rate_bps
    worst_load = np.ones(len(traffic.site))
    np.maximum.at(worst_load, row, np.maximum(load[link], load[radio]))
    missed = _ratio(traffic.origin_bps, total_bps)
    # Summing in another order leaves a residue where every byte misses.
    hit_rate = 1 - missed if total_bps > 0 and 1 - missed > 1e-14 else 0.0
    predicted = Prediction(
        byte_hit_rate=hit_rate,
        mean_hops=_ratio(traffic.requests_per_s[row].sum(), problem.demand.sum()),
        supported=1 - _ratio(float(traffic.rate_bps @ (1 - 1 / worst_load)), total_bps),
        max_link_load=float(load.max(initial=0)),
        cost=_cost(problem, held, traffic),
        startup_s=mean_startup_s(problem, traffic, row, link),
    )
    return predicted, load[: len(network.links)]
