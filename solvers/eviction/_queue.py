"""A queue for the policies that share the cache's bytes between several."""

from collections import OrderedDict


class SizedQueue:
    """Objects from oldest to newest, and their total size."""

    def __init__(self) -> None:
        self.sizes: OrderedDict[int, int] = OrderedDict()
        self.used_bytes = 0

    def push(self, obj: int, size_bytes: int) -> None:
        self.sizes[obj] = size_bytes
        self.used_bytes += size_bytes

    def pop_oldest(self) -> tuple[int, int]:
        obj, size_bytes = self.sizes.popitem(last=False)
        self.used_bytes -= size_bytes
        return obj, size_bytes

    def discard(self, obj: int) -> bool:
        """Take an object out, and say whether it was there."""
        if obj not in self.sizes:
            return False
        self.used_bytes -= self.sizes.pop(obj)
        return True

    def trim(self, limit_bytes: int) -> None:
        """Drop the oldest until the rest is within the limit."""
        while self.used_bytes > limit_bytes and self.sizes:
            self.pop_oldest()
