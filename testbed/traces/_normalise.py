"""The rows to replay as a trace: in what order, and at what size."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import polars as pl

from solvers.model import Bools, Ints
from testbed.traces._model import Trace, UnreadableError
from testbed.traces._names import Codes, Names
from testbed.traces._sieve import Sieve

_NO_NAME = ("", "-")
#: Few enough that temporary arrays are reused rather than paged in.
_ROWS_AT_ONCE = 1 << 18


def normalise(sieve: Sieve, default_size_bytes: int | None) -> Trace:
    sieve.refuse_if_damaged()
    if not sieve.kept or sieve.clock is None:
        reasons = "".join(f"; {count:,} left out: {reason}" for reason, count in sieve.skipped.items())
        raise UnreadableError(f"has no request to replay ({sieve.rows:,} rows{reasons}). Use another trace.")
    requests = _with_domains(pl.concat(sieve.kept, how="diagonal"), sieve)
    sieve.kept.clear()
    largest = None
    if requests["size"].count() or default_size_bytes is not None:
        largest = _largest_sizes(requests, len(sieve.names["object"].names))
        largest[largest == 0] = default_size_bytes or 0
        if not largest.all():
            unsized = pl.Series((largest == 0)[requests["object"].to_numpy()])
            if unsized.all():
                raise UnreadableError("no object has a size above 0. Set workload.default_size.")
            if unsized.any():
                sieve.leave_out(requests["line"].filter(unsized), "object never has a size")
                requests = requests.filter(~unsized)
    requests = requests.drop("line", "size")
    if not requests["time"].is_sorted():
        requests = requests.sort("time", maintain_order=True)

    ticks = requests["time"].to_numpy()
    time_s = ticks - ticks[0]
    time_s /= sieve.clock.ticks_per_s
    if ticks[0] > 1e8 * sieve.clock.ticks_per_s:
        time_s.round(6, out=time_s)  # A float holds an epoch time only to the microsecond.
    with ThreadPoolExecutor(1) as beside:
        others = beside.map(
            lambda role: _optional(requests, role, sieve.names[role].names), ("client", "site")
        )
        names = sieve.names["object"].names
        obj, objects = _in_order_of_use(requests["object"].to_numpy(), np.ones(len(names), bool))
        (client, client_names), (site, site_names) = others
    return Trace(
        time_s=time_s,
        obj=obj,
        object_names=_picked(names, objects),
        size_bytes=None if largest is None else largest[objects],
        client=client,
        client_names=client_names,
        site=site,
        site_names=site_names,
        format=sieve.layout.format,
        rows=sieve.rows,
        skipped=dict(sieve.skipped.most_common()),
        skipped_lines={reason: sieve.skipped_lines[reason] for reason, _ in sieve.skipped.most_common()},
        columns=dict(sieve.layout.headings),
    )


def _with_domains(requests: pl.DataFrame, sieve: Sieve) -> pl.DataFrame:
    """In a log of several web sites, the same path on two of them is two objects."""
    domains = pl.Series(["" if name in _NO_NAME else name.lower() for name in sieve.names["domain"].names])
    if len(set(domains) - {""}) > 1:
        paths = pl.Series(sieve.names["object"].names)
        urls = sieve.names["object"] = Names()
        codes = [
            urls.codes(domains.gather(part["domain"]).fill_null("") + paths.gather(part["object"]))
            for part in requests.iter_slices(_ROWS_AT_ONCE)
        ]
        requests = requests.with_columns(object=np.concatenate(codes))
    return requests.drop("domain", strict=False)


def _largest_sizes(requests: pl.DataFrame, objects: int) -> Ints:
    """By the object's code; 0 for one that never has a positive size."""
    largest = np.zeros(objects, dtype=np.int64)
    for part in requests.iter_slices(_ROWS_AT_ONCE):
        np.maximum.at(largest, part["object"].to_numpy(), part["size"].fill_null(0).to_numpy())
    return largest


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
