"""The player model: when playback starts, and when it stalls, given how the bytes arrive.

Playback starts when the buffer is full, or the whole object is held. It stalls when the playhead reaches
the last byte held, and resumes when the buffer is full again. Times count from the request, and must
not go back.

These are plain functions over a record of floats so that the simulator can compile them as they are.
"""

import math
from dataclasses import dataclass
from typing import Final

# Arrivals are sums of floats, so closer than this counts as on time, or as complete.
_SLACK_S: Final = 1e-9
_SLACK_BYTES: Final = 1e-3
#: An even arrival takes four rounds at most. Where rounding stops the clock, it would take for ever.
_MOST_ROUNDS: Final = 8


@dataclass(init=False)
class Playback:
    """One viewer of one object. A time that has not come yet is NaN."""

    startup_s: float
    finish_s: float
    #: The shortest start that would have played all that is held without a stall.
    smooth_start_s: float
    stalls: float
    stall_s: float
    size_bytes: float
    held_bytes: float
    buffer_bytes: float
    bytes_per_s: float
    #: While waiting: where the playhead stands, and the time up to which a stall has been counted.
    playhead_bytes: float
    counted_s: float
    #: While playing: when playback would have begun, had it reached the playhead without stopping.
    began_s: float

    def __init__(self, size_bytes: float, bitrate_bps: float, buffer_s: float) -> None:
        reset(self, size_bytes, bitrate_bps, buffer_s)


def reset(play: Playback, size_bytes: float, bitrate_bps: float, buffer_s: float) -> None:
    play.startup_s = play.finish_s = play.began_s = math.nan
    play.smooth_start_s = play.stalls = play.stall_s = 0.0
    play.held_bytes = play.playhead_bytes = play.counted_s = 0.0
    play.size_bytes = size_bytes
    play.bytes_per_s = bitrate_bps / 8
    play.buffer_bytes = max(1.0, buffer_s * play.bytes_per_s)


def receive(play: Playback, count_bytes: float, since_s: float, now_s: float) -> None:
    """Take bytes that arrived at an even rate from `since_s` until `now_s`, or at once if those are equal.

    An empty object is complete on receiving 0 bytes.
    """
    if not math.isnan(play.finish_s):
        return
    total_bytes = play.held_bytes + count_bytes
    if total_bytes >= play.size_bytes - _SLACK_BYTES:
        total_bytes = play.size_bytes
    elif count_bytes <= 0:
        wait(play, now_s)
        return
    wait(play, since_s)
    # A byte's lateness is linear over an even arrival, so it is greatest at one of the ends.
    play.smooth_start_s = max(
        play.smooth_start_s,
        since_s - play.held_bytes / play.bytes_per_s,
        now_s - total_bytes / play.bytes_per_s,
    )
    if now_s > since_s and total_bytes > play.held_bytes:
        _flow(play, since_s, now_s, total_bytes)
    play.held_bytes = total_bytes
    if math.isnan(play.began_s) and total_bytes >= goal_bytes(play):
        _play(play, now_s)
    _count_stall(play, now_s)
    if total_bytes == play.size_bytes:
        play.finish_s = now_s


def wait(play: Playback, now_s: float) -> None:
    """Let time pass with nothing arriving."""
    if not math.isnan(play.began_s) and math.isnan(play.finish_s):
        dry_s = play.began_s + play.held_bytes / play.bytes_per_s
        if dry_s < now_s - _SLACK_S:
            _stall(play, dry_s)
    _count_stall(play, now_s)


def _flow(play: Playback, now_s: float, end_s: float, total_bytes: float) -> None:
    """Go through the starts and stalls that fall within one even arrival."""
    inflow = (total_bytes - play.held_bytes) / (end_s - now_s)
    drain = play.bytes_per_s - inflow
    for _ in range(_MOST_ROUNDS):
        if math.isnan(play.began_s):
            goal = goal_bytes(play)
            if goal > total_bytes:
                return
            now_s += (goal - play.held_bytes) / inflow
            play.held_bytes = goal
            _play(play, now_s)
        if drain <= 0 or play.held_bytes >= play.size_bytes:
            return
        dry_s = now_s + max(0.0, play.held_bytes - (now_s - play.began_s) * play.bytes_per_s) / drain
        if dry_s >= end_s - _SLACK_S:
            return
        # From here on, refilling and running dry repeat exactly, so whole cycles are taken at once.
        refill_s = play.buffer_bytes / inflow
        cycle_s = refill_s + play.buffer_bytes / drain
        cycles = max(0, int((end_s - dry_s) / cycle_s) - 1)
        play.stalls += cycles
        play.stall_s += cycles * refill_s
        dry_s += cycles * cycle_s
        play.held_bytes += inflow * (dry_s - now_s)
        now_s = dry_s
        _stall(play, now_s)


def goal_bytes(play: Playback) -> float:
    return min(play.size_bytes, play.playhead_bytes + play.buffer_bytes)


def _play(play: Playback, now_s: float) -> None:
    _count_stall(play, now_s)
    if math.isnan(play.startup_s):
        play.startup_s = now_s
    play.began_s = now_s - play.playhead_bytes / play.bytes_per_s


def _stall(play: Playback, now_s: float) -> None:
    play.stalls += 1
    play.began_s = math.nan
    play.playhead_bytes = play.held_bytes
    play.counted_s = now_s


def _count_stall(play: Playback, now_s: float) -> None:
    if math.isnan(play.began_s) and play.stalls:
        play.stall_s += now_s - play.counted_s
        play.counted_s = now_s
