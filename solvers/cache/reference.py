"""Hit rates to hold a run against: those of an infinite cache, and Che's approximation of LRU."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from solvers.arrays.tally import stretches
from solvers.model import Floats, Ints, Requests
from solvers.planning.demand import RankedDemand

#: Ranks are grouped into at most this many bands, within each of which popularity hardly changes.
_BANDS = 1000
#: Sites times objects that Che's approximation works through before it turns to a sample of the sites.
_MOST_CELLS = 20_000_000
_FEWEST_SITES, _MOST_SITES = 8, 500


class HitRates(NamedTuple):
    hit_rate: float
    byte_hit_rate: float


def infinite_cache(requests: Requests, size_bytes: Ints) -> tuple[HitRates, HitRates]:
    """Over the measured requests: for one cache that all sites share, and for a cache at each site."""
    if (ranges := requests.ranges) is not None:
        at_a_site = requests.obj * (int(requests.site.max()) + 1) + requests.site
        return _by_ranges(requests.obj, ranges, requests.warmup), _by_ranges(
            at_a_site, ranges, requests.warmup
        )
    objects = len(size_bytes)
    asked = np.bincount(requests.obj[requests.warmup :], minlength=objects)
    shared_misses = np.minimum(asked, 1)
    shared_misses[requests.obj[: requests.warmup]] = 0
    total, total_bytes = int(asked.sum()), int(asked @ size_bytes)
    shared, per_site = (
        HitRates(int(hits.sum()) / total, int(hits @ size_bytes) / max(total_bytes, 1))
        for hits in (asked - shared_misses, asked - _first_at_a_site(requests, objects))
    )
    return shared, per_site


def fresh_bytes(obj: Ints, ranges: Ints) -> Ints:
    """For each request, the bytes that no earlier one for its object asked for.

    `ranges` begin with start and stop.

    The ends of the ranges cut the objects into pieces. A range is two blocks of 2^k pieces, which may
    overlap, and the first request of each block is handed down to its halves.
    """
    count = len(obj)
    owner, end = np.tile(obj, 2), ranges[:, :2].T.ravel()
    order = np.lexsort((end, owner))
    is_new = np.append(True, (np.diff(end[order]) != 0) | (np.diff(owner[order]) != 0))
    place = np.empty(2 * count, np.int64)
    place[order] = np.cumsum(is_new) - 1
    low, high, ends = place[:count], place[count:], end[order][is_new]
    level = np.frexp(high - low)[1] - 1
    first = np.full(len(ends), count)
    for power in range(int(level.max()), -1, -1):
        width, rows = 1 << power, np.flatnonzero(level == power)
        first[width:] = np.minimum(first[width:], first[:-width])
        for block in (low[rows], high[rows] - width):
            np.minimum.at(first, block, rows)
    fresh = np.zeros(count + 1, np.int64)
    np.add.at(fresh, first[:-1], np.diff(ends))
    return fresh[:-1]


def _by_ranges(obj: Ints, ranges: Ints, warmup: int) -> HitRates:
    fresh, asked = fresh_bytes(obj, ranges)[warmup:], (ranges[:, 1] - ranges[:, 0])[warmup:]
    return HitRates(float((fresh == 0).mean()), 1 - int(fresh.sum()) / int(asked.sum()))


def _first_at_a_site(requests: Requests, objects: int) -> Ints:
    """For each object, the number of sites whose first request for it is a measured one."""
    sites = int(requests.site.max()) + 1
    # The lowest bit marks a measured request, so that one from the warm-up sorts ahead of it.
    keys = np.empty(len(requests), np.min_scalar_type(2 * sites * objects))
    for rows in stretches(len(keys)):
        keys[rows] = (requests.obj[rows] * sites + requests.site[rows]) << 1
    keys[requests.warmup :] |= 1
    keys.sort()
    first = np.concatenate([keys[:1], keys[1:][(keys[1:] ^ keys[:-1]) > 1]])
    return np.bincount((first[first & 1 == 1] // (2 * sites)).astype(np.int64), minlength=objects)


def che(demand: RankedDemand, size_bytes: Ints, capacity_bytes: Sequence[int]) -> tuple[HitRates, bool]:
    """For an LRU cache at each site, and whether the answer comes from a sample of the sites.

    Che, Tung and Wang, IEEE JSAC 20(7), 2002, with sizes as in Fricker, Robert and Roberts, ITC 2012.
    """
    # Tastes change which sizes are popular, and nothing else that one cache can see.
    tastes = demand.tastes if size_bytes.min() < size_bytes.max() else None
    kinds: dict[tuple[int, int], float] = {}
    for site in np.flatnonzero(demand.site_rates_per_s).tolist():
        kind = (capacity_bytes[site], 0 if tastes is None else site)
        kinds[kind] = kinds.get(kind, 0.0) + float(demand.site_rates_per_s[site])
    most = min(max(_MOST_CELLS // len(size_bytes), _FEWEST_SITES), _MOST_SITES)
    chosen = kinds if len(kinds) <= most else _sample(kinds, most)
    totals = np.zeros(3)
    for (capacity, site), weight in chosen.items():
        by_rank = size_bytes.astype(np.float64)
        if tastes is not None:
            picked, sent_to = tastes.moves(site)
            by_rank[picked] = size_bytes[sent_to]
        totals += weight * _one_cache(demand.popularity, by_rank, capacity)
    hits, hit_bytes, asked_bytes = totals.tolist()
    return HitRates(min(hits / sum(chosen.values()), 1.0), min(hit_bytes / asked_bytes, 1.0)), len(
        kinds
    ) > most


def _sample(kinds: dict[tuple[int, int], float], count: int) -> dict[tuple[int, int], float]:
    """The kinds of site at evenly spaced quantiles of the requests, in order of capacity."""
    ordered = sorted(kinds)
    bounds = np.cumsum([kinds[kind] for kind in ordered])
    picks = np.bincount(np.searchsorted(bounds, (np.arange(count) + 0.5) / count * bounds[-1]))
    return {ordered[index]: float(picks[index]) for index in np.flatnonzero(picks).tolist()}


def _one_cache(popularity: Floats, size_bytes: Floats, capacity_bytes: int) -> Floats:
    """For one request: the chance of a hit, the mean bytes hit and the mean bytes asked for."""
    ranks = len(popularity)
    bands = np.unique(np.geomspace(1, ranks, _BANDS).astype(np.int64)) - 1
    fits = size_bytes <= capacity_bytes
    asked_bytes = popularity * size_bytes
    chance, flow_bytes, band_bytes = (
        np.add.reduceat(values * fits, bands) for values in (popularity, asked_bytes, size_bytes)
    )
    held = _held(flow_bytes / np.maximum(band_bytes, 1), band_bytes, capacity_bytes)
    return np.array([chance @ held, flow_bytes @ held, asked_bytes.sum()])


def _held(popularity: Floats, size_bytes: Floats, capacity_bytes: int) -> Floats:
    """1 - exp(-p T), for the T at which the cache is full. If it never is, T ends at its upper bound."""
    low, high = 0.0, 700.0  # Of log T, in requests.
    for _ in range(40):
        middle = (low + high) / 2
        held: Floats = -np.expm1(-popularity * np.exp(middle))
        low, high = (low, middle) if held @ size_bytes > capacity_bytes else (middle, high)
    return held
