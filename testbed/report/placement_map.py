"""Which cache holds which object."""

import re
from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import polars as pl
from matplotlib.ticker import MaxNLocator, PercentFormatter, StrMethodFormatter

from solvers.model import Ints
from testbed.figures import new_figure, plain_log_ticks, short_label
from testbed.report.entries import Entry
from testbed.report.parts import Chart, Part, shades

_MOST_COLUMNS, _MOST_ROWS, _MOST_NAMES = 200, 100, 45
_PART = r"^(?P<title>.*)/(?P<rung>\d+)/(?P<part>start|early|rest)$"
_RANGES = {"start": "The start", "early": "The rest of the first quarter", "rest": "The remainder"}


def placement_charts(entries: Sequence[Entry]) -> Iterator[Part]:
    for entry in entries:
        if count := len(entry.result.plan_files):
            plan = entry.result.plan(count - 1) if count > 1 else entry.result.first_plan or {}
            if any(plan["placement"].values()):
                draw = _video_chart if _is_in_parts(entry, plan["placement"]) else _chart
                yield draw(
                    entry, plan["placement"], f"The last of {count:,} plans" if count > 1 else "The plan"
                )
            else:
                yield f"The {'last ' * (count > 1)}plan of {entry.label} stores nothing."
    if online := [entry.label for entry in entries if not entry.result.plan_files]:
        yield f"Caches decided as requests came, so there is no placement to draw for {', '.join(online)}."


def _is_in_parts(entry: Entry, placement: Mapping[str, list[str]]) -> bool:
    keys = {"catalogue.segment", "catalogue.manifest", "catalogue.folder", "workload.file"}
    first = next(name for held in placement.values() for name in held)
    return bool(keys & entry.settings.keys() and re.match(_PART, first))


def _video_chart(entry: Entry, placement: Mapping[str, list[str]], which: str) -> Chart:
    """A panel for each range, with a row for each rendition."""
    names = pl.Series([name for held in placement.values() for name in held], dtype=pl.String)
    copies = names.str.extract_groups(_PART).struct.unnest().drop_nulls().cast({"rung": pl.Int64})
    ranked = (
        copies.group_by("title")
        .len()
        .sort("len", "title", descending=[True, False])
        .with_row_index("rank", 1)
    )
    copies, titles = copies.join(ranked, "title"), len(ranked)
    ladder, rungs = entry.settings.get("catalogue.ladder", ()), int(copies["rung"].to_numpy().max()) + 1
    rungs, grouped = max(rungs, len(ladder)), titles > _MOST_COLUMNS
    firsts = np.geomspace(1, titles + 1, _MOST_COLUMNS) if grouped else np.arange(1, titles + 2)
    across, up = np.unique(np.round(firsts)) - 0.5, np.arange(rungs + 1) - 0.5
    figure = new_figure(height_in=0.6 + len(_RANGES) * (0.28 + 0.1 * min(rungs, 10)))
    panels = figure.subplots(len(_RANGES), sharex=True, sharey=True)
    for axes, (part, title) in zip(panels, _RANGES.items(), strict=True):
        own = copies.filter(pl.col("part") == part)
        mean = np.histogram2d(own["rung"], own["rank"], (up, across))[0] / np.diff(across)
        cells = axes.pcolormesh(
            across,
            up,
            np.ma.masked_equal(mean, 0),
            cmap=shades(),
            vmin=0,
            vmax=len(placement),
            rasterized=True,
        )
        axes.set_title(title, loc="left", pad=2)
        axes.tick_params(axis="y", length=0, labelsize=6)
    shown = range(0, rungs, -(-rungs // 10))
    panels[0].set_yticks(shown, [ladder[rung] if ladder else f"rendition {rung}" for rung in shown])
    panels[-1].set(xlabel="Titles, most copied first", xscale="log" if grouped else "linear")
    if grouped:
        plain_log_ticks(panels[-1].xaxis)
    else:
        panels[-1].xaxis.set_major_locator(MaxNLocator(6, integer=True))
    figure.colorbar(
        cells, ax=panels, aspect=35, pad=0.03, label="Caches with a copy", ticks=MaxNLocator(5, integer=True)
    )
    caption = f"{which}: which renditions of {titles:,} titles are held, and how far into each."
    return Chart("placement", figure, caption, entry.label)


def _chart(entry: Entry, placement: Mapping[str, list[str]], which: str) -> Chart:
    sites = list(placement)
    site = np.repeat(np.arange(len(sites)), [len(held) for held in placement.values()])
    names = pl.Series("name", [name for held in placement.values() for name in held], pl.String)
    number, objects, axis_label = _numbered(entry, names, site)
    # The popular end is where plans differ, so a long catalogue gets a logarithmic axis.
    grouped = objects > _MOST_COLUMNS
    firsts = np.geomspace(1, objects + 1, _MOST_COLUMNS) if grouped else np.arange(1, objects + 2)
    across = np.unique(np.round(firsts)) - 0.5
    down = np.unique(np.linspace(0, len(sites), min(len(sites), _MOST_ROWS) + 1).round()) - 0.5
    copies = np.histogram2d(site, number, (down, across))[0]

    map_in = float(np.clip(0.13 * len(sites), 0.5, 3.6 if len(sites) <= _MOST_NAMES else 2.4))
    figure = new_figure(height_in=1.15 + map_in)
    above, axes = figure.subplots(2, sharex=True, height_ratios=(0.55, map_in))
    above.stairs(copies.sum(axis=0) / np.diff(across), across, fill=True, color="#7f7f7f")
    above.set_ylabel("Copies")
    above.yaxis.set_major_locator(MaxNLocator(3, integer=True))
    held = copies / np.outer(np.diff(down), np.diff(across))
    cells = axes.pcolormesh(
        across, down, np.ma.masked_equal(held, 0), cmap=shades(), vmin=0, vmax=1, rasterized=True
    )
    step = 1 if len(sites) <= _MOST_NAMES else -(-len(sites) // 15)
    axes.set_yticks(
        range(0, len(sites), step),
        [short_label(name, 20) for name in sites[::step]],
        size=7 if len(sites) < 30 else 6,
    )
    axes.set(xlabel=axis_label, xlim=(across[0], across[-1]), ylim=(down[-1], down[0]))
    axes.tick_params(axis="y", length=0 if step == 1 else 2)
    if len(sites) <= _MOST_NAMES:
        axes.hlines(down[1:-1], across[0], across[-1], color="white", linewidth=0.8)
    if grouped:
        axes.set_xscale("log")
        plain_log_ticks(axes.xaxis)
    else:
        axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
        axes.xaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
    caption = f"{which}: {len(names):,} copies of {names.n_unique():,} objects. Each row is a cache."
    if grouped or len(sites) > _MOST_ROWS:
        bar = figure.colorbar(cells, ax=axes, aspect=9 * map_in, pad=0.03, format=PercentFormatter(1))
        bar.ax.tick_params(labelsize=7)
        caption = caption.removesuffix(" Each row is a cache.") + " Where a cell covers several objects or "
        caption += "caches, its shade is the share that is held."
    return Chart("placement", figure, caption, entry.label)


def _numbered(entry: Entry, names: pl.Series, site: Ints) -> tuple[Ints, int, str]:
    """Each copy's place along the axis, from 1. Also the axis's length, and its label."""
    kind, numbers = entry.settings.get("workload.kind", "trace"), names.cast(pl.Int64, strict=False)
    if kind != "trace" and "catalogue.folder" not in entry.settings and not numbers.has_nulls():
        number = numbers.to_numpy()
        objects = max(int(number.max()), entry.settings.get("catalogue.objects", 0))
        return number, objects, "Object, by popularity rank" if kind == "zipf" else "Object"
    copies = pl.DataFrame({"name": names, "site": site})
    order = pl.struct(-pl.len().cast(pl.Int64).over("name"), pl.min("site").over("name"), "name")
    number = copies.select(order.rank("dense")).to_series().to_numpy()
    return number, int(number.max()), "Stored objects, most copied first"
