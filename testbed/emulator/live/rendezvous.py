"""How `exec` finds the testbeds that are up: a file for each, in a folder that only their user can open.

A testbed holds a lock on its file, so one that a killed process left is never believed. Nothing listens.
"""

import fcntl
import json
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass, field
from hashlib import sha256
from pathlib import Path
from typing import TextIO

from testbed.errors import EmulatorError, InputError


@dataclass(frozen=True)
class Entry:
    """Namespaces are paths. `sites` is empty while the testbed starts. `access` is behind access links."""

    name: str
    pid: int
    user_namespace: str | None = None
    sites: dict[str, str] = field(default_factory=dict)
    access: dict[str, str] = field(default_factory=dict)


@contextmanager
def claim(name: str) -> Iterator[Callable[[Entry], None]]:
    """Hold a name. What this yields replaces the entry."""

    def publish(entry: Entry) -> None:
        with _folder():
            _write(file, entry)

    with _folder() as folder:
        if others := [entry for entry in _read(folder) if entry.name == name]:
            raise InputError(
                f"a testbed named {name!r} is already up, as process {others[0].pid}. "
                "Stop it, or give this one another --name."
            )
        path = folder / f"{sha256(os.fsencode(name)).hexdigest()[:16]}.json"
        file = path.open("w", encoding="ascii")
        fcntl.flock(file, fcntl.LOCK_EX)
        _write(file, Entry(name, os.getpid()))
    with file:
        try:
            yield publish
        finally:
            with _folder():
                path.unlink(missing_ok=True)


def entries() -> list[Entry]:
    with _folder() as folder:
        return _read(folder)


def _write(file: TextIO, entry: Entry) -> None:
    file.seek(0)
    file.truncate()
    json.dump(asdict(entry), file)
    file.flush()


def _read(folder: Path) -> list[Entry]:
    found = []
    for path in folder.glob("*.json"):
        with path.open(encoding="ascii") as file:
            try:
                fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
            except BlockingIOError:
                found.append(Entry(**json.load(file)))
            else:
                path.unlink()
    return sorted(found, key=lambda entry: entry.name)


def _location() -> Path:
    """Not under TMPDIR, which is often set for `up` alone. sudo may pass on another user's runtime folder."""
    user = os.geteuid()
    runtime = Path(os.environ.get("XDG_RUNTIME_DIR", ""))
    with suppress(OSError):
        if runtime.is_absolute() and runtime.stat().st_uid == user:
            return runtime / "cachebed"
    return Path(f"/tmp/cachebed-up-{user}")


@contextmanager
def _folder() -> Iterator[Path]:
    """The folder, for this process alone. It exists only while it holds something."""
    folder = _location()
    while True:
        with suppress(FileExistsError):
            folder.mkdir(mode=0o700)
        if (descriptor := _open_private(folder)) is None:
            continue
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX)
            # Whoever held the lock before may have removed the folder.
            if _still_at(folder, descriptor):
                try:
                    yield folder
                finally:
                    with suppress(OSError):
                        folder.rmdir()
                return
        finally:
            os.close(descriptor)


def _open_private(folder: Path) -> int | None:
    """None if the folder has just gone."""
    refusal = EmulatorError(
        f"{folder} is not a folder that only you can open. Remove it, or set XDG_RUNTIME_DIR to one of yours."
    )
    try:
        descriptor = os.open(folder, os.O_RDONLY | os.O_DIRECTORY | os.O_NOFOLLOW)
    except FileNotFoundError:
        return None
    except OSError:
        raise refusal from None
    found = os.fstat(descriptor)
    if found.st_uid != os.geteuid() or found.st_mode & 0o077:
        os.close(descriptor)
        raise refusal
    return descriptor


def _still_at(folder: Path, descriptor: int) -> bool:
    try:
        return os.path.samestat(folder.lstat(), os.fstat(descriptor))
    except FileNotFoundError:
        return False
