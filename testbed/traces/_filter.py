"""Which rows are replayed, by rules that all formats share."""

from collections import Counter

import polars as pl

from testbed.traces._details import detail_columns
from testbed.traces._keys import Keys
from testbed.traces._model import Layout, Numbers, UnreadableError
from testbed.traces._names import Names
from testbed.traces._ranges import range_columns
from testbed.traces._values import MAX_SIZE_BYTES, NO_VALUE, Clock, clock_for, sizes_for
from testbed.traces._variation import learn

_SAMPLE_ROWS = 20_000
_FIRST_ROWS = 1000
#: What varies by viewer is learnt from this many of the first rows, and again from the last.
_LEARNING_ROWS = 200_000
_LINES_SHOWN = 5
_WITH_PORT = r"^(?:([0-9]+(?:\.[0-9]+){3})|\[([0-9A-Fa-f:.]+)\]):[0-9]+$"
_NAMED = ("object", "client", "site", "domain")
_BAD_TIME = "unreadable time"
_BAD_SIZE = "unreadable size"
_FIXES = {
    _BAD_TIME: "Write every time the same way, in seconds or as 2024-01-31 23:59:59.",
    _BAD_SIZE: f"Write sizes as whole numbers of bytes, up to {MAX_SIZE_BYTES:.0e}.",
}


class RowFilter:
    """Keeps the rows to replay, with codes in place of their names, and counts the others."""

    def __init__(self, layout: Layout, keys: Keys) -> None:
        self.layout, self.keys = layout, keys
        self.kept: list[pl.DataFrame] = []
        self.rows = 0
        self.skipped: Counter[str] = Counter()
        self.skipped_lines: dict[str, list[int]] = {}
        self.clock: Clock | None = None
        self.names = {role: Names() for role in _NAMED}
        self.roles: set[str] = set()
        self.has_times, self.has_urls, self.has_paths = True, False, False
        self.whole_seconds = True
        self._learnt_from, self._drops = 0, False
        #: Those whose time was moved back by the time that they took.
        self.moved_rows = 0
        #: Ranges whose size is that of their whole object.
        self.whole_sizes = 0
        self._sizes: pl.Expr | None = None
        self._damaged = 0
        self._first_damage = ""

    @property
    def plain_numbers(self) -> Numbers:
        """Empty until the first rows have shown, as text, how the file spells its values."""
        numbers: dict[str, type[pl.DataType]] = {}
        if self.clock and self.clock.plain:
            numbers["time"] = pl.Float64
        if self._sizes is not None and self._sizes_are_bytes:
            numbers["size"] = pl.Int64
        return numbers

    @property
    def _sizes_are_bytes(self) -> bool:
        return (self.layout.size_unit_bytes or 1) == 1

    def take(self, batch: pl.DataFrame) -> None:
        if batch.is_empty():
            return
        if "time" not in batch.columns:
            self.has_times = False
            self.clock = Clock(pl.col("time"), 1)
            batch = batch.with_columns(
                time=pl.int_range(self.rows, self.rows + batch.height).cast(pl.Float64)
            )
        elif self.clock is None and batch.schema["time"] != pl.String:
            self.clock = Clock(pl.col("time"), self.layout.ticks_per_s or 1)
            self._sizes = pl.col("size")
        self.rows += batch.height
        self.roles.update(batch.columns)
        batch = self._drop_damaged(batch)
        batch = self._drop_unless(batch, _tests_to_replay(batch.schema))
        if batch.is_empty():
            return
        sample = (
            batch.gather_every(max(batch.height // _SAMPLE_ROWS, 1)) if self._is_learning(batch) else batch
        )
        self.clock = self.clock or clock_for(sample, self.layout)
        batch = batch.lazy().with_columns(ticks=self.clock.ticks, bytes=self._bytes(batch, sample)).collect()
        if batch["ticks"].has_nulls() or batch["bytes"].has_nulls():
            batch = self._drop_damaged(batch.with_columns(fault=_unreadable(batch.schema)))
        if batch.height:
            self._keep(self._with_keys(self._without_ports(self._at_their_starts(batch, self.clock))))
        if not self._learnt_from and self.rows >= _LEARNING_ROWS:
            self.learn_keys()

    def learn_keys(self) -> None:
        """Drop what the latest rows show to vary by viewer, from the keys so far and from those to come."""
        is_new, self._learnt_from = self.rows > self._learnt_from, self.rows
        if not (is_new and self.has_paths and self.kept):
            return
        names = pl.Series(self.names["object"].names)
        latest = pl.concat(self.kept, how="diagonal").tail(_LEARNING_ROWS)
        columns = {
            name: latest.get_column(name, default=pl.lit(None, pl.Int64)) for name in ("client", "start")
        }
        if not (
            rules := learn(self.keys, latest.select("size", object=names.gather(latest["object"]), **columns))
        ):
            return
        self.keys.rules, self._drops = self.keys.rules + rules, True
        keyed, self.names["object"] = self.keys.of(names, rules), Names()
        codes = pl.Series(self.names["object"].codes(keyed["object"]))
        for place, rows in enumerate(self.kept):
            token = keyed["token"].gather(rows["object"]) ^ rows.get_column("token", default=0)
            self.kept[place] = rows.with_columns(object=codes.gather(rows["object"]), token=token)

    def _at_their_starts(self, batch: pl.DataFrame, clock: Clock) -> pl.DataFrame:
        if self.whole_seconds:
            self.whole_seconds = (batch["ticks"].head(_FIRST_ROWS) % clock.ticks_per_s == 0).all()
        if "taken" not in batch.columns:
            return batch
        taken_s = batch["taken"].fill_null(0)
        if self.whole_seconds:
            # With its fraction, a request could be moved to before one that had ended when it began.
            taken_s = taken_s.floor()
        self.moved_rows += int((taken_s > 0).sum())
        return batch.with_columns(ticks=batch["ticks"] - taken_s * clock.ticks_per_s)

    def _with_keys(self, batch: pl.DataFrame) -> pl.DataFrame:
        """With the `object` as its code. Until a URL has something to drop, only new ones are looked at."""
        first, names = batch["object"].head(_FIRST_ROWS).cast(pl.String), self.names["object"]
        self.has_urls |= first.str.contains("://", literal=True).any()
        self.has_paths |= first.str.contains(r"/|\?.*=").any() or bool(self.keys.choice.rewrite)
        if not self._drops:
            known, codes = len(names.names), names.codes(batch["object"])
            new = pl.Series("object", names.names[known:] * self.has_paths, pl.String)
            self._drops = not self.keys.of(new)["object"].equals(new)
            if not self._drops:
                return batch.with_columns(object=codes)
        keyed = self.keys.of(batch["object"].cast(pl.String))
        if "cmcd" in keyed and "cmcd" in batch:
            keyed = keyed.with_columns(cmcd=pl.coalesce("cmcd", batch["cmcd"]))
        return batch.with_columns(keyed).with_columns(object=names.codes(keyed["object"]))

    def _keep(self, batch: pl.DataFrame) -> None:
        named = [role for role in _NAMED[1:] if role in batch.columns and batch[role].count()]
        codes = {role: pl.Series(self.names[role].codes(batch[role])) for role in named}
        ranges, whole_sizes = range_columns(batch)
        self.whole_sizes += whole_sizes
        details = detail_columns(batch.columns)
        if "sent" in batch.columns:
            details["sent_bytes"] = pl.min_horizontal("bytes", "sent")
        self.kept.append(
            batch.select("line", "object", time="ticks", size="bytes", **codes, **ranges, **details)
        )

    def leave_out(self, lines: pl.Series, reason: str) -> None:
        self.skipped[reason] += len(lines)
        shown = self.skipped_lines.get(reason, []) + lines.head(_LINES_SHOWN).to_list()
        self.skipped_lines[reason] = shown[:_LINES_SHOWN]

    def refuse_if_damaged(self) -> None:
        if self._damaged > self.layout.damage_allowed * self.rows:
            raise UnreadableError(
                f"{self._first_damage} ({self._damaged:,} of {self.rows:,} rows are damaged.)"
            )

    def _without_ports(self, batch: pl.DataFrame) -> pl.DataFrame:
        if (
            "client" not in batch.columns
            or not batch["client"].head(_FIRST_ROWS).str.contains(_WITH_PORT).any()
        ):
            return batch
        return batch.with_columns(pl.col("client").str.replace(_WITH_PORT, "${1}${2}"))

    def _is_learning(self, batch: pl.DataFrame) -> bool:
        return self.clock is None or (self._sizes is None and "size" in batch.columns)

    def _bytes(self, batch: pl.DataFrame, sample: pl.DataFrame) -> pl.Expr:
        if "size" not in batch.columns:
            return pl.lit(None, pl.Int64)
        if self._sizes is None:
            self._sizes = sizes_for(sample, self.layout)
        if self._sizes_are_bytes:
            # Plain digits mean the same in every spelling, and are far quicker to read.
            written = batch["size"]
            whole = written.cast(pl.Int64, strict=False)
            if written.dtype != pl.String or written.filter(whole.is_null()).is_in(NO_VALUE).all():
                return pl.when(pl.lit(whole).is_between(-MAX_SIZE_BYTES, MAX_SIZE_BYTES)).then(whole)
        return self._sizes

    def _drop_damaged(self, batch: pl.DataFrame) -> pl.DataFrame:
        if not batch["fault"].count():
            return batch
        damaged = batch.drop_nulls("fault")
        self._damaged += damaged.height
        self._first_damage = self._first_damage or self._describe(damaged.row(0, named=True))
        for (reason,), rows in damaged.select("line", "fault").group_by("fault", maintain_order=True):
            self.leave_out(rows["line"], str(reason))
        return batch.filter(pl.col("fault").is_null())

    def _describe(self, row: dict[str, object]) -> str:
        where, what = f"line {row['line']}", str(row["fault"])
        fix = _FIXES.get(what, "Fix or remove the line.")
        if role := {_BAD_TIME: "time", _BAD_SIZE: "size"}.get(what):
            what += f" {str(row[role])[:60]!r}"
            if role in self.layout.headings:
                where += f", column {self.layout.headings[role]!r}"
        return f"{where}: {what}. {fix}"

    def _drop_unless(self, batch: pl.DataFrame, tests: dict[str, pl.Expr]) -> pl.DataFrame:
        """A row is counted under the first test that it fails."""
        passes = (
            batch.lazy().select(test.fill_null(False).alias(why) for why, test in tests.items()).collect()
        )
        keep = None
        for passed in passes:
            if not passed.all():
                lines = batch["line"].filter(~passed if keep is None else keep & ~passed)
                if len(lines):
                    self.leave_out(lines, passed.name)
                keep = passed if keep is None else keep & passed
        return batch if keep is None else batch.filter(keep)


def _tests_to_replay(schema: pl.Schema) -> dict[str, pl.Expr]:
    tests = {}
    if "method" in schema:
        tests["method is not GET"] = pl.col("method").str.contains("^(?i)(?:get|gets|get_lease|read|r)$")
    if "status" in schema:
        tests["status is not 200 or 206"] = pl.col("status").str.contains(r"^20[06]\b")
    if schema["object"] == pl.String:
        tests["no object"] = pl.col("object") != ""
    tests["no time"] = _has_value("time", schema)
    return tests


def _unreadable(schema: pl.Schema) -> pl.Expr:
    bad_size = pl.col("bytes").is_null() & _has_value("size", schema) if "size" in schema else False
    return pl.when(pl.col("ticks").is_null()).then(pl.lit(_BAD_TIME)).when(bad_size).then(pl.lit(_BAD_SIZE))


def _has_value(role: str, schema: pl.Schema) -> pl.Expr:
    return ~pl.col(role).is_in(NO_VALUE) if schema[role] == pl.String else pl.col(role).is_not_null()
