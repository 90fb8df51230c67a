"""Common Log Format, the combined format, which adds fields at the end of the line, and their relatives."""

import re
from functools import partial

import polars as pl

from testbed.traces._columns import Choices, find_columns, require_columns
from testbed.traces._model import Column, Layout
from testbed.traces._roles import joined

# Apache's vhost_combined starts with the host. Proxies list their own addresses after the client's.
_LINE = (
    r"^\s*(?:(?<domain>[^\s:,]+)(?::[0-9]+)?\s+(?<visitor>[^\s,-][^\s,]*)(?:,\s*\S+)*\s+\S+\s+\S+"
    r"|(?<client>\S+?)(?:,\s+\S+?)*(?:\s+\S+){0,2})\s+\[(?<time>[^\]]+)\]\s+"
    r'"(?<request>.*?)"\s+(?<status>[0-9]{3}|-)\s+(?<size>[0-9]+|-)(?:\s+(?<rest>.*)|$)'
)
_TIDY_LINE = (
    r'^\S*[^\s,] \S+ \S+ \[[^\s\]]+ [^\s\]]+\] "[A-Z]+ [^\s"]+ HTTP/[0-9.]+" [0-9]{3} (?:[0-9]+|-)(?: |$)'
)
_COMBINED = r'"\s+\d{3}\s+\S+\s+".*"\s+"'
_EXTRA = re.compile(r'([A-Za-z][\w.-]*)=(?:"[^"]*"|\S*)|"[^"]*"|\S+')
#: The roles that the fields at the end of a line may have. nginx's `rt` ends at the line's time.
_EXTRA_ROLES = ("site", "cache", "range", "session", "agent", "watch", "cmcd", "cmcd_object", "taken", "took")
_OWN_KEYS = {"rt": "taken", "request_time": "taken", "msec": "time"}
_CACHE_STATUS = r'(?:^|\s)"?(HIT|MISS|EXPIRED|STALE|UPDATING|REVALIDATED|BYPASS|TCP_\w+)"?(?:\s|$)'


def recognise(head: pl.DataFrame, choices: Choices) -> Layout | None:
    """A user may name the extras, but not the fields that every line has."""
    fits = head["text"].str.contains(_LINE)
    if not fits.any() or not set(choices) <= set(_EXTRA_ROLES):
        return None
    name = "combined" if head["text"].filter(fits).str.contains(_COMBINED).all() else "clf"
    rests = _capture(head.filter(fits))["rest"].drop_nulls()
    keys = list(dict.fromkeys(key for rest in rests for key in _EXTRA.findall(rest) if key))
    columns = {role: each for role, each in find_columns(keys, choices).items() if role in _EXTRA_ROLES}
    require_columns(
        keys, columns | dict.fromkeys(("time", "object"), Column(0)), choices, "the lines' key=value fields"
    )
    for index, key in enumerate(keys):
        if key in _OWN_KEYS and not {_OWN_KEYS[key], "took"} & set(choices):
            columns[_OWN_KEYS[key]] = Column(index)
    if "taken" in columns:
        columns.pop("took", None)
    values = {role: _extra(keys[column.index]) for role, column in columns.items()}
    if "cache" not in {*columns, *choices} and rests.str.contains(_CACHE_STATUS).any():
        values["cache"] = pl.col("rest").str.extract(_CACHE_STATUS)
    if "time" in values:
        logged = pl.col("time").str.to_datetime("%d/%b/%Y:%H:%M:%S %z", strict=False).dt.epoch("s")
        values["time"] = pl.coalesce(values["time"], logged.cast(pl.String))
    if name == "combined" and "agent" not in {*columns, *choices}:
        values["agent"] = pl.col("rest").str.splitn('"', 5).struct[3]
    headings = {role: keys[column.index] for role, column in columns.items()}
    # Servers do write broken lines, so only a file that is mostly something else is refused.
    layout = Layout(name, partial(_cut, joined(values, columns)), damage_allowed=0.5, headings=headings)
    return layout.below_title(head, fits)


def _extra(key: str) -> pl.Expr:
    value = (" " + pl.col("rest")).str.extract(rf' {pl.escape_regex(key)}=(?:"[^"]*"|\S*)', 0)
    return value.str.slice(len(key) + 2).str.strip_chars('"')


def _cut(extras: dict[str, pl.Expr], lines: pl.DataFrame) -> pl.DataFrame:
    # Capturing groups is several times slower than splitting, so it is kept for the odd lines.
    tidy = lines["text"].str.contains(_TIDY_LINE)
    rows = _split(lines.filter(tidy))
    if not tidy.all():
        rows = rows.merge_sorted(_capture(lines.filter(~tidy)).select(rows.columns), "line")
    return rows.lazy().with_columns(**extras).drop("rest").collect()


def _split(lines: pl.DataFrame) -> pl.DataFrame:
    names = [
        "client",
        "ident",
        "user",
        "clock",
        "zone",
        "method",
        "object",
        "protocol",
        "status",
        "size",
        "rest",
    ]
    words = pl.col("text").str.splitn(" ", len(names)).struct.rename_fields(names)
    return (
        lines.with_columns(words)
        .unnest("text")
        .select(
            "line",
            "client",
            "object",
            "status",
            "size",
            "rest",
            time=pl.col("clock").str.strip_prefix("[") + " " + pl.col("zone").str.strip_suffix("]"),
            method=pl.col("method").str.strip_prefix('"'),
            domain=pl.lit(None, pl.String),
            fault=pl.lit(None, pl.String),
        )
    )


def _capture(lines: pl.DataFrame) -> pl.DataFrame:
    fields = lines.lazy().select("line", pl.col("text").str.extract_groups(_LINE)).unnest("text")
    return fields.with_columns(
        **joined({"request": pl.col("request")}, {}),
        client=pl.coalesce("visitor", "client"),
        fault=pl.when(pl.col("time").is_null()).then(pl.lit("not in Common Log Format")),
    ).collect()
