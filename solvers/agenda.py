"""Things to do at given times, in a simulation."""

import math
from collections.abc import Callable
from heapq import heappop, heappush


class Agenda:
    """Those of one time keep their order. `next_s` is the time of the first, if there is any."""

    def __init__(self) -> None:
        self.next_s = math.inf
        self._heap: list[tuple[float, int, Callable[[float], object]]] = []
        self._count = 0

    def at(self, time_s: float, action: Callable[[float], object]) -> None:
        self._count += 1
        heappush(self._heap, (time_s, self._count, action))
        self.next_s = min(self.next_s, time_s)

    def do_next(self) -> None:
        time_s, _, action = heappop(self._heap)
        self.next_s = self._heap[0][0] if self._heap else math.inf
        action(time_s)
