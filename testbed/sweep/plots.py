"""A sweep's plots: a figure a measure, against the first varied key."""

from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from math import ceil
from pathlib import Path
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from testbed.figures import COLUMN_IN, PAGE_IN, chart_style, new_figure, save_figure, series_look, short_label
from testbed.scenario import units
from testbed.sweep.tables import Row

MAX_PANELS = 24

#: Each plotted measure's label, and the factor to that label's unit.
PLOTTED = {
    "startup_s.mean": ("Mean startup (s)", 1.0),
    "startup_s.p95": ("Startup, 95th percentile (s)", 1.0),
    "completed": ("Completed (%)", 100),
    "byte_hit_rate": ("Byte hit rate (%)", 100),
    "origin_bytes": ("From the origin (MB)", 1e-6),
    "predicted.byte_hit_rate": ("Predicted byte hit rate (%)", 100),
    "predicted.mean_hops": ("Predicted mean hops", 1.0),
    "predicted.startup_s": ("Predicted mean startup (s)", 1.0),
    "predicted.supported": ("Supported (%)", 100),
    "objective.gap": ("Gap to the bound (%)", 100),
}
_MOST_TICKS = 8
_LOG_SPAN = 30


def draw_plots(keys: Sequence[str], rows: Sequence[Row], folder: Path) -> list[str]:
    """Returns notes for the user."""
    across, *others = [*keys, "strategy"]
    one_strategy = len({row["strategy"] for row in rows}) == 1
    # A line is a strategy or, if there is only one, a value of the second key.
    lines = others.pop(0 if one_strategy else -1) if others else None
    split = [key for key in others if key != "strategy"]
    panels = list(dict.fromkeys(_title(row, split) for row in rows))
    with chart_style():
        for measure in PLOTTED:
            own = [row for row in rows if row["measure"] == measure]
            means = {row["mean"] for row in own} - {None}
            if means and not (measure in ("completed", "predicted.supported") and means == {1}):
                figure = _figure(own, across, lines, split, panels[:MAX_PANELS])
                save_figure(figure, folder, measure)
    left = len(panels) - MAX_PANELS
    return [f"The plots show the first {MAX_PANELS} of {len(panels)} panels. The table has all."] * (left > 0)


def _figure(
    rows: Sequence[Row], across: str, lines: str | None, split: list[str], panels: list[str]
) -> Figure:
    label, factor = PLOTTED[rows[0]["measure"]]
    names = list(dict.fromkeys(row[lines] if lines else "" for row in rows))
    series: defaultdict[tuple[str, Any], list[Row]] = defaultdict(list)
    for row in rows:
        series[_title(row, split), row[lines] if lines else ""].append(row)
    columns = 2 if len(panels) == 4 else min(len(panels), 3)
    high = ceil(len(panels) / columns)
    legend_columns = min(len(names), 3 if columns == 1 else 6)
    values = list(dict.fromkeys(row[across] for row in rows))
    # Long labels slant, and take height.
    panel_in = 1.8 + 0.12 * len(split) + 0.035 * max(len(_short(value)) for value in values)
    legend_in = 0.16 * ceil(len(names) / legend_columns)
    figure = new_figure(COLUMN_IN if columns == 1 else PAGE_IN, 0.4 + high * panel_in + legend_in)
    amounts = None if across == "strategy" else _amounts(values)
    places = dict(zip(values, amounts or range(len(values)), strict=True))
    for index, panel in enumerate(panels):
        axes = figure.add_subplot(high, columns, index + 1, sharey=figure.axes[0] if index else None)
        for order, name in enumerate(names):
            # Values with no order get no line, and their marks stand side by side.
            shift = 0 if amounts else (order - (len(names) - 1) / 2) * 0.5 / len(names)
            look = series_look(order) | ({} if amounts else {"linestyle": "none"})
            marks = sorted(
                ((places[row[across]] + shift, row) for row in series[panel, name]), key=lambda m: m[0]
            )
            _draw(axes, marks, factor, _short(name), look)
        _mark_axis(axes, places, bool(amounts))
        axes.set(title=panel, xlabel=across, ylabel=label if index % columns == 0 else "")
    if lines:
        handles, labels = figure.axes[0].get_legend_handles_labels()
        title = None if lines == "strategy" else f"{rows[0]['strategy']}, by {lines}"
        figure.legend(handles, labels, loc="outside upper center", ncols=legend_columns, title=title)
    figure.supxlabel(_caption(rows), fontsize=6)
    return figure


def _draw(axes: Axes, marks: list[tuple[float, Row]], factor: float, name: str, look: dict[str, Any]) -> None:
    """A setting with no valid point leaves a gap."""
    means = [float("nan") if row["mean"] is None else row["mean"] * factor for _, row in marks]
    axes.plot([place for place, _ in marks], means, label=name, **look)
    for place, row in marks:
        if row["low"] is not None:
            ends = [row["low"] * factor, row["high"] * factor]
            axes.plot([place, place], ends, color=look["color"], linewidth=0.7, marker="_")


def _mark_axis(axes: Axes, places: dict[Any, float], ordered: bool) -> None:
    ticks = sorted(places, key=places.__getitem__)
    least, most = places[ticks[0]], places[ticks[-1]]
    if ordered:
        amounts = [places[tick] for tick in ticks]
        # Values that grow by factors bunch up at the low end of a linear axis.
        if least > 0 and most / least >= _LOG_SPAN and amounts[len(amounts) // 2 - 1] < most / 4:
            axes.set_xscale("log")
            axes.minorticks_off()
        ticks = _spaced(axes, ticks, places)
    else:
        axes.set_xlim(least - 0.5, most + 0.5)
    labels = [_short(tick) for tick in ticks]
    slant = {"rotation": 35, "ha": "right"} if len(labels) * max(map(len, labels)) > 30 else {}
    axes.set_xticks([places[tick] for tick in ticks], labels, **slant)  # type: ignore[arg-type]


def _spaced(axes: Axes, ticks: list[Any], places: dict[Any, float]) -> list[Any]:
    """Those that are far enough apart for their labels."""
    along = axes.xaxis.get_transform().transform([float(places[tick]) for tick in ticks])
    kept = [0]
    for index, place in enumerate(along):
        if place - along[kept[-1]] > (along[-1] - along[0]) / (_MOST_TICKS + 1):
            kept.append(index)
    return [ticks[index] for index in kept]


def _amounts(values: Sequence[Any]) -> list[float] | None:
    """The values as numbers, if all are numbers, or all sizes, rates or times."""
    if all(isinstance(value, int | float) for value in values):
        return list(values)
    for parse in (units.parse_size, units.parse_rate, units.parse_duration):
        with suppress(ValueError):
            return [parse(value) for value in values]
    return None


def _caption(rows: Sequence[Row]) -> str:
    seeds = max(row["seeds"] for row in rows)
    caption = "One seed" if seeds == 1 else f"Means of {seeds} seeds, with 95% intervals"
    left_out = sum(row["seeds"] - row["n"] for row in rows)
    return f"{caption}. Points left out: {left_out}" if left_out else caption


def _title(row: Row, keys: Sequence[str]) -> str:
    return "\n".join(f"{key} = {row[key]}" for key in keys)


def _short(value: object) -> str:
    return short_label(str(value), 28)
