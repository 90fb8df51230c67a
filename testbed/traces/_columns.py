"""What the headings of a table mean."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TypeAlias

from testbed.traces._model import Column, UnreadableError

NAME_THE_COLUMNS = (
    "Say which column is which, by heading or number, with workload.columns or --column, as in object=film. "
    "If there are no times, say time=-."
)

# In order of preference: beside a `url`, an `id` is only a row number.
_NAMES = {
    "time": "timestamp datetime ts unixtime time timeiso8601 timelocal edgestarttimestamp requesttime "
    "arrivaltime arrival epoch t date",
    "object": "object objectid obj objid objectname url uri requesturl requesturi path key contentid content "
    "videoid video movieid movie itemid item fileid filename file resource page document id name "
    "csuri csuristem clientrequesturi",
    "size": "size objectsize objsize filesize contentsize bytes bytessent bodybytessent responsesize "
    "responsebytes contentlength length scbytes edgeresponsebytes",
    "client": "client clientid clientip remoteaddr remotehost ip host user userid cip cdns requestclientip "
    "requestremoteip",
    "site": "site siteid sitename",
    "method": "method httpmethod requestmethod verb csmethod clientrequestmethod",
    "status": "status statuscode httpstatus responsecode responsestatus response scstatus edgeresponsestatus",
}
#: The other parts of a URL, where the object is only W3C's `cs-uri-stem`.
_URL_PARTS = {"query": "csuriquery", "domain": "cshost"}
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
class Choice:
    """A heading, a column's number from 1, or None to do without the column."""

    column: str | int | None
    unit: float | None


ColumnMap: TypeAlias = Mapping[str, str | int]
Choices: TypeAlias = Mapping[str, Choice]


def choices_of(columns: ColumnMap) -> Choices:
    """A user's mapping, by role. Raises ValueError with the mend."""
    roles = {role + suffix: (role, unit) for role in _NAMES for suffix, unit in _units(role).items()}
    choices: dict[str, Choice] = {}
    for written, column in columns.items():
        if _key(written) not in roles:
            raise ValueError(
                f"{written[:60]!r} is not something that a column holds. Choose from {', '.join(_NAMES)}, "
                "with a unit if need be, as in time_ms or size_kB."
            )
        role, unit = roles[_key(written)]
        if role in choices or (column != "-" and column in (each.column for each in choices.values())):
            raise ValueError(f"{written} repeats a role or a column. Give each once.")
        if (isinstance(column, int) and column < 1) or column == "" or (role, column) == ("object", "-"):
            raise ValueError(f"{written} cannot be {column!r}. Give a heading, or a column's number from 1.")
        choices[role] = Choice(None if column == "-" else column, unit)
    return choices


def find_columns(headings: Sequence[str], choices: Choices | None = None) -> dict[str, Column]:
    """The column for each of time, object, size, client, site, method and status that has one.

    A `date` beside the time is the column "date", and the parts of a URL are "query" and "domain".
    """
    choices = choices or {}
    chosen = {role: _chosen(headings, role, choice) for role, choice in choices.items()}
    found = {role: column for role, column in chosen.items() if column}
    taken = {column.index for column in found.values()}
    keys = ["" if index in taken else _key(heading) for index, heading in enumerate(headings)]
    present = set(keys)
    for role, names in _NAMES.items():
        units = _units(role) if role not in choices else {}
        spellings = ((name + suffix, unit) for name in names.split() for suffix, unit in units.items())
        for key, unit in spellings:
            if key in present:
                found[role] = Column(keys.index(key), unit)
                break
    if "date" in keys and "time" in found and keys[found["time"].index] != "date":
        found["date"] = Column(keys.index("date"))
    if "object" in found and keys[found["object"].index] == "csuristem":
        found |= {part: Column(keys.index(key)) for part, key in _URL_PARTS.items() if key in keys}
    return found


def units_in(row: Sequence[str], columns: dict[str, Column]) -> dict[str, Column] | None:
    """The columns with their units, if this row under the header holds those and no number."""
    units = {
        role: Column(column.index, unit)
        for role, column in columns.items()
        if column.index < len(row) and (unit := _UNITS.get(role, {}).get(_key(row[column.index])))
    }
    return columns | units if units and not re.search(r"\d", "".join(row)) else None


def missing_roles(columns: Mapping[str, Column], choices: Choices) -> list[str]:
    wanted = {"time": True, "object": True} | {
        role: each.column is not None for role, each in choices.items()
    }
    return [role for role, needed in wanted.items() if needed and role not in columns]


def require_columns(
    headings: Sequence[str], columns: Mapping[str, Column], choices: Choices, where: str
) -> None:
    if missing := missing_roles(columns, choices):
        role = missing[0]
        what = f"column {choices[role].column!r} for the {role}" if role in choices else f"{role} column"
        raise UnreadableError(
            f"there is no {what} in {where} ({', '.join(headings)[:200]!r}). {NAME_THE_COLUMNS}"
        )


def is_http_status(cells: Iterable[str], choices: Choices) -> bool:
    """A `status` or `response` with no HTTP code in it is something else, such as HIT and MISS."""
    return "status" in choices or any(re.match(r"[1-5]\d\d\b", cell) for cell in cells)


def _chosen(headings: Sequence[str], role: str, choice: Choice) -> Column | None:
    column = choice.column
    if isinstance(column, str):
        exact = [index for index, heading in enumerate(headings) if heading == column]
        near = [index for index, heading in enumerate(headings) if _key(heading) == _key(column) != ""]
        index = (exact or near or [len(headings)])[0]
    else:
        index = len(headings) if column is None else column - 1
    if index >= len(headings):
        return None
    words = re.findall(r"[^\W_]+", headings[index].casefold())
    return Column(index, choice.unit or (_units(role).get(words[-1]) if len(words) > 1 else None))


def _units(role: str) -> dict[str, float | None]:
    return {"": None, **_UNITS.get(role, {}), **({"utc": None} if role == "time" else {})}


def refuse_repeats(headings: Sequence[str], columns: dict[str, Column], line: int) -> None:
    keys = [_key(heading) for heading in headings]
    for column in columns.values():
        if keys[column.index] and keys.count(keys[column.index]) > 1:
            raise UnreadableError(
                f"line {line} has two columns called {headings[column.index]!r}. Rename or remove one."
            )


def _key(heading: str) -> str:
    return re.sub(r"[\W_]", "", heading.casefold())
