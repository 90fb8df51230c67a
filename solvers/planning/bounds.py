"""An upper bound on the byte hit rate of any feasible plan, by pricing the limits.

Put a price on each site's storage, upload and download, and let plans pay instead of obeying. Objects then
decouple, and each one's best whole placement is found exactly. Those profits, plus the worth of the limits,
bound every feasible plan whatever the prices: validity never rests on the search. At the best prices the
bound is at least as tight as the LP relaxation of (1)-(6) in Devi et al.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from solvers.model import Bools, Floats, Problem
from solvers.planning.limits import serving_limits_bps

#: The search for prices sees a sample of the objects, of about this many (kind of site, object) pairs.
_SEARCH_CELLS = 150_000
#: It tries this many sets of prices, and more on problems small enough to stay within _SEARCH_WORK cells.
_SEARCH_TRIALS, _ROUTINE_TRIALS = 400, 20
_SEARCH_WORK = 20_000_000


@dataclass(frozen=True, eq=False)
class _Market:
    """The problem with identical sites merged into kinds, and all demand scaled to add up to 1.

    Prices and limits have three rows (storage, upload, download) and a column for each kind.
    """

    count: Floats  # sites of each kind
    limits: Floats
    demand: Floats  # [kind, object], at one site
    size: Floats
    barred: Floats  # [kind, object]: -inf where the object does not fit, otherwise 0
    weight: Floats  # how many objects each one stands for

    def sample(self, objects: int) -> Self:
        """About that many objects, each picked with a chance that grows with its demand and its size."""
        if len(self.size) <= objects:
            return self
        total = self.count @ self.demand
        order = np.argsort(-total / self.size, kind="stable")
        chance = np.minimum(objects * (0.75 * total + 0.25 * self.size / self.size.sum()), 1)
        picked = order[np.diff(np.floor(np.cumsum(chance[order]) + 0.5), prepend=0) > 0]
        demand, barred = self.demand.take(picked, axis=1), self.barred.take(picked, axis=1)
        return replace(self, demand=demand, size=self.size[picked], barred=barred, weight=1 / chance[picked])

    def dual(self, prices: Floats, max_knots: int) -> tuple[float, Floats]:
        """The bound at these prices, and its slope: how much of each limit is left unused.

        All borrowers of an object prefer the same holder, the one whose upload is cheapest. So try each
        kind as that supplier, and let every other site hold, borrow or go without, whichever pays most.
        """
        storage, upload, download = prices
        holding = self.demand - storage[:, None] * self.size + self.barred
        alone = np.maximum(holding, 0)

        def borrowing(upload_price: Floats) -> Floats:
            kept: Floats = 1 - download[:, None] - upload_price
            return self.demand * kept

        # The sites' total is convex in the supplier's price, so interpolating it can only raise the bound.
        knots = np.unique(upload)
        if len(knots) > max_knots:
            knots = np.linspace(knots[0], knots[-1], max_knots)
        totals = np.array([_dot(self.count, np.maximum(alone, borrowing(knot))) for knot in knots])
        blend = np.array([np.interp(upload, knots, row) for row in np.eye(len(knots))]).T
        profits = (
            np.einsum("ck,ko->co", blend, totals) + holding - np.maximum(alone, borrowing(upload[:, None]))
        )
        supplier, objects = profits.argmax(axis=0), np.arange(len(self.size))
        profit = np.maximum(profits[supplier, objects], 0)

        weight = self.weight * (profit > 0)
        borrows = borrowing(upload[supplier]) > alone
        copies = self.count[:, None] * ((holding > 0) & ~borrows)
        copies[supplier, objects] = np.maximum(copies[supplier, objects], 1)
        borrowed = (self.count[:, None] - copies) * borrows * self.demand
        served = np.bincount(supplier, borrowed.sum(axis=0) * weight, len(upload))
        used = np.array([_dot(self.size * weight, copies.T), served, _dot(weight, borrowed.T)])
        offered = self.limits * self.count
        return float(_dot(profit, self.weight) + (prices * offered).sum()), offered - used


def _dot(vector: Floats, array: Floats) -> Floats:
    """`vector @ array` without BLAS, whose threads make short products far slower on a busy machine."""
    product: Floats = np.einsum("i,i...->...", vector, array)
    return product


def byte_hit_rate_bound(problem: Problem) -> float:
    """No plan within the storage, peer limits and upload caps has a higher byte hit rate."""
    market = _market(problem)
    if market is None:
        return 0.0
    sample = market.sample(max(_SEARCH_CELLS // len(market.count), 200))
    starts = _starting_prices(market)
    start = min(starts, key=lambda prices: sample.dual(prices, 3)[0])
    # A limit that can never be reached is worth nothing, and is left out of the search.
    free = _can_bind(market)
    unit = np.ones_like(start)
    unit[0] = np.maximum(start[0], starts[0][0].mean() or starts[-1][0].max() or 1)
    knots = 3 if sample.demand.size > 10_000 else 16

    def prices_at(point: Floats) -> Floats:
        prices = np.zeros_like(start)
        prices[free] = np.abs(point) * unit[free]
        return prices

    def trial(point: Floats) -> tuple[float, Floats]:
        value, slope = sample.dual(prices_at(point), knots)
        return value, (slope * unit)[free] * np.where(point < 0, -1, 1)

    trials = int(np.clip(_SEARCH_WORK // sample.demand.size, _SEARCH_TRIALS, 5 * _SEARCH_TRIALS))
    found = prices_at(
        _minimise(trial, (start / unit)[free], _ROUTINE_TRIALS if problem.is_routine else trials)
    )
    bound = min(market.dual(prices, 32)[0] for prices in (found, start, np.zeros_like(start)))
    return min(bound * (1 + 1e-12), 1.0)


def _market(problem: Problem) -> _Market | None:
    """None if nothing that is asked for fits any cache."""
    sites = problem.network.sites
    size_bytes = problem.catalogue.size_bytes
    demand_bps = problem.demand * (8.0 * size_bytes)
    total_bps = demand_bps.sum()
    useful = demand_bps.any(axis=0) & (size_bytes <= max(site.capacity_bytes for site in sites))
    if not useful.any():
        return None
    demand, size_bytes = demand_bps.compress(useful, axis=1) / total_bps, size_bytes[useful]
    total_bytes = int(size_bytes.sum())
    up_bps = serving_limits_bps(problem)
    kinds: dict[tuple[int, float, float, bytes], list[int]] = {}
    for index, site in enumerate(sites):
        if site.capacity_bytes > 0 or demand[index].any():
            up = min(up_bps[index] / total_bps, 1) if site.capacity_bytes >= size_bytes.min() else 1
            down = min(site.peer_down_bps / total_bps, demand[index].sum())
            key = (min(site.capacity_bytes, total_bytes), up, down, demand[index].tobytes())
            kinds.setdefault(key, []).append(index)
    capacity_bytes = np.array([key[0] for key in kinds])
    # Whole objects can only fill a multiple of their sizes' greatest common divisor.
    capacity_bytes -= capacity_bytes % np.gcd.reduce(size_bytes)
    return _Market(
        count=np.array([len(alike) for alike in kinds.values()], dtype=np.float64),
        limits=np.array([capacity_bytes / total_bytes, [key[1] for key in kinds], [key[2] for key in kinds]]),
        demand=demand[[alike[0] for alike in kinds.values()]],
        size=size_bytes / total_bytes,
        barred=np.where(size_bytes <= capacity_bytes[:, None], 0, -np.inf),
        weight=np.ones(len(size_bytes)),
    )


def _can_bind(market: _Market) -> Bools:
    storage, upload, download = market.limits
    return np.array([(storage > 0) & (storage < 1), upload < 1, download < market.demand.sum(axis=1)])


def _starting_prices(market: _Market) -> list[Floats]:
    """The best prices if no peer limit binds, if all uploads do, and if all downloads do."""

    def margin(demand: Floats, room: float) -> float:
        density = demand / market.size
        order = np.argsort(-density)
        return float(np.append(density[order], 0)[np.searchsorted(np.cumsum(market.size[order]), room)])

    storage = market.limits[0]
    pooled = np.full(len(storage), margin(market.count @ market.demand, float(market.count @ storage)))
    own = np.array([margin(demand, room) for demand, room in zip(market.demand, storage, strict=True)])
    none, full = np.zeros(len(storage)), np.ones(len(storage))
    free = _can_bind(market)
    return [np.array(rows) * free for rows in ((pooled, none, none), (own, full, none), (own, none, full))]


def _minimise(function: Callable[[Floats], tuple[float, Floats]], point: Floats, trials: int) -> Floats:
    """Shor's r-algorithm, for a function with kinks, at which SciPy's gradient methods stall.

    It steps downhill until the slope turns, then shrinks space along the change in slope.
    """
    least, slope = function(point)
    best, space, step = point, np.eye(len(point)), 0.3
    while trials > 0:
        scaled = _dot(slope, space)
        if step * np.linalg.norm(scaled) < 1e-8:
            break
        direction = _dot(scaled, space.T) / np.linalg.norm(scaled)
        before = slope
        for taken in range(1, trials + 1):
            point = point - step * direction
            value, slope = function(point)
            if value < least:
                least, best = value, point
            if direction @ slope <= 0:
                break
            step *= 1.2 if taken % 3 == 0 else 1
        trials -= taken
        step *= 0.95 if taken == 1 else 1
        change = _dot(slope - before, space)
        if change.any():
            space -= np.outer(_dot(change, space.T), change * (2 / 3 / (change @ change)))
    return best
