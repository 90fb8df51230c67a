"""The files that a scenario names: whether they have changed, and copies for other machines."""

import hashlib
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TypeAlias

from testbed.errors import InputError
from testbed.inputs import FILE_KEYS, examine_file, files_matching, fixed_part
from testbed.scenario import Scenario
from testbed.units import format_size
from testbed.workload.access import trace_keys
from testbed.workload.folder.listing import list_folder

MAX_SENT_BYTES = 1_000_000_000

#: Contents by path, within the folder that a worker keeps for a sweep.
Parcel: TypeAlias = Mapping[str, bytes]


@dataclass(frozen=True, eq=False)
class Input:
    """A file or a catalogue's folder. `stamps` has the size and time of each of its files.

    The key names `pattern` within the folder, if that is given.
    """

    key: tuple[str, ...]
    path: Path
    stamps: dict[Path, tuple[int, int]]
    digest: str
    pattern: Path = Path()

    @property
    def copy(self) -> Path:
        """Its place in a parcel. The name stays, because notes quote it and some readers go by it."""
        return Path(
            self.digest[:16], self.path.resolve().name if self.path.name in ("", "..") else self.path.name
        )

    def has_changed(self) -> bool:
        try:
            return any(_stamp(file) != stamp for file, stamp in self.stamps.items())
        except OSError:
            return True


class Inputs:
    """Looks at each input once, however many points name it."""

    def __init__(self) -> None:
        self._seen: dict[tuple[tuple[str, ...], Path], Input] = {}

    def of(self, scenario: Scenario) -> tuple[Input, ...]:
        named = [
            *((key, getattr(getattr(scenario, key[0]), key[1], None)) for key in FILE_KEYS),
            *trace_keys(scenario),
        ]
        for key, path in named:
            if path and (key, path) not in self._seen:
                self._seen[key, path] = _examine(scenario, key, path)
        return tuple(self._seen[key, path] for key, path in named if path)


def pack(inputs: Collection[Input]) -> Parcel:
    total_bytes = sum(size_bytes for each in inputs for size_bytes, _ in each.stamps.values())
    if total_bytes > MAX_SENT_BYTES:
        raise InputError(
            f"the scenario's files hold {format_size(total_bytes)}, and a scheduler's workers can be sent at "
            f"most {format_size(MAX_SENT_BYTES)}. Compress or shorten the trace, or leave out --scheduler."
        )
    return {
        (each.copy / file.relative_to(each.path)).as_posix(): file.read_bytes()
        for each in inputs
        for file in each.stamps
    }


def unpack(parcel: Parcel, folder: Path) -> None:
    for name, content in parcel.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content)


def _examine(scenario: Scenario, key: tuple[str, ...], path: Path) -> Input:
    if key[-1] == "trace":
        files, folder = files_matching(path), fixed_part(path)
        digests = [(str(file.relative_to(folder)), examine_file("", file).sha256) for file in files]
        digest = hashlib.sha256(repr(digests).encode()).hexdigest()
        return Input(key, folder, {file: _stamp(file) for file in files}, digest, path.relative_to(folder))
    if key[-1] == "folder":
        # A folder of films is too long to read, so its listing stands for it.
        stamps = {path / name: _stamp(path / name) for name in list_folder(scenario).names}
        return Input(key, path, stamps, hashlib.sha256(repr(stamps).encode()).hexdigest())
    try:
        stamps = {path: _stamp(path)}
        if not path.is_file():
            raise scenario.error(
                key, f"{path} is not an ordinary file, which every point could read. Give one."
            )
        return Input(key, path, stamps, str(examine_file(".".join(key), path).sha256))
    except OSError as error:
        fix = "Give the file's path, absolute or relative to the scenario's folder."
        raise scenario.error(key, f"{path}: {error.strerror}. {fix}") from None


def _stamp(file: Path) -> tuple[int, int]:
    found = file.stat()
    return found.st_size, found.st_mtime_ns
