"""Beside an emulated window, a result of the whole scenario is cut down to the same requests or sessions."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import polars as pl

from testbed.report.entries import Entry, same_but_for_scale
from testbed.results.folders import REQUESTS
from testbed.results.measures.distribution import distribution
from testbed.results.record import FAILED, SERVED
from testbed.results.stored import StoredResult

_VIEWER = ["time_s", "site", "object"]
#: These cannot be worked out from the tables.
_LEFT_OUT = ("startup_parts_s", "unwatched_bytes", "logged", "mean_hops", "slow_starts", "transit")


@dataclass(frozen=True, eq=False)
class _Part(StoredResult):
    own_requests: pl.DataFrame
    own_sessions: pl.DataFrame | None
    own_link_use: pl.DataFrame | None

    def requests(self, columns: Sequence[str] | None = None) -> pl.DataFrame:
        return self.own_requests.select(columns) if columns else self.own_requests

    def sessions(self) -> pl.DataFrame | None:
        return self.own_sessions

    def link_use(self) -> pl.DataFrame | None:
        return self.own_link_use

    def transit(self) -> None:
        return None


def with_same_viewers(entries: Sequence[Entry]) -> tuple[list[Entry], list[str]]:
    """And a sentence for each result that has other viewers than the first window, or had."""
    window = next((each for each in entries if "windows" in each.summary and _has_rows(each)), None)
    if window is None:
        return list(entries), []
    wanted, what = _viewers(window.result), "sessions" if window.result.has_sessions else "requests"
    narrowed, said = [], []
    for entry in entries:
        count = entry.summary.get(what)
        if count not in (None, len(wanted)) and same_but_for_scale([window, entry]):
            part = _part_of(entry, wanted, window.result) if _has_rows(entry) else None
            if part:
                entry = replace(entry, result=part)  # noqa: PLW2901
                said.append(
                    f"Of the {count:,} {what} of {entry.label}, only the {len(wanted):,} that {window.label} "
                    "emulated are compared."
                    + " Its bitrate and stalls are over their whole length."
                    * ("in_progress" in window.summary)
                )
            else:
                said.append(
                    f"Warning: {entry.label} has {count:,} {what} and {window.label} {len(wanted):,}, so "
                    "their figures are not comparable."
                )
        narrowed.append(entry)
    return narrowed, said


def _has_rows(entry: Entry) -> bool:
    return (entry.result.folder / REQUESTS).exists() and not entry.summary.get("partial")


def _viewers(result: StoredResult) -> pl.DataFrame:
    sessions = result.sessions()
    return result.requests(_VIEWER) if sessions is None else sessions.select(_VIEWER)


def _part_of(entry: Entry, wanted: pl.DataFrame, window: StoredResult) -> _Part | None:
    """None unless it has all of them."""
    result = entry.result
    rows = _viewers(result).with_row_index().join(wanted, _VIEWER, "semi")["index"].sort()
    if len(rows) != len(wanted):
        return None
    requests, sessions, use = result.requests(), result.sessions(), result.link_use()
    spans, theirs = window.link_use(), window.sessions()
    if sessions is None or theirs is None:
        requests = requests[rows]
    else:
        sessions, requests = sessions[rows], requests.filter(pl.col("session").is_in(rows.to_list()))
        requests = requests.with_columns(session=rows.cast(pl.Int64).search_sorted(requests["session"]))
        if "in_progress" in theirs.columns and spans is not None:
            earlier = sessions.join(theirs.filter("in_progress"), _VIEWER, "semi")["time_s"].to_list()
            sessions = sessions.with_columns(in_progress=pl.col("time_s").is_in(earlier))
            sessions = sessions.with_columns(pl.when(~pl.col("in_progress")).then("startup_s"))
            requests = requests.filter(_overlap(spans, requests["time_s"], requests["time_s"]))
    if use is not None and spans is not None:
        use = use.filter(_overlap(spans, use["start_s"], use["end_s"]))
    summary = {name: value for name, value in entry.summary.items() if name not in _LEFT_OUT}
    summary |= _of_requests(requests, str(entry.settings.get("network.origin", "origin")))
    summary |= {} if sessions is None else _of_sessions(sessions, summary["qoe"])
    return _Part(result.folder, summary, requests, sessions, use)


def _overlap(spans: pl.DataFrame, start_s: pl.Series, end_s: pl.Series) -> pl.Series:
    spans = spans.select("start_s", "end_s").unique().sort("start_s")
    before = spans["start_s"].search_sorted(end_s).cast(pl.Int64) - 1
    return (before >= 0) & (spans["end_s"].cum_max().gather(before) > start_s)


def _of_requests(table: pl.DataFrame, origin: str) -> dict[str, Any]:
    served, size = table["served"], table["size"]
    completed = served.to_physical() < FAILED
    hit_bytes = table.get_column("hit_bytes", default=size * (completed & table["source"].ne_missing(origin)))
    origin_bytes = int(((size - hit_bytes) * (served == "origin")).sum())
    return {
        "requests": len(table),
        "completed": completed.sum() / max(1, int((served != "cancelled").sum())),
        "bytes": {name: int(size.filter(served == name).sum()) for name in SERVED},
        "byte_hit_rate": int(hit_bytes.sum()) / max(1, int(size.sum())),
        "origin_bytes": origin_bytes,
        "origin_saved": 1 - origin_bytes / max(1, int(size.filter(completed).sum())),
        **{name: distribution(table[name].filter(completed).to_numpy()) for name in ("startup_s", "wait_s")},
    }


def _of_sessions(table: pl.DataFrame, whole: dict[str, Any]) -> dict[str, Any]:
    watched, earlier = (
        pl.col("watched_s"),
        table.get_column("in_progress", default=pl.zeros(len(table), pl.Boolean, eager=True)),
    )
    qoe = table.select(
        bitrate_bps=(pl.col("bitrate_bps") * watched).sum() / watched.sum(),
        stall_share=pl.sum("stall_s") / watched.sum(),
        left_share=pl.mean("left"),
        failed_share=(pl.col("startup_s").is_null() & ~pl.col("left") & ~earlier).mean(),
    )
    return {
        "sessions": len(table),
        **({"in_progress": earlier.sum()} if earlier.any() else {}),
        "startup_s": distribution(table["startup_s"].to_numpy()),
        "qoe": whole | qoe.fill_nan(None).row(0, named=True),
    }
