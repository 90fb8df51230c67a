"""Predicted against simulated against measured."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.ticker import MaxNLocator, PercentFormatter

from testbed.figures import new_figure, short_label
from testbed.report.entries import Entry, level_of, same_but_for_scale
from testbed.report.parts import Chart, Part, Table, legend_below
from testbed.results.comparison_rows import format_latency

#: A long run's prediction is taken from a sample of its plans, of at most this many and this size.
_MOST_PLANS, _MOST_PLAN_BYTES = 50, 20_000_000
#: Fill and hatch.
_LEVELS = {
    "predicted": ("#ffffff", "////"),
    "instant": ("#fbe3c5", "...."),
    "simulated": ("#8ec8ea", ""),
    "measured": ("#00436a", ""),
}

_Figures = dict[str, Any]


@dataclass(frozen=True)
class _Measure:
    key: str
    heading: str
    axis: str
    text: Callable[[float], str]
    factor: float = 1.0


_MEASURES = (
    _Measure("byte_hit_rate", "byte hit rate", "Byte hit\nrate", "{:.1%}".format),
    _Measure("mean_hops", "mean hops", "Mean\nhops", "{:.2f}".format),
    _Measure("startup_s", "startup mean", "Mean\nstartup (ms)", format_latency, 1000),
)


def agreement_chart(entries: Sequence[Entry]) -> Iterator[Part]:
    found = {label: _levels(own) for label, own in _groups(entries).items()}
    groups = {label: own for label, own in found.items() if len(own) > 1}
    measures = [
        measure
        for measure in _MEASURES
        if any(sum(each.get(measure.key) is not None for each in own.values()) > 1 for own in groups.values())
    ]
    if not measures:
        return
    levels = [level for level in _LEVELS if any(level in own for own in groups.values())]
    figure = new_figure(height_in=0.75 + len(groups) * (0.1 + 0.1 * len(levels)))
    row = figure.subplots(1, len(measures), sharey=True, squeeze=False)[0]
    thickness = 0.78 / len(levels)
    for axes, measure in zip(row, measures, strict=True):
        for place, level in enumerate(levels):
            values = np.array([own.get(level, {}).get(measure.key) for own in groups.values()], dtype=float)
            at = np.arange(len(groups)) + (place - (len(levels) - 1) / 2) * thickness
            fill, hatch = _LEVELS[level]
            look = {"facecolor": fill, "hatch": hatch, "edgecolor": "#202020", "linewidth": 0.5}
            axes.barh(at, values * measure.factor, thickness, label=level, **look)
        axes.set(xlabel=measure.axis, xlim=(0, None))
        axes.xaxis.set_major_locator(MaxNLocator(2 if measure is _MEASURES[0] else 3, steps=(1, 2, 5, 10)))
        axes.tick_params(axis="y", length=0)
        axes.tick_params(axis="x", labelsize=7)
        if measure is _MEASURES[0]:
            axes.set_xlim(0, 1)
            axes.xaxis.set_major_formatter(PercentFormatter(1, 0))
    row[0].set_yticks(
        range(len(groups)), [short_label(label, 18) + _faults(own) for label, own in groups.items()]
    )
    row[0].set_ylim(len(groups) - 0.5, -0.5)
    legend_below(figure, row[0])
    caption = "The same strategy at each level."
    if "predicted" in levels:
        caption += (
            " A plan predicts for the demand that it was told, and where there are several, each counts"
        )
        caption += " by the requests that it served."
    yield Chart("agreement", figure, caption)
    rows = [
        {"strategy": label, "figures": ", ".join(filter(None, [level, own[level].get("fault")]))}
        | {m.heading: "-" if own[level].get(m.key) is None else m.text(own[level][m.key]) for m in measures}
        for label, own in groups.items()
        for level in levels
        if level in own
    ]
    yield Table(rows, text_columns=2)


def _faults(levels: dict[str, _Figures]) -> str:
    return "".join(f"\n({level}: {each['fault']})" for level, each in levels.items() if each.get("fault"))


def _groups(entries: Sequence[Entry]) -> dict[str, list[Entry]]:
    """By strategy. One with several scenarios is split by scenario, and a repeat stands alone."""
    by_strategy: dict[str, list[Entry]] = defaultdict(list)
    for entry in entries:
        by_strategy[entry.result.strategy].append(entry)
    groups: dict[str, list[Entry]] = {}
    for strategy, own in by_strategy.items():
        if _one_a_level(own) and same_but_for_scale(own):
            groups[strategy] = own
            continue
        for entry in own:
            fitting = (
                g for g in groups.values() if g[0].settings == entry.settings and _one_a_level([*g, entry])
            )
            (next(fitting, None) or groups.setdefault(entry.label, [])).append(entry)
    return groups


def _one_a_level(entries: Sequence[Entry]) -> bool:
    return len({level_of(entry.result) for entry in entries}) == len(entries)


def _levels(entries: Sequence[Entry]) -> dict[str, _Figures]:
    levels = {
        level_of(entry.result): {
            **entry.summary,
            "startup_s": entry.summary["startup_s"]["mean"],
            "fault": entry.fault,
        }
        for entry in entries
        if entry.summary
    }
    planner = max(entries, key=lambda entry: len(entry.result.plan_files))
    return levels | ({"predicted": _predicted(planner)} if planner.result.plan_files else {})


def _predicted(entry: Entry) -> _Figures:
    """The mean of the plans' predictions, each weighted by the measured requests that it served."""
    result, epochs = entry.result, entry.summary.get("epochs") or [{"planned": True, "requests": 1}]
    in_force = np.cumsum([epoch["planned"] for epoch in epochs]) - 1
    served = np.bincount(in_force.clip(0, len(result.plan_files) - 1), [e["requests"] for e in epochs])
    weights = {int(index): float(served[index]) for index in np.flatnonzero(served)}
    most = int(np.clip(_MOST_PLAN_BYTES // result.plan_files[-1].stat().st_size, 1, _MOST_PLANS))
    if len(weights) > most:
        evenly = (np.arange(most) + 0.5) / most * served.sum()
        weights = dict(Counter(np.searchsorted(served.cumsum(), evenly).tolist()))
    plans = [result.plan(index) if index else result.first_plan or {} for index in weights]
    # A plan knows of no access links, and counts hops by range.
    keys = ["byte_hit_rate"] if "qoe" in entry.summary else [measure.key for measure in _MEASURES]
    return {
        key: float(np.average([plan["predicted"][key] for plan in plans], weights=list(weights.values())))
        for key in keys
        if all(plan["predicted"].get(key) is not None for plan in plans)
    }
