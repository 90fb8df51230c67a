"""The one place where users' text is decoded."""

import codecs
import io
import logging
from collections.abc import Iterable, Iterator
from itertools import chain
from pathlib import Path

from bs4.dammit import UnicodeDammit

from testbed.errors import InputError

_log = logging.getLogger(__name__)


def decode_text(data: bytes, path: Path, declared: str = "utf-8") -> str:
    """The text of a file, without a byte-order mark and with every line ending as a line feed.

    A mark decides the encoding. Without one it is UTF-8, or else the `declared` one, or else Windows-1252.
    """
    return "".join(decode_blocks([data], path, declared))


def decode_blocks(blocks: Iterable[bytes], path: Path, declared: str = "utf-8") -> Iterator[str]:
    """`decode_text` for a file that comes in pieces. The first piece decides the encoding."""
    blocks = iter(blocks)
    first, second = next(blocks, b""), next(blocks, b"")
    start = first + second.partition(b"\n")[0] + b" " * 4
    found = UnicodeDammit(start, user_encodings=["utf-8", declared, "windows-1252", "latin-1"])
    encoding = found.detector.sniffed_encoding or found.original_encoding or "utf-8"
    decoder = io.IncrementalNewlineDecoder(codecs.getincrementaldecoder(encoding)("backslashreplace"), True)
    for block in chain([first, second], blocks, [None]):
        if "\0" in (text := decoder.decode(block or b"", block is None)):
            raise InputError(f"{path}: holds zero bytes, so it is binary or damaged. Save it as UTF-8 text.")
        # Joining files leaves marks in the middle, and DOS tools end a file with Ctrl-Z.
        yield text.replace("\ufeff", "").removesuffix("\x1a")
    if encoding in ("windows-1252", "latin-1") and encoding != declared.lower():
        _log.warning("%s is not UTF-8; read as Windows-1252. If names look wrong, save it as UTF-8.", path)
