"""TCP in slowed time. CUBIC's clock does not slow down, so after a loss it may grow its window too fast.

Reno counts round trips, and stands in for it then. The mean windows under loss are those of RFC 9438, section
5.1, in frames: CUBIC's is the larger of its own and Reno's.
"""

import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from solvers.net.frames import FRAME_BYTES
from testbed.emulator.spec import Report
from testbed.experiment import Experiment
from testbed.results.record import Check

_TOLERANCE = 0.15
_RENO = 1.2
#: Random losses leave long gaps, in which CUBIC's own curve shows from this share of Reno's window on.
_NEAR = 0.5


class _Path(NamedTuple):
    rate_bps: float
    trip_s: float
    loss: float

    @property
    def frames(self) -> float:
        """The window that fills it."""
        return self.rate_bps * self.trip_s / 8 / FRAME_BYTES

    def window(self, algorithm: str, slowdown: float) -> float:
        return max(self.reno_window, self.cubic_window(slowdown) if algorithm == "cubic" else 0.0)

    @property
    def reno_window(self) -> float:
        return float(_RENO / self.loss**0.5)

    def cubic_window(self, slowdown: float) -> float:
        return float(1.054 * (slowdown * self.trip_s / self.loss) ** 0.75)

    def error(self, algorithm: str, slowdown: float, most_frames: float) -> float:
        if not (self.loss and self.trip_s):
            return 0.0
        slowed, real = self.window(algorithm, slowdown), self.window("cubic", 1)
        return abs(min(slowed, most_frames) / min(real, most_frames) - 1)


def algorithm_for(experiment: Experiment, slowdown: float, requested_bytes: float) -> str:
    """The scenario's, unless loss, or one transfer that fills a queue, would show CUBIC's clock."""
    algorithm, queue_s = experiment.network.tcp.congestion_control, experiment.queue_s
    if algorithm != "cubic" or slowdown == 1:
        return algorithm
    has_greedy_flows = any(not each.rate_bps for each in experiment.traffic)
    for path in _paths(experiment, {}):
        if path.loss and path.cubic_window(slowdown) > _NEAR * path.reno_window:
            return "reno"
        full = path._replace(trip_s=path.trip_s + queue_s)
        overflows = has_greedy_flows or requested_bytes > full.frames * FRAME_BYTES
        is_filled = overflows and (overflow := (_RENO / max(full.frames, 1)) ** 2) > path.loss
        if (full._replace(loss=overflow) if is_filled else path).error(
            algorithm, slowdown, math.inf
        ) > _TOLERANCE:
            return "reno"
    return algorithm


def slowed_tcp(report: Report, algorithm: str, experiment: Experiment) -> Iterator[Check]:
    """As far as loss, and the drops that there were at full queues, set a path's rate."""
    if report.slowdown == 1:
        return
    if algorithm == "bbr":
        yield Check("congestion", False, "BBR keeps the real clock. Use CUBIC, or emulate in real time")
        return
    drops = {
        each.label: each.dropped_frames * FRAME_BYTES / max(1, each.sent_bytes) for each in report.shapers
    }
    worst = max(path.error(algorithm, report.slowdown, path.frames) for path in _paths(experiment, drops))
    detail = f"slowed, {algorithm} is within {worst:.0%} of the rate that CUBIC has in real time at this loss"
    fix = ". Emulate a path this long in real time, or simulate it"
    yield Check("congestion", worst <= _TOLERANCE, detail + fix * (worst > _TOLERANCE))


def _paths(experiment: Experiment, drops: Mapping[str, float]) -> Iterator[_Path]:
    """From the origin to each site with viewers, and the access links."""
    network = experiment.network
    for site in set(experiment.arrivals.site.tolist()):
        links = {at: network.links[at] for at in network.path_links(network.origin, site)}
        yield _Path(
            min((link.rate_bps for link in links.values()), default=0.0),
            2 * sum(link.delay_s for link in links.values()),
            sum(link.loss + drops.get(network.limit_name(at), 0.0) for at, link in links.items()),
        )
    for access in experiment.audience.links if experiment.audience else ():
        yield _Path(access.rate_bps, 2 * access.delay_s, access.loss)
