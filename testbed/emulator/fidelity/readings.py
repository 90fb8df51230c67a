"""What the monitor saw of the machine and the network during a replay."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from solvers.model import Floats

#: One slow probe may be chance, so the delay cannot be judged from fewer.
FEWEST_PROBES = 2
#: Processor time is judged over no less than this, since any burst of requests fills a shorter time.
WINDOW_S = 3.0


class Delivered(NamedTuple):
    """What the kernel counted at a host since it booted: frames that arrived, and TCP's events."""

    frame_bytes: int
    frames: int
    retransmitted: int
    out_of_order: int
    resets: int = 0


@dataclass(frozen=True, eq=False)
class MonitorLog:
    """Arrays have a row for each interval, which ends at `end_s` on the replay's clock.

    `busy_s` and `stolen_s` are means over the processors. `sent_bytes` and `rates_bps` have a column for each
    directed link. `crossings_s` are the probe's times through a switch, and `line_wait_s` is how long the
    mean byte waited for the delay line to take it.
    """

    end_s: Floats
    busy_s: Floats
    stolen_s: Floats
    sent_bytes: Floats
    rates_bps: Floats
    crossings_s: Floats
    line_wait_s: float
    offered_frames: int
    lost_frames: int
    #: By site.
    delivered: Mapping[int, Delivered]
    #: How long the testbed's threads waited behind other programs, in all.
    waited_s: Floats | None = None

    @property
    def lengths_s(self) -> Floats:
        return np.diff(self.end_s, prepend=0.0)

    def stolen(self, over_at_least_s: float = 0.0) -> float:
        return float(self.stolen_s.sum() / max(self.end_s[-1], over_at_least_s))

    @property
    def busiest(self) -> float:
        return busiest(np.append(0.0, self.end_s), np.append(0.0, np.cumsum(self.busy_s + self.stolen_s)))


def busiest(times_s: Floats, used_s: Floats) -> float:
    """From running totals of processor time in use, or stolen: its greatest share over any `WINDOW_S`."""
    return min(1.0, float((used_s - np.interp(times_s - WINDOW_S, times_s, used_s)).max() / WINDOW_S))
