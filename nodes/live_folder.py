"""The files that an encoder writes into the folder while the testbed is up.

Each takes the next of a ring of cache keys when some daemon is first asked for it. Daemons know every other
file's key and size from the start, and learn these from a table that they share.
"""

import os
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path, PurePosixPath

from nodes.files import FolderCatalogue, is_playlist

#: The even places of the ring are for playlists.
RING_KEYS = 2048
_SHARED = Path("live")


class LiveFolder:
    """It writes each file's name and size into this daemon's own copy of the catalogue."""

    def __init__(self, files: FolderCatalogue) -> None:
        self._files, self.first_key = files, len(files) - RING_KEYS
        _SHARED.mkdir(exist_ok=True)
        with closing(_connect()) as table:
            table.execute(
                "CREATE TABLE IF NOT EXISTS files (key PRIMARY KEY, turn, name, size, modified_ns, path)"
            )

    def key_of(self, name: str) -> int | None:
        """Of the file as it is now. None unless it is an ordinary one, under a live playlist's folder."""
        path, files = self._files.folder / name, self._files
        parts = PurePosixPath(name).parts
        is_within = any(parts[: len(each)] == each for each in files.live_folders)
        try:
            if not is_within or any(part.startswith(".") for part in parts) or not path.is_file():
                return None
            if not Path(os.path.realpath(path)).is_relative_to(files.folder):
                return None
            with path.open("rb") as file, closing(_connect()) as table, table:
                found = os.fstat(file.fileno())
                table.execute("BEGIN IMMEDIATE")
                version = name, found.st_size, found.st_mtime_ns
                if row := table.execute(
                    "SELECT key FROM files WHERE (name, size, modified_ns) = (?, ?, ?)", version
                ).fetchone():
                    return int(row[0])
                odd = not is_playlist(name)
                [turn] = table.execute(
                    "SELECT coalesce(max(turn) + 2, ?) FROM files WHERE turn % 2 = ?", (odd, odd)
                ).fetchone()
                key: int = self.first_key + turn % RING_KEYS
                if not odd:
                    # The encoder may replace a playlist before the origin has sent it.
                    with (path := (_SHARED / str(key)).absolute()).open("wb") as copy:
                        shutil.copyfileobj(file, copy)
                        copy.truncate(found.st_size)
                    os.utime(path, ns=(found.st_atime_ns, found.st_mtime_ns))
                table.execute(
                    "REPLACE INTO files VALUES (?, ?, ?, ?, ?, ?)", (key, turn, *version, str(path))
                )
                return key
        except (OSError, ValueError):
            return None

    def look_up(self, key: int) -> bool | None:
        """Whether the key stands for another file than when this was last called. None if for none yet."""
        files = self._files
        with closing(_connect()) as table:
            row = table.execute("SELECT path, size, modified_ns FROM files WHERE key = ?", (key,)).fetchone()
        if row is None:
            return None
        is_new: bool = row != (files.names[key], files.size_bytes[key], files.modified_ns[key])
        files.names[key], files.size_bytes[key], files.modified_ns[key] = row  # type: ignore[index]
        files.file_bytes[key] = files.size_bytes[key]
        return is_new


def live_names() -> dict[int, str]:
    """By key, the latest file that had it."""
    if not _SHARED.exists():
        return {}
    with closing(_connect()) as table:
        return dict(table.execute("SELECT key, name FROM files"))


def _connect() -> sqlite3.Connection:
    table = sqlite3.connect(_SHARED / "files.db", timeout=30, isolation_level=None)
    table.execute("PRAGMA synchronous = OFF")
    return table
