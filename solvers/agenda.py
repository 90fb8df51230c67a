"""Things to do at given times, in a simulation."""

from collections.abc import Callable
from heapq import heappop, heappush
from itertools import count


class Agenda:
    """`entries` is a heap. Those of one time keep their order."""

    def __init__(self) -> None:
        self.entries: list[tuple[float, int, Callable[[float], object]]] = []
        self._order = count()

    def at(self, time_s: float, action: Callable[[float], object]) -> None:
        heappush(self.entries, (time_s, next(self._order), action))

    def run_until(self, until_s: float) -> None:
        while self.entries and self.entries[0][0] <= until_s:
            time_s, _, action = heappop(self.entries)
            action(time_s)
