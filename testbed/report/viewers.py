"""What viewers experienced: quality beside startup, what startup was spent on, and the slowest sessions."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import polars as pl

from solvers.network import Network
from testbed.figures import new_figure
from testbed.report.entries import Entry
from testbed.report.parts import Chart, Part, Table, stacked_bars
from testbed.results.comparison_rows import format_latency
from testbed.units import format_size

_SLOWEST = 5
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
    if timed:
        rows = [row for entry in timed for row in _slowest(entry)]
        caption = "The slowest starts. The source is that of the slowest request before the start."
        yield Table(rows, caption, text_columns=6)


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


def _slowest(entry: Entry) -> Iterator[dict[str, str]]:
    sessions, mapped, use = entry.result.sessions(), entry.result.network(), entry.result.link_use()
    assert sessions is not None
    slowest = sessions.with_row_index("session").drop_nulls("startup_s").top_k(_SLOWEST, by="startup_s")
    requests = entry.result.requests(["session", "time_s", "source", "ttfb_s", "finish_s"])
    requests = requests.filter(pl.col("session").is_in(slowest["session"].to_list())).drop_nulls("source")
    for session in slowest.sort("startup_s", descending=True).iter_rows(named=True):
        start_s, end_s = session["time_s"], session["time_s"] + session["startup_s"]
        own = requests.filter(pl.col("session") == session["session"], pl.col("time_s") < end_s - 2e-6)
        source = own.sort(pl.coalesce("finish_s", "ttfb_s"))["source"][-1] if len(own) else session["site"]
        path = _path(mapped.network, source, session["site"]) if mapped else []
        yield {
            "strategy": entry.label,
            "site": session["site"],
            "object": session["object"],
            "source": source,
            "path": " \N{RIGHTWARDS ARROW} ".join(path) if len(path) > 1 else "-",
            "busiest link then": "-" if use is None else _busiest(use, path, start_s, end_s),
            "at": f"{start_s:,.1f} s",
            "startup": format_latency(session["startup_s"]),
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
        return "-"
    tail, head = max(loads, key=loads.__getitem__)
    return f"{tail} \N{RIGHTWARDS ARROW} {head}, {loads[tail, head]:.0%}"
