"""A trace, and what a format hands to the step that makes one."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import polars as pl

from solvers.model import Floats, Ints

FORMATS_READ = (
    "cachebed reads uncompressed files: Common or combined Log Format; CSV or TSV with a header that "
    "names a time and an object column; rows of `time, id` or `time, id, size` with no header; "
    "or libCacheSim's binary oracleGeneral."
)


@dataclass(frozen=True, eq=False)
class Trace:
    """The requests of a file, stably sorted by time, the first at 0.

    `obj`, `client` and `site` hold, for each request, an index into the list of names, or -1 for none.
    Names are in order of first request. `size_bytes` is per object, and None if the file has no sizes
    and no default was given. Each of the file's `rows` is a request or is counted in `skipped`.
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

    def __len__(self) -> int:
        return len(self.time_s)


@dataclass(frozen=True)
class Layout:
    """How one file is read.

    `cut` turns a batch of lines into rows: `line`; `fault`, which says why a row is damaged or is null;
    the text columns `time` and `object`; and those of `size`, `client`, `site`, `method` and `status`
    that the file has. A file with more than `damage_allowed` of its rows damaged is refused.
    `headings` are the file's own names for the columns. A unit of None is not stated by the file.
    """

    format: str
    cut: Callable[[pl.DataFrame], pl.DataFrame]
    damage_allowed: float
    headings: Mapping[str, str] = field(default_factory=dict)
    ticks_per_s: float | None = None
    size_unit_bytes: int | None = None
    decimal_comma: bool = False


class UnreadableError(Exception):
    """Why a file cannot be read, and the mend. `read_trace` adds the file's name."""
