"""The rows to replay as a trace: in what order, and at what size."""

import re
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import polars as pl

from solvers.model import Bools, Floats, Ints
from testbed.traces._filter import RowFilter
from testbed.traces._model import Trace, UnreadableError
from testbed.traces._names import Codes, Names
from testbed.traces._ranges import placed, sizes_of

_NO_NAME = ("", "-")
_SCHEME = r"^https?://([^/:]+)(?::80|:443)?/"
#: With fewer, it is no surprise if none repeats.
_FEWEST_REQUESTS = 20
#: Few enough that temporary arrays are reused rather than paged in.
_ROWS_AT_ONCE = 1 << 18


def normalise(row_filter: RowFilter, default_size_bytes: int | None, ranges: bool) -> Trace:
    row_filter.refuse_if_damaged()
    if not row_filter.kept or row_filter.clock is None:
        reasons = "".join(f"; {count:,} left out: {reason}" for reason, count in row_filter.skipped.items())
        raise UnreadableError(
            f"has no request to replay ({row_filter.rows:,} rows{reasons}). Use another trace."
        )
    row_filter.learn_keys()
    if row_filter.has_paths:
        row_filter.keys.mask(row_filter.names["object"].names)
    requests = _with_domains(pl.concat(row_filter.kept, how="diagonal"), row_filter)
    row_filter.kept.clear()
    requests = _without_schemes(requests, row_filter) if row_filter.has_urls else requests
    if not ranges:
        requests = _without(requests, "start", "length")
    largest, unplaced = None, 0
    if (
        any(requests[role].count() for role in {"size", "total", "start"}.intersection(requests.columns))
        or default_size_bytes is not None
    ):
        largest = sizes_of(requests, len(row_filter.names["object"].names), _ROWS_AT_ONCE)
        if "length" in requests.columns:
            requests, unplaced = placed(_in_order(requests), largest)
        largest[largest == 0] = default_size_bytes or 0
        requests = requests if largest.all() else _with_sizes(requests, largest, row_filter)
    if "sent_bytes" not in requests and (row_filter.has_paths or "hit" in requests):
        requests = requests.rename({"size": "sent_bytes"})
    requests = _in_order(_without(requests, "line", "size", "total"))

    with ThreadPoolExecutor(1) as beside:
        time_s = beside.submit(_from_zero, requests["time"], row_filter.clock.ticks_per_s)
        others = beside.map(
            lambda role: _optional(requests, role, row_filter.names[role].names), ("client", "site")
        )
        names = row_filter.names["object"].names
        obj, objects = _in_order_of_use(requests["object"].to_numpy(), np.ones(len(names), bool))
        (client, client_names), (site, site_names) = others
    return Trace(
        time_s=time_s.result(),
        obj=obj,
        object_names=_picked(names, objects),
        size_bytes=None if largest is None else largest[objects],
        client=client,
        client_names=client_names,
        site=site,
        site_names=site_names,
        format=row_filter.layout.format,
        rows=row_filter.rows,
        skipped=dict(row_filter.skipped.most_common()),
        skipped_lines={
            reason: row_filter.skipped_lines[reason] for reason, _ in row_filter.skipped.most_common()
        },
        columns=dict(row_filter.layout.headings),
        dialect=row_filter.layout.dialect,
        notes=(
            *row_filter.layout.notes,
            *row_filter.keys.note(),
            *_assumptions(row_filter, unplaced, len(obj), len(objects)),
        ),
        ranges=None if largest is None else _ranges(requests, largest),
        details=_without(requests, "time", "object", "client", "site", "start", "length"),
        whole_seconds=row_filter.whole_seconds,
        first_s=requests["time"][0] / row_filter.clock.ticks_per_s,
    )


def _from_zero(ticks: pl.Series, ticks_per_s: float) -> Floats:
    time_s: Floats = np.concatenate([piece.to_numpy() for piece in ticks.get_chunks()])
    time_s -= ticks[0]
    time_s /= ticks_per_s
    if ticks[0] > 1e8 * ticks_per_s:
        time_s.round(6, out=time_s)  # A float holds an epoch time only to the microsecond.
    return time_s


def _without(requests: pl.DataFrame, *roles: str) -> pl.DataFrame:
    """`drop` would copy the other columns into one piece."""
    return pl.DataFrame([column for column in requests if column.name not in roles])


def _in_order(requests: pl.DataFrame) -> pl.DataFrame:
    return requests if requests["time"].is_sorted() else requests.sort("time", maintain_order=True)


def _with_sizes(requests: pl.DataFrame, size_bytes: Ints, row_filter: RowFilter) -> pl.DataFrame:
    unsized = pl.Series((size_bytes == 0)[requests["object"].to_numpy()])
    if unsized.all():
        raise UnreadableError("no object has a size above 0. Set workload.default_size.")
    if unsized.any():
        row_filter.leave_out(requests["line"].filter(unsized).sort(), "object never has a size")
    return requests.filter(~unsized)


def _ranges(requests: pl.DataFrame, size_bytes: Ints) -> Ints | None:
    """A range whose length the log does not give is taken to be one byte."""
    if "length" not in requests.columns:
        return None
    size = pl.lit(pl.Series(size_bytes)).gather(pl.col("object"))
    start = pl.min_horizontal(pl.col("start").fill_null(0), size - 1)
    table = requests.select(start, stop=start + pl.col("length").clip(1).fill_null(size), size=size)
    return table.drop("size").to_numpy() if (table["stop"] - table["start"] < table["size"]).any() else None


def _assumptions(row_filter: RowFilter, unplaced: int, requests: int, objects: int) -> Iterator[str]:
    layout = row_filter.layout
    roles = (
        set(layout.headings)
        if "object" in layout.headings or "request" in layout.headings
        else row_filter.roles
    )
    if "request" in roles:
        roles.add("method")
    if missing := [f"the {role}" for role in ("method", "status") if role not in roles]:
        what = (
            "every row was taken as a read" if "method" not in roles else "every read was taken as answered"
        )
        yield f"No column gives {' or '.join(missing)}, so {what}."
    if not row_filter.has_times:
        yield "There are no times, so the rows come one a second."
    if row_filter.moved_rows:
        yield (
            f"The log has the time when a request ended, so {row_filter.moved_rows:,} were moved "
            f"back by the time taken."
        )
    if row_filter.whole_sizes:
        yield (
            f"Sizes are larger than their ranges, so for {row_filter.whole_sizes:,} ranges the size is "
            "taken as the whole object's."
        )
    if unplaced:
        yield (
            f"{unplaced:,} ranges have no offset, so each is assumed to continue its client's last "
            'range of the object. workload.ranges = "whole" replays them as whole objects.'
        )
    if layout.format == "squid" and (
        cut := sum(name.endswith("?") for name in row_filter.names["object"].names)
    ):
        yield (
            f"Squid stripped the queries of {cut:,} URLs, so each may stand for many objects. To log "
            f"them, set strip_query_terms off."
        )
    if objects == requests >= _FEWEST_REQUESTS:
        yield "No object is requested twice. Check that the right column is taken as the object."


def _with_domains(requests: pl.DataFrame, row_filter: RowFilter) -> pl.DataFrame:
    """In a log of several web sites, the same path on two of them is two objects."""
    domains = pl.Series(
        [
            "" if name in _NO_NAME else re.sub(r":\d+$", "", name.lower())
            for name in row_filter.names["domain"].names
        ]
    )
    if len(set(domains) - {""}) > 1:
        paths = pl.Series(row_filter.names["object"].names)
        urls = row_filter.names["object"] = Names()
        codes = [
            urls.codes(domains.gather(part["domain"]).fill_null("") + paths.gather(part["object"]))
            for part in requests.iter_slices(_ROWS_AT_ONCE)
        ]
        requests = requests.with_columns(object=np.concatenate(codes))
    return _without(requests, "domain")


def _without_schemes(requests: pl.DataFrame, row_filter: RowFilter) -> pl.DataFrame:
    """The same URL by HTTP and by HTTPS is one object, which keeps one of its spellings."""
    names = pl.Series("name", row_filter.names["object"].names).str.replace(_SCHEME, "//${1}/")
    first = names.to_frame().with_row_index().select(pl.col("index").min().over("name")).to_series()
    return requests.with_columns(object=first.cast(pl.Int32).gather(requests["object"]))


def _optional(requests: pl.DataFrame, role: str, names: list[str]) -> tuple[Ints, list[str]]:
    if role not in requests.columns:
        return np.broadcast_to(np.int64(-1), requests.height), []
    is_name = np.array([*(name not in _NO_NAME for name in names), False])
    numbers, used = _in_order_of_use(requests[role].fill_null(len(names)).to_numpy(), is_name)
    return numbers, _picked(names, used)


def _in_order_of_use(codes: Codes, is_name: Bools) -> tuple[Ints, Codes]:
    """Each row's index among the codes in order of first use (-1 if it is no name), and those codes."""
    first_row = np.full(len(is_name), len(codes), dtype=np.int32)
    for first in range(0, len(codes), _ROWS_AT_ONCE):
        part = codes[first : first + _ROWS_AT_ONCE]
        np.minimum.at(first_row, part, np.arange(first, first + len(part), dtype=np.int32))
    used = codes[np.sort(first_row[is_name & (first_row < len(codes))])]
    index = np.full(len(is_name), -1, dtype=np.int64)
    index[used] = np.arange(len(used))
    numbers = np.empty(len(codes), dtype=np.int64)
    for first in range(0, len(codes), _ROWS_AT_ONCE):
        rows = slice(first, first + _ROWS_AT_ONCE)
        index.take(codes[rows], out=numbers[rows], mode="clip")
    return numbers, used


def _picked(names: list[str], codes: Codes) -> list[str]:
    picked: list[str] = np.array(names, dtype=object)[codes].tolist()
    return picked
