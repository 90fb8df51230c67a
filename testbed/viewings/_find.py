"""From a trace to its viewings, step by step."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np
import polars as pl

from solvers.viewer.video import BESIDE
from testbed.traces import Trace
from testbed.units import format_duration, format_size
from testbed.viewings._files import may_be_video, named_files
from testbed.viewings._grouping import grouped
from testbed.viewings._model import (
    IS_MANIFEST,
    IS_SEGMENT,
    NAME_THE_LAYOUT,
    NotUnderstoodError,
    Role,
    Viewings,
    role,
)
from testbed.viewings._pacing import USUAL_SEGMENT_S, access_rate, live_titles, reloads, segment_lengths
from testbed.viewings._pieces import aligned, pieces_of
from testbed.viewings._plays import in_order, paces, timed, with_steps
from testbed.viewings._rows import viewer_parts
from testbed.viewings._titles import with_titles

#: Shares of a log's bytes: from the first its segments deserve a note, and from the second a replay.
_SOME, _MOSTLY = 0.1, 0.5
#: The share of the segments that must follow the one before: with manifests, and with nothing else to go by.
_IN_TURN, _SURELY_IN_TURN = 0.3, 0.7
_FEWEST_SEGMENTS = 20
#: This many rows show whether a log is of video at all.
_FIRST_ROWS = 100_000
#: A viewing this long shows how much its player holds.
_STEADY_S = 60.0

title, time_s, sent = pl.col("title"), pl.col("time_s"), pl.col("sent_bytes")


def find_viewings(
    trace: Trace,
    pattern: str | None = None,
    known: pl.DataFrame | None = None,
    segment_s: float | None = None,
    any_share: bool = False,
) -> Viewings | None:
    """None if the log is not of segmented video. Raises NotUnderstoodError if it is, in a layout that is not.

    The `pattern` has the groups title, track and number. `known` is as KNOWN_FILES. With `any_share`,
    segments may be any share of the log.
    """
    if trace.size_bytes is None or not (
        pattern or may_be_video(pl.Series(trace.object_names, dtype=pl.String))
    ):
        return None
    if len(trace) > 2 * _FIRST_ROWS and not any_share:
        first = trace.only(np.arange(len(trace)) < _FIRST_ROWS)
        objects = slice(first.obj.max() + 1)
        first = replace(first, object_names=trace.object_names[objects], size_bytes=trace.size_bytes[objects])
        with suppress(NotUnderstoodError):
            if _found(first, pattern, None, segment_s, any_share) is None:
                return None
    return _found(trace, pattern, known, segment_s, any_share)


def _found(
    trace: Trace, pattern: str | None, known: pl.DataFrame | None, segment_s: float | None, any_share: bool
) -> Viewings | None:
    parts = viewer_parts(trace)
    files = named_files(trace, parts, pattern)
    is_sure = any_share or files.select(IS_MANIFEST.any()).item()
    if known is not None:
        files = files.with_columns(known, ranged=False).with_columns(
            length_ms=pl.col("length_s") * 1000, live=False
        )
    elif files.select(IS_SEGMENT.any()).item():
        files = with_titles(files, parts)
    if not _has_enough_segments(parts, files, any_share):
        return None
    titles, files = _numbered_titles(files, segment_s)
    pieces, parts = pieces_of(files, parts)
    first_number = 0
    for place, rows in enumerate(parts):
        parts[place] = grouped(rows, pieces, first_number)
        first_number += rows.height
    pieces = aligned(pieces, parts).with_columns(has_audio=(role == Role.AUDIO).any().over("title"))
    all_bytes = _sent_bytes(parts)
    for place, rows in enumerate(parts):
        parts[place] = with_steps(_of_viewers(rows, pieces), pieces)
    plays = pl.concat(_plays(rows) for rows in parts)
    segments = sum(int((rows["role"] == Role.VIDEO).sum()) for rows in parts)
    if not is_sure and plays["in_turn"].sum() < _SURELY_IN_TURN * max(segments, _FEWEST_SEGMENTS / 4):
        return None
    _check_layout(plays, pieces, segments)
    titles, is_assumed = segment_lengths(titles, plays)
    titles = titles.with_columns(live=live_titles(titles, plays) & (known is None))
    notes = list(_notes(trace, parts, all_bytes, is_assumed))
    return _assembled(trace, parts, pieces, _with_ends(titles, plays), notes)


def _sent_bytes(parts: list[pl.DataFrame]) -> int:
    return sum(int(rows["sent_bytes"].sum()) for rows in parts)


def _has_enough_segments(parts: list[pl.DataFrame], files: pl.DataFrame, any_share: bool) -> bool:
    def share_of(chosen: pl.Expr) -> float:
        is_chosen = files.select(chosen).to_series()
        return _sent_bytes(
            [rows.select("sent_bytes").filter(is_chosen.gather(rows["object"])) for rows in parts]
        ) / _sent_bytes(parts)

    if (share := share_of(IS_SEGMENT)) >= _MOSTLY or (any_share and share):
        return True
    if share_of(_beside_manifests(files)) >= _MOSTLY:
        raise _not_understood("its segments' names have no numbers that count them")
    if share >= _SOME and files.select(IS_MANIFEST.any()).item():
        raise NotUnderstoodError(
            f'has HLS or DASH segments for only {share:.0%} of its bytes. workload.replay = "viewings" '
            "replays those as viewings, and leaves out the rest."
        )
    return False


def _not_understood(why: str) -> NotUnderstoodError:
    return NotUnderstoodError(f"is a log of segmented video, but {why}. {NAME_THE_LAYOUT}")


def _beside_manifests(files: pl.DataFrame) -> pl.Expr:
    """The other files of their folders, and of the folders within those."""
    folders = (
        files.filter(IS_MANIFEST).select(pl.col("path").str.replace("/[^/]*$", "")).to_series().implode()
    )
    above = (pl.col("path").str.replace(f"(?:/[^/]*){{{levels}}}$", "") for levels in (1, 2, 3))
    return ~IS_MANIFEST & pl.any_horizontal(each.is_in(folders) & each.str.contains("/.") for each in above)


def _numbered_titles(files: pl.DataFrame, segment_s: float | None) -> tuple[pl.DataFrame, pl.DataFrame]:
    stated_s = pl.col("length_ms").filter(role == Role.VIDEO).median() / 1000
    titles = (
        files.drop_nulls("title")
        .group_by(name="title", maintain_order=True)
        .agg(pl.col("live").any(), segment_s=pl.when(stated_s > 0).then(stated_s))
        .with_columns(segment_s=pl.coalesce(pl.lit(segment_s, pl.Float64), "segment_s"))
        .with_columns(title=pl.int_range(pl.len(), dtype=pl.Int32))
    )
    return titles, files.with_columns(
        title=title.replace_strict(titles["name"], titles["title"], default=None),
        track=pl.col("track").rank("dense").cast(pl.Int32),
    ).drop("live", "length_ms", "length_s", strict=False)


def _of_viewers(rows: pl.DataFrame, pieces: pl.DataFrame) -> pl.DataFrame:
    """With their viewing's `title`.

    One with no video and no master is what the log's start or end left of it.
    """
    rows = rows.with_columns(
        title=pl.when(IS_SEGMENT | IS_MANIFEST).then(pieces["title"].gather(rows["piece"]))
    )
    is_viewing = role.is_in([Role.MANIFEST, Role.VIDEO]).any().over("viewing")
    return rows.with_columns(title=title.max().over("viewing")).filter(is_viewing)


def _plays(rows: pl.DataFrame) -> pl.DataFrame:
    viewings = rows.select("viewing", "title").unique()
    return paces(rows).join(viewings, on="viewing").join(reloads(rows), on="viewing", how="left")


def _check_layout(plays: pl.DataFrame, pieces: pl.DataFrame, segments: int) -> None:
    if segments >= _FEWEST_SEGMENTS and plays["in_turn"].sum() < _IN_TURN * segments:
        raise _not_understood("its viewers do not ask for the segments in the order of their numbers")
    renditions = pieces.filter(role == Role.VIDEO).group_by("title").agg(pl.col("track").n_unique())["track"]
    if (renditions > BESIDE).any():
        raise _not_understood(f"a title would have more than {BESIDE} renditions")


def _with_ends(titles: pl.DataFrame, plays: pl.DataFrame) -> pl.DataFrame:
    """The furthest segment is a title's `last` if several viewers stopped there."""
    last = pl.col("last")
    ends = plays.group_by("title").agg(last=pl.when((last == last.max()).sum() > 1).then(last.max()))
    titles = titles.join(ends, on="title", how="left", maintain_order="left")
    return titles.with_columns(last=pl.when(~pl.col("live")).then(last))


def _notes(trace: Trace, parts: list[pl.DataFrame], all_bytes: int, is_assumed: bool) -> Iterator[str]:
    if left_out := len(trace) - sum(rows.height for rows in parts):
        left_bytes = all_bytes - _sent_bytes(parts)
        yield (
            f"{left_out:,} of {len(trace):,} requests ({format_size(left_bytes)}) are part of no "
            'viewing, and are left out. workload.replay = "requests" replays every row on its own.'
        )
    if is_assumed:
        yield (
            f"The log does not show how long segments play, so {format_duration(USUAL_SEGMENT_S)} is "
            "assumed. catalogue.segment states it."
        )


def _assembled(
    trace: Trace, parts: list[pl.DataFrame], pieces: pl.DataFrame, titles: pl.DataFrame, notes: list[str]
) -> Viewings:
    tables, requests, count = [], [], 0
    while parts:
        rows = parts.pop()
        rows = rows.hstack(titles.select("segment_s", "live", "last")[rows["title"]])
        steps = timed(rows.drop_nulls("step").sort("step"))
        rows = in_order(rows, steps)
        tables.append(_by_viewing(rows, steps).with_columns(pl.col("first", "stop") + count))
        count += rows.height
        since_s = pl.col("waited_s") - time_s.min().over("viewing")
        # A live playlist changes with every segment, so caches keep it for half of one.
        version = (
            pl.when(pl.col("live") & IS_MANIFEST).then(time_s // (pl.col("segment_s") / 2)).cast(pl.Int32)
        )
        times_s: dict[str, str | pl.Expr] = {
            "watch_s": "watch_s",
            "pause_s": "pause_s",
            "not_before_s": pl.when("live").then(since_s),
        }
        own = rows.select("piece", "played", "title", version=version, **times_s)
        requests.append(own.with_columns(pl.col(*times_s).cast(pl.Float32)))
    all_requests, pieces = _with_versions(pl.concat(requests), pieces)
    return Viewings(
        _finished(trace, pl.concat(tables), titles), all_requests, pieces, titles.drop("title", "last"), notes
    )


def _by_viewing(rows: pl.DataFrame, steps: pl.DataFrame) -> pl.DataFrame:
    hit, at = pl.col("hit"), pl.col("at").cast(pl.Int64)
    table = (
        rows.with_row_index("at")
        .group_by("viewing")
        .agg(
            title.first(),
            time_s.min(),
            pl.col("row").min(),
            first=at.min(),
            stop=at.max() + 1,
            rate_bps=access_rate(),
            watched_s=pl.col("watch_s").sum(),
            seeks=pl.col("watch_s").count() - 1,
            requests=hit.count(),
            hits=hit.sum(),
            sent_bytes=sent.filter(hit.is_not_null()).sum(),
            hit_bytes=sent.filter(hit).sum(),
        )
    )
    buffers = steps.group_by("viewing").agg(max_buffer_s=pl.col("buffer_s").max())
    return table.join(buffers, on="viewing", how="left").drop("viewing")


def _with_versions(requests: pl.DataFrame, pieces: pl.DataFrame) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Each version becomes a piece. A file of no title joins that of the first viewing that asked for it."""
    asked = requests.select("piece", "title").unique("piece", keep="first")
    own = pl.col("piece").replace_strict(asked["piece"], asked["title"], default=None)
    pieces = pieces.with_columns(title=pl.coalesce(title, own), is_asked=own.is_not_null())
    versions = requests.select("piece", "version").drop_nulls().unique().sort("piece", "version")
    versions = versions.with_row_index("new", pieces.height)
    new = requests.select("piece", "version").join(
        versions, on=["piece", "version"], how="left", maintain_order="left"
    )["new"]
    more = pieces[versions["piece"]].with_columns(piece=versions["new"], role=pl.lit(Role.OTHER, pl.Int8))
    pieces = pl.concat(
        [pieces.with_columns(pl.col("is_asked") & ~pl.col("piece").is_in(versions["piece"].implode())), more]
    )
    pieces = pieces.with_columns(title=pl.when(pl.col("is_asked") | IS_SEGMENT).then(title))
    requests = requests.with_columns(piece=new.fill_null(requests["piece"])).drop("title", "version")
    return requests, pieces.drop("run", "ranged", "has_audio", "is_asked")


def _finished(trace: Trace, table: pl.DataFrame, titles: pl.DataFrame) -> pl.DataFrame:
    table = table.sort("row")
    rows, buffer_s, rate_bps = table["row"].to_numpy(), pl.col("max_buffer_s"), pl.col("rate_bps")
    # Viewers who came in one second of the log did not come at one instant.
    within_s = np.arange(len(rows)) * 0.6180339887 % 1 * trace.whole_seconds
    steady = (pl.col("watched_s") >= _STEADY_S) & ~titles["live"].gather(table["title"])
    return (
        table.with_columns(
            time_s=time_s + within_s,
            site=trace.site[rows],
            client=trace.client[rows],
            rate_bps=rate_bps.fill_null(rate_bps.median()),
            usual_buffer_s=buffer_s.filter(steady).median(),
        )
        .sort("time_s", "row")
        .drop("row")
    )
