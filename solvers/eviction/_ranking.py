"""A priority queue for the policies that evict the object of least worth."""

from heapq import heapify, heappop, heappush


class Ranking:
    """Objects by worth. Of equals, the one whose worth was set longest ago is lowest."""

    def __init__(self) -> None:
        self._current: dict[int, tuple[float, int, int]] = {}
        self._heap: list[tuple[float, int, int]] = []
        self._updates = 0

    def set(self, obj: int, worth: float) -> None:
        self._updates += 1
        self._current[obj] = entry = (worth, self._updates, obj)
        heappush(self._heap, entry)
        # Outdated entries stay in the heap until they are most of it.
        if len(self._heap) > 2 * len(self._current) + 16:
            self._heap = list(self._current.values())
            heapify(self._heap)

    def remove(self, obj: int) -> None:
        del self._current[obj]

    def worth(self, obj: int) -> float:
        return self._current[obj][0]

    def lowest(self) -> int:
        while self._current.get(self._heap[0][2]) is not self._heap[0]:
            heappop(self._heap)
        return self._heap[0][2]

    def pop_lowest(self) -> tuple[int, float]:
        while True:
            worth, _, obj = entry = heappop(self._heap)
            if self._current.get(obj) is entry:
                del self._current[obj]
                return obj, worth
