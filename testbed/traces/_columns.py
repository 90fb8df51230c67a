"""What the headings of a table mean."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from testbed.traces._model import UnreadableError

# In order of preference: beside a `url`, an `id` is only a row number.
_NAMES = {
    "time": "timestamp datetime ts unixtime time requesttime arrivaltime arrival epoch t date",
    "object": "object objectid obj objid objectname url uri requesturl requesturi path key contentid content "
    "videoid video movieid movie itemid item fileid filename file resource page document id name",
    "size": "size objectsize objsize filesize contentsize bytes bytessent bodybytessent responsesize "
    "responsebytes contentlength length",
    "client": "client clientid clientip remoteaddr remotehost ip host user userid",
    "site": "site siteid sitename",
    "method": "method httpmethod requestmethod verb",
    "status": "status statuscode httpstatus responsecode responsestatus response",
}
_UNITS: dict[str, dict[str, float]] = {
    "time": {
        **dict.fromkeys(["s", "sec", "secs", "seconds"], 1),
        **dict.fromkeys(["ms", "msec", "millis", "milliseconds"], 1e3),
        **dict.fromkeys(["us", "μs", "usec", "micros", "microseconds"], 1e6),
        **dict.fromkeys(["ns", "nanos", "nanoseconds"], 1e9),
        **dict.fromkeys(["min", "minutes"], 1 / 60),
    },
    "size": {"b": 1, "bytes": 1, "kb": 1e3, "mb": 1e6, "gb": 1e9, "kib": 2**10, "mib": 2**20, "gib": 2**30},
}


@dataclass(frozen=True)
class Column:
    index: int
    unit: float | None = None


def find_columns(headings: Sequence[str]) -> dict[str, Column]:
    """The column for each of time, object, size, client, site, method and status that has one.

    A `date` beside the time is the column "date".
    """
    keys = [_key(heading) for heading in headings]
    found = {}
    for role, names in _NAMES.items():
        units = {"": None, **_UNITS.get(role, {})}
        if role == "time":
            units["utc"] = None
        spellings = ((name + suffix, unit) for name in names.split() for suffix, unit in units.items())
        for key, unit in spellings:
            if key in keys:
                found[role] = Column(keys.index(key), unit)
                break
    if "date" in keys and keys[found["time"].index] != "date":
        found["date"] = Column(keys.index("date"))
    return found


def refuse_repeats(headings: Sequence[str], columns: dict[str, Column], line: int) -> None:
    keys = [_key(heading) for heading in headings]
    for column in columns.values():
        if keys.count(keys[column.index]) > 1:
            raise UnreadableError(
                f"line {line} has two columns called {headings[column.index]!r}. Rename or remove one."
            )


def _key(heading: str) -> str:
    return re.sub(r"[\W_]", "", heading.casefold())
