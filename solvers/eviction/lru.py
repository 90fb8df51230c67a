"""Least recently used."""

from collections import OrderedDict

from solvers.eviction.base import EvictionPolicy


class Lru(EvictionPolicy):
    """The object that has gone longest without a request leaves first.

    This is the simulator's hot path, so `request` and `insert` do the work of the hooks themselves.
    A subclass may change the hooks, and takes the general path.
    """

    def __init__(self, capacity_bytes: int) -> None:
        super().__init__(capacity_bytes)
        self._order: OrderedDict[int, None] = OrderedDict()
        self._subclassed = type(self) is not Lru

    def request(self, obj: int, now_s: float) -> bool:
        if self._subclassed:
            return super().request(obj, now_s)
        if obj in self.sizes:
            self._order.move_to_end(obj)
            return True
        return False

    def insert(self, obj: int, size_bytes: int, now_s: float) -> list[int]:
        if self._subclassed:
            return super().insert(obj, size_bytes, now_s)
        evicted: list[int] = []
        sizes, order, capacity_bytes = self.sizes, self._order, self.capacity_bytes
        if size_bytes > capacity_bytes or obj in sizes:
            return evicted
        used_bytes = self.used_bytes + size_bytes
        while used_bytes > capacity_bytes:
            victim = order.popitem(False)[0]
            used_bytes -= sizes.pop(victim)
            evicted.append(victim)
        self.used_bytes = used_bytes
        sizes[obj] = size_bytes
        order[obj] = None
        return evicted

    def on_hit(self, obj: int, now_s: float) -> None:
        self._order.move_to_end(obj)

    def on_insert(self, obj: int, now_s: float) -> None:
        self._order[obj] = None

    def on_remove(self, obj: int) -> None:
        del self._order[obj]

    def pop_victim(self, now_s: float) -> int:
        return self._order.popitem(last=False)[0]
