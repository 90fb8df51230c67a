"""Recognising a file's format and reading it."""

import re
from itertools import chain
from pathlib import Path

import polars as pl

from testbed.errors import InputError
from testbed.traces import _clf, _oracle_general, _table
from testbed.traces._lines import read_blocks, read_lines
from testbed.traces._model import FORMATS_READ, Layout, Trace, UnreadableError
from testbed.traces._normalise import normalise

_HEAD_LINES = 100

# Each is shown the first lines and returns a Layout or None. The strictest comes first.
_FORMATS = (_clf.recognise, _table.recognise)

_NOT_READ = {
    r"#Fields:": "a W3C extended log",
    r"\d+\.\d+ +\d+ +\S+ +[A-Z_]+/\d{3} ": "a Squid log",
    r'\s*\[?\s*\{\s*("|$)': "JSON",
}


def read_trace(path: Path, default_size_bytes: int | None = None) -> Trace:
    """The requests in a log, table or binary trace, whose format is recognised from its content.

    An object that never has a positive size takes `default_size_bytes`, or else is left out.
    Raises InputError if the file cannot be read or holds no request.
    """
    try:
        blocks = read_blocks(path)
        start = next(blocks, b"")
        blocks = chain([start], blocks)
        if layout := _oracle_general.recognise(start):
            records = _oracle_general.read_records(blocks, path.stat().st_size)
            return normalise(map(layout.cut, records), layout, default_size_bytes)
        batches = read_lines(blocks, path)
        first = next(batches, None)
        if first is None:
            raise UnreadableError(f"is empty. {FORMATS_READ}")
        layout = _recognise(first.head(_HEAD_LINES))
        return normalise(map(layout.cut, chain([first], batches)), layout, default_size_bytes)
    except UnreadableError as error:
        raise InputError(f"{path}: {error}") from None
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Give the path of a trace file you can read.") from None


def _recognise(head: pl.DataFrame) -> Layout:
    for pattern, what in _NOT_READ.items():
        if any(re.match(pattern, text) for text in head["text"].head(5)):
            raise UnreadableError(f"looks like {what}. Convert it to CSV. {FORMATS_READ}")
    for recognise in _FORMATS:
        if layout := recognise(head):
            return layout
    line, text = head.row(0)
    raise UnreadableError(f"is not in a known format: line {line} is {text[:80]!r}. {FORMATS_READ}")
