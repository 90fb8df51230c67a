"""Choosing each strategy's best setting on requests other than those that the sweep reports."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import groupby, product
from statistics import mean

from solvers.registry import STRATEGIES
from solvers.strategy import PlannedStrategy
from testbed.errors import InputError
from testbed.experiment import build_experiment
from testbed.modes import Mode
from testbed.scenario.keys.strategy import options_of
from testbed.scenario.keys.workload import TraceWorkload
from testbed.scenario.load import Draft
from testbed.scenario.overrides import Change
from testbed.sweep.grid import MAX_POINTS, Grid, Setting, Value
from testbed.sweep.measures import KNOWN, NEITHER
from testbed.sweep.points import Point, Tuned, at_setting, group_of, seeds_of
from testbed.sweep.tables import Ending
from testbed.wording import shown, suggestion
from testbed.workload import remembered_workload

_PLANS_ONLY = ("epoch", "demand", "forecast", "smoothing", "fill", "fill_window", "spare_room")
#: A setting may complete this much less than the best one, and still be chosen.
_COMPLETED_SLACK = 0.001


def tuning_measure(asked: str | None, mode: Mode, instant: bool) -> str:
    ordered = [name for name, measure in KNOWN.items() if measure.better != NEITHER]
    if asked and asked not in ordered:
        raise InputError(
            f"--tune-for {shown(asked)} is no measure that has a better way. {suggestion(asked, ordered)}"
        )
    return asked or (
        "predicted.byte_hit_rate" if mode == "plan" else "byte_hit_rate" if instant else "startup_s.p95"
    )


def candidates(draft: Draft, grid: Grid, axes: Mapping[str, Sequence[Value]]) -> Tuned:
    found = {}
    for setting in grid.settings():
        with at_setting(setting):
            varied = draft.changed(*(value.change for value in setting))
            for strategy in grid.strategies or [varied.scenario().strategy.name]:
                found[group_of(setting, strategy)] = _distinct(axes, varied, strategy)
    return found


def other_seeds(draft: Draft, grid: Grid, count: int) -> Grid:
    """They come well after those reported, so that more of those can be added without tuning again."""
    reported = seeds_of(draft, grid)
    seeds = [
        seed
        for seed in range(min(reported) + MAX_POINTS, min(reported) + 3 * MAX_POINTS)
        if seed not in reported
    ]
    return replace(grid, seeds=[Change(("seed",), seed, "--tune-seeds") for seed in seeds[:count]])


def _distinct(axes: Mapping[str, Sequence[Value]], varied: Draft, strategy: str) -> list[Setting]:
    """Each combination of values, less those that make no difference to this strategy."""
    found: dict[tuple[str, ...], Setting] = {}
    usual = varied.scenario().spare_room
    for values in product(*axes.values()):
        rooms = [value.change for value in values if value.change.parts[-1] in _PLANS_ONLY]
        spare_room = varied.changed(*rooms).scenario().spare_room if rooms else usual
        own = tuple(
            value for value in values if _matters(value.change.parts, strategy, spare_room == "cache")
        )
        found.setdefault(tuple(map(str, own)), own)
    return list(found.values())


def held_out(varied: Draft) -> Draft:
    """Every seed has the same trace, so only its warm-up is replayed, and half of that measured."""
    scenario = varied.scenario()
    if not isinstance(scenario.workload, TraceWorkload):
        return varied
    requests = build_experiment(scenario, remembered_workload).requests
    if requests.warmup < 2:
        raise scenario.error(
            ("workload", "warmup"),
            "--tune chooses on a trace's warm-up, never on what is measured. Give one.",
        )
    values: dict[str, object] = {"limit": requests.warmup, "warmup": requests.warmup // 2}
    if scenario.workload.duration_s and requests.time_s[requests.warmup - 1]:
        values["duration"] = f"{requests.time_s[requests.warmup - 1]:.9f}s"
    return varied.changed(*(Change(("workload", key), value, "--tune") for key, value in values.items()))


def best_settings(endings: Mapping[Point, Ending], measure: str) -> Tuned:
    """Only a setting that is valid on every seed counts. Failing is no way to be quick, so it must also
    complete as much as any. Of equals, the first is taken.
    """
    chosen: dict[tuple[str, ...], list[Setting]] = {}
    for group, points in groupby(endings, lambda point: point.group):
        scored = []
        for tuned, seeds in groupby(points, lambda point: point.tuned):
            own = [endings[point] for point in seeds]
            values = [each.measures.get(measure) if each.status == "valid" else None for each in own]
            if len(known := [value for value in values if value is not None]) == len(own):
                scored.append((mean(map(_completed, own)), KNOWN[measure].better * mean(known), tuned))
        if not scored:
            raise InputError(
                f"--tune: no setting gives {measure} on every seed for {', '.join(group)}. "
                "tuning/points.csv says why. Change the values, or --tune-for."
            )
        least = max(completed for completed, _, _ in scored) - _COMPLETED_SLACK
        chosen[group] = [max((each for each in scored if each[0] >= least), key=lambda each: each[1])[2]]
    return chosen


def _completed(ending: Ending) -> float:
    measures = ending.measures
    return (measures.get("completed", 1) or 0) - (measures.get("qoe.left_share") or 0)


def _matters(parts: tuple[str, ...], strategy: str, uses_spare_room: bool) -> bool:
    if strategy not in STRATEGIES.names():
        return True  # It is refused with the first point.
    kind, key = STRATEGIES[strategy], parts[-1]
    if parts[0] != "strategy" or key in options_of(kind):
        return True
    is_planned = issubclass(kind, PlannedStrategy)
    if key in _PLANS_ONLY or key == "prefix":
        return is_planned == (key != "prefix")
    if key in ("eviction", "filter"):
        return not is_planned or uses_spare_room
    return not any(key in options_of(STRATEGIES[other]) for other in STRATEGIES.names())
