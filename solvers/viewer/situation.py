"""What a player knows when it chooses a rendition, and how it estimates throughput and latency."""

import math
from collections.abc import Sequence
from typing import Final

_FAST_HALF_LIFE_S: Final = 3.0
_SLOW_HALF_LIFE_S: Final = 8.0
_SHORTEST_S: Final = 1e-6


class _Average:
    """An exponential one, in which each sample counts for a length of time."""

    def __init__(self, half_life_s: float) -> None:
        self._half_life_s = half_life_s
        #: The weighted sum of the samples, and the weight that its zero start still has.
        self._sum, self._unfilled = 0.0, 1.0

    def after(self, sample: float, length_s: float) -> float:
        kept = math.pow(0.5, length_s / self._half_life_s)
        self._sum = sample + kept * (self._sum - sample)
        self._unfilled *= kept
        return self._sum / (1 - self._unfilled)


class Situation:
    """docs/plugins.md lists the public attributes."""

    def __init__(self, ladder_bps: Sequence[float], max_buffer_s: float) -> None:
        self.ladder_bps = ladder_bps
        self.max_buffer_s = max_buffer_s
        self.buffer_s = self.segment_s = 0.0
        self.rung = self.segments_done = self.segments_left = 0
        self.throughput_bps = self.latency_s = self.sample_bps = 0.0
        self._fast_bps, self._slow_bps = _Average(_FAST_HALF_LIFE_S), _Average(_SLOW_HALF_LIFE_S)
        self._fast_s, self._slow_s = _Average(_FAST_HALF_LIFE_S), _Average(_SLOW_HALF_LIFE_S)

    def sustained(self, rate_bps: float) -> int:
        """The highest rendition whose segments arrive, at this rate, as fast as they play. Or else 0."""
        most_bps, rung = rate_bps * (1 - self.latency_s / self.segment_s), len(self.ladder_bps) - 1
        while rung and self.ladder_bps[rung] > most_bps:
            rung -= 1
        return rung

    def measure(self, size_bytes: int, first_byte_s: float, transfer_s: float) -> None:
        """Throughput is the lower of two averages, and latency the higher, as in dash.js."""
        transfer_s, segment_s = max(transfer_s, _SHORTEST_S), self.segment_s
        self.sample_bps = rate_bps = size_bytes * 8 / transfer_s
        self.throughput_bps = min(
            self._fast_bps.after(rate_bps, transfer_s), self._slow_bps.after(rate_bps, transfer_s)
        )
        self.latency_s = max(
            self._fast_s.after(first_byte_s, segment_s), self._slow_s.after(first_byte_s, segment_s)
        )
