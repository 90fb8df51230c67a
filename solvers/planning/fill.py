"""Which of a plan's new copies move now, and from where."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from solvers.model import Bools, Plan, Problem
from solvers.net.frames import PAYLOAD_SHARE
from solvers.planning.peers import Peers

#: Viewers and copies together take at most this share of a link's payload, and copies may always have this.
_FULLEST, _LEAST = 0.9, 0.05
#: Copies are spread so that this last share of a window is left for those that are late.
_SLACK = 0.25


class Copy(NamedTuple):
    site: int
    obj: int
    source: int


@dataclass(frozen=True)
class Turn:
    """One of a window's `turns`: `length_s` for copying, at `load` times the plan's traffic.

    With no turns `left` after it, what peers cannot send comes from the origin. With no window, that is
    whatever its links carry.
    """

    length_s: float
    load: float = 1.0
    turns: int = 0
    left: int = 0


class Fill:
    """The `wanted` copies move in order of the requests that each will serve, from the nearest holder."""

    def __init__(self, problem: Problem, plan: Plan, wanted: Bools, peers: Peers) -> None:
        self._network, self._peers = problem.network, peers
        self._size_bytes, routes = problem.catalogue.size_bytes, plan.routes
        served = problem.demand.copy()
        np.add.at(served, (routes.source, routes.obj), problem.demand[routes.site, routes.obj] * routes.share)
        site, obj = np.nonzero(wanted)
        order = np.argsort(-served[site, obj], kind="stable")
        self._site, self._obj = site[order], obj[order]

    @property
    def has_more(self) -> bool:
        return len(self._site) > 0

    def next_copies(self, stored: Bools, holders: Bools, turn: Turn, under_way: list[Copy]) -> list[Copy]:
        """Those `under_way` come first, if their source is still there."""
        missing = ~stored[self._site, self._obj]
        self._site, self._obj = self._site[missing], self._obj[missing]
        origin, size_bytes = self._network.origin, self._size_bytes
        rates_bps = np.array(self._network.limit_rates_bps) * PAYLOAD_SHARE
        free_bps = np.maximum(rates_bps * _FULLEST - self._peers.loads_bps * turn.load, rates_bps * _LEAST)
        whole_bytes: list[float] = (free_bps * turn.length_s / 8).tolist()
        room_bytes, quota_bytes, copies = whole_bytes.copy(), self._quotas(holders, turn), {}

        def take(copy: Copy) -> None:
            copies[copy[:2]] = copy
            quota_bytes[copy.source == origin] -= size_bytes[copy.obj]
            for limit in self._peers.path(copy.source, copy.site):
                room_bytes[limit] -= size_bytes[copy.obj]
            coming.update([copy.obj] * (copy.source == origin))

        def fits(source: int, site: int, obj: int) -> bool:
            """A copy may take several turns."""
            return quota_bytes[source == origin] > 0 and all(
                room_bytes[limit] > 0
                and size_bytes[obj] <= room_bytes[limit] + whole_bytes[limit] * turn.left
                for limit in self._peers.path(source, site)
            )

        coming: set[int] = set()
        for copy in under_way:
            if not stored[copy[:2]] and (copy.source == origin or holders[copy.source, copy.obj]):
                take(copy)
        is_late, is_held = turn.left <= _SLACK * turn.turns, np.any(holders, axis=0)
        for site, obj in zip(self._site.tolist(), self._obj.tolist(), strict=True):
            if max(quota_bytes) <= 0:
                break
            if (site, obj) in copies:
                continue
            peers = [each for each in self._peers.of(site) if holders[each, obj]] if is_held[obj] else []
            may_wait = not is_late and (peers or (obj in coming and self._peers.of(site)))
            for source in [*peers, *[origin] * (not may_wait)]:
                if fits(source, site, obj) or (source == origin and not turn.turns):
                    take(Copy(site, obj, source))
                    break
        # A peer's unplanned copy may soon make way for its own new ones.
        return sorted(copies.values(), key=lambda copy: copy.source == origin)

    def _quotas(self, holders: Bools, turn: Turn) -> list[float]:
        """An even part of what is left to come from peers, and from the origin."""
        if (turns := turn.left + 1 - _SLACK * turn.turns) <= 1:
            return [math.inf, math.inf]
        site, obj = self._site, self._obj
        is_alone = np.isin(site, [each for each in np.unique(site).tolist() if not self._peers.of(each)])
        firsts = np.unique(obj[~is_alone & ~np.any(holders, axis=0)[obj]])
        origin_bytes = float(self._size_bytes[firsts].sum() + self._size_bytes[obj[is_alone]].sum())
        return [(float(self._size_bytes[obj].sum()) - origin_bytes) / turns, origin_bytes / turns]
