"""Where results go: one folder a strategy, for one command at a time, and replaced whole or not at all."""

import json
import os
import shutil
import sys
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from datetime import datetime
from itertools import count
from pathlib import Path

from testbed import inputs, plugins
from testbed.errors import InputError

SUMMARY, REQUESTS, SCENARIO, LOGS = "summary.json", "requests.csv", inputs.SCENARIO, "logs"
SESSIONS, LINK_USE, NETWORK = "sessions.csv", "link_use.csv", "resolved-network.json"
TRANSIT = "transit.csv"
#: A folder holds results if it has one of the first two.
_RESULT_FILES = (
    SUMMARY,
    "plan.json",
    "plan-[0-9]*.json",
    REQUESTS,
    SESSIONS,
    LINK_USE,
    TRANSIT,
    NETWORK,
    SCENARIO,
    inputs.RECORD,
)
_LOG_FILES = (
    "capture",
    "controller",
    "access-line",
    "delay-line",
    "launcher",
    "load-generator",
    "ovs*",
    "sandbox",
    "site-[0-9]*",
)


def new_output_folder(scenario: Path) -> Path:
    """results/SCENARIO-TIME, with a number after it if another run took that name."""
    stem = f"{scenario.stem}-{datetime.now():%Y%m%d-%H%M%S}"
    for attempt in count(1):
        folder = Path("results", stem if attempt == 1 else f"{stem}-{attempt}")
        if _make(folder):
            break
    return folder


@contextmanager
def reserve(out: Path, strategies: Sequence[str], overwrite: bool) -> Iterator[None]:
    """Keep other commands out of these folders. Fail now, not after a long run, if they cannot be written."""
    for name in strategies:
        _require_empty(out / name, overwrite)
    with ExitStack() as locks:
        for name in strategies:
            _make(out / name)
            try:
                tempfile.TemporaryFile(dir=out / name).close()
                locks.enter_context(_locked(out / name))
            except OSError as error:
                raise InputError(
                    f"cannot write in {out / name}: {error.strerror}. Choose another --out."
                ) from None
            # Another command may have finished just before the lock was taken.
            _require_empty(out / name, overwrite)
        yield


def spare_folder(folder: Path) -> Path:
    """Where a run keeps its logs, and its results if it is interrupted: never over a whole result."""
    with suppress(OSError, ValueError, AttributeError):
        if json.loads((folder / SUMMARY).read_bytes()).get("partial"):
            return folder
    return folder.with_name(f"{folder.name}.partial") if _earlier_results(folder) else folder


def take_logs(folder: Path, spare: Path) -> None:
    """The run has ended, so its logs replace the earlier ones, and no partial result is of use any more."""
    if spare == folder:
        return
    shutil.copytree(spare / LOGS, fresh_logs(folder), dirs_exist_ok=True, copy_function=shutil.move)
    with replacing(spare):
        shutil.rmtree(spare / LOGS)
    with suppress(OSError):
        spare.rmdir()


def fresh_logs(folder: Path) -> Path:
    """The folder for a run's logs, without those of an earlier run."""
    for pattern in (
        *(f"{name}.log" for name in _LOG_FILES),
        "capture-*.pcap",
        "site-[0-9]*.conf",
        "site-[0-9]*.vcl",
    ):
        for path in (*(folder / LOGS).glob(pattern), *(folder / LOGS).glob(f"window-*/{pattern}")):
            path.unlink()
    return folder / LOGS


@contextmanager
def replacing(folder: Path) -> Iterator[Path]:
    """An empty folder to write in. Once that is done, its files take the place of the earlier results."""
    try:
        with tempfile.TemporaryDirectory(prefix=".unfinished-", dir=folder) as work:
            new, old = Path(work, "new"), Path(work, "old")
            new.mkdir()
            old.mkdir()
            yield new
            _swap(folder, new, old)
    except OSError as error:
        kept = " The earlier results there are unchanged." if _earlier_results(folder) else ""
        raise OSError(f"cannot write the results in {folder}: {error.strerror or error}.{kept}") from None


def write_json(path: Path, document: object) -> None:
    text = json.dumps(document, indent=2, ensure_ascii=False, allow_nan=False)
    path.write_text(text + "\n", encoding="utf-8")


def _swap(folder: Path, new: Path, old: Path) -> None:
    """Only renames, which need no room. The summary leaves first and comes last, so no mix is ever read."""
    marks = {SUMMARY: 2, "plan.json": 1}
    arriving = sorted(new.iterdir(), key=lambda path: marks.get(path.name, 0))
    leaving = _earlier_results(folder)
    if (folder / plugins.LIST).exists():
        leaving += [path for name in (plugins.LIST, plugins.COPIES) if (path := folder / name).exists()]
    elif (folder / plugins.COPIES).is_dir() and (new / plugins.COPIES).exists():
        # That folder is the user's own, and gets the copies beside what it holds.
        shutil.copytree(new / plugins.COPIES, folder / plugins.COPIES, dirs_exist_ok=True)
        arriving.remove(new / plugins.COPIES)
    moves = [(path, old / path.name) for path in leaving] + [(path, folder / path.name) for path in arriving]
    with ExitStack() as undo:
        for start, end in moves:
            start.replace(end)
            undo.callback(end.replace, start)
        undo.pop_all()


def _require_empty(folder: Path, overwrite: bool) -> None:
    if _earlier_results(folder) and not overwrite:
        raise InputError(f"{folder} already holds results. Choose another --out, or add --overwrite.")


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """The lock goes with the process, however that ends. Windows and some network file systems have none."""
    if sys.platform == "win32":
        yield
        return
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        if not try_lock(descriptor):
            raise InputError(f"another command is writing in {folder}. Wait for it, or choose another --out.")
        yield
    finally:
        os.close(descriptor)


def try_lock(descriptor: int) -> bool:
    """False if another process has the file locked."""
    if sys.platform == "win32":
        return True
    import fcntl

    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        return not isinstance(error, BlockingIOError)
    return True


def _earlier_results(folder: Path) -> list[Path]:
    return [path for pattern in _RESULT_FILES for path in folder.glob(pattern)]


def _make(folder: Path) -> bool:
    """Make a folder, and say whether it is new."""
    try:
        folder.mkdir(parents=True)
    except OSError as error:
        if folder.is_dir():
            return False
        raise InputError(f"cannot make {folder}: {error.strerror}. Choose another --out.") from None
    return True
