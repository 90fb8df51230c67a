"""Puts together what a log spreads over several fields, and takes apart what it writes in one."""

from collections.abc import Mapping

import polars as pl

from testbed.traces._model import Column
from testbed.traces._values import GROUPED

_CLOCK = r"^([0-9]+):([0-9]{2}):([0-9.]+)$"


def joined(values: Mapping[str, pl.Expr], columns: Mapping[str, Column]) -> dict[str, pl.Expr]:
    """From each role's text, the columns that `Layout.cut` gives.

    `took` and `watch` are then in seconds. So is `taken`, which is there as well if `time` is a request's
    end.
    """
    values = dict(values)
    if "date" in values:
        values["time"] = values.pop("date") + " " + values["time"]
    if "began" in values:
        values["time"] = pl.coalesce(values.pop("began"), values["time"])
    for role in {"taken", "took", "watch"}.intersection(values):
        values[role] = _seconds(values[role], columns[role].unit or 1)
    if "taken" in values:
        values["took"] = values["taken"]
    if headers := [values.pop(role) for role in ("cmcd", "cmcd_object") if role in values]:
        values["cmcd"] = pl.concat_str(headers, separator=",", ignore_nulls=True)
    if "request" in values:
        words = values.pop("request").str.strip_chars().str.splitn(" ", 2)
        values.setdefault("method", words.struct[0])
        values["object"] = words.struct[1].str.replace(r"(?:^| )HTTP/[0-9.]+$", "").str.strip_chars()
    if "query" in values:
        path, query = values["object"], values.pop("query").str.strip_prefix("?")
        is_apart = ~query.is_in(["", "-"]) & ~path.str.contains("?", literal=True)
        values["object"] = pl.when(is_apart).then(path + "?" + query).otherwise(path)
    if "sent" in values:
        header_bytes = count_of(values.pop("headers", pl.lit("0"))).fill_null(0)
        values["sent"] = sent = count_of(values["sent"]) - header_bytes
        size = count_of(values.get("size", pl.lit("0")))
        values["size"] = pl.when(size > 0).then(size).otherwise(sent).cast(pl.String)
    return values


def _seconds(cell: pl.Expr, per_s: float) -> pl.Expr:
    """A number, or hours, minutes and seconds. Null for what is neither."""
    text = cell.cast(pl.String).str.replace(",", ".", literal=True).str.strip_suffix("s")
    number = text.cast(pl.Float64, strict=False) / per_s
    parts = pl.when(number.is_null()).then(text).str.extract_groups(_CLOCK)
    hours, minutes, seconds = (parts.struct[place].cast(pl.Float64, strict=False) for place in range(3))
    length_s = pl.coalesce(number, (hours * 60 + minutes) * 60 + seconds)
    return pl.when(length_s.is_between(0, 1e7)).then(length_s)


def count_of(cell: pl.Expr) -> pl.Expr:
    """Null for what is not a count of bytes, such as - or -1."""
    text = cell.cast(pl.String)
    # Bytes are whole, so 6.245 and 6,245 can only be thousands.
    plain = pl.when(text.str.contains(GROUPED)).then(text.str.replace_all(r"\D", "")).otherwise(text)
    number = plain.cast(pl.Float64, strict=False)
    return pl.when(number.is_between(0, 1e15)).then(number.cast(pl.Int64, strict=False))
