"""A sweep's folder. A point is filled under unfinished/, and moves to points/ in one step once whole."""

import shutil
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any, TypeAlias

from testbed.errors import InputError
from testbed.results import folders
from testbed.results.stored import read_results
from testbed.sweep.measures import KNOWN
from testbed.sweep.points import Point

POINTS, UNFINISHED, PLOTS, TUNING = "points", "unfinished", "plots", "tuning"
CAPTIONS = "captions.txt"
POINT_TABLE, TABLE, MARK = "points.csv", "table.csv", ".sweep"

#: Called when a point has ended, with why it failed if it did.
Done: TypeAlias = Callable[[Point, str | None], None]


class Store:
    def __init__(self, out: Path) -> None:
        self.out = out

    def has(self, point: Point) -> bool:
        return (self.out / POINTS / point.name).is_dir()

    def result(self, point: Point) -> dict[str, Any] | None:
        """The point's summary, or else its plan. None if it is missing or damaged."""
        try:
            [stored] = read_results(self.out / POINTS / point.name)
        except (InputError, ValueError):
            return None
        if stored.mode != point.task.mode:
            return None
        if stored.summary and point.task.requests and not (stored.folder / folders.REQUESTS).is_file():
            return None
        return stored.summary or stored.first_plan

    @contextmanager
    def claim(self) -> Iterator[None]:
        """Make the folder, and keep other sweeps out of it."""
        taken = [
            name for name in (POINTS, UNFINISHED, PLOTS, POINT_TABLE, TABLE) if (self.out / name).exists()
        ]
        if taken and not (self.out / MARK).exists():
            raise InputError(f"{self.out / taken[0]} exists, and is not a sweep's. Choose another --out.")
        try:
            self.out.mkdir(parents=True, exist_ok=True)
            mark = (self.out / MARK).open("a")
        except OSError as error:
            raise InputError(f"cannot write in {self.out}: {error.strerror}. Choose another --out.") from None
        with mark, ExitStack() as reserved:
            if not folders.try_lock(mark.fileno()):
                raise InputError(f"another sweep is using {self.out}. Wait for it, or choose another --out.")
            reserved.enter_context(folders.reserve(self.out, [POINTS, UNFINISHED], overwrite=True))
            try:
                yield
            finally:
                # Only empty folders go: the logs of a failed emulation stay.
                for folder in (*(self.out / UNFINISHED).glob("*"), self.out / UNFINISHED):
                    with suppress(OSError):
                        folder.rmdir()

    def remove_plots(self) -> None:
        """Only those that a sweep drew."""
        captions = self.out / PLOTS / CAPTIONS
        listed = captions.read_text("utf-8", "replace").splitlines() if captions.exists() else []
        for stem in (*KNOWN, *(Path(line.partition(":")[0]).name for line in listed)):
            for ending in ("pdf", "png"):
                captions.with_name(f"{stem}.{ending}").unlink(missing_ok=True)
        captions.unlink(missing_ok=True)

    def begin(self, point: Point) -> Path:
        """An empty folder for the point."""
        folder = self.out / UNFINISHED / point.name
        shutil.rmtree(folder, ignore_errors=True)
        folder.mkdir(parents=True, exist_ok=True)
        return folder.absolute()

    def accept(self, point: Point, error: str | None) -> tuple[dict[str, Any] | None, str | None]:
        """Once a point has ended: its result, or why it has none."""
        if changed := [each.path for each in point.inputs if each.has_changed()]:
            error = f"{changed[0]} changed during the sweep"
        if error is not None:
            return None, error
        self.keep(point)
        result = self.result(point)
        return result, None if result else "its results cannot be read"

    def keep(self, point: Point) -> None:
        damaged = self.out / POINTS / point.name
        shutil.rmtree(damaged, ignore_errors=True)
        (self.out / UNFINISHED / point.name).rename(self.out / POINTS / point.name)
