"""How much of the caches to keep from a plan, for what it cannot foresee."""

from collections import OrderedDict

import numpy as np

from solvers.model import Bools, Floats, Ints, Requests
from solvers.planning.peers import Partners

_SHARES = (1 / 64, 1 / 32, 1 / 16, 1 / 8, 1 / 4, 1 / 2)
#: What a period weighs against the next: in the titles' ranks, and in the hits.
_RANK_FADE, _FADE = 0.9, 0.95
#: The latest so many requests of a period are played back.
_MOST_REQUESTS = 20_000
#: Real plans, which credit stored copies, fetch only a part of what a mere ranking would.
_FILL_WEIGHT = 0.3
#: Each change of the reserve moves copies, so it goes only this part of the way to the best one.
_STEP = 0.25


class _Trial:
    """A `share` of each cache as an LRU cache of whole titles: of all, or only of new ones."""

    def __init__(self, share: float, only_new: bool, capacity_bytes: Ints) -> None:
        self.share, self.only_new, self.hit_bytes = share, only_new, 0.0
        self._free_bytes: list[float] = (capacity_bytes * share).tolist()
        self._whole_bytes = self._free_bytes.copy()
        self._held: list[OrderedDict[int, float]] = [OrderedDict() for _ in capacity_bytes]
        self._holders: dict[int, OrderedDict[int, float]] = {}
        self._planned: Bools | None = None

    def plan(self, planned: Bools, size_bytes: Floats, sites: int) -> None:
        """A title that comes from the origin to join the plan counts against the hits."""
        if self._planned is not None:
            fetched = planned & ~self._planned
            fetched[np.fromiter(self._holders, np.int64) // sites] = False
            self.hit_bytes -= _FILL_WEIGHT * float(size_bytes[fetched].sum())
        self._planned = planned

    def play(self, sites: Ints, copies: Ints, size_bytes: Floats, shares: Floats) -> None:
        """`copies` has the same number for the requests that one copy would serve."""
        holders, free_bytes = self._holders, self._free_bytes
        for site, copy, size, share in zip(
            sites.tolist(), copies.tolist(), size_bytes.tolist(), shares.tolist(), strict=True
        ):
            if copy in holders:
                holders[copy].move_to_end(copy)
                self.hit_bytes += size * share
            elif size <= self._whole_bytes[site]:
                holders[copy] = held = self._held[site]
                while held and free_bytes[site] < size:
                    victim, freed_bytes = held.popitem(last=False)
                    free_bytes[site] += freed_bytes
                    del holders[victim]
                held[copy] = size
                free_bytes[site] -= size


class Reserve:
    """Each period is played back under several reserves, and the one that has hit most lately is taken.

    In the rest of the room stand the titles that were expected to be requested most, once each.
    """

    def __init__(self, size_bytes: Ints, capacity_bytes: Ints) -> None:
        self._size_bytes, self._room_bytes = size_bytes.astype(float), float(capacity_bytes.sum())
        self._share: float | None = None
        self._largest_bytes = capacity_bytes.max()
        self._counts: Floats = np.zeros(len(size_bytes))
        #: Whether nobody had asked for a title before the last period.
        self._is_new: Bools = np.ones(len(size_bytes), bool)
        #: By site. One copy serves a group.
        self._group = np.zeros(len(capacity_bytes), np.int64)
        kinds = [(0.0, False), *((share, only_new) for share in _SHARES for only_new in (False, True))]
        self._trials = [_Trial(share, only_new, capacity_bytes) for share, only_new in kinds]

    def choose(self) -> tuple[float, list[int] | None]:
        """Its share of each cache, and the titles that it is for, or None for all."""
        best = max(self._trials, key=lambda trial: trial.hit_bytes)
        self._share = best.share if self._share is None else self._share + _STEP * (best.share - self._share)
        return self._share, np.flatnonzero(self._is_new).tolist() if best.only_new else None

    def share(self, partners: Partners) -> None:
        self._group = np.array([min([site, *partners.get(site, ())]) for site in range(len(self._group))])

    def add(self, requests: Requests, shares: Floats, expected: Floats | None = None) -> None:
        """With what was `expected` of each title, if the period had a forecast."""
        if not len(requests):
            return
        if self._counts.any():
            latest = slice(-_MOST_REQUESTS, None)
            worth = self._counts if expected is None else expected
            self._play(requests.site[latest], requests.obj[latest], shares[latest], worth)
        counts = np.bincount(requests.obj, shares, len(self._counts))
        self._is_new, self._counts = self._counts == 0, _RANK_FADE * self._counts + counts

    def _play(self, site: Ints, title: Ints, shares: Floats, worth: Floats) -> None:
        ranked = np.argsort(-worth, kind="stable")
        ranked = ranked[(worth[ranked] > 0) & (self._size_bytes[ranked] <= self._largest_bytes)]
        needed_bytes = np.full(len(self._counts), np.inf)
        needed_bytes[ranked] = np.cumsum(self._size_bytes[ranked])
        size_bytes, copy = self._size_bytes[title], title * len(self._group) + self._group[site]
        for trial in self._trials:
            planned = needed_bytes <= (1 - trial.share) * self._room_bytes
            trial.plan(planned, self._size_bytes, len(self._group))
            is_planned = planned[title]
            trial.hit_bytes = _FADE * trial.hit_bytes + float((size_bytes * shares)[is_planned].sum())
            rows = ~is_planned & (self._is_new[title] | (not trial.only_new)) & (trial.share > 0)
            trial.play(site[rows], copy[rows], size_bytes[rows], shares[rows])
