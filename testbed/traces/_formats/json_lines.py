"""JSON Lines: one object a line, whose keys are read like a table's headings."""

import json
import re
from dataclasses import replace
from typing import Any

import polars as pl

from testbed.traces._columns import Choices, find_columns, require_columns
from testbed.traces._guesses import settle
from testbed.traces._model import FORMATS_READ, Layout, Reading, UnreadableError
from testbed.traces._roles import joined

_MAX_DEPTH = 3
_MAY_COME_LATE = (
    "size",
    "client",
    "site",
    "range",
    "range_start",
    "range_end",
    "total",
    "session",
    "cmcd",
    "cmcd_object",
)
# Numbers keep their spelling, so that an id is the same text as in a table.
_DECODER = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str)


def recognise(head: pl.DataFrame, choices: Choices) -> Layout | None:
    records = [_record(text) for text in head["text"]]
    fits = pl.Series([record is not None for record in records])
    if 2 * fits.sum() < head.height or re.match(r"\s*[\[{]\s*$", head["text"][0]):
        if any(re.match(r'\s*\[?\s*\{\s*("|$)', text) for text in head["text"].head(5)):
            raise UnreadableError(
                f"is JSON, but not one object a line. Save it as JSON Lines. {FORMATS_READ}"
            )
        return None
    keys = _keys(records)
    require_columns(keys, find_columns(keys, choices), choices, "the first records")
    reading = settle(keys, lambda index: _cells(records, keys[index]), choices)
    names = {role: keys[column.index] for role, column in reading.columns.items()}

    def cut(lines: pl.DataFrame) -> pl.DataFrame:
        parts = (_cut(part, names, reading, choices) for part in lines.iter_slices())
        return pl.concat(parts, how="diagonal")

    return replace(Layout.of_columns("jsonl", cut, reading, keys), headings=names).below_title(head, fits)


def _cut(lines: pl.DataFrame, names: dict[str, str], reading: Reading, choices: Choices) -> pl.DataFrame:
    records = [_record(text) for text in lines["text"]]
    keys = _keys(records)
    # Writers leave out keys that have no value, so the first records may not have shown them all.
    for role, column in find_columns(keys, choices).items():
        may_be_late = role in _MAY_COME_LATE or (role == "query" and reading.dialect)
        if may_be_late and (column.unit or 1) == 1 and keys[column.index] not in names.values():
            names.setdefault(role, keys[column.index])
    cells = pl.DataFrame({role: _cells(records, key) for role, key in names.items()})
    faults = pl.Series(
        [None if record is not None else "not a JSON object" for record in records], dtype=pl.String
    )
    values = joined({role: pl.col(role).str.strip_chars() for role in names}, reading.columns)
    return cells.select(line=lines["line"], fault=faults, **values)


def _record(text: str) -> dict[str, Any] | None:
    try:
        record = _DECODER.decode(text)
    except (ValueError, RecursionError):
        return None
    return _flat(record, _MAX_DEPTH) if isinstance(record, dict) else None


def _flat(record: dict[str, Any], depth: int) -> dict[str, Any]:
    """Nested keys are joined with dots."""
    if depth and dict in map(type, record.values()):
        for key in [key for key, value in record.items() if isinstance(value, dict)]:
            record |= {f"{key}.{inner}": value for inner, value in _flat(record.pop(key), depth - 1).items()}
    return record


def _keys(records: list[dict[str, Any] | None]) -> list[str]:
    return list(dict.fromkeys(key for record in records if record for key in record))


def _cells(records: list[dict[str, Any] | None], key: str) -> list[str]:
    values = (record.get(key) if record else None for record in records)
    return [_text(value) for value in values]


def _text(value: object) -> str:
    if isinstance(value, str):
        # An escape can spell half a surrogate pair, which is not text.
        return value if value.isascii() else value.encode(errors="backslashreplace").decode()
    return "" if value is None else json.dumps(value)
