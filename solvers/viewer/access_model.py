"""How long bytes take over an access link, in a simulation. Links are sent whole frames."""

import math
from collections.abc import Callable
from heapq import heappop, heappush
from itertools import count
from typing import TypeAlias

from solvers.frames import (
    ACK_BYTES,
    HEADER_BYTES,
    INITIAL_WINDOW_FRAMES,
    LEAST_TIMEOUT_S,
    PAYLOAD_BYTES,
    PAYLOAD_SHARE,
    burst_bytes,
)
from solvers.viewer.access import AccessLink, RateTrace

#: Calls an action with the time, once that has come.
At: TypeAlias = Callable[[float, Callable[[float], object]], None]

BITS_A_BYTE = 8 / PAYLOAD_SHARE
_INITIAL_WINDOW_BYTES = INITIAL_WINDOW_FRAMES * PAYLOAD_BYTES


class Connection:
    """A viewer's TCP connection. `offset_s` turns the run's time into that of the `trace`."""

    def __init__(self, link: AccessLink, trace: RateTrace | None, offset_s: float) -> None:
        self.delay_s, self.rate_bps = link.delay_s, link.rate_bps
        self._trace, self._offset_s = trace, offset_s
        self._burst_bytes = burst_bytes(link.rate_bps) * PAYLOAD_SHARE
        # Every other frame is acknowledged. Mathis, Semke, Mahdavi and Ott give the window under loss.
        self._most_bytes_per_s = link.reverse_rate_bps / 8 * 2 * PAYLOAD_BYTES / ACK_BYTES
        self._lossless_bytes = PAYLOAD_BYTES / link.loss if link.loss else 0.0
        if link.loss and link.delay_s:
            lossy = PAYLOAD_BYTES * math.sqrt(1.5 / link.loss) / (2 * link.delay_s)
            self._most_bytes_per_s = min(self._most_bytes_per_s, lossy)
        self._window_bytes: float = _INITIAL_WINDOW_BYTES
        self.idle_since_s = -math.inf
        #: Of the response under way: the link's pace and the window at its start, and what its burst saves.
        self._bytes_per_s = self._first_window_bytes = self._saved_bytes = 0.0

    def rate_at(self, time_s: float) -> float:
        return self._trace.step_at(time_s + self._offset_s)[0] if self._trace else self.rate_bps

    def sent_by(self, start_s: float, size_bytes: float) -> float:
        """When a link that is this connection's own has sent that much more."""
        if trace := self._trace:
            return (
                trace.time_of(trace.bits_by(start_s + self._offset_s) + size_bytes * BITS_A_BYTE)
                - self._offset_s
            )
        return start_s + size_bytes * BITS_A_BYTE / self.rate_bps

    def begin(self, now_s: float, size_bytes: int) -> float:
        """Start a response. Returns the link's rate.

        As in Linux, the window is halved for each retransmission timeout that the connection was idle.
        """
        rate_bps = self.rate_at(now_s)
        idle_s, bytes_per_s = now_s - self.idle_since_s, rate_bps / BITS_A_BYTE
        window_bytes, timeout_s = self._window_bytes, LEAST_TIMEOUT_S + 2 * self.delay_s
        if idle_s > timeout_s:
            window_bytes = window_bytes * 0.5 ** (idle_s // timeout_s) if idle_s < 60 else 0.0
            if window_bytes < _INITIAL_WINDOW_BYTES:
                window_bytes = _INITIAL_WINDOW_BYTES
        # A window grows until the link's queue, about one more round trip of it, overflows.
        grown_bytes = window_bytes + size_bytes + HEADER_BYTES
        most_bytes = 4 * self.delay_s * bytes_per_s + 2 * _INITIAL_WINDOW_BYTES
        self._window_bytes = grown_bytes if grown_bytes < most_bytes else most_bytes
        saved_bytes = idle_s * bytes_per_s
        self._saved_bytes = saved_bytes if saved_bytes < self._burst_bytes else self._burst_bytes
        self._bytes_per_s, self._first_window_bytes = bytes_per_s, window_bytes
        return rate_bps

    def link_bytes(self, start_bytes: float, end_bytes: float) -> float:
        """What takes the link's time, of these bytes of the response. The first come with the headers."""
        free_bytes = self._saved_bytes - HEADER_BYTES
        if start_bytes and start_bytes > free_bytes:
            return end_bytes - start_bytes
        return end_bytes - free_bytes if end_bytes > free_bytes else 0.0

    def lost_s(self, start_bytes: float, end_bytes: float) -> float:
        """How long slow start, loss and scarce acknowledgements leave the link idle during these bytes."""
        return self._lost_by_s(end_bytes) - (self._lost_by_s(start_bytes) if start_bytes else 0.0)

    def _lost_by_s(self, size_bytes: float) -> float:
        lost_s, round_trip_s, size_bytes = 0.0, 2 * self.delay_s, size_bytes + HEADER_BYTES
        bytes_per_s, window_bytes = self._bytes_per_s, self._first_window_bytes
        if self._most_bytes_per_s < bytes_per_s and size_bytes > self._lossless_bytes:
            lost_s = (size_bytes - self._lossless_bytes) * (1 / self._most_bytes_per_s - 1 / bytes_per_s)
            bytes_per_s = self._most_bytes_per_s
        while size_bytes > window_bytes and (unused_s := round_trip_s - window_bytes / bytes_per_s) > 0:
            lost_s += unused_s
            size_bytes -= window_bytes
            window_bytes += window_bytes
        return lost_s


class Cell:
    """A link that viewers share equally.

    `served_bytes` is what a viewer who was always there would have got.
    """

    def __init__(self, link: AccessLink, trace: RateTrace | None, offset_s: float, at: At) -> None:
        self._trace, self._offset_s, self._at = trace or RateTrace([1.0], [link.rate_bps]), offset_s, at
        self._served_bytes = self._bits = 0.0
        self._ends: list[tuple[float, int]] = []
        #: By number: where each job under way ends, and whom to tell.
        self._jobs: dict[int, tuple[float, Callable[[float], object]]] = {}
        self._numbers = count()
        self._next_s = math.inf

    def add(self, now_s: float, size_bytes: float, when_sent: Callable[[float], object]) -> int:
        self._catch_up(now_s)
        self._jobs[number := next(self._numbers)] = self._served_bytes + size_bytes, when_sent
        heappush(self._ends, (self._served_bytes + size_bytes, number))
        self._schedule(now_s)
        return number

    def cancel(self, now_s: float, number: int) -> float | None:
        """Returns the bytes that were left, or None if the job had ended."""
        if number not in self._jobs:
            return None
        self._catch_up(now_s)
        left_bytes = self._jobs.pop(number)[0] - self._served_bytes
        self._schedule(now_s)
        return left_bytes

    def _catch_up(self, now_s: float) -> None:
        bits = self._trace.bits_by(now_s + self._offset_s)
        if self._jobs:
            self._served_bytes += (bits - self._bits) / BITS_A_BYTE / len(self._jobs)
        self._bits = bits

    def _schedule(self, now_s: float) -> None:
        while self._ends and self._ends[0][1] not in self._jobs:
            heappop(self._ends)
        self._next_s = math.inf
        if self._ends:
            left_bits = max(0.0, self._ends[0][0] - self._served_bytes) * BITS_A_BYTE * len(self._jobs)
            self._next_s = max(now_s, self._trace.time_of(self._bits + left_bits) - self._offset_s)
            self._at(self._next_s, self._end)

    def _end(self, now_s: float) -> None:
        if now_s == self._next_s:
            self._catch_up(now_s)
            _, when_sent = self._jobs.pop(self._ends[0][1])
            self._schedule(now_s)
            when_sent(now_s)
