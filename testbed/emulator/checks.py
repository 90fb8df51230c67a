"""Whether a finished emulation can be believed."""

from collections.abc import Sequence

import numpy as np

from nodes.outcome import Outcome
from solvers.events import Event
from solvers.frames import ACK_BYTES, PAYLOAD_BYTES
from solvers.network import Network
from testbed.emulator.readings import Delivered, Readings
from testbed.emulator.spec import Report
from testbed.results.record import Check
from testbed.scenario.thresholds import ChecksSection

#: The checks that other work on the machine can fail.
LOAD_DEPENDENT = frozenset({"lateness", "processor", "stolen", "delay", "drops"})

_DEFAULTS = ChecksSection()
#: Processor time is judged over no less than this, since any burst of requests fills a shorter time.
_WINDOW_S = 3.0
#: The most that a request and its answer take in HTTP headers, and an acknowledgement in SACK blocks.
_HTTP_HEADER_BYTES = 1000
_SACK_BYTES = 28
_LESS_TRAFFIC = "Stop other work, lower the links' rates or the request rate, or use fewer sites"


def run_checks(
    report: Report,
    outcomes: Sequence[Outcome],
    origin: int,
    limits: ChecksSection = _DEFAULTS,
    unfinished: int = 0,
) -> list[Check]:
    """With requests `unfinished`, bytes and frames are still on their way, and cannot be balanced."""
    checks = [_shaping(report), _bodies(outcomes), _lateness(outcomes, limits), _processes(report)]
    if readings := report.readings:
        checks += [_processor(readings, limits), _stolen(readings, limits), _delay(readings, limits)]
    if unfinished:
        detail = f"interrupted after {len(outcomes)} of {len(outcomes) + unfinished} requests had ended"
        return [*checks, _verdict("finished", False, detail, "Run it again to the end")]
    checks.append(_bytes(report, outcomes, origin, limits))
    if readings:
        checks += [_counters(report, readings.delivered, len(outcomes), limits), _drops(readings, limits)]
    return checks


def applicable(checks: list[Check], events: Sequence[Event], network: Network) -> list[Check]:
    """A cut link loses frames. Bytes are lost with a killed daemon, or on their way to a site cut off."""
    cuts = [event.network(network) for event in events if event.kind == "cut-link"]
    waived = {"counters", "drops"} if cuts else set()
    cut_off = any(not cut.reaches(site, cut.origin) for cut in cuts for site in range(len(cut.sites)))
    if cut_off or any(event.stops_daemon for event in events):
        waived |= {"bytes", "counters"}
    return [check for check in checks if check.name not in waived]


def _verdict(name: str, ok: bool, detail: str, mend: str, limit: str | None = None) -> Check:
    if ok:
        return Check(name, True, detail)
    return Check(name, False, f"{detail}; {limit}. {mend}" if limit else f"{detail}. {mend}")


def _shaping(report: Report) -> Check:
    if faults := [f"{shaper.label}: {shaper.fault}" for shaper in report.shapers if shaper.fault]:
        mend = "Run it again, and change rates only with [[events]]"
        return _verdict("shaping", False, "changed during the run. " + "; ".join(faults), mend)
    return Check("shaping", True, f"{len(report.shapers)} shapers read back as set, before and after")


def _bodies(outcomes: Sequence[Outcome]) -> Check:
    wrong = sum(not outcome.body_ok for outcome in outcomes)
    mend = "Leave the catalogue's files and the stores under TMPDIR alone during a run, and check that disk"
    return _verdict("bodies", not wrong, f"{wrong} of {len(outcomes)} bodies held wrong bytes", mend)


def _bytes(report: Report, outcomes: Sequence[Outcome], origin: int, limits: ChecksSection) -> Check:
    """Each stretch of the way is counted at both of its ends."""
    caches = [site for site in report.statistics if site != origin]
    stretches = {
        "caches to players": (
            report.total_bytes("sent_to_viewers"),
            sum(outcome.received_bytes for outcome in outcomes),
        ),
        "origin to caches": (
            report.total_bytes("sent_to_caches", sites=[origin]),
            report.total_bytes("fetched_from_origin"),
        ),
        "caches to caches": (
            report.total_bytes("sent_to_caches", sites=caches),
            report.total_bytes("fetched_from_caches"),
        ),
    }
    return _verdict(
        "bytes",
        all(abs(sent - got) <= limits.byte_gap * sent for sent, got in stretches.values()),
        "; ".join(f"{name}: {sent} sent, {got} received" for name, (sent, got) in stretches.items()),
        "Transfers broke off: see the logs, and raise player.timeout if they timed out",
        f"checks.max_byte_gap is {_percent(limits.byte_gap)}",
    )


def _counters(report: Report, delivered: Delivered, players: int, limits: ChecksSection) -> Check:
    """Hosts' ports must have taken in what the caches fetched, and beyond it only headers and repeats."""
    fetched_bytes = report.total_bytes("fetched_from_origin") + report.total_bytes("fetched_from_caches")
    most_bytes = delivered.frame_bytes - ACK_BYTES * delivered.frames
    least_bytes = most_bytes - (
        _HTTP_HEADER_BYTES * max(0, delivered.connections - players)
        + (PAYLOAD_BYTES + _SACK_BYTES) * delivered.retransmitted
        + _SACK_BYTES * delivered.out_of_order
    )
    gap_bytes = limits.byte_gap * fetched_bytes
    return _verdict(
        "counters",
        least_bytes - gap_bytes <= fetched_bytes <= most_bytes + gap_bytes,
        f"caches fetched {fetched_bytes} bytes, and the links delivered {max(0, least_bytes)} to "
        f"{most_bytes} after headers and repeats",
        "A daemon lost its counts or gave up transfers: see the logs, and raise player.timeout if they timed "
        "out",
        f"checks.max_byte_gap is {_percent(limits.byte_gap)}",
    )


def _lateness(outcomes: Sequence[Outcome], limits: ChecksSection) -> Check:
    late_s = float(np.percentile([outcome.late_s for outcome in outcomes], 99))
    return _verdict(
        "lateness",
        late_s <= limits.lateness_s,
        f"99% of requests were sent within {late_s * 1000:.1f} ms of their time",
        "Stop other work, or lower the request rate",
        f"checks.max_lateness is {limits.lateness_s * 1000:g} ms",
    )


def _processes(report: Report) -> Check:
    detail = "; ".join(report.faults) or "no process stopped, and no switch reported an error"
    return _verdict("processes", not report.faults, detail, "Mend what the logs name, and run it again")


def _processor(readings: Readings, limits: ChecksSection) -> Check:
    busy = readings.busiest(_WINDOW_S)
    return _verdict(
        "processor",
        busy <= limits.busy,
        f"the processors were {busy:.1%} busy over the busiest {_WINDOW_S:g} s",
        "Stop other work, lower the request rate, or use more cores",
        f"checks.max_busy is {_percent(limits.busy)}",
    )


def _stolen(readings: Readings, limits: ChecksSection) -> Check:
    stolen = readings.stolen(_WINDOW_S)
    return _verdict(
        "stolen",
        stolen <= limits.stolen,
        f"a hypervisor took {stolen:.1%} of the processors' time",
        "Stop other work on this virtual machine's host, or give it cores of its own",
        f"checks.max_stolen is {_percent(limits.stolen)}",
    )


def _delay(readings: Readings, limits: ChecksSection) -> Check:
    crossings_s = readings.crossings_s
    # The lower of two neighbours, so that one slow probe never fails a short run.
    switch_s = float(np.percentile(crossings_s, 95, method="lower")) if len(crossings_s) > 1 else 0.0
    detail = f"95% of {len(crossings_s)} probes crossed a switch within {switch_s * 1000:.1f} ms"
    if readings.line_wait_s:
        detail += f", and frames waited {readings.line_wait_s * 1000:.1f} ms on average for the delay line"
    limit = f"checks.max_added_delay is {limits.delay_s * 1000:g} ms"
    ok = max(switch_s, readings.line_wait_s) <= limits.delay_s
    return _verdict("delay", ok, detail, _LESS_TRAFFIC, limit)


def _drops(readings: Readings, limits: ChecksSection) -> Check:
    lost, offered = readings.lost_frames, readings.offered_frames
    return _verdict(
        "drops",
        lost <= limits.drops * offered,
        f"{lost} of {offered} frames ({lost / max(1, offered):.2%}) were dropped outside the shapers",
        _LESS_TRAFFIC,
        f"checks.max_drops is {_percent(limits.drops)}",
    )


def _percent(share: float) -> str:
    return f"{share * 100:g}%"
