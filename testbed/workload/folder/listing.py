"""Which files of a folder become objects, and why the others do not."""

import os
import re
import stat
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import numpy as np

from solvers.model import Ints
from testbed.scenario.model import Scenario

MAX_ENTRIES = 1_000_000

# Bytes that are not UTF-8 reach Python as surrogates.
_UNWRITABLE = re.compile("[\x00-\x1f\x7f\ud800-\udfff]")
_KEY = ("catalogue", "folder")

#: By reason, the names that were left out.
_LeftOut = defaultdict[str, list[str]]


@dataclass(frozen=True, eq=False)
class Listing:
    """`names` are paths within `folder`, with forward slashes, in order."""

    folder: Path
    names: list[str]
    size_bytes: Ints
    modified_ns: Ints
    notes: list[str]


def list_folder(scenario: Scenario) -> Listing:
    assert scenario.catalogue.folder is not None
    folder = Path(os.path.realpath(scenario.catalogue.folder))
    left_out: _LeftOut = defaultdict(list)
    try:
        entries = list(islice(_walk(folder, left_out), MAX_ENTRIES + 1))
    except OSError as error:
        fix = "Give a folder that you can read, absolute or relative to the scenario's."
        raise scenario.error(_KEY, f"{scenario.catalogue.folder}: {error.strerror}. {fix}") from None
    if len(entries) > MAX_ENTRIES:
        raise scenario.error(
            _KEY, f"{folder} has more than {MAX_ENTRIES:,} entries. Choose a smaller folder."
        )
    files = {}
    for name in sorted(filter(None, entries)):
        found = _examine(folder, name)
        if isinstance(found, str):
            left_out[found].append(name)
        else:
            files[name] = found.st_size, found.st_mtime_ns
    notes = [
        f"{folder.name}: left out {len(names):,}, such as {min(names)!r}: {reason}."
        for reason, names in sorted(left_out.items())
    ]
    if not files:
        raise scenario.error(_KEY, " ".join([f"{folder} has no file to serve. Choose another.", *notes]))
    size_bytes, modified_ns = np.array(list(files.values()), dtype=np.int64).T.copy()
    return Listing(folder, list(files), size_bytes, modified_ns, notes)


def _walk(folder: Path, left_out: _LeftOut) -> Iterator[str | None]:
    """For each entry, its name if it may be a file. Links to folders are not followed, so none can loop."""
    waiting = [""]
    while waiting:
        prefix = waiting.pop()
        try:
            with os.scandir(folder / prefix) as entries:
                for entry in entries:
                    name = prefix + entry.name
                    if entry.name.startswith("."):
                        left_out["hidden"].append(name)
                    elif _UNWRITABLE.search(entry.name):
                        left_out["the name is not UTF-8, or has a control character"].append(name)
                    elif entry.is_dir(follow_symlinks=False):
                        waiting.append(f"{name}/")
                    else:
                        yield name
                        continue
                    yield None
        except OSError:
            if not prefix:
                raise
            left_out["cannot be read"].append(prefix)


def _examine(folder: Path, name: str) -> os.stat_result | str:
    """A file's status, or why it is left out."""
    path = folder / name
    try:
        found = path.lstat()
        if stat.S_ISLNK(found.st_mode):
            if not Path(os.path.realpath(path)).is_relative_to(folder):
                return "a link that leaves the folder"
            found = path.stat()
    except OSError:
        return "cannot be read"
    if not stat.S_ISREG(found.st_mode):
        return "a link to a folder" if stat.S_ISDIR(found.st_mode) else "not an ordinary file"
    if not os.access(path, os.R_OK):
        return "cannot be read"
    return found if found.st_size else "empty"
