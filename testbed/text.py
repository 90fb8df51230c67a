"""The one place where users' text is decoded."""

import codecs
import io
import logging
from collections.abc import Iterable, Iterator
from itertools import chain
from pathlib import Path

from testbed.errors import InputError

_log = logging.getLogger(__name__)

# UTF-32 comes first because its little-endian mark starts with UTF-16's.
_WIDE_ENCODINGS = ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be")
_SNIFF_BYTES = 4096
_WINDOWS_1252 = [bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(256)]
_LEGACY = "cachebed-windows-1252"


def decode_text(data: bytes, path: Path) -> str:
    """The text of a file, without a byte-order mark and with every line ending as a line feed.

    UTF-8, UTF-16 and UTF-32 are recognised. Bytes that are not UTF-8 are read as Windows-1252, with a
    logged warning, since a file does not say which legacy code page it is in. `path` is for messages.
    """
    return "".join(decode_blocks([data], path))


def decode_blocks(blocks: Iterable[bytes], path: Path) -> Iterator[str]:
    """`decode_text` for a file that comes in pieces. The first piece decides the encoding."""
    return (block.decode() for block in utf8_blocks(blocks, path))


def utf8_blocks(blocks: Iterable[bytes], path: Path) -> Iterator[bytes]:
    """`decode_blocks` as UTF-8. A piece that needs no change is not copied."""
    blocks = iter(blocks)
    first = next(blocks, b"")
    encoding = _encoding_of(first[:_SNIFF_BYTES])
    decoder = codecs.getincrementaldecoder(encoding)()
    newlines = io.IncrementalNewlineDecoder(None, translate=True)
    for block in chain([first], blocks, [None]):
        in_step = encoding == "utf-8" and not decoder.getstate()[0] and not newlines.getstate()[1]
        if block and in_step and block.isascii() and not any(byte in block for byte in b"\0\r\x1a"):
            yield block
            continue
        final = block is None
        text = newlines.decode(_decode(decoder, block or b"", final, path), final)
        if "\0" in text:
            raise InputError(f"{path}: holds zero bytes, so it is binary or damaged. Save it as UTF-8 text.")
        # Joining files leaves marks in the middle, and DOS tools end a file with Ctrl-Z.
        yield text.replace("\ufeff", "").removesuffix("\x1a").encode()


def _encoding_of(head: bytes) -> str:
    for encoding in _WIDE_ENCODINGS:
        if head.startswith("\ufeff".encode(encoding)):
            return encoding
    if b"\0" in head:
        for encoding in _WIDE_ENCODINGS:
            text = head.decode(encoding, "replace")
            plain = sum(" " <= char <= "~" or char in "\t\r\n" for char in text)
            if "\0" not in text and plain > len(text) / 2:
                return encoding
    return "utf-8"


def _decode(decoder: codecs.IncrementalDecoder, block: bytes, final: bool, path: Path) -> str:
    try:
        return decoder.decode(block, final)
    except UnicodeDecodeError as error:
        if error.encoding != "utf-8":
            raise InputError(
                f"{path}: starts as {error.encoding.upper()} but is damaged or cut short ({error.reason}). "
                "Save it again, as UTF-8."
            ) from None
    decoder.errors = _LEGACY
    text = decoder.decode(block, final)
    if "\0" not in text:
        _log.warning("%s is not UTF-8; read as Windows-1252. If names look wrong, save it as UTF-8.", path)
    return text


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    """Decodes only the offending bytes, so that one stray byte does not garble a UTF-8 file."""
    assert isinstance(error, UnicodeDecodeError)
    return "".join(_WINDOWS_1252[byte] for byte in error.object[error.start : error.end]), error.end


codecs.register_error(_LEGACY, _as_windows_1252)
