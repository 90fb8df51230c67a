"""What a cache holds under a plan: the plan's copies, and perhaps an ordinary cache in the room left over."""

import random
from collections.abc import Callable, Mapping
from dataclasses import dataclass

from solvers.eviction.base import EvictionPolicy
from solvers.strategy import Keep, OnlineStrategy, Room


class _EmptyRoom(Room):
    def victims(self, policy: EvictionPolicy, size_bytes: int) -> list[int] | None:
        return [] if policy.used_bytes + size_bytes <= policy.capacity_bytes else None


_IF_THERE_IS_ROOM = Keep(room=_EmptyRoom())


@dataclass
class CachesInSpareRoom(OnlineStrategy):
    """What caches do by themselves under a plan, with `strategy.spare_room = "cache"`."""

    def keeps(self, site: int, obj: int, viewer: int, source: int, rng: random.Random) -> bool | Keep:
        """A second copy of what a peer has evicts nothing."""
        return source == self.network.origin or _IF_THERE_IS_ROOM


class SpareRoom(EvictionPolicy):
    """A plan's copies are never evicted. Another policy runs the rest, and gives up room as they arrive."""

    def __init__(self, capacity_bytes: int, make_policy: Callable[[int], EvictionPolicy]) -> None:
        super().__init__(capacity_bytes)
        self.planned: dict[int, int] = {}
        self._make_policy = make_policy
        self._start_afresh(capacity_bytes)

    def reserve(self, planned: Mapping[int, int], now_s: float) -> None:
        """Take up a new plan, whose sizes are given by object."""
        self.planned, spare_bytes = {}, self.capacity_bytes
        for obj, size_bytes in planned.items():
            if size_bytes <= spare_bytes:
                self.planned[obj] = size_bytes
                spare_bytes -= size_bytes
        # A policy may size its queues once, so much more or less room needs a new one.
        if not self._made_for_bytes / 2 <= spare_bytes <= self._made_for_bytes * 2:
            self._start_afresh(spare_bytes)
        for obj in self.planned.keys() & self._ordinary.sizes.keys():
            self._ordinary.remove(obj)
        self._leave(self.capacity_bytes - sum(self.planned.get(obj, 0) for obj in self.sizes), now_s)
        unplanned = [obj for obj in self.sizes if obj not in self.planned]
        for obj in unplanned:
            self._ordinary.insert(obj, self.sizes[obj], now_s)
        for obj in unplanned:
            if obj in self.sizes and obj not in self._ordinary:
                super().remove(obj)

    def request(self, obj: int, now_s: float) -> bool:
        if obj in self.sizes:
            # `sizes` is kept in order of use, in which a new policy is given the objects.
            self.sizes[obj] = self.sizes.pop(obj)
        return obj in self.sizes if obj in self.planned else self._ordinary.request(obj, now_s)

    def remove(self, obj: int) -> None:
        if obj in self._ordinary:
            self._ordinary.remove(obj)
        else:
            super().remove(obj)

    def displaced_by(self, size_bytes: int, now_s: float) -> int | None:
        return self._ordinary.displaced_by(size_bytes, now_s)

    def insert(self, obj: int, size_bytes: int, now_s: float) -> list[int]:
        if obj in self.sizes:
            return []
        left_bytes = self.capacity_bytes - self.used_bytes + self._ordinary.used_bytes
        self._leave(left_bytes - self.planned.get(obj, 0), now_s)
        evicted = [] if obj in self.planned else self._ordinary.insert(obj, size_bytes, now_s)
        self.used_bytes -= sum(map(self.sizes.pop, evicted))
        return evicted + super().insert(obj, size_bytes, now_s)

    def admit(self, obj: int, size_bytes: int, now_s: float) -> bool:
        return obj in self.planned or obj in self._ordinary

    def on_hit(self, obj: int, now_s: float) -> None:
        """`request` has told the ordinary cache."""

    def pop_victim(self, now_s: float) -> int:
        raise RuntimeError("the plan's copies and the ordinary cache have outgrown their room")

    def on_insert(self, obj: int, now_s: float) -> None:
        """The ordinary cache has it already, or the plan."""

    def on_remove(self, obj: int) -> None:
        """The ordinary cache has let it go already, or never had it."""

    def _leave(self, room_bytes: int, now_s: float) -> None:
        """This much to the ordinary cache."""
        self._ordinary.capacity_bytes = room_bytes
        while self._ordinary.used_bytes > room_bytes:
            self._ordinary.remove(self._ordinary.next_victim(now_s))

    def _start_afresh(self, spare_bytes: int) -> None:
        self._ordinary, self._made_for_bytes = self._make_policy(spare_bytes), spare_bytes
        self._ordinary.report_removal = self._removed

    def _removed(self, obj: int) -> None:
        if obj not in self.planned:
            super().remove(obj)
