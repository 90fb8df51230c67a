"""A catalogue whose objects are the user's own files, and their bytes."""

import errno
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from io import FileIO
from pathlib import Path, PurePosixPath
from urllib.parse import quote

from nodes.content import Content
from nodes.http.protocol import entity_tag, object_path
from solvers.model import Catalogue, Chunks, Ints

_LONGEST_PATH = 1000


@dataclass(frozen=True, eq=False)
class FolderCatalogue(Catalogue):
    """`names` are paths within `folder`. Each file had `file_bytes` and `modified_ns` when it was listed."""

    folder: Path
    file_bytes: Ints
    modified_ns: Ints
    #: Of each segment that is a byte range: the whole file's index, and where in that it begins.
    ranges: Mapping[int, tuple[int, int]] = field(default_factory=dict)
    #: Those that an encoder is still writing, if the testbed stays up. Their files have no fixed keys.
    live_manifests: Sequence[str] = ()

    @cached_property
    def live_folders(self) -> set[tuple[str, ...]]:
        return {PurePosixPath(name).parent.parts for name in self.live_manifests}

    @cached_property
    def paths(self) -> dict[str, int]:
        listed = self.names[: self.live.first_key] if self.live else self.names
        return {name: obj for obj, name in enumerate(listed) if obj not in self.ranges}

    def range_of(self, obj: int, part: range) -> int | None:
        """The segment that is exactly these bytes of a file, if there is one."""
        return self._by_bytes.get((obj, part.start, len(part)))

    @cached_property
    def _by_bytes(self) -> dict[tuple[int, ...], int]:
        return {(*at, int(self.size_bytes[key])): key for key, at in self.ranges.items()}

    def open(self, obj: int) -> FileIO:
        """Refuses a file that has changed, because caches may hold what it was."""
        path = self.folder / self.names[obj]
        file = FileIO(path)
        found = os.fstat(file.fileno())
        if (found.st_size, found.st_mtime_ns) != (self.file_bytes[obj], self.modified_ns[obj]):
            file.close()
            raise OSError(errno.ESTALE, "changed since the testbed started", str(path))
        return file


class FileContent(Content):
    """An object that `scale` has shrunk is the start of its file, and one that it has grown repeats it."""

    def __init__(self, catalogue: FolderCatalogue) -> None:
        self._catalogue = catalogue

    def read(self, obj: int, offset: int, count_bytes: int) -> bytes:
        obj, first = self._catalogue.ranges.get(obj, (obj, 0))
        file_bytes, offset = int(self._catalogue.file_bytes[obj]), first + offset
        pieces = []
        with self._catalogue.open(obj) as file:
            while count_bytes > 0:
                start = offset % file_bytes
                pieces.append(os.pread(file.fileno(), min(count_bytes, file_bytes - start), start))
                if not pieces[-1]:
                    raise OSError(errno.EIO, "a file of the catalogue was cut short", file.name)
                offset += len(pieces[-1])
                count_bytes -= len(pieces[-1])
        return b"".join(pieces)


class ChunkContent(Content):
    """By cache key, the same bytes as the whole files have."""

    def __init__(self, chunks: Chunks, whole: Content) -> None:
        self._chunks, self._whole = chunks, whole

    def read(self, obj: int, offset: int, count_bytes: int) -> bytes:
        title = int(self._chunks.first_key.searchsorted(obj, "right")) - 1
        return self._whole.read(title, int(self._chunks.start_bytes[obj]) + offset, count_bytes)


def path_of(files: Catalogue, key: int, numbered: Callable[[int], str] = object_path) -> str:
    """What a request for it asks for. Logs and packet captures then read as a CDN's do."""
    name = files.names[key]
    quoted = quote(name, errors="replace")
    is_listed = (
        isinstance(files, FolderCatalogue)
        and files.paths.get(name) == key
        and f"files/{name}" not in files.paths
    )
    if is_listed and len(quoted) <= _LONGEST_PATH:
        return f"/files/{quoted}"
    return numbered(key) + f"?name={quoted[:_LONGEST_PATH]}" * (name != str(key + 1))


def range_name(name: str, start: int) -> str:
    return f"{name} from byte {start}"


def tag_of(catalogue: Catalogue, seed: int, obj: int) -> str:
    """An object's entity tag. A file's changes with the time that the file was last written."""
    tag = entity_tag(seed, obj, int(catalogue.size_bytes[obj]))
    return f"{tag}-{catalogue.modified_ns[obj]:x}" if isinstance(catalogue, FolderCatalogue) else tag


def content_of(catalogue: Catalogue, seed: int) -> Content:
    return FileContent(catalogue) if isinstance(catalogue, FolderCatalogue) else Content(seed)


def stored_content(catalogue: Catalogue, seed: int) -> Content:
    """By cache key."""
    served = content_of(catalogue.served, seed)
    return ChunkContent(catalogue.chunks, served) if catalogue.chunks else served


def is_playlist(name: str) -> bool:
    return name.lower().endswith((".m3u8", ".mpd"))
