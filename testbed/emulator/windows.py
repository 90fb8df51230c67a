"""Which parts of an experiment are emulated, and how slowly. A simulation of the whole decides both."""

import math
from dataclasses import dataclass, replace

import numpy as np

from solvers.events import Event
from solvers.model import Floats
from testbed.emulator.fidelity.capacity import remembered
from testbed.emulator.fidelity.peak_load import peak_load
from testbed.experiment import Experiment, choose_strategy
from testbed.progress import Progress
from testbed.results.record import Record
from testbed.scenario.keys.emulator import MAX_SLOWDOWN
from testbed.simulator.simulate import simulate
from testbed.units import format_duration
from testbed.workload.surroundings import replays_warmup


@dataclass(frozen=True)
class Window:
    """The requests from `first` up to `end` are replayed, from `start_s` on, and measured from `measured`.

    If it is `warm`, all before `start_s` is simulated. It is expected to be over by `end_s`.
    """

    first: int
    measured: int
    end: int
    start_s: float
    end_s: float
    slowdown: float = 1.0
    warm: bool = False


def whole(experiment: Experiment, slowdown: float = 1.0) -> Window:
    """An automatic warm-up is simulated up to its lead-in, where the caches can start from that."""
    requests, first, start_s = experiment.requests, 0, experiment.requests.start_s
    warm = experiment.lead_s is not None and not replays_warmup(experiment.scenario, experiment.network)
    if warm:
        first = int(np.searchsorted(requests.time_s, -(experiment.lead_s or 0.0)))
        start_s = min(0.0, float(requests.time_s[first]))
    return Window(first, requests.warmup, len(requests), start_s, float(requests.time_s[-1]), slowdown, warm)


def windows_of(experiment: Experiment, strategy: str, progress: Progress) -> list[Window]:
    """A warm window first replays what would still be under way at its start: the 95th percentile of a
    request's time.
    """
    keys = experiment.scenario.emulator
    if keys is None:
        return [whole(experiment)]
    slowdown = 1.0 if keys.slowdown == "auto" else keys.slowdown
    # An automatic warm-up has a lead-in of its own.
    in_spans = keys.window_s is not None or (keys.starts_warm and experiment.lead_s is None)
    if not in_spans and keys.slowdown != "auto":
        return [whole(experiment, slowdown)]
    spans_s = _spans_s(experiment)
    record = simulate(experiment, choose_strategy(experiment, strategy), progress=progress)
    lead_s, time_s = _lead_s(record), experiment.requests.time_s
    windows = [replace(whole(experiment), end_s=float(time_s[-1]) + lead_s)]
    if in_spans:
        windows = []
        for begin_s, end_s in spans_s:
            first, measured, end = np.searchsorted(time_s, [begin_s - lead_s, begin_s, end_s]).tolist()
            measured = max(measured, experiment.requests.warmup)
            if end > measured:
                windows.append(
                    Window(
                        first, measured, end, float(time_s[first]), float(time_s[end - 1]) + lead_s, warm=True
                    )
                )
    if not windows:
        raise experiment.scenario.error(
            ("emulator", "window"), "no request falls in any window. Lengthen it."
        )
    if keys.slowdown == "auto":
        load = max(
            peak_load(experiment, record.outcomes, each.start_s, each.end_s, remembered()) for each in windows
        )
        slowdown = float(min(MAX_SLOWDOWN, max(1, math.ceil(load))))
    return [replace(window, slowdown=slowdown) for window in windows]


def forecast(windows: list[Window], strategy: str) -> str:
    length_s, slowdown = sum(window.end_s - window.start_s for window in windows), windows[0].slowdown
    pace = f"{slowdown:g} times slower" if slowdown > 1 else "in real time"
    scenario_time, real_time = (
        format_duration(float(f"{each:.2g}")) for each in (length_s, length_s * slowdown)
    )
    return f"{strategy}: emulating {scenario_time} {pace} takes about {real_time}, besides booting."


def part_of(experiment: Experiment, window: Window) -> Experiment:
    """With only the window's requests and its cooldown, and the earlier events whose effect lasts."""
    every, audience, stop = experiment.arrivals, experiment.audience, window.end
    if experiment.cooldown_s:
        stop = int(np.searchsorted(every.time_s, every.time_s[stop - 1] + experiment.cooldown_s, "right"))
    rows, counts = slice(window.first, stop), (window.measured - window.first, stop - window.end)
    requests, audience = every.only(rows, *counts), audience and audience.only(rows, *counts)
    earlier = [event for event in experiment.events if event.at_s < window.start_s]
    events = (*_lasting(earlier), *experiment.events[len(earlier) :])
    return replace(
        experiment,
        arrivals=requests,
        lead_s=None,
        span_s=(float(every.time_s[window.measured]), float(every.time_s[window.end - 1]))
        if window.end - window.measured < len(experiment.requests) - every.warmup
        else experiment.measured_s,
        audience=audience,
        events=events,
        _true_demand=experiment.title_demand,
    )


def _lasting(events: list[Event]) -> list[Event]:
    """Each as if nothing that has since been undone had happened."""
    if not events:
        return []
    now = events[-1]
    last = {(event.kind == "set-rate", frozenset(event.sites)): event for event in events}.values()
    kept = [event for event in last if event.kind in ("set-rate", "cut-link", "kill-cache", "origin-down")]
    return [replace(now, kind=event.kind, sites=event.sites) for event in kept]


def _spans_s(experiment: Experiment) -> list[tuple[float, float]]:
    """Each window lies in the middle of an equal share of the measured time."""
    keys, requests = experiment.scenario.emulator, experiment.requests
    assert keys
    first_s, last_s = float(requests.time_s[requests.warmup]), float(requests.time_s[-1])
    if keys.window_s is None or (keys.windows == 1 and keys.window_s >= last_s - first_s):
        return [(first_s, math.inf)]
    if (share_s := (last_s - first_s) / keys.windows) < keys.window_s:
        raise experiment.scenario.error(
            ("emulator", "windows"),
            f"{keys.windows} windows of {format_duration(keys.window_s)} do not fit in the "
            f"{format_duration(round(last_s - first_s, 1))} of measured requests. Use fewer or shorter ones.",
        )
    begins_s = [first_s + (index + 0.5) * share_s - keys.window_s / 2 for index in range(keys.windows)]
    return [(begin_s, begin_s + keys.window_s) for begin_s in begins_s]


def _lead_s(record: Record) -> float:
    outcomes = record.outcomes
    lengths_s: Floats = np.nan_to_num(outcomes.finish_s)
    if record.sessions and outcomes.session is not None:
        ends_s = outcomes.time_s + lengths_s - record.sessions.time_s[outcomes.session]
        np.maximum.at(lengths_s := np.zeros(len(record.sessions.time_s)), outcomes.session, ends_s)
    return float(np.percentile(lengths_s, 95))
