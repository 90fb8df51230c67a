"""Live channels: videos whose segments appear as time passes."""

import math
from dataclasses import dataclass

import numpy as np

from solvers.model import Floats
from solvers.viewer.script import Play, Step


@dataclass(frozen=True)
class Channels:
    """The titles from `first` on, each of `segments`. One appears when all of it has been recorded.

    The first began at `begins_s`. A viewer joins at the segment that began nearest to `latency_s` ago.
    """

    first: int
    begins_s: float
    segment_s: float
    segments: int
    latency_s: float

    @property
    def ends_s(self) -> float:
        return self.begins_s + self.segments * self.segment_s

    @property
    def buffer_s(self) -> float:
        """The most that a player can aim to hold."""
        return max(self.latency_s, 2 * self.segment_s)

    def behind_s(self, time_s: Floats) -> Floats:
        """How old the first picture is when a viewer joins."""
        edge = (time_s - self.begins_s) / self.segment_s
        behind_s: Floats = (edge - self._joined_at(edge)) * self.segment_s
        return behind_s

    def play(self, time_s: float, watch_s: float, playlist: int) -> Play:
        """As HLS has it, the player reloads the playlist a segment's length after it last did."""
        edge = (time_s - self.begins_s) / self.segment_s
        first = int(self._joined_at(edge))
        stop = min(self.segments, first + math.ceil((watch_s + self.buffer_s) / self.segment_s) + 1)
        listed, reload = math.floor(edge) - first, (playlist,)
        later = (Step(0, reload, each * self.segment_s) for each in range(1, stop - first - listed + 1))
        return Play(range(first, stop), watch_s, [*[Step(0)] * min(listed, stop - first), *later])

    def _joined_at(self, edge: Floats | float) -> Floats:
        """In segments, as the `edge` is."""
        first: Floats = np.minimum(np.rint(edge - self.latency_s / self.segment_s), np.floor(edge) - 1)
        return first
