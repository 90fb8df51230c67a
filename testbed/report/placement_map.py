"""Which cache holds which object."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import polars as pl
from matplotlib.ticker import MaxNLocator, PercentFormatter, StrMethodFormatter

from solvers.model import Ints
from testbed.figures import new_figure, plain_log_ticks, short_label
from testbed.report.entries import Entry
from testbed.report.parts import Chart, Part, shades

_MOST_COLUMNS, _MOST_ROWS, _MOST_NAMES = 200, 100, 45


def placement_charts(entries: Sequence[Entry]) -> Iterator[Part]:
    for entry in entries:
        if count := len(entry.result.plan_files):
            plan = entry.result.plan(count - 1) if count > 1 else entry.result.first_plan or {}
            if any(plan["placement"].values()):
                yield _chart(
                    entry, plan["placement"], f"The last of {count:,} plans" if count > 1 else "The plan"
                )
            else:
                yield f"The {'last ' * (count > 1)}plan of {entry.label} stores nothing."
    if online := [entry.label for entry in entries if not entry.result.plan_files]:
        yield f"Caches decided as requests came, so there is no placement to draw for {', '.join(online)}."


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
