"""Which parts of an experiment are emulated, and how slowly. Simulating them decides that."""

import math
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from solvers.model import Floats, Ints
from solvers.net.events import Event
from testbed.emulator.fidelity.capacity import remembered
from testbed.emulator.fidelity.peak_load import peak_load
from testbed.experiment import Experiment, choose_strategy
from testbed.progress import Progress
from testbed.results.measures.playing import last_end_s
from testbed.results.pooling import main_figures
from testbed.results.record import Record
from testbed.scenario.keys.emulator import BUSIEST, MAX_SLOWDOWN, EmulatorSection
from testbed.simulator.simulate import simulate
from testbed.units import format_duration
from testbed.workload.surroundings import LEAD_REQUESTS, replays_warmup

_SHORTEST_LEAD_S = 4.0
#: Booting, shaping and stopping take about this long, and then this much for each site.
_BOOT_S, _BOOT_A_SITE_S = 4.0, 0.2


@dataclass(frozen=True)
class Window:
    """The arrivals from `first` up to `end` are replayed, from `start_s` on, and measured from `measured`.

    If it is `warm`, all before `start_s` is simulated. It is expected to be over by `end_s`, and to need
    `setup_s` of real time besides. With a `span_s`, only that time is measured, and `simulated` are the
    simulator's figures for it. An `algorithm` is TCP's, in place of the one that would be chosen.
    """

    first: int
    measured: int
    end: int
    start_s: float
    end_s: float
    slowdown: float = 1.0
    warm: bool = False
    span_s: tuple[float, float] | None = None
    setup_s: float = 0.0
    simulated: Mapping[str, Any] = field(default_factory=dict)
    algorithm: str | None = None


def whole(experiment: Experiment) -> Window:
    """An automatic warm-up is simulated up to its lead-in, where the caches can start from that."""
    requests, first, start_s = experiment.requests, 0, experiment.requests.start_s
    warm = experiment.lead_s is not None and not replays_warmup(experiment.scenario, experiment.network)
    if warm:
        lead_s = min(experiment.lead_s or 0.0, _session_lead_s(experiment))
        first = int(np.searchsorted(requests.time_s, -lead_s))
        start_s = max(start_s, -lead_s) if experiment.audience else min(0.0, float(requests.time_s[first]))
    return Window(first, requests.warmup, len(requests), start_s, float(requests.time_s[-1]), warm=warm)


def is_forecast(experiment: Experiment) -> bool:
    """Whether the run may take far longer than the scenario suggests."""
    return bool(
        experiment.scenario.emulator or (experiment.lead_s is not None and not whole(experiment).warm)
    )


def windows_of(experiment: Experiment, strategy: str, progress: Progress) -> list[Window]:
    if not is_forecast(experiment):
        return [whole(experiment)]
    keys, windows, loads = experiment.scenario.emulator or EmulatorSection(), [], [0.0]
    whole_record: Record | None = None
    for span_s in _spans_s(experiment, keys):
        began_s, own = time.monotonic(), measured_over(experiment, span_s)
        record = whole_record or simulate(own, choose_strategy(experiment, strategy), progress=progress)
        whole_record = record if own is experiment else None
        if window := _window(experiment, keys, span_s, record):
            setup_s = _BOOT_S + _BOOT_A_SITE_S * len(experiment.network.sites)
            windows.append(replace(window, setup_s=setup_s + (time.monotonic() - began_s) * window.warm))
            loads.append(peak_load(experiment, record.outcomes, window.start_s, window.end_s, remembered()))
    if not windows:
        raise experiment.scenario.error(
            ("emulator", "window"), "no request falls in any window. Lengthen it."
        )
    slowdown = min(MAX_SLOWDOWN, max(1, math.ceil(max(loads)))) if keys.slowdown == "auto" else keys.slowdown
    return [replace(window, slowdown=float(slowdown)) for window in windows]


def forecast(windows: Sequence[Window], strategy: str) -> str:
    length_s, slowdown = sum(window.end_s - window.start_s for window in windows), windows[0].slowdown
    pace = f"{slowdown:g} times slower" if slowdown > 1 else "in real time"
    real_s = length_s * slowdown + sum(window.setup_s for window in windows)
    return (
        f"{strategy}: emulating {_roughly(length_s)} {pace} takes about {_roughly(real_s)}, booting included."
    )


def _roughly(time_s: float) -> str:
    number, unit = format_duration(time_s).split()
    return f"{float(f'{float(number):.2g}'):g} {unit}"


def measured_over(experiment: Experiment, span_s: tuple[float, float] | None) -> Experiment:
    """Sessions outlast a window, so they are measured by the clock. Downloads go by when they are due."""
    if span_s is None or not (audience := experiment.audience):
        return experiment
    later = len(audience.starts) - min(
        int(np.searchsorted(audience.starts.time_s, span_s[1])), len(experiment.requests)
    )
    audience = replace(audience, starts=replace(audience.starts, warmup=0, later=later), window_s=span_s)
    return replace(experiment, audience=audience, span_s=span_s)


def rows_of(experiment: Experiment, window: Window, in_progress: Sequence[int] = ()) -> Ints:
    """The sessions that are `in_progress` at its start, its own arrivals, and its cooldown."""
    time_s, stop = experiment.arrivals.time_s, window.end
    if window.span_s and experiment.audience:
        stop = int(
            np.searchsorted(time_s, window.span_s[1] + min(experiment.timeout_s, experiment.cooldown_s))
        )
    elif experiment.cooldown_s:
        stop = int(np.searchsorted(time_s, time_s[stop - 1] + experiment.cooldown_s, "right"))
    return np.append(np.array(sorted(in_progress), np.int64), np.arange(window.first, max(stop, window.end)))


def part_of(experiment: Experiment, window: Window, rows: Ints) -> Experiment:
    """With only these arrivals, and the earlier events whose effect lasts."""
    audience = measured_over(experiment, window.span_s).audience
    warmup = 0 if audience and audience.window_s else int((rows < window.measured).sum())
    counts = warmup, int((rows >= window.end).sum())
    earlier = [event for event in experiment.events if event.at_s < window.start_s]
    return replace(
        experiment,
        arrivals=experiment.arrivals.only(rows, *counts),
        lead_s=None,
        span_s=window.span_s or experiment.measured_s,
        audience=audience and audience.only(rows, *counts),
        events=(*_lasting(earlier), *experiment.events[len(earlier) :]),
        _true_demand=experiment.title_demand,
    )


def _window(
    experiment: Experiment, keys: EmulatorSection, span_s: tuple[float, float] | None, record: Record
) -> Window | None:
    """Sessions are handed over in mid-play. Downloads are not, so the lead-in is as long as 95% of them."""
    requests, outcomes = experiment.requests, record.outcomes
    if not len(outcomes.time_s):
        return None
    # An automatic warm-up has a lead-in of its own.
    if span_s is None and not (keys.starts_warm and experiment.lead_s is None):
        return replace(whole(experiment), end_s=last_end_s(outcomes))
    begin_s, until_s = span_s or (float(requests.time_s[requests.warmup]), math.inf)
    if experiment.audience:
        lead_s = _session_lead_s(experiment)
    else:
        lead_s = float(np.percentile(np.nan_to_num(outcomes.finish_s), 95))
        within = np.flatnonzero((outcomes.time_s >= begin_s) & (outcomes.time_s < until_s))
        record = replace(record, outcomes=outcomes.only(within))
    first, measured, end = np.searchsorted(requests.time_s, [begin_s - lead_s, begin_s, until_s]).tolist()
    if not len(record.outcomes.time_s):
        return None
    start_s = (
        max(begin_s - lead_s, requests.start_s) if experiment.audience else float(requests.time_s[first])
    )
    end_s = last_end_s(record.outcomes)
    if span_s and experiment.audience:
        started = record.sessions or record.outcomes
        end_s = float(np.nanmax(np.append(started.time_s + started.startup_s, until_s)))
    simulated = main_figures(record, experiment.catalogue.files, experiment.network.origin)
    return Window(
        first, max(measured, requests.warmup), end, start_s, end_s, 1.0, True, span_s, 0.0, simulated
    )


def _session_lead_s(experiment: Experiment) -> float:
    """Long enough for each site to make some requests, which open its connections."""
    requests, audience = experiment.requests, experiment.audience
    if audience is None:
        return math.inf
    since_s, until_s = experiment.measured_s
    watch_s, part_s = audience.watch_s[requests.measured], experiment.part_s
    asked = (
        np.maximum(np.minimum(watch_s, 1e6) / part_s, 1).sum() if experiment.catalogue.parts else len(watch_s)
    )
    connecting_s = LEAD_REQUESTS * len(np.unique(requests.site)) * (until_s - since_s) / asked
    return max(_SHORTEST_LEAD_S, min(float(connecting_s), experiment.network.tcp.keepalive_s))


def _lasting(events: list[Event]) -> list[Event]:
    """Each as if nothing that has since been undone had happened."""
    if not events:
        return []
    now = events[-1]
    last = {(event.kind == "set-rate", frozenset(event.sites)): event for event in events}.values()
    kept = [event for event in last if event.kind in ("set-rate", "cut-link", "kill-cache", "origin-down")]
    return [replace(now, kind=event.kind, sites=event.sites) for event in kept]


def _spans_s(experiment: Experiment, keys: EmulatorSection) -> list[tuple[float, float] | None]:
    """Each window lies in an equal share of the measured time. None stands for all of that."""
    requests, length_s = experiment.requests, keys.window_s
    first_s, last_s = float(requests.time_s[requests.warmup]), float(requests.time_s[-1])
    if length_s is None or (keys.windows == 1 and length_s >= last_s - first_s and not experiment.audience):
        return [None]
    if isinstance(keys.window_at, float):
        if not experiment.measured_s[0] <= keys.window_at <= last_s:
            span = " to ".join(format_duration(each) for each in (experiment.measured_s[0], last_s))
            raise experiment.scenario.error(
                ("emulator", "window_at"), f"the measured requests are from {span}."
            )
        return [(keys.window_at, keys.window_at + length_s)]
    if (share_s := (last_s - first_s) / keys.windows) < length_s and keys.windows > 1:
        raise experiment.scenario.error(
            ("emulator", "windows"),
            f"{keys.windows} windows of {format_duration(length_s)} do not fit in the "
            f"{format_duration(round(last_s - first_s, 1))} of measured requests. Use fewer or shorter ones.",
        )
    firsts_s, room_s = first_s + np.arange(keys.windows) * share_s, max(0.0, share_s - length_s)
    begins_s = firsts_s + room_s / 2
    if keys.window_at == BUSIEST:
        begins_s = np.array(
            [_busiest_s(experiment, each, each + room_s, length_s) for each in firsts_s.tolist()]
        )
    return [(begin_s, begin_s + length_s) for begin_s in begins_s.tolist()]


def _busiest_s(experiment: Experiment, earliest_s: float, latest_s: float, length_s: float) -> float:
    """The start of the window with the most viewing, or the most bytes downloaded. No strategy changes it."""
    requests, audience = experiment.requests, experiment.audience
    time_s = requests.time_s
    begins_s: Floats = np.append(time_s[(time_s >= earliest_s) & (time_s < latest_s)], latest_s)
    if audience:
        titles = experiment.catalogue.titles
        whole_s = (8 * titles.size_bytes / titles.bitrate_bps)[requests.obj]
        ends_s = np.sort(time_s + np.minimum(audience.watch_s[: len(time_s)], whole_s))

    def total_by(at_s: Floats) -> Floats:
        if not audience:
            return _sums(experiment.catalogue.size_bytes[requests.obj] * requests.shares)[
                np.searchsorted(time_s, at_s)
            ]
        begun, ended = np.searchsorted(time_s, at_s), np.searchsorted(ends_s, at_s)
        viewed_s: Floats = (begun - ended) * at_s - _sums(time_s)[begun] + _sums(ends_s)[ended]
        return viewed_s

    return float(begins_s[np.argmax(total_by(begins_s + length_s) - total_by(begins_s))])


def _sums(values: Floats) -> Floats:
    return np.append(0.0, np.cumsum(values))
