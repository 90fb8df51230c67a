"""A file as blocks of bytes, unpacked if it is compressed."""

import bz2
import gzip
import lzma
import re
import sys
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from io import BufferedIOBase, BufferedReader, RawIOBase
from itertools import chain
from pathlib import Path, PurePosixPath
from tempfile import TemporaryFile
from typing import IO, Any

from testbed.traces import _lines
from testbed.traces._model import FORMATS_READ, UnreadableError

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

#: Real traces shrink 5 to 30 times. The ratio is not checked until this many bytes have come out.
MAX_RATIO = 200
UNCHECKED_BYTES = 64 * 10**6

_PIECE_BYTES = 1 << 16
_MOVIELENS_RATINGS = ("ratings.csv", "ratings.dat", "u.data")
_DAMAGE = (EOFError, OSError, zlib.error, lzma.LZMAError, zstd.ZstdError, zipfile.BadZipFile, MemoryError)


class _Streams(RawIOBase):
    """Joined bzip2 or xz streams. `bz2.open` and `lzma.open` take a damaged later one for the file's end."""

    def __init__(
        self, file: IO[bytes], new: Callable[[], bz2.BZ2Decompressor | lzma.LZMADecompressor]
    ) -> None:
        self._file, self._new, self._stream = file, new, new()

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        data = b""
        while not data:
            packed = b""
            if self._stream.eof:
                more = chain([self._stream.unused_data], iter(partial(self._file.read, _PIECE_BYTES), b""))
                # Zeros may pad a stream.
                if not (packed := next(filter(None, (piece.lstrip(b"\0") for piece in more)), b"")):
                    return 0
                self._stream = self._new()
            elif self._stream.needs_input and not (packed := self._file.read(_PIECE_BYTES)):
                raise EOFError("it ends inside a stream")
            data = self._stream.decompress(packed, len(buffer))
        buffer[: len(data)] = data
        return len(data)


def _open_zip(file: IO[bytes]) -> IO[bytes]:
    try:
        archive = zipfile.ZipFile(file)
        member = _trace_in(archive)
        if member.compress_type in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            return archive.open(member)
    except RuntimeError:
        pass
    # zipfile puts no bound on what one read of its other methods unpacks.
    raise UnreadableError("is a zip archive with a password or an unusual method. Unpack it first.")


_PACKINGS: dict[str, tuple[bytes, Callable[[Any], IO[bytes] | BufferedIOBase]]] = {
    "gzip": (rb"\x1f\x8b\x08", gzip.open),
    "bzip2": (
        rb"BZh[1-9](1AY&SY|\x17rE8P)",
        lambda file: BufferedReader(_Streams(file, bz2.BZ2Decompressor)),
    ),
    "xz": (rb"\xfd7zXZ", lambda file: BufferedReader(_Streams(file, lzma.LZMADecompressor))),
    "zstd": (rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18", zstd.open),
    "zip": (rb"PK(\x03\x04|\x05\x06)", _open_zip),
}


def packing_of(start: bytes) -> str | None:
    return next((name for name, (signature, _) in _PACKINGS.items() if re.match(signature, start)), None)


def read_blocks(file: IO[bytes] | BufferedIOBase) -> Iterator[bytes]:
    total_bytes = 0
    for block in iter(partial(file.read, _lines.BLOCK_BYTES), b""):
        total_bytes += len(block)
        refuse_too_large(total_bytes)
        yield block


def refuse_too_large(size_bytes: int) -> None:
    if size_bytes > _lines.MAX_FILE_BYTES:
        raise UnreadableError(f"is over the limit of {_lines.MAX_FILE_BYTES / 1e9:g} GB. Use a part of it.")


def peek(blocks: Iterator[bytes]) -> tuple[bytes, Iterator[bytes]]:
    """The first block, and all the blocks."""
    start = next(blocks, b"")
    return start, chain([start], blocks)


@contextmanager
def seekable(path: Path | None, blocks: Iterable[bytes]) -> Iterator[IO[bytes]]:
    """The file at `path`, or a temporary one that holds `blocks` if they come from a pipe or an archive."""
    if path and path.is_file():
        with path.open("rb") as file:
            yield file
        return
    with TemporaryFile() as copy:
        copy.writelines(blocks)
        copy.seek(0)
        yield copy


def unpack(file: IO[bytes], packing: str) -> Iterator[bytes]:
    try:
        with _PACKINGS[packing][1](file) as stream:
            yield from _within_ratio(read_blocks(stream), file, file.tell())
    except _DAMAGE as error:
        raise UnreadableError(
            f"is compressed with {packing}, but damaged or cut short ({error}). Copy the file again."
        ) from None


def _within_ratio(blocks: Iterator[bytes], packed: IO[bytes], start: int) -> Iterator[bytes]:
    """Blocks are held back while the ratio is too high, so that no time goes into parsing a bomb."""
    held, total_bytes = [], 0
    for block in blocks:
        held.append(block)
        total_bytes += len(block)
        if total_bytes <= MAX_RATIO * (packed.tell() - start):
            yield from held
            held.clear()
        elif total_bytes > UNCHECKED_BYTES:
            raise UnreadableError(
                f"unpacks to over the limit of {MAX_RATIO} times its size. If it is a trace, unpack it first."
            )
    yield from held


def _trace_in(archive: zipfile.ZipFile) -> zipfile.ZipInfo:
    if {"[Content_Types].xml", "mimetype"} & set(archive.namelist()):
        raise UnreadableError(f"is a workbook or a document. Save the sheet as CSV. {FORMATS_READ}")
    aside = r"(?i)(^|/)(__MACOSX/|\.DS_Store$|(readme|licen[cs]e)[^/]*$)"
    files = [each for each in archive.infolist() if not (each.is_dir() or re.search(aside, each.filename))]
    files = [each for each in files if PurePosixPath(each.filename).name in _MOVIELENS_RATINGS] or files
    if len(files) != 1:
        names = "".join(f" {each.filename[:60]!r}" for each in files[:5])
        raise UnreadableError(f"is a zip archive of {len(files):,} files{names}. Give one trace, unpacked.")
    return files[0]
