"""One cache's files. A file bears an object's number only once it is whole."""

import itertools
import json
import math
from collections.abc import Iterator
from contextlib import suppress
from io import FileIO
from pathlib import Path

from solvers.messages import Order
from solvers.model import Ints


class Disk:
    """The caller serialises access. Deleting only unlinks, so a reader that has a file open keeps it."""

    def __init__(self, folder: Path, size_bytes: Ints) -> None:
        self._folder = folder
        self._size_bytes = size_bytes
        self._spool_numbers = itertools.count()
        folder.mkdir(parents=True, exist_ok=True)

    def open(self, key: int) -> FileIO | None:
        """None if the file was deleted or cut short behind our back."""
        path = self._path(key)
        with suppress(FileNotFoundError):
            if path.stat().st_size == self._size_bytes[key]:
                return FileIO(path)
        return None

    def new_spool(self) -> Path:
        """An empty file for an object on its way in."""
        path = self._folder / f"{next(self._spool_numbers)}.partial"
        path.touch()
        return path

    def add(self, key: int, whole: Path) -> None:
        whole.replace(self._path(key))

    def delete(self, key: int) -> None:
        self._path(key).unlink(missing_ok=True)
        self._expiry(key).unlink(missing_ok=True)

    def save_expiry(self, key: int, expires_s: float) -> None:
        self._expiry(key).write_text(str(expires_s))

    def save_zero_s(self, zero_s: float) -> None:
        (self._folder / "zero").write_text(str(zero_s))

    def saved_zero_s(self, default_s: float) -> float:
        with suppress(FileNotFoundError, ValueError):
            return float((self._folder / "zero").read_text())
        return default_s

    def save_loss(self, key: int) -> None:
        """Of something that was held without a file."""
        with (self._folder / "lost").open("a") as file:
            print(key, file=file)

    def saved_losses(self) -> list[int]:
        lost = self._folder / "lost"
        return [int(line) for line in lost.read_text().split()] if lost.exists() else []

    def save_order(self, order: Order | None) -> None:
        if order:
            (self._folder / "order").write_text(json.dumps(vars(order)))

    def saved_order(self) -> Order | None:
        with suppress(FileNotFoundError, ValueError):
            return Order(**json.loads((self._folder / "order").read_text()))
        return None

    def saved_files(self) -> Iterator[tuple[int, float]]:
        """The whole files that an earlier worker left, oldest first, and when each expires."""
        for path in self._folder.glob("*.partial"):
            path.unlink()
        numbered = [path for path in self._folder.iterdir() if path.name.isdecimal()]
        for path in sorted(numbered, key=lambda path: path.stat().st_mtime_ns):
            key = int(path.name) - 1
            if 0 <= key < len(self._size_bytes) and path.stat().st_size == self._size_bytes[key]:
                expiry = self._expiry(key)
                yield key, float(expiry.read_text() or 0) if expiry.exists() else math.inf
            else:
                path.unlink()

    def _path(self, key: int) -> Path:
        return self._folder / str(key + 1)

    def _expiry(self, key: int) -> Path:
        return self._folder / f"{key + 1}.expires"
