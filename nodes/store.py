"""One cache's files. A file bears an object's number only once it is whole."""

import itertools
from collections.abc import Callable
from io import FileIO
from pathlib import Path

from solvers.eviction.base import EvictionPolicy
from solvers.model import Ints


class Store:
    """A folder kept in step with an eviction policy. The caller serialises access.

    Eviction only unlinks, so a reader that has a file open keeps it to the end. `on_change` hears of each
    object that comes (True) or goes (False).
    """

    def __init__(
        self, folder: Path, policy: EvictionPolicy, size_bytes: Ints, on_change: Callable[[int, bool], None]
    ) -> None:
        self._on_change = on_change
        self.policy = policy
        self._folder = folder
        self._size_bytes = size_bytes
        self._spool_numbers = itertools.count()
        folder.mkdir(parents=True, exist_ok=True)
        self._recover()

    def open(self, obj: int) -> FileIO | None:
        """The object's file, if it is held. One that was deleted or cut short behind our back is not."""
        if obj not in self.policy:
            return None
        path = self._path(obj)
        try:
            if path.stat().st_size == self._size_bytes[obj]:
                return FileIO(path)
        except FileNotFoundError:
            pass
        self.drop(obj)
        return None

    def new_spool(self) -> Path:
        """An empty file for an object on its way in."""
        path = self._folder / f"{next(self._spool_numbers)}.partial"
        path.touch()
        return path

    def insert(self, obj: int, whole: Path, now_s: float) -> None:
        """Move a complete file into the store, and delete those that the policy evicts for it."""
        whole.replace(self._path(obj))
        for victim in self.policy.insert(obj, int(self._size_bytes[obj]), now_s):
            self._on_change(victim, False)
            self._path(victim).unlink(missing_ok=True)
        if obj in self.policy:
            self._on_change(obj, True)
        else:
            self._path(obj).unlink(missing_ok=True)

    def drop(self, obj: int) -> None:
        if obj in self.policy:
            self.policy.remove(obj)
            self._on_change(obj, False)
            self._path(obj).unlink(missing_ok=True)

    def _path(self, obj: int) -> Path:
        return self._folder / str(obj + 1)

    def _recover(self) -> None:
        """Take over what an earlier worker left, oldest first."""
        for path in self._folder.glob("*.partial"):
            path.unlink()
        numbered = [path for path in self._folder.iterdir() if path.name.isdecimal()]
        for path in sorted(numbered, key=lambda path: path.stat().st_mtime_ns):
            obj = int(path.name) - 1
            if 0 <= obj < len(self._size_bytes) and path.stat().st_size == self._size_bytes[obj]:
                self.insert(obj, path, 0.0)
            else:
                path.unlink()
