"""The rules that all formats share: which rows are replayed, in what order, and at what size."""

from collections import Counter
from collections.abc import Iterable

import numpy as np
import polars as pl

from solvers.model import Ints
from testbed.traces._model import Layout, Trace, UnreadableError
from testbed.traces._values import MAX_SIZE_BYTES, NO_VALUE, Clock, clock_for, sizes_for

_SAMPLE_ROWS = 20_000
_NAMED = ("object", "client", "site")
_BAD_TIME = "unreadable time"
_BAD_SIZE = "unreadable size"
_MENDS = {
    _BAD_TIME: "Write every time the same way, in seconds or as 2024-01-31 23:59:59.",
    _BAD_SIZE: f"Write sizes as whole numbers of bytes, up to {MAX_SIZE_BYTES:.0e}.",
}


def normalise(batches: Iterable[pl.DataFrame], layout: Layout, default_size_bytes: int | None) -> Trace:
    """A trace from the batches of rows that `layout.cut` made."""
    sieve = _Sieve(layout)
    kept = [sieve.sift(batch) for batch in batches if batch.height]
    sieve.refuse_if_damaged()
    if not any(batch.height for batch in kept):
        reasons = "".join(f"; {count:,} left out: {reason}" for reason, count in sieve.skipped.items())
        raise UnreadableError(f"has no request to replay ({sieve.rows:,} rows{reasons}). Use another trace.")
    requests = pl.concat(batch for batch in kept if batch.height)
    del kept
    sized = sieve.has_sizes or default_size_bytes is not None
    if sized:
        largest = pl.col("size").max().over("object")
        requests = requests.with_columns(
            size=pl.when(largest > 0).then(largest).otherwise(default_size_bytes)
        )
        if unsized := requests["size"].null_count():
            sieve.skipped["object never has a size"] = unsized
            requests = requests.drop_nulls("size")
        if requests.is_empty():
            raise UnreadableError("no object has a size above 0. Set workload.default_size.")
    if not requests["time"].is_sorted():
        requests = requests.sort("time", maintain_order=True)

    assert sieve.clock is not None
    ticks = requests["time"].to_numpy()
    time_s = (ticks - ticks[0]) / sieve.clock.ticks_per_s
    if ticks[0] > 1e8 * sieve.clock.ticks_per_s:
        time_s = time_s.round(6)  # A float holds an epoch time only to the microsecond.
    obj, object_names = _numbered(requests["object"])
    client, client_names = _numbered(requests["client"])
    site, site_names = _numbered(requests["site"])
    size_bytes = None
    if sized:
        size_bytes = np.zeros(len(object_names), dtype=np.int64)
        size_bytes[obj] = requests["size"].to_numpy()
    return Trace(
        time_s=time_s,
        obj=obj,
        object_names=object_names,
        size_bytes=size_bytes,
        client=client,
        client_names=client_names,
        site=site,
        site_names=site_names,
        format=layout.format,
        rows=sieve.rows,
        skipped=dict(sieve.skipped.most_common()),
    )


class _Sieve:
    """Keeps the rows to replay, in compact types, and counts the others."""

    def __init__(self, layout: Layout) -> None:
        self.rows = 0
        self.skipped: Counter[str] = Counter()
        self.has_sizes = False
        self.clock: Clock | None = None
        self._layout = layout
        self._sizes = pl.lit(None, pl.Int64)
        self._names = {role: pl.Categorical(pl.Categories.random()) for role in _NAMED}
        self._damaged = 0
        self._first_damage = ""

    def sift(self, batch: pl.DataFrame) -> pl.DataFrame:
        self.rows += batch.height
        absent = [role for role in ("size", "client", "site") if role not in batch.columns]
        batch = batch.with_columns(pl.lit(None, pl.String).alias(role) for role in absent)
        batch = self._drop_damaged(batch)
        batch = self._drop(batch.with_columns(reason=_why_not_replayed(batch.columns)), "reason")
        if batch.is_empty():
            return batch
        if self.clock is None:
            sample = batch.gather_every(max(batch.height // _SAMPLE_ROWS, 1))
            self.clock = clock_for(sample, self._layout)
            if "size" not in absent:
                self._sizes = sizes_for(sample, self._layout)
        fault = (
            pl.when(pl.col("ticks").is_null())
            .then(pl.lit(_BAD_TIME))
            .when(pl.col("bytes").is_null() & ~pl.col("size").is_in(NO_VALUE))
            .then(pl.lit(_BAD_SIZE))
        )
        typed = batch.lazy().with_columns(ticks=self.clock.ticks, bytes=self._sizes)
        batch = self._drop_damaged(typed.with_columns(fault=fault).collect())
        self.has_sizes |= batch["bytes"].count() > 0
        known = (pl.when(~pl.col(role).is_in(["", "-"])).then(role) for role in ("client", "site"))
        return batch.select("object", *known, time="ticks", size="bytes").with_columns(
            pl.col(role).cast(names) for role, names in self._names.items()
        )

    def refuse_if_damaged(self) -> None:
        if self._damaged > self._layout.damage_allowed * self.rows:
            raise UnreadableError(
                f"{self._first_damage} ({self._damaged:,} of {self.rows:,} rows are damaged.)"
            )

    def _drop_damaged(self, batch: pl.DataFrame) -> pl.DataFrame:
        self._damaged += batch["fault"].count()
        if batch["fault"].count() and not self._first_damage:
            row = batch.drop_nulls("fault").row(0, named=True)
            where, what = f"line {row['line']}", row["fault"]
            if role := {_BAD_TIME: "time", _BAD_SIZE: "size"}.get(what):
                what += f" {row[role][:60]!r}"
                if role in self._layout.headings:
                    where += f", column {self._layout.headings[role]}"
            self._first_damage = f"{where}: {what}. {_MENDS.get(row['fault'], 'Mend or remove the line.')}"
        return self._drop(batch, "fault")

    def _drop(self, batch: pl.DataFrame, reason: str) -> pl.DataFrame:
        if not batch[reason].count():
            return batch
        self.skipped.update(dict(batch[reason].drop_nulls().value_counts().sort(reason).rows()))
        return batch.filter(pl.col(reason).is_null())


def _why_not_replayed(columns: list[str]) -> pl.Expr:
    tests = {}
    if "method" in columns:
        tests["method is not GET"] = pl.col("method").str.contains("^(?i)GET$")
    if "status" in columns:
        tests["status is not 200 or 206"] = pl.col("status").str.contains(r"^20[06]\b")
    tests["no object"] = pl.col("object") != ""
    tests["no time"] = ~pl.col("time").is_in(NO_VALUE)
    return pl.coalesce(pl.when(~ok.fill_null(False)).then(pl.lit(reason)) for reason, ok in tests.items())


def _numbered(column: pl.Series) -> tuple[Ints, list[str]]:
    """Each row's index among the names in order of first use (-1 for null), and those names."""
    names = column.drop_nulls().unique(maintain_order=True)
    codes = names.to_physical().to_numpy()
    none = int(codes.max(initial=0)) + 1
    index = np.full(none + 1, -1, dtype=np.int64)
    index[codes] = np.arange(len(names))
    return index[column.to_physical().fill_null(none).to_numpy()], names.cast(pl.String).to_list()
