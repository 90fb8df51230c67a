"""Formats with no header and a fixed order of fields, each described by one expression in dialects.toml."""

from functools import partial

import polars as pl

from testbed.traces._dialects import Dialect, dialects
from testbed.traces._model import Column, Layout
from testbed.traces._roles import joined

_HEADER = r"(?:\w\W*[\t,;].*){3}\w|(?i)\b(?:time|ts|timestamp|t)\b"


def recognise(head: pl.DataFrame, tables: bool) -> Layout | None:
    for each in (each for each in dialects() if each.line and (tables or not each.is_table)):
        fits = head["text"].str.contains(each.line)
        above = head["text"].head(fits.arg_max() or 0)
        if not fits.any() or 2 * fits.sum() < head.height - len(above):
            continue
        # Numbers under a header mean what the header says.
        last, rows = above.tail(1), _cut(each, head.filter(fits))
        is_header = last.str.contains(_HEADER) & ~last.str.contains(r"[0-9]{9}")
        as_wide = last.str.count_matches(r"\S+") == len(head["text"][len(above)].split())
        if each.is_table and (is_header | (as_wide & each.in_order)).any():
            continue
        if each.in_order and not rows["time"].cast(pl.Float64).is_sorted():
            continue
        return Layout(
            each.name,
            partial(_cut, each),
            damage_allowed=0.01 if each.is_table else 0.5,
            ticks_per_s=None if each.in_order else 1,
            notes=[each.note] if each.note else [],
        ).below_title(head, fits)
    return None


def _cut(dialect: Dialect, lines: pl.DataFrame) -> pl.DataFrame:
    fields = lines.lazy().select("line", pl.col("text").str.extract_groups(dialect.line)).unnest("text")
    values = {role: pl.col(role) for role in fields.collect_schema().names()[1:]}
    fault = pl.when(pl.col("time").is_null()).then(pl.lit(f"not in {dialect.title} format"))
    roles = joined(values, {"taken": Column(0, dialect.taken_per_s)})
    return fields.select("line", fault=fault, **roles).collect()
