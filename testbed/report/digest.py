"""What the charts need of one result's requests, in a size that does not grow with their number."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import polars as pl

from solvers.model import Floats
from testbed.report.entries import Entry
from testbed.results.measures.playing import bin_edges_s
from testbed.results.record import FAILED

_QUANTILES = 400


@dataclass(frozen=True, eq=False)
class Digest:
    """`startup_s` and `started` are the CDF, as a share of all requests or sessions.

    The rest go by interval of time.
    """

    entry: Entry
    startup_s: Floats
    started: Floats
    edges_s: Floats
    byte_hit_rate: Floats
    mean_startup_s: Floats
    not_completed: Floats


def digest(entry: Entry) -> Digest:
    if (sessions := entry.result.sessions()) is not None and (rows := entry.summary.get("timeline")):
        names = ("byte_hit_rate", "startup_mean_s", "not_completed")
        edges_s = np.array([*(row["start_s"] for row in rows), rows[-1]["end_s"]])
        measures = np.array([[row[name] for name in names] for row in rows], dtype=float)
        starts = len(sessions) - entry.summary.get("in_progress", 0)
        return Digest(entry, *_startups(sessions["startup_s"], starts), edges_s, *measures.T)
    in_chunks = entry.result.has_chunks
    table = entry.result.requests(
        ["time_s", "size", "served", "source", "startup_s", *["hit_bytes"] * in_chunks]
    )
    viewers = len(table)
    if sessions is not None:
        # A session's startup counts where its first request does.
        session = entry.result.requests(["session"]).to_series()
        first = pl.when(session.is_first_distinct()).then(sessions["startup_s"].gather(session))
        table, viewers = table.with_columns(startup_s=first), len(sessions)
    completed = pl.col("served").to_physical() < FAILED
    hit = completed & pl.col("source").ne_missing(entry.settings.get("network.origin", "origin"))
    table = table.select(
        "time_s",
        "size",
        pl.when(completed | (sessions is not None)).then("startup_s"),
        completed=completed | (pl.col("served") == "cancelled"),
        hit_bytes=pl.col("hit_bytes") if in_chunks else hit * pl.col("size"),
    )
    if not table["time_s"].is_sorted():
        table = table.sort("time_s")
    time_s = table["time_s"].to_numpy()
    edges_s = bin_edges_s(time_s[0], time_s[-1], viewers)
    firsts = [*np.searchsorted(time_s, edges_s[:-1]).tolist(), len(table)]
    measures = np.array([_measures(table[first:end]) for first, end in pairwise(firsts)], dtype=float)
    return Digest(entry, *_startups(table["startup_s"], viewers), edges_s, *measures.T)


def _startups(column: pl.Series, viewers: int) -> tuple[Floats, Floats]:
    startup_s = np.sort(column.drop_nulls().drop_nans().to_numpy())
    ranks = np.unique(np.linspace(0, len(startup_s) - 1, min(len(startup_s), _QUANTILES)).round().astype(int))
    return startup_s[ranks], (ranks + 1) / viewers


def _measures(rows: pl.DataFrame) -> tuple[object, ...]:
    return rows.select(
        pl.col("hit_bytes").sum() / pl.col("size").sum(),
        pl.mean("startup_s"),
        1 - pl.mean("completed"),
    ).row(0)
