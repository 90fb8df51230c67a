"""Whether TCP in slowed time grew its windows as it would have in real time.

The mean windows under loss are those of RFC 9438, section 5.1: CUBIC's is the larger of its own and Reno's.
"""

from collections.abc import Iterator
from dataclasses import replace

from solvers.frames import FRAME_BYTES
from solvers.network import Link
from solvers.viewer.access import AccessLink
from testbed.emulator.spec import Report
from testbed.experiment import Experiment
from testbed.results.record import Check

_TOLERANCE = 0.15


def slowed_tcp(report: Report, algorithm: str, experiment: Experiment) -> Iterator[Check]:
    """Of each path from the origin to a viewer, as far as loss, or drops at full queues, set its rate."""
    if report.slowdown == 1:
        return
    if algorithm == "bbr":
        yield Check("congestion", False, "BBR keeps the real clock. Use CUBIC, or emulate in real time")
        return
    network, worst = experiment.network, 0.0
    dropped = {
        each.label: each.dropped_frames * FRAME_BYTES / max(1, each.sent_bytes) for each in report.shapers
    }
    links = [
        replace(link, loss=link.loss + dropped.get(network.limit_name(at), 0.0))
        for at, link in enumerate(network.links)
    ]
    paths: list[list[Link | AccessLink]] = [
        [links[at] for at in network.path_links(network.origin, site)]
        for site in set(experiment.requests.site.tolist())
    ]
    paths += [[link] for link in (experiment.audience.links if experiment.audience else ())]
    for path in paths:
        trip_s, loss = 2 * sum(link.delay_s for link in path), sum(link.loss for link in path)
        if loss and trip_s:
            most = min(link.rate_bps for link in path) * trip_s / 8 / FRAME_BYTES
            reno, cubic = 1.2 / loss**0.5, 1.054 * (trip_s / loss) ** 0.75
            worst = max(worst, 1 - min(reno, most) / min(max(reno, cubic), most))
    detail = (
        f"slowed, {algorithm} is within {worst:.0%} of the rate that CUBIC has in real time under this loss"
    )
    fix = ". Emulate a path this long in real time, or simulate it"
    yield Check("congestion", worst <= _TOLERANCE, detail + fix * (worst > _TOLERANCE))
