"""A file as batches of numbered lines, so that its text is never all in memory."""

import re
from collections.abc import Iterator
from functools import partial
from itertools import chain
from pathlib import Path

import polars as pl

from testbed.text import decode_blocks
from testbed.traces._model import FORMATS_READ, UnreadableError

BLOCK_BYTES = 1 << 24
MAX_FILE_BYTES = 10 * 10**9
MAX_LINE_BYTES = 10**6
MAX_LINES = 50 * 10**6

_NOT_TEXT = {
    rb"\x1f\x8b": "compressed with gzip. Unpack it first",
    rb"BZh[1-9](1AY&SY|\x17rE8P)": "compressed with bzip2. Unpack it first",
    rb"\xfd7zXZ": "compressed with xz. Unpack it first",
    rb"\x28\xb5\x2f\xfd": "compressed with zstd. Unpack it first",
    rb"PK\x03\x04": "a zip archive or a workbook. Unpack it, or save the sheet as CSV",
    rb"\xd0\xcf\x11\xe0": "an Excel workbook. Save the sheet as CSV",
    rb"PAR1\x15": "a Parquet file. Convert it to CSV",
    rb"(?s)(.{0,63}?[\x01-\x03]){4}.{0,63}?\0{5}": "binary. Convert it to CSV",
}


def read_blocks(path: Path) -> Iterator[bytes]:
    if path.stat().st_size > MAX_FILE_BYTES:
        raise UnreadableError(f"is over the limit of {MAX_FILE_BYTES / 1e9:g} GB. Use a part of it.")
    with path.open("rb") as file:
        yield from iter(partial(file.read, BLOCK_BYTES), b"")


def read_lines(blocks: Iterator[bytes], path: Path) -> Iterator[pl.DataFrame]:
    """Batches with the columns `line` (from 1) and `text`. Blank lines are left out; no batch is empty."""
    rest, first_line = "", 1
    for text in chain(decode_blocks(_text_only(blocks), path), ["\n"]):
        pieces = pl.Series("text", [rest + text]).str.split("\n").explode()
        lines = pieces.to_frame().with_row_index("line", first_line)
        too_long = lines.filter(pl.col("text").str.len_bytes() > MAX_LINE_BYTES)
        if too_long.height:
            raise UnreadableError(
                f"line {too_long['line'][0]} is over the limit of {MAX_LINE_BYTES:,} bytes. "
                "A trace has one request a line."
            )
        rest, first_line = lines["text"][-1], lines["line"][-1]
        if first_line - 1 > MAX_LINES:
            raise UnreadableError(f"is over the limit of {MAX_LINES:,} lines. Use a part of it.")
        lines = lines.head(-1).filter(pl.col("text").str.contains(r'[^\s,;|"]'))
        if lines.height:
            yield lines


def _text_only(blocks: Iterator[bytes]) -> Iterator[bytes]:
    first = next(blocks, b"")
    for signature, what in _NOT_TEXT.items():
        if re.match(signature, first[:128]):
            raise UnreadableError(f"is {what}. {FORMATS_READ}")
    yield first
    yield from blocks
