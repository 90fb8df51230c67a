"""A trace, and what a format hands to the step that makes one."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple, TypeAlias

import polars as pl

from solvers.model import Bools, Floats, Ints

FORMATS_READ = (
    "cachebed reads Common or combined Log Format, Squid, HAProxy, AWS and W3C logs and HAR; CSV, TSV, JSON "
    "Lines or Parquet with a time and an object column; rows of `time id size`; one id a line; MovieLens, "
    "UMass YouTube, Twitter, LRB and oracleGeneral traces."
)

#: The roles whose text is known to be plain numbers, and so may be handed over in these types.
Numbers: TypeAlias = Mapping[str, type[pl.DataType]]
Cut: TypeAlias = Callable[[pl.DataFrame], pl.DataFrame]

# What is left of a row whose start was cut off.
_ROW_PIECE = r'HTTP/|/\d{3} |" \d{3} |[{}]|::|\d{9}|^[\d\s.,;]*$'


@dataclass(frozen=True, eq=False)
class Trace:
    """The requests of a file, stably sorted by time, the first at 0.

    `obj`, `client` and `site` hold, for each request, an index into the list of names, or -1 for none. Names
    are in order of first request. `size_bytes` is per object, and None if the file has no sizes and no
    default was given. Each of the file's `rows` is a request or is counted in `skipped`, and `skipped_lines`
    has the first few lines of each reason. `columns` gives each role's heading or number, and `notes` say
    what was assumed. If any request is for part of its object, `ranges` has each request's first byte and the
    one after its last.

    `details` has a row a request, or no column at all. Its columns are those of these that the file gives:
    `session`, `token` and `agent`, as hashes with 0 for none; `sent_bytes`, `took_s`, `watch_s` and `hit`;
    and from CMCD, `object_type`, `length_ms`, `kbps` and `live`.
    """

    time_s: Floats
    obj: Ints
    object_names: list[str]
    size_bytes: Ints | None
    client: Ints
    client_names: list[str]
    site: Ints
    site_names: list[str]
    format: str
    rows: int
    skipped: dict[str, int]
    skipped_lines: dict[str, list[int]] = field(default_factory=dict)
    columns: dict[str, str | int] = field(default_factory=dict)
    dialect: str | None = None
    notes: tuple[str, ...] = ()
    ranges: Ints | None = None
    details: pl.DataFrame = field(default_factory=pl.DataFrame)
    #: Whether the times have no fractions, so that the order within a second is not known.
    whole_seconds: bool = False
    #: The file's own time of the first request: for a date, seconds since 1970.
    first_s: float = 0.0

    def __len__(self) -> int:
        return len(self.time_s)

    def only(self, keep: Bools) -> "Trace":
        return replace(
            self,
            **{name: getattr(self, name)[keep] for name in ("time_s", "obj", "client", "site")},
            ranges=None if self.ranges is None else self.ranges[keep],
            details=self.details.filter(keep) if self.details.width else self.details,
        )


def id_of(text: pl.Expr) -> pl.Expr:
    """A hash, or 0 for null. Now and then two share one, so it is never all that tells viewers apart."""
    return pl.when(text.is_not_null()).then(text.hash() % (2**32 - 1) + 1).otherwise(0).cast(pl.UInt32)


@dataclass(frozen=True)
class Block:
    """`count` whole lines in UTF-8, each ended by a line feed."""

    data: bytes
    first_line: int
    count: int

    def numbers(self) -> pl.Expr:
        return pl.int_range(self.first_line, self.first_line + self.count, dtype=pl.UInt32)

    def lines(self) -> pl.DataFrame:
        """The columns `line` (from 1) and `text`, without the blank lines."""
        text = pl.Series("text", [self.data[:-1]]).cast(pl.String).str.split("\n").explode()
        lines = text.to_frame().with_row_index("line", self.first_line)
        return lines.lazy().filter(pl.col("text").str.contains(r'[^\s,;|"]')).collect()

    def head(self, count: int) -> pl.DataFrame:
        """The first of `lines`, without cutting up the whole block if it can be helped."""
        start = self.data[: self.data.find(b"\n", 1000 * count) + 1] or self.data
        lines = Block(start, self.first_line, start.count(b"\n")).lines()
        return (lines if lines.height >= count or start is self.data else self.lines()).head(count)

    def from_line(self, line: int) -> "Block":
        if (above := min(line - self.first_line, self.count)) <= 0:
            return self
        return Block(self.data.split(b"\n", above)[-1], self.first_line + above, self.count - above)


@dataclass(frozen=True)
class Column:
    index: int
    unit: float | None = None


class Reading(NamedTuple):
    """Which column holds each role, and what the user should know of that."""

    columns: dict[str, Column]
    dialect: str | None = None
    notes: Sequence[str] = ()


@dataclass
class Layout:
    """How one file is read.

    `cut` turns a batch of lines into rows: `line`; `fault`, which says why a row is damaged or is null; the
    text column `object`; and the other roles that the file has, as `joined` leaves them. `cut_clean` is a
    quicker way to the same rows, and may decline a block. A file with more than `damage_allowed` of its rows
    damaged is refused. `headings` are the file's own names, or numbers, for the columns. A unit of None is
    not stated.
    """

    format: str
    cut: Cut
    damage_allowed: float
    headings: Mapping[str, str | int] = field(default_factory=dict)
    ticks_per_s: float | None = None
    size_unit_bytes: int | None = None
    decimal_comma: bool = False
    cut_clean: Callable[[Block, Numbers], pl.DataFrame | None] | None = None
    dialect: str | None = None
    notes: Sequence[str] = ()

    @classmethod
    def of_columns(cls, name: str, cut: Cut, reading: Reading, headings: Sequence[str]) -> "Layout":
        columns = reading.columns
        units = {role: column.unit for role, column in columns.items()}
        return cls(
            name,
            cut,
            damage_allowed=0.01,
            headings={role: headings[c.index] if headings else c.index + 1 for role, c in columns.items()},
            ticks_per_s=units.get("time"),
            size_unit_bytes=int(units.get("size") or 0) or None,
            dialect=reading.dialect,
            notes=reading.notes,
        )

    def below_title(self, head: pl.DataFrame, is_row: pl.Series) -> "Layout":
        """The same, but passing over the words above the first row."""
        title = head.head(is_row.arg_max() or 0).filter(~pl.col("text").str.contains(_ROW_PIECE))["line"]
        if title.is_empty():
            return self
        return replace(self, cut=lambda lines: self.cut(lines.filter(~pl.col("line").is_in(title.to_list()))))


class UnreadableError(Exception):
    """Why a file cannot be read, and the fix. `read_trace` adds the file's name."""
