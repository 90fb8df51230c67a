"""The run over time, with its epochs and events."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from solvers.model import Floats
from testbed.figures import new_figure, plain_log_ticks, strategy_looks
from testbed.report.digest import Digest
from testbed.report.parts import Chart, Part, Table, legend_below, shades, time_unit

#: More lines than this hide each other, so each result gets a strip.
_MOST_LINES = 4
_MOST_EPOCHS, _MOST_EVENTS = 60, 30


@dataclass(frozen=True)
class _Panel:
    title: str
    values: Callable[[Digest], Floats]
    is_share: bool = True


_HITS = _Panel("Byte hit rate", lambda each: each.byte_hit_rate)
_STARTUP = _Panel("Mean startup (ms)", lambda each: np.maximum(1000 * each.mean_startup_s, 0.01), False)
_LOST = _Panel("Not completed", lambda each: each.not_completed)


def timeline_chart(digests: Sequence[Digest]) -> Iterator[Part]:
    panels = [_HITS, *(p for p in (_STARTUP, _LOST) if any((p.values(each) > 0).any() for each in digests))]
    first_s, last_s = min(each.edges_s[0] for each in digests), max(each.edges_s[-1] for each in digests)
    unit, unit_s = time_unit(last_s)
    as_lines = len(digests) <= _MOST_LINES
    panel_in = 1.1 if as_lines else 0.25 + 0.115 * len(digests)
    figure = new_figure(height_in=0.5 + panel_in * len(panels))
    column = list(figure.subplots(len(panels), sharex=True, squeeze=False)[:, 0])
    for axes, panel in zip(column, panels, strict=True):
        (_draw_lines if as_lines else _draw_strips)(figure, axes, panel, digests, unit_s)
    caption = "The requests of the measured time, by when they were due."
    caption += _mark_epochs(column, digests, unit_s, first_s)
    events = _events(digests)
    if events:
        first_s, last_s = min(first_s, events[0][0]), max(last_s, events[-1][0])
        caption += _mark_events(column, [at_s / unit_s for at_s, *_ in events], (last_s - first_s) / unit_s)
    column[-1].set(xlim=(first_s / unit_s, last_s / unit_s), xlabel=f"Time ({unit})")
    if as_lines:
        legend_below(figure, column[0])
    yield Chart("timeline", figure, caption)
    if events:
        yield _event_table(events, digests)


def _draw_lines(figure: Figure, axes: Axes, panel: _Panel, digests: Sequence[Digest], unit_s: int) -> None:
    looks = strategy_looks([each.entry.result.strategy for each in digests])
    for index, each in enumerate(digests):
        middles, values = (each.edges_s[:-1] + each.edges_s[1:]) / 2 / unit_s, panel.values(each)
        known = np.pad(np.isfinite(values), 1)
        step = max(1, len(values) // 8)
        # A value between two gaps has no line, so it needs its marker.
        marked = (np.arange(len(values)) % step == index * step // len(digests)) | ~(known[:-2] | known[2:])
        label = each.entry.legend
        axes.plot(middles, values, label=label, markevery=marked.tolist(), linewidth=1, **looks[index])
    axes.set_ylabel(panel.title.replace(" startup", "\nstartup"))
    if panel.is_share:
        axes.yaxis.set_major_formatter(_percent())
        top = 1 if panel is _HITS else axes.get_ylim()[1]
        axes.set_ylim(-0.04 * top, 1.04 * top)
    else:
        axes.set_yscale("log")
        low, high = axes.get_ylim()
        axes.set_ylim(min(low, high / 5), high * 1.2)
        plain_log_ticks(axes.yaxis)
    figure.align_ylabels()


def _draw_strips(figure: Figure, axes: Axes, panel: _Panel, digests: Sequence[Digest], unit_s: int) -> None:
    every = np.concatenate([panel.values(each) for each in digests])
    most = 1.0 if panel is _HITS else float(np.nanmax(every))
    norm = Normalize(0, most) if panel.is_share else LogNorm(min(np.nanmin(every), most / 5), most)
    for row, each in enumerate(digests):
        edges = each.edges_s / unit_s, [row - 0.42, row + 0.42]
        strip = axes.pcolormesh(*edges, panel.values(each)[None], norm=norm, cmap=shades(), rasterized=True)
    axes.set_yticks(range(len(digests)), [each.entry.legend for each in digests], size=7)
    axes.set_ylim(len(digests) - 0.5, -0.5)
    axes.tick_params(axis="y", length=0)
    bar = figure.colorbar(strip, ax=axes, aspect=14, pad=0.03)
    bar.set_label(panel.title, size=7)
    bar.ax.tick_params(labelsize=7)
    if panel.is_share:
        bar.ax.yaxis.set_major_formatter(_percent())
    else:
        plain_log_ticks(bar.ax.yaxis)


def _mark_epochs(column: Sequence[Axes], digests: Sequence[Digest], unit_s: int, first_s: float) -> str:
    """Returns a sentence for the caption. Results may differ in their epochs: the shortest are marked."""
    owner = max((each.entry for each in digests), key=lambda entry: len(entry.summary.get("epochs", ())))
    starts_s = [epoch["start_s"] for epoch in owner.summary.get("epochs", ())]
    if len(starts_s) < 2:
        return ""
    shared = all(len(each.entry.summary.get("epochs", ())) == len(starts_s) for each in digests)
    epochs = f"epochs of {_seconds(starts_s[1])}" + f", as {owner.label} has them" * (not shared)
    shown = [start_s / unit_s for start_s in starts_s if start_s > first_s]
    if len(shown) > _MOST_EPOCHS:
        return f" There are {len(starts_s):,} {epochs}: too many to mark."
    for axes in column:
        _rules(axes, shown, color="#707070", linewidth=0.6, linestyle=":", zorder=1.5)
    return f" Dotted lines divide {epochs}." if shown else ""


def _mark_events(column: Sequence[Axes], times: Sequence[float], span: float) -> str:
    """Events too close to be numbered apart share a label."""
    if len(times) > _MOST_EVENTS:
        column[0].plot(
            times, [1] * len(times), "|k", transform=column[0].get_xaxis_transform(), clip_on=False
        )
        return f" Ticks along the top are the {len(times):,} events."
    top = column[0].secondary_xaxis("top")
    top.spines["top"].set_visible(False)
    groups: list[list[int]] = []
    for index, time in enumerate(times):
        if groups and time - times[groups[-1][0]] < span / 11:
            groups[-1].append(index)
        else:
            groups.append([index])
    labels = [f"{group[0] + 1}" + f"\N{EN DASH}{group[-1] + 1}" * (len(group) > 1) for group in groups]
    top.set_xticks([(times[group[0]] + times[group[-1]]) / 2 for group in groups], labels, size=7)
    top.tick_params(length=0, pad=2)
    for axes in column:
        _rules(axes, times, color="white", linewidth=1.6, zorder=1.6)
        _rules(axes, times, color="#202020", linewidth=0.7, zorder=1.7)
    return " Solid lines are events, numbered as in the table."


def _percent() -> FuncFormatter:
    return FuncFormatter(lambda share, _: f"{100 * share:.3g}%")


def _seconds(time_s: float) -> str:
    return f"{float(f'{time_s:.4g}') if time_s < 1000 else round(time_s):,.10g} s"


def _rules(axes: Axes, times: Sequence[float], **look: Any) -> None:
    limits = axes.get_ylim()
    axes.vlines(times, 0, 1, transform=axes.get_xaxis_transform(), **look)
    axes.set_ylim(limits)


def _events(digests: Sequence[Digest]) -> list[tuple[float, str, str]]:
    return sorted({_key(event) for each in digests for event in each.entry.summary.get("events", ())})


def _key(event: dict[str, Any]) -> tuple[float, str, str]:
    return event["at_s"], event["kind"], " \N{EN DASH} ".join(event["sites"])


def _event_table(events: Sequence[tuple[float, str, str]], digests: Sequence[Digest]) -> Table:
    shares = {
        each.entry.label: {
            _key(event): event["availability"] for event in each.entry.summary.get("events", ())
        }
        for each in digests
    }
    rows = [
        {"#": str(number), "time": _seconds(event[0]), "event": event[1], "at": event[2]}
        | {
            f"{label} ": "-" if own.get(event) is None else f"{own[event]:.1%}"
            for label, own in shares.items()
        }
        for number, event in enumerate(events[:_MOST_EVENTS], 1)
    ]
    caption = "The share of requests that did not fail, from each event until the next."
    if len(events) > _MOST_EVENTS:
        caption += f" These are the first {_MOST_EVENTS} events, and the summaries hold all {len(events):,}."
    return Table(rows, caption, text_columns=4)
