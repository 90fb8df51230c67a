"""What the headings of a table mean."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import TypeAlias

from testbed.traces._dialects import Dialect, dialect_of, key_of
from testbed.traces._model import Column, UnreadableError

NAME_THE_COLUMNS = (
    "Say which column is which, by heading or number, with workload.columns or --column, as in object=film. "
    "If there are no times, say time=-."
)

# In order of preference: beside a `url`, an `id` is only a row number.
_NAMES = {
    "time": "timestamp datetime ts unixtime time timeiso8601 timelocal edgestarttimestamp starttime "
    "eventtime requesttime arrivaltime arrival epoch t date",
    "object": "object objectid obj objid objectname requesturl requesturi url uri path key contentid content "
    "videoid video movieid movie itemid item fileid filename file resource page document title id name "
    "csuri csuristem clientrequesturi cachekey requestpath request requestline",
    "size": "size objectsize objsize filesize contentsize bodybytessent bodybytes bodysize bytes "
    "bytessent sentbytes responsesize responsebytes contentlength length scbytes edgeresponsebytes",
    "client": "client clientid clientip remoteaddr remotehost remoteip clientaddr ip host user userid "
    "cip csip cdns requestclientip requestremoteip profileid profilename",
    "site": "site siteid sitename pop popid popcode popname edgelocation edgecolocode colo datacenter "
    "datacentre edge edgeid edgename edgenode edgeserver edgesite",
    "method": "method httpmethod requestmethod verb csmethod clientrequestmethod",
    "status": "status statuscode httpstatus responsecode responsestatus response scstatus edgeresponsestatus",
    "date": "date datelocal",
    "query": "csuriquery querystring query",
    "domain": "cshost httphost requesthost vhost domain host",
    "range": "contentrange range httprange csrange",
    "range_start": "rangestart",
    "range_end": "rangeend",
    # Beside a column that is taken as the size.
    "total": "objectsize objsize filesize",
    "session": "sid cmcdsid sessionid playbacksessionid playsessionid viewingid session",
    "agent": "useragent csuseragent agent ua",
    "cache": (
        "xedgeresponseresulttype xedgeresulttype cachestatus xcache cacheresult cachestate cachehit cache"
    ),
    "cmcd": "cmcdsession cmcd",
    "cmcd_object": "cmcdobject",
    "watch": "watch watched watchtime watchduration playtime playduration played viewtime viewduration "
    "timewatched secondswatched",
    # Only a dialect or the user can say what these are.
    **dict.fromkeys(("sent", "headers", "taken"), ""),
    # How long a request took, where the time may be its start or its end.
    "took": "timetaken transfertime downloadtime responsetime requesttime requestduration elapsed",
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
_UNITS |= dict.fromkeys(("taken", "took", "watch"), _UNITS["time"])
#: As a heading's last word, these say too little.
_VAGUE = {
    "t",
    "id",
    "name",
    "key",
    "host",
    "date",
    "length",
    "response",
    "request",
    "file",
    "page",
    "resource",
    "content",
    "item",
    "user",
    "cache",
    "edge",
    "session",
    "agent",
    "title",
    "document",
    "watch",
    "played",
    "query",
    "domain",
    "video",
    "object",
}
#: A heading with one of these words is about another hop, or another part of the exchange.
_ELSEWHERE = {
    "upstream",
    "origin",
    "backend",
    "shield",
    "parent",
    "referer",
    "referrer",
    "tls",
    "ssl",
    "s",
    "dst",
    "dest",
    "destination",
}
#: By role, the words that give its names another meaning when they come just before.
_NOT_AFTER = {
    "size": {
        "cs",
        "request",
        "req",
        "header",
        "headers",
        "received",
        "in",
        "key",
        "cache",
        "window",
        "buffer",
    },
    "client": {"server", "edge", "host", "local", "target"},
    "time": {"response", "transfer", "download", "watch", "play", "view", "load", "wait", "connect"},
    "site": {"fetch", "web"},
}
#: A dialect names its own fields for all other roles.
_LEFT_TO_THE_OPERATOR = ("site", "session", "agent", "cache", "cmcd", "cmcd_object", "range")


@dataclass(frozen=True)
class Choice:
    """A heading, a column's number from 1, or None to do without the column."""

    column: str | int | None
    unit: float | None


ColumnMap: TypeAlias = Mapping[str, str | int]
Choices: TypeAlias = Mapping[str, Choice]


def choices_of(columns: ColumnMap) -> Choices:
    """A user's mapping, by role. Raises ValueError with the fix."""
    roles = {key_of(role) + suffix: (role, unit) for role in _NAMES for suffix, unit in _units(role).items()}
    choices: dict[str, Choice] = {}
    for written, column in columns.items():
        if key_of(written) not in roles:
            raise ValueError(
                f"{written[:60]!r} is not something that a column holds. Choose from {', '.join(_NAMES)}, "
                "with a unit if need be, as in time_ms or size_kB."
            )
        role, unit = roles[key_of(written)]
        if role in choices or (column != "-" and column in (each.column for each in choices.values())):
            raise ValueError(f"{written} repeats a role or a column. Give each once.")
        if (isinstance(column, int) and column < 1) or column == "" or (role, column) == ("object", "-"):
            raise ValueError(f"{written} cannot be {column!r}. Give a heading, or a column's number from 1.")
        choices[role] = Choice(None if column == "-" else column, unit)
    return choices


def candidates(headings: Sequence[str], choices: Choices) -> tuple[Dialect | None, dict[str, list[Column]]]:
    """The columns that may hold each role, best first: the user's, or the dialect's and then the usual."""
    chosen = {role: _chosen(headings, role, choice) for role, choice in choices.items()}
    keys = [key_of(heading) for heading in headings]
    dialect = dialect_of(keys)
    own = dict(dialect.names) if dialect else {}
    own["time"] = [*own.pop("began", ()), *own.get("time", ())]
    taken = {column.index for column in chosen.values() if column}
    index_of = {key: index for index, key in reversed([*enumerate(keys)]) if key and index not in taken}
    # A dialect's field has no other role than the one it gives it, but some logs keep a date in
    # `request_time`.
    spoken_for = {name for role, names in own.items() if role not in ("marks", "taken") for name in names}
    options, by_last_words = {}, _by_last_words(headings, spoken_for)
    for role, usual in _NAMES.items():
        names = [*own.get(role, ()), *(name for name in usual.split() if name not in spoken_for)]
        spellings = ((name + suffix, unit) for name in names for suffix, unit in _units(role).items())
        per_s = dialect.taken_per_s if dialect and role in ("taken", "watch") and role in own else None
        options[role] = [Column(index_of[key], unit or per_s) for key, unit in spellings if key in index_of]
        if not dialect or role in _LEFT_TO_THE_OPERATOR:
            options[role] += [each for each in by_last_words.get(role, ()) if each.index not in taken]
        if role in chosen:
            options[role] = [column for column in [chosen[role]] if column]
    if "client" in chosen and not chosen["client"]:
        options["domain"] = [
            each for each in options["domain"] if "domain" in chosen or keys[each.index] != "host"
        ]
    return dialect, options


def _by_last_words(headings: Sequence[str], spoken_for: Collection[str]) -> dict[str, list[Column]]:
    """For headings such as `http.request.method` and `edgeCacheStatus`. The longest ending decides."""
    found: list[tuple[int, str, Column]] = []
    for index, heading in enumerate(headings):
        words = [word.casefold() for word in re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[a-z0-9]+", heading)]
        is_known = key_of(heading) in _spellings() or key_of(heading) in spoken_for
        endings = ["".join(words[first:]) for first in range(len(words))]
        first = next(
            (at for at, each in enumerate(endings) if each in _spellings() and each not in _VAGUE), 0
        )
        # nginx's cache status is among its variables for the upstream.
        if (
            first
            and not is_known
            and (not _ELSEWHERE.intersection(words[:first]) or endings[first] == "cachestatus")
        ):
            found += [
                (rank, role, Column(index, unit))
                for rank, role, unit in _spellings()[endings[first]]
                if words[first - 1] not in _NOT_AFTER.get(role, ())
            ]
    options: dict[str, list[Column]] = {}
    for _, role, column in sorted(found, key=lambda each: each[0]):
        options.setdefault(role, []).append(column)
    return options


@cache
def _spellings() -> dict[str, list[tuple[int, str, float | None]]]:
    """By usual heading: its rank, role and unit."""
    spellings: dict[str, list[tuple[int, str, float | None]]] = {}
    for role, usual in _NAMES.items():
        for rank, name in enumerate(usual.split()):
            for suffix, unit in _units(role).items():
                spellings.setdefault(name + suffix, []).append((rank, role, unit))
    return spellings


def first_of_each(options: Mapping[str, Sequence[Column]]) -> dict[str, Column]:
    """No column gets two roles."""
    found: dict[str, Column] = {}
    for role, columns in options.items():
        used = {column.index for column in found.values()}
        if free := [column for column in columns if column.index not in used]:
            found[role] = free[0]
    for role, needed in (("date", "time"), ("query", "object"), ("headers", "sent"), ("taken", "time")):
        if needed not in found:
            found.pop(role, None)
    if "taken" in found:
        found.pop("took", None)
    return found


def find_columns(headings: Sequence[str], choices: Choices | None = None) -> dict[str, Column]:
    """By the headings alone."""
    return first_of_each(candidates(headings, choices or {})[1])


def units_in(row: Sequence[str], columns: dict[str, Column]) -> dict[str, Column] | None:
    """The columns with their units, if this row under the header holds those and no number."""
    units = {
        role: Column(column.index, unit)
        for role, column in columns.items()
        if column.index < len(row) and (unit := _UNITS.get(role, {}).get(key_of(row[column.index])))
    }
    return columns | units if units and not re.search(r"\d", "".join(row)) else None


def missing_roles(columns: Mapping[str, Column], choices: Choices, headings: Sequence[str] = ()) -> list[str]:
    dialect = dialect_of([*map(key_of, headings)])
    wanted = {"time": not (dialect and dialect.timeless), "object": True} | {
        role: each.column is not None for role, each in choices.items()
    }
    return [role for role, needed in wanted.items() if needed and role not in columns]


def require_columns(
    headings: Sequence[str], columns: Mapping[str, Column], choices: Choices, where: str
) -> None:
    if missing := missing_roles(columns, choices, headings):
        role = missing[0]
        what = f"column {choices[role].column!r} for the {role}" if role in choices else f"{role} column"
        raise UnreadableError(
            f"there is no {what} in {where} ({', '.join(headings)[:200]!r}). {NAME_THE_COLUMNS}"
        )


def _chosen(headings: Sequence[str], role: str, choice: Choice) -> Column | None:
    column = choice.column
    if isinstance(column, str):
        exact = [index for index, heading in enumerate(headings) if heading == column]
        near = [index for index, heading in enumerate(headings) if key_of(heading) == key_of(column) != ""]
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
    keys = [key_of(heading) for heading in headings]
    for column in columns.values():
        if keys[column.index] and keys.count(keys[column.index]) > 1:
            raise UnreadableError(
                f"line {line} has two columns called {headings[column.index]!r}. Rename or remove one."
            )
