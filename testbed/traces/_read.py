"""Recognising a file's format and reading it."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import polars as pl

from testbed.errors import InputError
from testbed.traces._columns import Choices, ColumnMap, choices_of
from testbed.traces._filter import RowFilter
from testbed.traces._formats import clf, har, ids, json_lines, oracle_general, parquet, table, w3c, words
from testbed.traces._formats.prefixes import unwrappers
from testbed.traces._keys import KeyChoice, Keys
from testbed.traces._lines import line_blocks
from testbed.traces._model import FORMATS_READ, Block, Cut, Layout, Trace, UnreadableError
from testbed.traces._normalise import normalise
from testbed.traces._unpack import packing_of, peek, read_blocks, refuse_too_large, seekable, unpack

_HEAD_LINES = 100


def read_trace(
    path: Path,
    default_size_bytes: int | None = None,
    columns: ColumnMap | None = None,
    ranges: bool = True,
    key: KeyChoice | None = None,
) -> Trace:
    """The requests in a log, table or binary trace, whose format is recognised from its content.

    An object that never has a positive size takes `default_size_bytes`, or else is left out.
    `columns` says which heading, or which column from 1, holds what, as in {"object": "film", "time_ms": 3}.
    Without `ranges`, a request for part of an object counts as one for all of it.
    `key` says what of a URL is no part of its object's name, in place of the defaults.
    Raises InputError if the file cannot be read or holds no request.
    """
    try:
        choices = choices_of(columns or {})
    except ValueError as error:
        raise InputError(f"{path}: {error}") from None
    try:
        with ExitStack() as stack:
            return normalise(
                _take(path, choices, Keys(key or KeyChoice()), stack), default_size_bytes, ranges
            )
    except UnreadableError as error:
        raise InputError(f"{path}: {error}") from None
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Give the path of a trace file you can read.") from None


def _take(path: Path, choices: Choices, keys: Keys, stack: ExitStack) -> RowFilter:
    file_bytes = path.stat().st_size
    refuse_too_large(file_bytes)
    start, blocks = peek(read_blocks(stack.enter_context(path.open("rb"))))
    # Records have no signature, and their first time may spell any other format's.
    packing = None if oracle_general.recognise(start) else packing_of(start)
    if packing:
        start, blocks = peek(unpack(stack.enter_context(seekable(path, blocks)), packing))
    if layout := oracle_general.recognise(start):
        if choices:
            raise UnreadableError("is an oracleGeneral trace, whose fields are fixed. Name no columns.")
        batches = oracle_general.read_records(blocks, file_bytes)
    elif parquet.recognise(start):
        layout, batches = parquet.read(
            stack.enter_context(seekable(None if packing else path, blocks)), choices
        )
    elif har.recognise(start):
        layout, batches = har.read(blocks, path, choices)
    elif packing_of(start):
        raise UnreadableError("is compressed twice. Unpack it once.")
    else:
        return _take_text(blocks, path, choices, keys)
    row_filter = RowFilter(layout, keys)
    with ThreadPoolExecutor(1) as ahead:
        batch = next(batches, None)
        while batch is not None:
            coming = ahead.submit(next, batches, None)
            row_filter.take(layout.cut(batch))
            batch = coming.result()
    return row_filter


def _take_text(data: Iterator[bytes], path: Path, choices: Choices, keys: Keys) -> RowFilter:
    blocks = line_blocks(data, path)
    first = next((block for block in blocks if block.head(1).height), None)
    if first is None:
        raise UnreadableError(f"is empty. {FORMATS_READ}")
    layout = _recognise(first.head(_HEAD_LINES), choices)
    row_filter = RowFilter(layout, keys)

    def cut(block: Block | None) -> pl.DataFrame | None:
        if block is None:
            return None
        if layout.cut_clean and (rows := layout.cut_clean(block, row_filter.plain_numbers)) is not None:
            return rows
        lines = block.lines()
        return layout.cut(lines) if lines.height else lines

    # The first block teaches the filter. After it, each is read and cut while the one before is filtered.
    with ThreadPoolExecutor(1) as ahead:
        rows = cut(first)
        while rows is not None:
            if row_filter.clock is None:
                row_filter.take(rows)
                rows = rows.clear()
            coming = ahead.submit(lambda: cut(next(blocks, None)))
            row_filter.take(rows)
            rows = coming.result()
    return row_filter


def _recognise(head: pl.DataFrame, choices: Choices) -> Layout:
    """The strictest format comes first. Those with fixed fields are not for a user who names columns."""
    for name, unwrapped in unwrappers(head):
        if inner := _recognise_log(unwrapped(head), choices, wrapped=True):
            return _wrapped(inner, unwrapped, name)
    layout = (
        w3c.recognise(head, choices)
        or _recognise_log(head, choices)
        or table.recognise(head, choices)
        or ids.recognise(head)
    )
    if layout is None:
        line, text = head.row(0)
        raise UnreadableError(f"is not in a known format: line {line} is {text[:80]!r}. {FORMATS_READ}")
    return layout


def _recognise_log(head: pl.DataFrame, choices: Choices, wrapped: bool = False) -> Layout | None:
    layout = json_lines.recognise(head, choices) or clf.recognise(head, choices)
    return layout or (None if choices else words.recognise(head, tables=not wrapped))


def _wrapped(inner: Layout, unwrapped: Cut, name: str) -> Layout:
    """The server's other messages come the same way, and are not requests."""
    notes = [*inner.notes, f"What {name} logging adds to each line is passed over."]
    return replace(inner, cut=lambda lines: inner.cut(unwrapped(lines)), damage_allowed=0.5, notes=notes)
