"""Counts of the same bytes from both ends of their way, without what a run's events may have lost."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from nodes.viewer.outcome import Outcome
from solvers.net.events import Event
from solvers.net.frames import ACK_BYTES, PAYLOAD_BYTES
from solvers.net.network import Network
from testbed.emulator.fidelity.readings import MonitorLog
from testbed.emulator.spec import Report
from testbed.experiment import Experiment

#: The most that a request and its answer take in HTTP headers, and an acknowledgement in SACK blocks.
_HTTP_HEADER_BYTES = 1000
_SACK_BYTES = 28
#: A reset may be shorter than an acknowledgement by this option.
_TIMESTAMP_BYTES = 12


@dataclass(frozen=True, eq=False)
class Damage:
    """What the events that happened did. Counts die with a daemon, and bytes are lost to a site cut off."""

    killed: frozenset[int] = frozenset()
    #: The network after each cut.
    cuts: Sequence[Network] = ()
    restarted_controller: bool = False

    @classmethod
    def of(cls, events: Sequence[Event], network: Network) -> "Damage":
        return cls(
            frozenset(site for event in events if event.stops_daemon for site in event.sites),
            [event.network(network) for event in events if event.kind == "cut-link"],
            any(event.kind == "restart-controller" for event in events),
        )

    def between(self, source: int, site: int) -> bool:
        return bool(self.killed & {source, site}) or not all(cut.reaches(site, source) for cut in self.cuts)


def stretches(
    report: Report, outcomes: Sequence[Outcome], experiment: Experiment, damage: Damage
) -> dict[str, tuple[int, int]]:
    """The bytes delivered and received on each stretch."""
    origin, size_bytes = experiment.network.origin, experiment.catalogue.served.size_bytes
    range_bytes = experiment.arrivals.range_bytes
    caches = [site for site in report.statistics if site != origin]
    # With the origin out of reach, players give up at any moment.
    sound = [
        site
        for site in report.statistics
        if site not in damage.killed and all(c.reaches(site, origin) for c in damage.cuts)
    ]
    played = [each for each in outcomes if each.cache(experiment.arrivals) in sound]
    sent_bytes, played_bytes = (
        report.delivered_bytes("viewers", sites=sound),
        sum(each.received_bytes for each in played),
    )
    # A session that gives a request up leaves some of the rest on its way, which the cache counts as sent.
    unread_bytes = sum(
        int(size_bytes[each.key] if range_bytes is None else range_bytes[each.index]) - each.received_bytes
        for each in played
        if experiment.audience and each.key is not None
    )
    counts = {
        "caches to players": (sent_bytes - min(unread_bytes, max(0, sent_bytes - played_bytes)), played_bytes)
    }
    damaged = list(_damaged_pairs(report, damage))
    for name, sources in (("origin", [origin]), ("caches", caches)):
        left_out = [(sent, got) for source, _, sent, got in damaged if source in sources]
        counts[f"{name} to caches"] = (
            report.delivered_bytes("caches", sites=sources) - sum(sent for sent, _ in left_out),
            report.total_bytes(f"fetched_from_{name}") - sum(got for _, got in left_out),
        )
    return counts


def port_counts(
    report: Report, readings: MonitorLog, damage: Damage, relaying: Counter[int]
) -> tuple[int, int, int]:
    """What the caches fetched, and the least and the most of that which their hosts' ports took in.

    Those of the `relaying` sites also took in responses for viewers who failed over.
    """
    left_out = damage.killed | set(relaying) | {site for _, site, _, _ in _damaged_pairs(report, damage)}
    sound = [site for site in readings.delivered if site not in left_out]
    fetched_bytes = sum(
        report.total_bytes(f"fetched_from_{name}", sites=sound) for name in ("origin", "caches")
    )
    relayed = relaying.total()
    ports, hosts = [readings.delivered[site] for site in sound], readings.delivered.values()
    most_bytes = sum(port.frame_bytes - ACK_BYTES * port.frames for port in ports)
    # A repeat is counted where it is sent, so every host's may have come to these ports.
    other_bytes = (
        _HTTP_HEADER_BYTES * (report.total_bytes("peer_requests") + relayed)
        + sum(report.traffic_bytes.get(site, 0) for site in sound)
        + (PAYLOAD_BYTES + _SACK_BYTES) * sum(host.retransmitted for host in hosts)
        + _SACK_BYTES * sum(host.out_of_order for host in hosts)
        + report.total_bytes("undelivered_to_caches")
    )
    resets = sum(host.resets for host in hosts)
    return fetched_bytes, most_bytes - other_bytes, most_bytes + _TIMESTAMP_BYTES * resets


def _damaged_pairs(report: Report, damage: Damage) -> Iterator[tuple[int, int, int, int]]:
    """Each source and site that exchanged bytes across a fault, with what was delivered and received."""
    for source, sender in report.statistics.items() if damage.killed or damage.cuts else ():
        for site, receiver in report.statistics.items():
            sent, got = (
                sender["delivered_to_site"].get(str(site)),
                receiver["fetched_from_site"].get(str(source)),
            )
            if (sent, got) != (None, None) and damage.between(source, site):
                yield source, site, sent or 0, got or 0
