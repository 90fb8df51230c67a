"""Puts a report's files in place, over those of an earlier report and no others."""

import hashlib
import logging
import os
from collections.abc import Mapping
from pathlib import Path

from testbed.errors import InputError

PAGE, FIGURES = "report.html", "figures"

_MARK = b'<meta name="generator" content="cachebed">'
#: In FIGURES, the checksum and name of each file that a report wrote. A figure that was edited is the user's.
_WRITTEN = ".written-by-report"

_log = logging.getLogger(__name__)


def require_room(out: Path) -> None:
    page = out / PAGE
    try:
        out.mkdir(parents=True, exist_ok=True)
        if os.path.lexists(page):
            with page.open("rb") as file:
                if _MARK not in file.read(1000):
                    raise InputError(f"{page} was not written by cachebed. Move it, or choose another --out.")
    except OSError as error:
        raise InputError(f"cannot write {page}: {error.strerror}. Choose another --out.") from None


def write_page(out: Path, html: str) -> Path:
    _replace(out / PAGE, html.encode(errors="replace"))
    return out / PAGE


def place_figures(drawn: Path, out: Path) -> set[str]:
    """Copy the files in `drawn`, and remove an earlier report's. Returns the names that were placed."""
    folder = out / FIGURES
    if os.path.lexists(folder) and not folder.is_dir():
        _log.warning("%s is not a folder, so the figures are only in the page.", folder)
        return set()
    folder.mkdir(exist_ok=True)
    record = folder / _WRITTEN
    earlier = set(record.read_text("utf-8", "replace").splitlines()) if record.exists() else set()
    names = {line.partition("  ")[2] for line in earlier}
    for path in folder.iterdir():
        if path.name in names and path.is_file() and _lines({path.name: path.read_bytes()}) <= earlier:
            path.unlink()
    files = {path.name: path.read_bytes() for path in sorted(drawn.iterdir())}
    for name in [name for name in files if os.path.lexists(folder / name)]:
        _log.warning(
            "%s is not as a report left it, so it stays. Move it to get the new figure.", folder / name
        )
        del files[name]
    _replace(record, "".join(f"{line}\n" for line in sorted(_lines(files))).encode())
    for name, data in files.items():
        _replace(folder / name, data)
    return set(files)


def _lines(files: Mapping[str, bytes]) -> set[str]:
    return {f"{hashlib.sha256(data).hexdigest()}  {name}" for name, data in files.items()}


def _replace(path: Path, data: bytes) -> None:
    """All at once, so that an interruption leaves no half of a file that would pass for the user's."""
    draft = path.with_name(f".{path.name}.{os.getpid()}.part")
    try:
        draft.write_bytes(data)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
