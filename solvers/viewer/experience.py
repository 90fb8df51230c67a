"""What a session was like for its viewer."""

import math
from collections.abc import Iterable, Iterator
from itertools import pairwise
from typing import NamedTuple

_SLACK_S = 1e-9


class Experience(NamedTuple):
    """Of the media that was played. A viewer who `left` gave up before it started. What is unknown is NaN.

    `seek_s` is the time spent waiting after the `seeks`, which is no part of `stall_s`. Of a session that
    was `in_progress` when measuring began, only the rest counts.
    """

    startup_s: float = math.nan
    watched_s: float = 0.0
    bitrate_bps: float = math.nan
    stalls: int = 0
    stall_s: float = 0.0
    switches: int = 0
    left: bool = False
    failed: bool = False
    score: float = math.nan
    seeks: int = 0
    seek_s: float = 0.0
    in_progress: bool = False

    @classmethod
    def never_started(cls, failed: bool) -> "Experience":
        return cls(left=not failed, failed=failed)

    def of_segments(self, segments: list[tuple[float, float]], top_bps: float) -> "Experience":
        """With what follows from each played segment's rate, and the seconds of it that were watched."""
        rates_bps = [rate_bps for rate_bps, _ in segments]
        changes_bps = [abs(new - old) for old, new in pairwise(rates_bps) if new != old]
        bits = sum(rate_bps * length_s for rate_bps, length_s in segments)
        return self._replace(
            bitrate_bps=bits / self.watched_s if self.watched_s else math.nan,
            switches=len(changes_bps),
            score=(sum(rates_bps) - top_bps * self.stall_s - sum(changes_bps)) / 1e6 / len(rates_bps)
            if rates_bps
            else math.nan,
        )


def without_first(segments: Iterable[tuple[float, float]], skipped_s: float) -> Iterator[tuple[float, float]]:
    for rate_bps, length_s in segments:
        if (skipped_s := skipped_s - length_s) < -_SLACK_S:
            yield rate_bps, min(length_s, -skipped_s)


def watched_of(segments: Iterable[tuple[float, float]], watched_s: float) -> Iterator[tuple[float, float]]:
    """Of segments by rate and length, those that playback reached."""
    for rate_bps, length_s in segments:
        yield rate_bps, min(length_s, watched_s)
        if (watched_s := watched_s - length_s) <= _SLACK_S:
            return
