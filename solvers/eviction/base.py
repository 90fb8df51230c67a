"""The byte accounting that every eviction policy shares."""

from abc import ABC, abstractmethod


class EvictionPolicy(ABC):
    """Which objects one cache holds. A policy supplies the order in which they leave."""

    def __init__(self, capacity_bytes: int) -> None:
        self.capacity_bytes = capacity_bytes
        self.used_bytes = 0
        self.sizes: dict[int, int] = {}

    def __contains__(self, obj: int) -> bool:
        return obj in self.sizes

    def request(self, obj: int, now_s: float) -> bool:
        """Note a request, and say whether the object is held."""
        if obj in self.sizes:
            self.on_hit(obj, now_s)
            return True
        return False

    def insert(self, obj: int, size_bytes: int, now_s: float) -> list[int]:
        """Store an object and return those that made way. One too large for the cache changes nothing."""
        evicted: list[int] = []
        sizes = self.sizes
        if size_bytes > self.capacity_bytes or obj in sizes:
            return evicted
        used_bytes = self.used_bytes + size_bytes
        while used_bytes > self.capacity_bytes:
            victim = self.pop_victim(now_s)
            used_bytes -= sizes.pop(victim)
            evicted.append(victim)
        self.used_bytes = used_bytes
        sizes[obj] = size_bytes
        self.on_insert(obj, now_s)
        return evicted

    def remove(self, obj: int) -> None:
        """Drop an object that is held, out of turn."""
        self.on_remove(obj)
        self.used_bytes -= self.sizes.pop(obj)

    @abstractmethod
    def on_hit(self, obj: int, now_s: float) -> None: ...

    @abstractmethod
    def on_insert(self, obj: int, now_s: float) -> None: ...

    @abstractmethod
    def on_remove(self, obj: int) -> None: ...

    @abstractmethod
    def pop_victim(self, now_s: float) -> int:
        """Choose the next object to leave, and forget it."""
