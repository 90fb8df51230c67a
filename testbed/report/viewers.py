"""What viewers experienced: quality beside startup, what startup was spent on, and the slowest sessions."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import polars as pl

from solvers.net.network import Network
from testbed.figures import PAGE_IN, new_figure, short_label, strategy_looks
from testbed.report.entries import Entry
from testbed.report.parts import Chart, Part, Table, legend_below, stacked_bars
from testbed.results.comparison_rows import format_bitrate, format_latency
from testbed.scenario.keys.viewers import DEFAULT_CLASS
from testbed.units import format_size

_CAUSES, _MOST_GROUPS = 3, 40
#: By figure of a class or a site: its label, and the factor to its unit.
_GROUP_PANELS = {
    "p50_s": ("Median startup (ms)", 1000),
    "p95_s": ("p95 startup (ms)", 1000),
    "bitrate_bps": ("Bitrate (Mbit/s)", 1e-6),
    "stall_share": ("Time stalled (%)", 100),
}
#: By part of startup: its label, fill and hatch.
_PARTS = {
    "access": ("access link", "#005a8d", ""),
    "waiting": ("waiting", "#ffffff", "|||||"),
    "upstream": ("first byte from upstream", "#f08a4b", "......"),
    "transfer": ("transfer", "#cfe6f4", ""),
}
#: Each panel's label, its field of the summary, and the factor to its unit.
_PANELS = (
    ("Median startup (ms)", "startup_s", "p50", 1000),
    ("Left (%)", "qoe", "left_share", 100),
    ("Bitrate (Mbit/s)", "qoe", "bitrate_bps", 1e-6),
    ("Time stalled (%)", "qoe", "stall_share", 100),
)


def viewer_charts(entries: Sequence[Entry]) -> Iterator[Part]:
    yield _quality(entries)
    unwatched = [
        {"strategy": entry.label, "never watched": format_size(entry.summary["unwatched_bytes"])}
        for entry in entries
        if "unwatched_bytes" in entry.summary
    ]
    if unwatched:
        yield Table(unwatched, "What viewers' caches fetched for sessions that did not play it.")
    timed = [entry for entry in entries if entry.summary["startup_s"]["mean"] is not None]
    if parted := [entry for entry in timed if "startup_parts_s" in entry.summary]:
        parts_ms = 1000 * np.array(
            [[each.summary["startup_parts_s"][name] for name in _PARTS] for each in parted]
        )
        figure, axes = stacked_bars([entry.legend for entry in parted], parts_ms, list(_PARTS.values()))
        axes.set_xlabel("Mean startup (ms)")
        caption = (
            "What startup was spent on. The access link's part is its round trips, and the cache's own time."
        )
        yield Chart("startup parts", figure, caption)
    for column in ("class", "site"):
        yield from _by_group(entries, column)
    if rows := [
        _slow_start(entry, each) for entry in timed for each in entry.summary.get("slow_starts", ())[:_CAUSES]
    ]:
        caption = "The slowest 5% of the starts, by what took most of their time. Times are medians."
        yield Table(rows, caption, text_columns=2)


def _quality(entries: Sequence[Entry]) -> Chart:
    figure = new_figure(height_in=2 * (0.5 + 0.2 * len(entries)))
    panels = figure.subplots(2, 2, sharey=True).ravel()
    for axes, (label, group, name, factor) in zip(panels, _PANELS, strict=True):
        values = np.array([entry.summary[group][name] for entry in entries], dtype=float) * factor
        bars = axes.barh(
            range(len(entries)),
            np.nan_to_num(values),
            0.7,
            color="#6db8e3",
            edgecolor="#202020",
            linewidth=0.5,
        )
        axes.bar_label(
            bars,
            ["-" if np.isnan(value) else f"{value:,.{0 if value >= 100 else 2}f}" for value in values],
            padding=2,
        )
        axes.set(xlabel=label, xlim=(0, 1.45 * np.nan_to_num(values).max() or 1))
        axes.tick_params(axis="y", length=0)
    panels[0].set_yticks(range(len(entries)), [entry.legend for entry in entries])
    panels[0].set_ylim(len(entries) - 0.5, -0.5)
    return Chart(
        "quality",
        figure,
        "Those who left did so before the start. Startup is over the others.",
    )


def _by_group(entries: Sequence[Entry], column: str) -> Iterator[Chart]:
    """Startup, bitrate and stalls for each class or site, if there are several."""
    tables = {entry: _figures_by(entry, column) for entry in entries}
    sizes = (
        pl.concat(tables.values())
        .group_by(column)
        .agg(pl.sum("sessions"))
        .sort("sessions", column, descending=[True, False])
    )
    names = sorted(sizes[column].head(_MOST_GROUPS), key=lambda name: (len(name), name))
    if len(names) < 2:
        return
    figure = new_figure(PAGE_IN, 0.7 + max(0.14, 0.5 / len(names) ** 0.5) * len(names))
    panels, looks = (
        figure.subplots(1, len(_GROUP_PANELS), sharey=True),
        strategy_looks([e.result.strategy for e in entries]),
    )
    for axes, (name, (label, factor)) in zip(panels, _GROUP_PANELS.items(), strict=True):
        for place, (entry, table) in enumerate(tables.items()):
            values = (
                pl.DataFrame({column: names})
                .join(table, column, "left", maintain_order="left")[name]
                .to_numpy()
            )
            rows = np.arange(len(names)) + 0.5 * ((place + 0.5) / len(tables) - 0.5)
            axes.plot(
                values * factor, rows, label=entry.legend, clip_on=False, **looks[place] | {"linestyle": ""}
            )
        axes.set(xlabel=label, xlim=(0, axes.get_xlim()[1] * 1.05))
        axes.grid(axis="y", color="#e4e4e4", linewidth=0.5)
        axes.tick_params(axis="y", length=0)
    panels[0].set_yticks(range(len(names)), [short_label(name, 20) for name in names])
    panels[0].set_ylim(len(names) - 0.5, -0.5)
    legend_below(figure, panels[0])
    busiest = f", for the {_MOST_GROUPS} with the most sessions" * (len(sizes) > _MOST_GROUPS)
    yield Chart(f"by {column}", figure, f"What viewers experienced, by {column}{busiest}.")


def _figures_by(entry: Entry, column: str) -> pl.DataFrame:
    sessions, watched_s = entry.result.sessions(), pl.sum("watched_s")
    assert sessions is not None
    return sessions.group_by(column if column in sessions else pl.lit(DEFAULT_CLASS).alias(column)).agg(
        sessions=pl.len(),
        p50_s=pl.median("startup_s"),
        p95_s=pl.quantile("startup_s", 0.95, "linear"),
        bitrate_bps=(pl.col("bitrate_bps") * pl.col("watched_s")).sum() / watched_s,
        stall_share=pl.sum("stall_s") / watched_s,
    )


def _slow_start(entry: Entry, group: dict[str, Any]) -> dict[str, str]:
    cause, where = group["cause"], group["where"]
    if cause == "upstream":
        mapped, use = entry.result.network(), entry.result.link_use()
        cause = f"fetching from {where}"
        if mapped and use is not None:
            path = _path(mapped.network, where, group["site"])
            cause += _busiest(use, path, group["time_s"], group["time_s"] + group["startup_s"])
    elif cause != "access link":
        cause = f"{cause} at {where}"
    elif group["access_bps"] is None:
        cause = "the viewer's own cache"
    else:
        whose = f" of {where}" * (len(entry.summary["classes"]) > 1)
        trip = format_latency(2 * group["access_delay_s"])
        cause = f"the access links{whose}: {format_bitrate(group['access_bps'])}, RTT {trip}"
    return {
        "strategy": entry.label,
        "cause": cause,
        "of the\nslowest": f"{group['share']:.0%}",
        "startup": format_latency(group["startup_s"]),
        "due to\nthe cause": format_latency(group["cause_s"]),
    }


def _path(network: Network, source: str, site: str) -> list[str]:
    """The shortest. Relays and cut links may have made it longer."""
    names = [each.name for each in network.sites]
    return [names[each] for each in network.path(names.index(source), names.index(site))]


def _busiest(use: pl.DataFrame, path: list[str], start_s: float, end_s: float) -> str:
    then = use.filter(pl.col("start_s") < end_s, pl.col("end_s") > start_s)
    loads: dict[tuple[str, str], Any] = {
        (tail, head): then.filter(pl.col("from") == tail, pl.col("to") == head)["use"].mean() or 0.0
        for tail, head in pairwise(path)
    }
    if not loads:
        return ""
    tail, head = max(loads, key=loads.__getitem__)
    return f" (for the slowest, {tail} \N{RIGHTWARDS ARROW} {head} was {loads[tail, head]:.0%} used)"
