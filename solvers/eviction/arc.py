"""ARC, from Megiddo and Modha, "ARC: A Self-Tuning, Low Overhead Replacement Cache"."""

from solvers.eviction._queue import SizedQueue
from solvers.eviction.base import EvictionPolicy


class Arc(EvictionPolicy):
    """Objects seen once (T1) and objects seen again (T2) share the cache, each list in LRU order.

    B1 and B2 remember their victims. The return of one of those moves p, the target size of T1, in
    favour of its list. Lengths that the paper counts in pages are counted in bytes.
    """

    def __init__(self, capacity_bytes: int) -> None:
        super().__init__(capacity_bytes)
        self._t1, self._t2, self._b1, self._b2 = (SizedQueue() for _ in range(4))
        self._target_bytes = 0.0
        self._returns_from: SizedQueue | None = None

    def on_hit(self, obj: int, now_s: float) -> None:
        """Case I."""
        if self._t1.discard(obj):
            self._t2.push(obj, self.sizes[obj])
        else:
            self._t2.sizes.move_to_end(obj)

    def admit(self, obj: int, size_bytes: int, now_s: float) -> bool:
        """The adaptation of cases II and III. It waits until now so that a fetch counts once."""
        b1, b2 = self._b1, self._b2
        self._returns_from = None
        if obj in b1.sizes:
            step_bytes = size_bytes * max(b2.used_bytes / (b1.used_bytes or 1), 1)
            self._target_bytes = min(self._target_bytes + step_bytes, self.capacity_bytes)
            self._returns_from = b1
            b1.discard(obj)
        elif obj in b2.sizes:
            step_bytes = size_bytes * max(b1.used_bytes / (b2.used_bytes or 1), 1)
            self._target_bytes = max(self._target_bytes - step_bytes, 0)
            self._returns_from = b2
            b2.discard(obj)
        return True

    def pop_victim(self, now_s: float) -> int:
        """REPLACE."""
        excess_bytes = self._t1.used_bytes - self._target_bytes
        t1_is_long = excess_bytes > 0 or (excess_bytes == 0 and self._returns_from is self._b2)
        from_t1 = (t1_is_long and self._t1.sizes) or not self._t2.sizes
        held, ghosts = (self._t1, self._b1) if from_t1 else (self._t2, self._b2)
        obj, size_bytes = held.pop_oldest()
        ghosts.push(obj, size_bytes)
        return obj

    def on_insert(self, obj: int, now_s: float) -> None:
        """Ends with the bounds of case IV: T1 and B1 within the capacity, and all four within twice that."""
        (self._t1 if self._returns_from is None else self._t2).push(obj, self.sizes[obj])
        self._b1.trim(self.capacity_bytes - self._t1.used_bytes)
        self._b2.trim(2 * self.capacity_bytes - self.used_bytes - self._b1.used_bytes)

    def on_remove(self, obj: int) -> None:
        self._t1.discard(obj)
        self._t2.discard(obj)
