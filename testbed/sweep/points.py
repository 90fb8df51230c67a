"""A grid's points, each named after everything that its result depends on, and the check of them all."""

import re
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from hashlib import sha256
from importlib.metadata import version
from itertools import groupby
from pathlib import Path

from solvers.loading import loaded
from testbed.errors import InputError
from testbed.experiment import build_experiment
from testbed.modes import Mode, checked_choices, notes_on
from testbed.plugins import installed_plugins
from testbed.scenario import Scenario, resolved_toml
from testbed.scenario.load import Draft
from testbed.scenario.overrides import Change
from testbed.scenario.wording import dotted
from testbed.sweep.grid import Grid, Value
from testbed.sweep.inputs import Input, Inputs
from testbed.sweep.runner import Task

_LABEL_CHARACTERS = 80


@dataclass(frozen=True, eq=False)
class Point:
    """`name` is its folder's. It ends in a digest, so a point that has changed finds no earlier result."""

    name: str
    setting: tuple[Value, ...]
    seed: int
    task: Task
    inputs: tuple[Input, ...]

    def __str__(self) -> str:
        return ", ".join([*_assignments(self.setting), self.task.strategy, f"seed {self.seed}"])


def make_points(draft: Draft, grid: Grid, mode: Mode, instant: bool) -> list[Point]:
    inputs, code = Inputs(), _code()
    points = []
    for setting in grid.settings():
        varied = draft.changed(*(value.change for value in setting))
        with _at(setting):
            scenario = varied.scenario()
            files = inputs.of(scenario)
            seeds = _seeds(varied, scenario, grid)
            for strategy in grid.strategies or [scenario.strategy.name]:
                # The seed is left out of the text, which is slow to write for a large network.
                text = resolved_toml(scenario.model_copy(update={"seed": 0}), strategy)
                shared = sha256(repr((code, mode, instant, text, [each.digest for each in files])).encode())
                for seed in seeds:
                    task = Task(varied.changed(Change(("seed",), seed, "--seeds")), strategy, mode, instant)
                    name = f"{_label(strategy, setting)}_seed{seed}_{shared.hexdigest()[:16]}"
                    points.append(Point(name, setting, seed, task, files))
    return _with_distinct_names(points)


def check_points(points: Sequence[Point]) -> Iterator[str]:
    """Refuse what the single commands would, for each setting's first seed. Yields notes for the user."""
    for setting, group in groupby(points, lambda point: point.setting):
        tasks = [point.task for point in group]
        with _at(setting):
            experiment = build_experiment(tasks[0].draft.scenario())
            checked_choices(tasks[0].mode, experiment, [task.strategy for task in tasks])
        yield from notes_on(tasks[0].mode, experiment)


def _seeds(draft: Draft, scenario: Scenario, grid: Grid) -> list[int]:
    if isinstance(grid.seeds, list):
        return [draft.changed(seed).scenario().seed for seed in grid.seeds]
    if grid.seeds > 1:
        draft.changed(Change(("seed",), scenario.seed + grid.seeds - 1, "--seeds")).scenario()
    return list(range(scenario.seed, scenario.seed + grid.seeds))


def _code() -> list[object]:
    """What identifies the code. A plug-in file's module is named after its content."""
    packages = installed_plugins()
    files = [getattr(sys.modules.get(module), "__file__", None) for module in packages]
    sources = [sha256(Path(file).read_bytes()).hexdigest() for file in files if file and Path(file).is_file()]
    return [version("cachebed"), sorted(plugin.module for plugin in loaded()), packages, sources]


def _label(strategy: str, setting: tuple[Value, ...]) -> str:
    words = [strategy, *(re.sub(r"[^A-Za-z0-9.]+", "-", value.label).strip("-") for value in setting)]
    return "_".join(words)[:_LABEL_CHARACTERS]


def _with_distinct_names(points: list[Point]) -> list[Point]:
    """Only two spellings of one value, such as 1MB and 1mb, can share a name."""
    first: dict[str, Point] = {}
    for point in points:
        if (other := first.setdefault(point.name.lower(), point)) is not point:
            raise InputError(f"--vary: {other} is the same experiment as {point}. Give each value once.")
    return points


def _assignments(setting: tuple[Value, ...]) -> list[str]:
    return [f"{dotted(value.change.parts)}={value.label}" for value in setting]


@contextmanager
def _at(setting: tuple[Value, ...]) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        where = f" (At {', '.join(_assignments(setting))}.)" if setting else ""
        raise InputError(f"{error}{where}") from None
