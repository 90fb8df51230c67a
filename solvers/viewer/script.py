"""What a viewer does: which stretches of a title it plays, and for how long."""

import math
import random
from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import accumulate
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from solvers.model import Floats, Ints

NO_SEGMENT = -1

#: A request of a script. One for a video segment has its place and rendition, and the others their file.
#: `watch_s` is NaN but at the first request of a play.
REQUEST = np.dtype(
    [
        *(("file", np.int32), ("segment", np.int32), ("rung", np.int8)),
        *(("watch_s", np.float32), ("not_before_s", np.float32), ("pause_s", np.float32)),
    ]
)


class Step(NamedTuple):
    """What a log says of one segment: its rendition, and the cache keys that were asked for before it.

    With no `files`, those are what the title's layout says. A live segment is not there before
    `not_before_s` of the session. The viewer first pauses for `pause_s`.
    """

    rung: int
    files: Sequence[int] | None = None
    not_before_s: float = 0.0
    pause_s: float = 0.0


class Play(NamedTuple):
    """Plays `watch_s` of these segments, from an empty buffer. The viewer then seeks to the next, or leaves.

    There may be `steps`: one for each segment, and one more for the files that follow the last.
    """

    segments: Sequence[int]
    watch_s: float
    steps: Sequence[Step] = ()


def with_jumps(
    lengths_s: Sequence[float], watch_s: float, resume_at: float, seek_s: float, seed: float
) -> list[Play]:
    """A viewer who begins so far through the title, and watches an exponential time between seeks.

    A seek goes to any segment from which there is room for the next play, so it leaves `watch_s` as it is.
    """
    count = len(lengths_s)
    first = min(count - 1, math.ceil(resume_at * (count - 1)))
    if seek_s == math.inf:
        return [Play(range(first, count), watch_s)]
    starts_s, rng, plays = list(accumulate(lengths_s, initial=0.0)), random.Random(seed), list[Play]()
    left_s = min(watch_s, starts_s[-1] - starts_s[first])
    while left_s > 0:
        length_s = min(left_s, -seek_s * math.log(1 - rng.random()))
        if plays:
            first = int(rng.random() * bisect_right(starts_s, starts_s[-1] - length_s, 1, count))
        plays.append(Play(range(first, count), length_s))
        left_s -= length_s
    return plays or [Play(range(first, count), watch_s)]


@dataclass(frozen=True, eq=False)
class Scripts:
    """Session i has the `requests` from `first[i]` up to `stop[i]`, and a player that holds
    `max_buffer_s[i]`.

    Unless they `list_files`, the requests are only the segments.
    """

    requests: NDArray[np.void]
    first: Ints
    stop: Ints
    max_buffer_s: Floats
    list_files: bool

    def only(self, rows: slice | Ints) -> "Scripts":
        return replace(
            self, first=self.first[rows], stop=self.stop[rows], max_buffer_s=self.max_buffer_s[rows]
        )

    def listed_files(self) -> tuple[Ints, Ints]:
        """The session and the cache key of each request that is not for a video segment."""
        counts = self.stop - self.first
        session = np.repeat(np.arange(len(counts)), counts)
        requests = self.requests[np.arange(counts.sum()) + (self.stop - np.cumsum(counts))[session]]
        listed = requests["segment"] == NO_SEGMENT
        return session[listed], requests["file"][listed].astype(np.int64)

    def plays(self, index: int, most_s: float) -> list[Play]:
        """As far as a viewer gets who watches `most_s` in all."""
        requests = self.requests[self.first[index] : self.stop[index]]
        plays = []
        for own in np.split(requests, np.flatnonzero(~np.isnan(requests["watch_s"]))[1:]):
            plays.append(self._play(own, most_s))
            if (most_s := most_s - plays[-1].watch_s) <= 0:
                break
        return plays

    def _play(self, requests: NDArray[np.void], most_s: float) -> Play:
        segments, steps, files = [], [], []
        earliest_s = paused_s = 0.0
        for file, segment, rung, _, not_before_s, pause_s in requests.tolist():
            earliest_s, paused_s = max(earliest_s, not_before_s), paused_s + pause_s
            if segment == NO_SEGMENT:
                files.append(file)
                continue
            segments.append(segment)
            steps.append(Step(rung, files if self.list_files else None, earliest_s, paused_s))
            files, earliest_s, paused_s = [], 0.0, 0.0
        steps += [Step(0, files, earliest_s, paused_s)] * bool(files)
        return Play(segments, min(float(requests["watch_s"][0]), most_s), steps)


def blank_requests(count: int) -> NDArray[np.void]:
    requests = np.zeros(count, REQUEST)
    requests["segment"], requests["watch_s"] = NO_SEGMENT, math.nan
    return requests
