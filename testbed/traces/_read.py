"""Recognising a file's format and reading it."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path

import polars as pl

from testbed.errors import InputError
from testbed.traces import _clf, _ids, _json_lines, _oracle_general, _parquet, _table, _w3c, _words
from testbed.traces._columns import Choices, ColumnMap, choices_of
from testbed.traces._lines import line_blocks
from testbed.traces._model import FORMATS_READ, Block, Layout, Trace, UnreadableError
from testbed.traces._normalise import normalise
from testbed.traces._sieve import Sieve
from testbed.traces._unpack import packing_of, peek, read_blocks, refuse_too_large, seekable, unpack

_HEAD_LINES = 100


def read_trace(path: Path, default_size_bytes: int | None = None, columns: ColumnMap | None = None) -> Trace:
    """The requests in a log, table or binary trace, whose format is recognised from its content.

    An object that never has a positive size takes `default_size_bytes`, or else is left out.
    `columns` says which heading, or which column from 1, holds what, as in {"object": "film", "time_ms": 3}.
    Raises InputError if the file cannot be read or holds no request.
    """
    try:
        choices = choices_of(columns or {})
    except ValueError as error:
        raise InputError(f"{path}: {error}") from None
    try:
        with ExitStack() as stack:
            return normalise(_sift(path, choices, stack), default_size_bytes)
    except UnreadableError as error:
        raise InputError(f"{path}: {error}") from None
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Give the path of a trace file you can read.") from None


def _sift(path: Path, choices: Choices, stack: ExitStack) -> Sieve:
    file_bytes = path.stat().st_size
    refuse_too_large(file_bytes)
    start, blocks = peek(read_blocks(stack.enter_context(path.open("rb"))))
    # Records have no signature, and their first time may spell any other format's.
    packing = None if _oracle_general.recognise(start) else packing_of(start)
    if packing:
        start, blocks = peek(unpack(stack.enter_context(seekable(path, blocks)), packing))
    if layout := _oracle_general.recognise(start):
        if choices:
            raise UnreadableError("is an oracleGeneral trace, whose fields are fixed. Name no columns.")
        batches = _oracle_general.read_records(blocks, file_bytes)
    elif _parquet.recognise(start):
        layout, batches = _parquet.read(
            stack.enter_context(seekable(None if packing else path, blocks)), choices
        )
    elif packing_of(start):
        raise UnreadableError("is compressed twice. Unpack it once.")
    else:
        return _sift_text(blocks, path, choices)
    sieve = Sieve(layout)
    for batch in batches:
        sieve.sift(layout.cut(batch))
    return sieve


def _sift_text(data: Iterator[bytes], path: Path, choices: Choices) -> Sieve:
    blocks = line_blocks(data, path)
    first = next((block for block in blocks if block.head(1).height), None)
    if first is None:
        raise UnreadableError(f"is empty. {FORMATS_READ}")
    layout = _recognise(first.head(_HEAD_LINES), choices)
    sieve = Sieve(layout)

    def cut(block: Block | None) -> pl.DataFrame | None:
        if block is None:
            return None
        if layout.cut_clean and (rows := layout.cut_clean(block, sieve.plain_numbers)) is not None:
            return rows
        lines = block.lines()
        return layout.cut(lines) if lines.height else lines

    # The first block teaches the sieve. After it, each is read and cut while the one before is sifted.
    with ThreadPoolExecutor(1) as ahead:
        rows = cut(first)
        while rows is not None:
            if sieve.clock is None:
                sieve.sift(rows)
                rows = rows.clear()
            coming = ahead.submit(lambda: cut(next(blocks, None)))
            sieve.sift(rows)
            rows = coming.result()
    return sieve


def _recognise(head: pl.DataFrame, choices: Choices) -> Layout:
    """The strictest format comes first. Those with fixed fields are not for a user who names columns."""
    layout = (
        _w3c.recognise(head, choices)
        or _json_lines.recognise(head, choices)
        or (None if choices else _clf.recognise(head) or _words.recognise(head))
        or _table.recognise(head, choices)
        or _ids.recognise(head)
    )
    if layout is None:
        line, text = head.row(0)
        raise UnreadableError(f"is not in a known format: line {line} is {text[:80]!r}. {FORMATS_READ}")
    return layout
