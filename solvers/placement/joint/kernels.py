"""The compiled loops over objects. They are in one file because Numba's cache notices changes only there."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar, cast

import numba

from solvers.arrays.jit import cached_jit
from solvers.model import Bools, Floats, Ints
from solvers.placement.joint.model import Costs

_Function = TypeVar("_Function", bound=Callable[..., object])

#: How a sweep may change an object: by any part of a step, to a whole placement, or from one to a better one.
BLEND, ROUND, IMPROVE = 0, 1, 2
_MOVES, _ASCENT_STEPS = 12, 150


def _compiled(function: _Function, entry: bool = False) -> _Function:
    """Nothing compiled allocates, so nothing counts references.

    Sums keep their order: with "reassoc", code just compiled and code from the cache round differently.
    """
    options: dict[str, Any] = {
        "_nrt": False,
        "error_model": "numpy",
        "fastmath": {"nsz", "nnan"},
        "nogil": True,
    }
    options |= {"no_cfunc_wrapper": True, "no_cpython_wrapper": not entry}
    return cast(_Function, cached_jit(function, **options) if entry else numba.njit(**options)(function))


def _entry(function: _Function) -> _Function:
    return _compiled(function, entry=True)


class Market(NamedTuple):
    """By limit, how its price follows its load. `starts`, `limit` and `use` are the model's `uses`."""

    multiplier: Floats
    stiffness: Floats
    ceiling: Floats
    crowding: Floats
    amount: Floats
    load: Floats
    price: Floats
    starts: Ints
    limit: Ints
    use: Floats


class Desk(NamedTuple):
    """Scratch space for one object's facility location problem."""

    toll: Floats  # [row of uses]
    quoted: Floats  # [limit]: the prices that `toll` was made from
    change: Floats  # [limit]
    serving: Floats  # [cache, viewer]
    opening: Floats  # [cache]
    loss: Floats  # [cache]
    trial: Bools  # [cache]
    before: Bools  # [cache]
    fallback: Floats  # [viewer], like all that follow
    fallback_source: Ints
    best: Floats
    second: Floats
    source: Ints
    worth: Floats
    slope: Floats
    heading: Floats


@_compiled
def _price(market: Market, limit: int, load: float) -> float:
    if market.crowding[limit] > 0:
        idle = max(1 - load, 1e-3)
        price = market.crowding[limit] * (1 / (idle * idle) - 1)
    else:
        price = market.multiplier[limit] + market.stiffness[limit] * (load - 1)
    return float(min(max(price, 0.0), market.ceiling[limit]))


@_compiled
def _quote(market: Market, desk: Desk) -> None:
    for limit in range(len(market.price)):
        desk.quoted[limit] = market.price[limit]
    for row in range(len(desk.toll)):
        toll = 0.0
        for entry in range(market.starts[row], market.starts[row + 1]):
            toll += market.use[entry] * market.price[market.limit[entry]]
        desk.toll[row] = toll


@_compiled
def _lay_out(costs: Costs, market: Market, desk: Desk, obj: int) -> None:
    """What each cache costs to open, and each viewer to serve. No viewer pays more than its fallback."""
    sources, viewers = costs.per_byte.shape
    caches, size, buffer, windows = len(desk.opening), costs.size[obj], costs.buffer[obj], costs.windows[obj]
    for source in range(sources):
        for viewer in range(viewers):
            desk.serving[source, viewer] = costs.demand[obj, viewer] * (
                costs.per_request[windows, source, viewer]
                + buffer * costs.per_buffered[source, viewer]
                + size * (costs.per_byte[source, viewer] + desk.toll[source * viewers + viewer])
            )
    for viewer in range(viewers):
        source = caches if desk.serving[caches, viewer] < desk.serving[sources - 1, viewer] else sources - 1
        desk.fallback[viewer], desk.fallback_source[viewer] = desk.serving[source, viewer], source
    for cache in range(caches):
        pool = costs.pool[cache]
        fetch = desk.toll[sources * viewers + cache] * costs.new[obj, cache]
        desk.opening[cache] = costs.per_copy[obj, cache] + size * (
            market.price[pool] / market.amount[pool] + fetch
        )


@_compiled
def _assign(desk: Desk, held: Bools) -> float:
    """Find each viewer's two cheapest sources. Returns the placement's cost."""
    total = 0.0
    for viewer in range(len(desk.best)):
        desk.best[viewer] = desk.second[viewer] = desk.fallback[viewer]
        desk.source[viewer] = desk.fallback_source[viewer]
    for cache in range(len(held)):
        if held[cache]:
            total += desk.opening[cache]
            for viewer in range(len(desk.best)):
                cost, best = desk.serving[cache, viewer], desk.best[viewer]
                desk.second[viewer] = min(desk.second[viewer], max(cost, best))
                desk.source[viewer] = cache if cost < best else desk.source[viewer]
                desk.best[viewer] = min(cost, best)
    for viewer in range(len(desk.best)):
        total += desk.best[viewer]
    return total


@_compiled
def _tally_losses(desk: Desk) -> None:
    """What each source's viewers would lose without it."""
    for source in range(len(desk.loss)):
        desk.loss[source] = 0.0
    for viewer in range(len(desk.best)):
        desk.loss[desk.source[viewer]] += desk.second[viewer] - desk.best[viewer]


@_compiled
def _best_move(desk: Desk, held: Bools, banned: int, most: float) -> tuple[int, int]:
    """The copies to add and to drop, or -1, if that gains over `most`."""
    added, dropped, dearest = -1, -1, -1e300
    _tally_losses(desk)
    for cache in range(len(held)):
        if held[cache]:
            dearest = max(dearest, desk.opening[cache])
            if desk.opening[cache] - desk.loss[cache] > most:
                most, dropped = desk.opening[cache] - desk.loss[cache], cache
    for cache in range(len(held)):
        if not held[cache] and cache != banned:
            gain = -desk.opening[cache]
            for viewer in range(len(desk.best)):
                gain += max(desk.best[viewer] - desk.serving[cache, viewer], 0.0)
            if gain > most:
                most, added, dropped = gain, cache, -1
            # Moving a copy gains no more than adding one and saving the dearest.
            if gain + dearest > most:
                other, saved = _best_to_drop(desk, held, cache)
                if gain + saved > most:
                    most, added, dropped = gain + saved, cache, other
    return added, dropped


@_compiled
def _descend(desk: Desk, held: Bools, banned: int) -> float:
    """Add, drop or move the copy that gains most, while one does. Returns the cost."""
    total = _assign(desk, held)
    for _ in range(_MOVES):
        added, dropped = _best_move(desk, held, banned, 1e-10 * abs(total))
        if added < 0 and dropped < 0:
            break
        for cache in range(len(held)):
            held[cache] = (held[cache] or cache == added) and cache != dropped
        total = _assign(desk, held)
    return total


@_compiled
def _best_to_drop(desk: Desk, held: Bools, added: int) -> tuple[int, float]:
    for source in range(len(desk.loss)):
        desk.loss[source] = 0.0
    for viewer in range(len(desk.best)):
        instead = min(desk.serving[added, viewer], desk.second[viewer])
        desk.loss[desk.source[viewer]] += max(instead - desk.best[viewer], 0.0)
    dropped, most = -1, -1e300
    for cache in range(len(held)):
        if held[cache] and desk.opening[cache] - desk.loss[cache] > most:
            dropped, most = cache, desk.opening[cache] - desk.loss[cache]
    return dropped, most


@_compiled
def _locate(desk: Desk, held: Bools, kick: int) -> float:
    """Descend, and again without one of the copies, which lets two replace one. Returns the cost."""
    total = _descend(desk, held, len(held))
    copies = 0
    for cache in range(len(held)):
        copies += held[cache]
    if kick and copies:
        left, banned = kick % copies, 0
        for cache in range(len(held)):
            left -= held[cache]
            banned += left >= 0
            desk.trial[cache] = held[cache]
        desk.trial[banned] = False
        if _descend(desk, desk.trial, banned) < total:
            for cache in range(len(held)):
                held[cache] = desk.trial[cache]
        total = _assign(desk, held)
    return total


@_compiled
def _carry(market: Market, desk: Desk, row: int, amount: float) -> float:
    """Add a row of `uses` to the change in load. Returns its toll."""
    for entry in range(market.starts[row], market.starts[row + 1]):
        desk.change[market.limit[entry]] += amount * market.use[entry]
    return float(amount * desk.toll[row])


@_compiled
def _take_up(costs: Costs, market: Market, desk: Desk, obj: int, held: Bools) -> float:
    """Add the loads of the placement just assigned to the change. Returns its cost without tolls or rents."""
    total, size, viewers = 0.0, costs.size[obj], len(desk.best)
    for viewer in range(viewers):
        row = desk.source[viewer] * viewers + viewer
        total += desk.best[viewer] - _carry(market, desk, row, costs.demand[obj, viewer] * size)
    for cache in range(len(held)):
        if held[cache]:
            total += costs.per_copy[obj, cache]
            desk.change[costs.pool[cache]] += size / market.amount[costs.pool[cache]]
            _carry(market, desk, costs.per_byte.size + cache, size * costs.new[obj, cache])
    return float(total)


@_compiled
def _slope(market: Market, desk: Desk, extra: float, step: float) -> float:
    for limit in range(len(market.load)):
        if desk.change[limit] != 0:
            extra += desk.change[limit] * _price(
                market, limit, market.load[limit] + step * desk.change[limit]
            )
    return extra


@_compiled
def _step(market: Market, desk: Desk, extra: float, whole: bool) -> float:
    """How much of the change to make, if its own cost is `extra`."""
    low, high = 0.0, 1.0
    at_low, at_high = _slope(market, desk, extra, low), _slope(market, desk, extra, high)
    if whole:
        return 1.0 if at_low + 4 * _slope(market, desk, extra, 0.5) + at_high < 0 else 0.0
    if at_low >= 0 or at_high <= 0:
        return 0.0 if at_low >= 0 else 1.0
    for _ in range(6):
        step = low + (high - low) * min(max(at_low / (at_low - at_high), 0.1), 0.9)
        slope = _slope(market, desk, extra, step)
        if slope < 0:
            low, at_low = step, slope
        else:
            high, at_high = step, slope
    return low + (high - low) * at_low / (at_low - at_high)


@_entry
def sweep(
    costs: Costs,
    market: Market,
    desk: Desk,
    held: Bools,
    cost: Floats,
    loads: Floats,
    order: Ints,
    drift: Floats,
    mode: int,
    kick: int,
) -> None:
    """Move each object toward its best placement at the prices, which follow the loads as they change.

    Tolls are worked out again once a price has moved by its `drift`.
    """
    stale = True
    for obj in order:
        for limit in range(len(market.load)):
            market.price[limit] = _price(market, limit, market.load[limit])
            stale |= abs(market.price[limit] - desk.quoted[limit]) > drift[limit]
            desk.change[limit] = -loads[obj, limit]
        if stale:
            _quote(market, desk)
            stale = False
        mine = held[obj]
        for cache in range(len(mine)):
            desk.before[cache] = mine[cache]
            if mode != BLEND:
                # A whole copy pays the rent halfway between the loads without it and with it.
                pool = costs.pool[cache]
                half = costs.size[obj] / market.amount[pool] / 2
                market.price[pool] = _price(
                    market, pool, market.load[pool] - min(loads[obj, pool], 2 * half) + half
                )
        _lay_out(costs, market, desk, obj)
        _locate(desk, mine, kick)
        extra = _take_up(costs, market, desk, obj, mine) - cost[obj]
        moved = False
        for cache in range(len(mine)):
            moved |= mode == IMPROVE and mine[cache] != desk.before[cache]
        step = 1.0 if mode == ROUND else _step(market, desk, extra, moved)
        cost[obj] += step * extra
        for limit in range(len(market.load)):
            loads[obj, limit] += step * desk.change[limit]
            market.load[limit] += step * desk.change[limit]
        for cache in range(len(mine) if moved and step == 0 else 0):
            mine[cache] = desk.before[cache]


@_compiled
def _relaxed(desk: Desk) -> float:
    """A floor under every placement's cost, whatever each viewer is said to be worth. Sets its slope."""
    total = 0.0
    for viewer in range(len(desk.worth)):
        total += desk.worth[viewer]
        desk.slope[viewer] = 1.0
    for cache in range(len(desk.opening)):
        profit = -desk.opening[cache]
        for viewer in range(len(desk.worth)):
            profit += max(desk.worth[viewer] - desk.serving[cache, viewer], 0.0)
        if profit > 0:
            total -= profit
            for viewer in range(len(desk.worth)):
                desk.slope[viewer] -= desk.worth[viewer] > desk.serving[cache, viewer]
    return total


@_compiled
def _ascend(desk: Desk, target: float, slack: float) -> float:
    """Raise the floor toward a known placement's cost by subgradient steps, starting from that placement."""
    viewers = len(desk.worth)
    _tally_losses(desk)
    for viewer in range(viewers):
        source, share = desk.source[viewer], 0.0
        if source < len(desk.opening) and desk.loss[source] > 0:
            share = min(max(desk.opening[source], 0.0) / desk.loss[source], 1.0)
        desk.worth[viewer] = desk.best[viewer] + share * (desk.second[viewer] - desk.best[viewer])
        desk.heading[viewer] = 0.0
    floor, pace = -1e300, 1.5
    for _ in range(_ASCENT_STEPS):
        value = _relaxed(desk)
        pace *= 1.0 if value > floor else 0.97
        floor = max(floor, value)
        length = 0.0
        for viewer in range(viewers):
            heading = desk.slope[viewer] + 0.6 * desk.heading[viewer]
            desk.heading[viewer] = (
                0.0 if heading > 0 and desk.worth[viewer] >= desk.fallback[viewer] else heading
            )
            length += desk.heading[viewer] ** 2
        if target - floor <= slack * abs(target) or length < 1e-6:
            break
        for viewer in range(viewers):
            worth = desk.worth[viewer] + pace * (target - value) / length * desk.heading[viewer]
            desk.worth[viewer] = min(worth, desk.fallback[viewer])
    return floor


@_entry
def floors(costs: Costs, market: Market, desk: Desk, held: Bools, order: Ints, slack: float) -> float:
    """The sum over the objects of a cost that no placement beats, at `market.price`."""
    _quote(market, desk)
    total = 0.0
    for obj in order:
        _lay_out(costs, market, desk, obj)
        total += _ascend(desk, _locate(desk, held[obj], obj + 1), slack)
    return total
