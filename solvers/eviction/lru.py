"""Least recently used."""

from collections import OrderedDict

from solvers.eviction.base import EvictionPolicy


class Lru(EvictionPolicy):
    """The object that has gone longest without a request leaves first.

    This is the simulator's hot path, so `request` and `insert` do the work of the hooks themselves.
    A subclass may change the hooks, and takes the general path.
    """

    sizes: OrderedDict[int, int]

    def __init__(self, capacity_bytes: int) -> None:
        super().__init__(capacity_bytes)
        # In order of use, so one table does for both.
        self.sizes = OrderedDict()

    def __init_subclass__(cls) -> None:
        for name in ("request", "insert"):
            if getattr(cls, name) is getattr(Lru, name):
                setattr(cls, name, getattr(EvictionPolicy, name))

    def request(self, obj: int, now_s: float) -> bool:
        if obj in self.sizes:
            self.sizes.move_to_end(obj)
            return True
        return False

    def insert(self, obj: int, size_bytes: int, now_s: float) -> list[int]:
        evicted: list[int] = []
        sizes = self.sizes
        capacity_bytes = self.capacity_bytes
        if size_bytes > capacity_bytes or obj in sizes:
            return evicted
        used_bytes = self.used_bytes + size_bytes
        while used_bytes > capacity_bytes:
            victim, freed_bytes = sizes.popitem(False)
            used_bytes -= freed_bytes
            evicted.append(victim)
        self.used_bytes = used_bytes
        sizes[obj] = size_bytes
        return evicted

    def on_hit(self, obj: int, now_s: float) -> None:
        self.sizes.move_to_end(obj)

    def on_insert(self, obj: int, now_s: float) -> None:
        """It was added at the end of `sizes`."""

    def on_remove(self, obj: int) -> None:
        """Leaving `sizes` is all it takes."""

    def pop_victim(self, now_s: float) -> int:
        return next(iter(self.sizes))
