"""Whether a finished emulation can be believed."""

from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np

from nodes.viewer.outcome import BrowserReadings, Outcome, ended
from testbed.emulator.fidelity.accounts import Damage, port_counts, stretches
from testbed.emulator.fidelity.readings import FEWEST_PROBES, WINDOW_S, MonitorLog
from testbed.emulator.fidelity.scheduling import possible_delays_s
from testbed.emulator.spec import Report
from testbed.experiment import Experiment
from testbed.results.record import Check
from testbed.scenario.keys.thresholds import ChecksSection

#: The checks that other work on the machine can fail.
LOAD_DEPENDENT = frozenset(
    {"lateness", "events", "admission", "processor", "stolen", "delay", "drops", "browser", "scheduling"}
)

_SLOW_DOWN = "Stop other work, or raise emulator.slowdown"


def run_checks(
    report: Report, outcomes: Sequence[Outcome], experiment: Experiment, start_s: float = 0.0
) -> list[Check]:
    """If some requests have no outcome, bytes and frames are still on their way, and cannot be balanced."""
    limits, network, requests = experiment.scenario.checks, experiment.network, experiment.requests
    damage = Damage.of(experiment.events[: len(report.events_took_s)], network)
    checks = [_shaping(report), _bodies(outcomes), _lateness(outcomes, limits), _processes(report)]
    checks += [_machine(report, outcomes, experiment), *_events(report, experiment)]
    checks += [*_admission(report, limits), *_directory(report, damage), *_browser(outcomes, limits)]
    if readings := report.readings:
        checks += [
            _processor(readings, limits),
            _stolen(readings, limits),
            _delay(readings, limits, report.slowdown),
            *_scheduling(readings, outcomes, experiment, start_s, report.slowdown),
        ]
    if (done := sum(index < len(requests) for index in ended(outcomes))) < len(requests):
        detail = f"interrupted after {done} of {len(requests)} requests had ended"
        return [*checks, _verdict("finished", False, detail, "Run it again to the end")]
    checks.append(_bytes(stretches(report, outcomes, experiment, damage), limits))
    if readings:
        relayed = Counter(
            int(experiment.arrivals.site[each.index]) for each in outcomes if each.fallback is not None
        )
        checks.append(_counters(*port_counts(report, readings, damage, relayed), limits))
    # Frames that meet a cut link are dropped outside the shapers.
    if readings and not damage.cuts:
        checks.append(_drops(readings, limits))
    return checks


def _verdict(name: str, ok: bool, detail: str, fix: str, limit: str | None = None) -> Check:
    if ok:
        return Check(name, True, detail)
    return Check(name, False, f"{detail}; {limit}. {fix}" if limit else f"{detail}. {fix}")


def _shaping(report: Report) -> Check:
    if faults := [f"{shaper.label}: {shaper.fault}" for shaper in report.shapers if shaper.fault]:
        fix = "Run it again, and change rates only with [[events]]"
        return _verdict("shaping", False, "changed during the run. " + "; ".join(faults), fix)
    return Check("shaping", True, f"{len(report.shapers)} shapers read back as set, before and after")


def _bodies(outcomes: Sequence[Outcome]) -> Check:
    wrong = sum(not outcome.body_ok for outcome in outcomes)
    fix = "Leave the catalogue's files and the stores under TMPDIR alone during a run, and check that disk"
    return _verdict("bodies", not wrong, f"{wrong} of {len(outcomes)} bodies held wrong bytes", fix)


def _bytes(counts: dict[str, tuple[int, int]], limits: ChecksSection) -> Check:
    return _verdict(
        "bytes",
        all(abs(sent - got) <= limits.byte_gap * sent for sent, got in counts.values()),
        "; ".join(f"{name}: {sent} sent, {got} received" for name, (sent, got) in counts.items()),
        "Transfers broke off: see the logs, and raise player.timeout if they timed out",
        f"checks.max_byte_gap is {_percent(limits.byte_gap)}",
    )


def _counters(fetched_bytes: int, least_bytes: int, most_bytes: int, limits: ChecksSection) -> Check:
    """Hosts' ports must have taken in what the caches fetched, and beyond it only headers and repeats."""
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
        _SLOW_DOWN,
        f"checks.max_lateness is {limits.lateness_s * 1000:g} ms",
    )


def _processes(report: Report) -> Check:
    detail = "; ".join(report.faults) or "no process stopped, and no switch reported an error"
    return _verdict("processes", not report.faults, detail, "Fix what the logs name, and run it again")


def _machine(report: Report, outcomes: Sequence[Outcome], experiment: Experiment) -> Check:
    faults = Counter(f"a player: {outcome.fault}" for outcome in outcomes if outcome.fault)
    for site, statistics in report.statistics.items():
        name = experiment.network.sites[site].name
        faults.update({f"site {name!r}: {cause}": count for cause, count in statistics["faults"].items()})
    detail = "; ".join(f"{cause} ({count} times)" for cause, count in faults.most_common(5))
    fix = "Give TMPDIR more room, raise the limit that was reached, or fix what is named"
    return _verdict("machine", not faults, detail or "only the network made transfers fail, if any did", fix)


def _events(report: Report, experiment: Experiment) -> Iterator[Check]:
    if report.events_late_s:
        worst, limit_s = int(np.argmax(report.events_late_s)), experiment.scenario.checks.event_lateness_s
        event, late_s = experiment.events[worst], report.events_late_s[worst]
        yield _verdict(
            "events",
            late_s <= limit_s,
            f"the latest event, {event.kind} at {event.at_s:g} s, began {late_s * 1000:.0f} ms late",
            "Leave more time after the event before it, or stop other work",
            f"checks.max_event_lateness is {limit_s * 1000:g} ms",
        )


def _admission(report: Report, limits: ChecksSection) -> Iterator[Check]:
    if streams := report.total("admissions"):
        lag_s = report.total("admission_lag_s") / streams
        yield _verdict(
            "admission",
            lag_s <= limits.admission_lag_s,
            f"the controller added {lag_s * 1000:.1f} ms on average to the start of {streams:.0f} streams",
            _SLOW_DOWN,
            f"checks.max_admission_lag is {limits.admission_lag_s * 1000:g} ms",
        )


def _directory(report: Report, damage: Damage) -> Iterator[Check]:
    """While the controller restarts, acting alone is the result."""
    if count := report.total("acted_alone"):
        detail = f"caches decided {count:.0f} times what to keep with no answer from the directory"
        yield _verdict("directory", damage.restarted_controller, detail, "See the controller's log")


def _browser(outcomes: Sequence[Outcome], limits: ChecksSection) -> Iterator[Check]:
    if sessions := [BrowserReadings(*each.browser) for each in outcomes if each.browser]:
        lag_s = max(each.lag_s for each in sessions)
        dropped = sum(each.dropped for each in sessions) / max(1, sum(each.frames for each in sessions))
        yield _verdict(
            "browser",
            lag_s <= limits.lateness_s and dropped <= limits.dropped_video,
            (
                f"in every session 95% of its timers came within {lag_s * 1000:.1f} ms, and it dropped "
                f"{dropped:.1%} of the frames"
            ),
            "It lacked processor time: stop other work, or lower player.browsers",
            (
                f"checks.max_lateness is {limits.lateness_s * 1000:g} ms, and max_dropped_video "
                f"{_percent(limits.dropped_video)}"
            ),
        )


def _processor(readings: MonitorLog, limits: ChecksSection) -> Check:
    busy = readings.busiest
    return _verdict(
        "processor",
        busy <= limits.busy,
        f"the processors were {busy:.1%} busy over the busiest {WINDOW_S:g} s",
        _SLOW_DOWN,
        f"checks.max_busy is {_percent(limits.busy)}",
    )


def _scheduling(
    readings: MonitorLog, outcomes: Sequence[Outcome], experiment: Experiment, start_s: float, slowdown: float
) -> Iterator[Check]:
    arrivals, most = experiment.arrivals, experiment.scenario.checks.processor_wait
    startups = [
        (each.index, each.experience[0])
        for each in outcomes
        if each.experience and arrivals.is_measured(each.index)
    ]
    spans_s = np.reshape(
        [(arrivals.time_s[at], arrivals.time_s[at] + took_s) for at, took_s in startups if took_s > 0],
        (-1, 2),
    )
    if readings.waited_s is None or not len(spans_s):
        return
    busy_s = np.array(
        [
            (each.time_s, each.time_s + (each.finish_s or each.startup_s or each.ttfb_s or 0.0))
            for each in outcomes
        ]
    )
    edges_s, startup_s = start_s + np.append(0.0, readings.end_s) / slowdown, spans_s[:, 1] - spans_s[:, 0]
    delays_s = possible_delays_s(edges_s, readings.waited_s / slowdown, busy_s, spans_s)
    share = float(
        (1 - np.percentile(startup_s - delays_s, [50, 95]) / np.percentile(startup_s, [50, 95])).max()
    )
    yield _verdict(
        "scheduling",
        share <= most,
        f"waiting behind other programs may account for {share:.0%} of the median or p95 startup",
        _SLOW_DOWN,
        f"checks.max_processor_wait is {_percent(most)}",
    )


def _stolen(readings: MonitorLog, limits: ChecksSection) -> Check:
    stolen = readings.stolen(WINDOW_S)
    return _verdict(
        "stolen",
        stolen <= limits.stolen,
        f"a hypervisor took {stolen:.1%} of the processors' time",
        "Stop other work on this virtual machine's host, or give it cores of its own",
        f"checks.max_stolen is {_percent(limits.stolen)}",
    )


def _delay(readings: MonitorLog, limits: ChecksSection, slowdown: float) -> Check:
    crossings_s, line_wait_s = readings.crossings_s / slowdown, readings.line_wait_s / slowdown
    if len(crossings_s) < FEWEST_PROBES:
        return _verdict("delay", False, f"only {len(crossings_s)} probes were sent", "Run it again")
    # The lower of two neighbours, so that one slow probe never fails a short run.
    switch_s = float(np.percentile(crossings_s, 95, method="lower"))
    detail = f"95% of {len(crossings_s)} probes crossed a switch within {switch_s * 1000:.1f} ms"
    if line_wait_s:
        detail += f", and frames waited {line_wait_s * 1000:.1f} ms on average for the delay line"
    limit = f"checks.max_added_delay is {limits.delay_s * 1000:g} ms"
    ok = max(switch_s, line_wait_s) <= limits.delay_s
    return _verdict("delay", ok, detail, _SLOW_DOWN, limit)


def _drops(readings: MonitorLog, limits: ChecksSection) -> Check:
    lost, offered = readings.lost_frames, readings.offered_frames
    return _verdict(
        "drops",
        lost <= limits.drops * offered,
        f"{lost} of {offered} frames ({lost / max(1, offered):.2%}) were dropped outside the shapers",
        _SLOW_DOWN,
        f"checks.max_drops is {_percent(limits.drops)}",
    )


def _percent(share: float) -> str:
    return f"{share * 100:g}%"
