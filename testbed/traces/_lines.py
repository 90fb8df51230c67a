"""Text as blocks of whole, numbered lines, so that it is never all in memory."""

import re
from collections.abc import Iterator
from itertools import chain
from pathlib import Path

import numpy as np

from testbed.text import decode_blocks
from testbed.traces._model import FORMATS_READ, Block, UnreadableError

BLOCK_BYTES = 1 << 24
MAX_FILE_BYTES = 10 * 10**9
MAX_LINE_BYTES = 10**6
MAX_LINES = 50 * 10**6

_NOT_TEXT = {
    rb"\xd0\xcf\x11\xe0": "an Excel workbook. Save the sheet as CSV",
    rb"(?s).{257}ustar[\0 ][0 ]": "a tar archive. Unpack it first",
    rb"7z\xbc\xaf|Rar!\x1a|\x04\x22\x4d\x18|\x1f\x9d": "packed with 7z, rar, lz4 or compress. Unpack it",
    rb"(?s)(.{0,63}?[\x01-\x03]){4}.{0,63}?\0{5}": "binary. Convert it to CSV",
}


def line_blocks(blocks: Iterator[bytes], path: Path) -> Iterator[Block]:
    rest, first_line = b"", 1
    for data in map(str.encode, decode_blocks(_text_only(blocks), path)):
        end = data.rfind(b"\n") + 1
        if end:
            block = _checked(b"".join([rest, memoryview(data)[:end]]), first_line)
            rest, first_line = b"", first_line + block.count
            yield block
        rest += data[end:]
        if len(rest) > MAX_LINE_BYTES:
            raise _too_long(first_line)
    if rest:
        yield _checked(rest + b"\n", first_line)


def refuse_too_many(count: int, what: str, fix: str = "Use a part of it") -> None:
    if count > MAX_LINES:
        raise UnreadableError(f"is over the limit of {MAX_LINES:,} {what}. {fix}.")


def _checked(data: bytes, first_line: int) -> Block:
    start = 0
    while start < len(data):
        end = data.rfind(b"\n", start, start + MAX_LINE_BYTES + 1)
        if end < 0:
            raise _too_long(first_line + data.count(b"\n", 0, start))
        start = end + 1
    count = int(np.count_nonzero(np.frombuffer(data, np.uint8) == ord("\n")))
    refuse_too_many(first_line - 1 + count, "lines")
    return Block(data, first_line, count)


def _too_long(line: int) -> UnreadableError:
    return UnreadableError(
        f"line {line} is over the limit of {MAX_LINE_BYTES:,} bytes. A trace has one request a line."
    )


def _text_only(blocks: Iterator[bytes]) -> Iterator[bytes]:
    first = next(blocks, b"")
    for signature, what in _NOT_TEXT.items():
        if re.match(signature, first[: 512 if b"ustar" in signature else 128]):
            raise UnreadableError(f"is {what}. {FORMATS_READ}")
    return chain([first], blocks)
