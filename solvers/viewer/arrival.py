"""How a file reached a viewer's cache, in a simulation."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from typing import NamedTuple, Protocol


class Arrival(NamedTuple):
    """Times count from when the request reached the cache, whose own time they include.

    `ready_s` is the earliest start from which the bytes could be passed on at the watcher's `drain_bps`
    without a pause. Between the first byte and the last, bytes came evenly from each of the `points` to the
    next. Those are bytes and times. A request that failed has no first byte, and failed at `last_s`.
    """

    first_s: float
    last_s: float
    ready_s: float = 0.0
    wait_s: float = 0.0
    points: Sequence[tuple[float, float]] = ()

    @property
    def failed(self) -> bool:
        return math.isnan(self.first_s)

    def time_s(self, count_bytes: float, size_bytes: float, at_most: bool = False) -> float:
        """When the cache first had this much of the file. Or, with `at_most`, when it last had no more."""
        points = [(0.0, self.first_s), *self.points, (size_bytes, self.last_s)]
        after = (
            bisect_right(points, (count_bytes, math.inf)) if at_most else bisect_left(points, (count_bytes,))
        )
        after = min(max(after, 1), len(points) - 1)
        (low_bytes, low_s), (high_bytes, high_s) = points[after - 1], points[after]
        if high_bytes == low_bytes:
            return high_s
        return low_s + (high_s - low_s) * (count_bytes - low_bytes) / (high_bytes - low_bytes)


class Watcher(Protocol):
    """A viewer whose request has missed."""

    drain_bps: float

    def served(self, arrival: Arrival) -> None: ...

    def turned_away(self, now_s: float) -> None: ...
