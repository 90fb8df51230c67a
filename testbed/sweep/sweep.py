"""A sweep from its points to its tables: what is missing is done, and the rest is read back."""

import logging
import os
import re
import sys
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from functools import partial
from importlib.util import find_spec
from typing import TypeAlias

from solvers.loading import loaded
from testbed.errors import InputError
from testbed.progress import Progress
from testbed.results.measures.notes import NOT_THE_PAPERS
from testbed.sweep.points import Point
from testbed.sweep.pool import RunnerPool
from testbed.sweep.store import PLOTS, POINT_TABLE, TABLE, Done, Store
from testbed.sweep.tables import (
    Ending,
    Row,
    ending_of,
    point_rows,
    table_rows,
    write_rows,
)
from testbed.wording import shown

log = logging.getLogger(__name__)

#: Of failures, and of any other kind of message that a sweep may have for each point.
MOST_LISTED = 10

_ADDRESS = re.compile(r"(?:(?:tcp|tls|ws|wss)://)?(?:[\w.-]+|\[[0-9A-Fa-f:.]+\]):([0-9]{1,5})")

#: Fills the folder of each point, and reports each as it ends.
Executor: TypeAlias = Callable[[Sequence[Point], Store, Done], None]


def choose_executor(
    serial: bool, workers: int | None, scheduler: str | None, runners: RunnerPool | None = None
) -> Executor:
    """`runners` outlive each call, with the workloads that they have read. Their owner stops them."""
    if serial + (workers is not None) + (scheduler is not None) > 1:
        raise InputError("--serial, --workers and --scheduler each say where points run. Give one of them.")
    if scheduler is not None and not ((found := _ADDRESS.fullmatch(scheduler)) and int(found[1]) < 2**16):
        raise InputError(f"--scheduler {shown(scheduler)} is not an address. Write it as tcp://HOST:PORT.")
    if scheduler is None:
        return partial(_on_this_machine, workers=1 if serial else workers, kept=runners)
    if not find_spec("distributed"):
        raise InputError(
            "--scheduler needs Dask, which is not installed. "
            "Install it with `pip install distributed`, which is cachebed's `sweep` extra."
        )
    from testbed.sweep.cluster import on_scheduler

    return partial(on_scheduler, address=scheduler)


class Sweep:
    def __init__(
        self,
        keys: Sequence[str],
        points: Sequence[Point],
        store: Store,
        measures: Sequence[str] = (),
        baseline: str | None = None,
    ) -> None:
        """`measures` are those to plot, if not the usual ones."""
        self.keys, self.store, self._measures = keys, store, measures
        self._baseline, self._failures = baseline, 0
        self.endings = {point: self._stored(point) or Ending("missing") for point in points}

    def having(self, status: str) -> list[Point]:
        return [point for point, ending in self.endings.items() if ending.status == status]

    def complete(self, executor: Executor, progress: Progress) -> None:
        """Do the missing points. The tables are written however this ends."""
        missing = self.having("missing")
        ended = len(self.endings) - len(missing)

        def done(point: Point, error: str | None) -> None:
            nonlocal ended
            self.endings[point] = self._accept(point, error)
            ended += 1
            progress("points", ended)

        # Tables and plots of an earlier grid must not outlive it, even if this one is killed.
        self._write_tables()
        self.store.remove_plots()
        progress("points", ended)
        if missing:
            try:
                executor(missing, self.store, done)
            finally:
                self._write_tables()

    def table(self) -> list[Row]:
        return table_rows(self.keys, self.endings, self._baseline)

    def notes_on_plans(self) -> list[str]:
        """Of each strategy, the first that says that a plan is not its paper's."""
        found: dict[str, str] = {}
        for point, ending in self.endings.items():
            for note in ending.notes:
                if NOT_THE_PAPERS in note:
                    found.setdefault(point.task.strategy, note)
        return list(found.values())

    def plot(self) -> list[str]:
        """Returns notes for the user."""
        from testbed.sweep.plots import draw_plots

        return draw_plots(self.keys, self.table(), self.store.out / PLOTS, self._measures)

    def _accept(self, point: Point, error: str | None) -> Ending:
        result, error = self.store.accept(point, error)
        if result:
            return ending_of(point, result, self._measures)
        self._failures += 1
        if self._failures <= MOST_LISTED:
            log.warning("%s FAILED: %s", point, error)
        return Ending("failed", error)

    def _stored(self, point: Point) -> Ending | None:
        result = self.store.result(point)
        return ending_of(point, result, self._measures) if result else None

    def _write_tables(self) -> None:
        write_rows(self.store.out / POINT_TABLE, point_rows(self.keys, self.endings))
        write_rows(self.store.out / TABLE, self.table())


def _on_this_machine(
    points: Sequence[Point], store: Store, done: Done, workers: int | None, kept: RunnerPool | None
) -> None:
    """Each thread only waits for a runner, which is a process of its own."""
    processors = len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count()
    runners = kept or RunnerPool(loaded())
    threads = ThreadPoolExecutor(1 if points[0].task.mode == "run" else workers or processors)
    try:
        begun = {threads.submit(runners.do, point.task, store.begin(point)): point for point in points}
        for future in as_completed(begun):
            done(begun[future], future.result())
    finally:
        threads.shutdown(wait=False, cancel_futures=True)
        if not kept:
            runners.stop()
