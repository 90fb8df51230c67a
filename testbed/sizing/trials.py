"""Simulates the values that the searches ask for, as the points of a sweep that grows."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from testbed.errors import InputError
from testbed.results.dotted import field_of, flattened
from testbed.results.pooling import interval
from testbed.scenario.load import Draft
from testbed.scenario.overrides import Change
from testbed.sizing.failures import Failure
from testbed.sizing.question import SERVED, Requirement, Span
from testbed.sizing.search import Steps, Trial, least
from testbed.sweep.grid import Grid
from testbed.sweep.points import Point, make_points
from testbed.sweep.store import POINTS, Store
from testbed.sweep.sweep import Executor
from testbed.wording import shown, suggestion


@dataclass(frozen=True)
class Question:
    """The first of the `cases` is that with nothing down."""

    draft: Draft
    span: Span
    strategies: Sequence[str]
    required: Sequence[Requirement]
    cases: Sequence[Failure]
    seeds: int = 1
    instant: bool = False

    @property
    def requirements(self) -> list[Requirement]:
        """With that of serving the viewers, unless one of the user's own stands for it."""
        is_given = any(each.field in ("availability", "completed") for each in self.required)
        return [*self.required, *[SERVED] * (not is_given)]

    def points(self, strategy: str, trial: Trial) -> list[Point]:
        grid = Grid({self.span.key: [self.span.value(trial[0])]}, [strategy], self.seeds)
        draft = self.draft.changed(*self.cases[trial[1]].changes)
        return make_points(draft, grid, "simulate", self.instant, requests=False)


class Figure(NamedTuple):
    """Over the seeds: the mean, and the bad end of its 95% interval."""

    mean: float | None
    bad: float | None


@dataclass(frozen=True)
class Tried:
    """`folder` and `summary` are the first seed's."""

    figures: Mapping[Requirement, Figure]
    folder: Path
    summary: Mapping[str, Any]

    @property
    def excess(self) -> float:
        return max(requirement.excess(figure.bad) for requirement, figure in self.figures.items())


class Trials:
    """`report` is told how many simulations have ended, and how many have been asked for."""

    def __init__(
        self, question: Question, store: Store, executor: Executor, report: Callable[[int, int], None]
    ) -> None:
        self.question, self.store, self._executor, self._report = question, store, executor, report
        self.tried: dict[str, dict[Trial, Tried]] = {strategy: {} for strategy in question.strategies}
        self._ended = self._asked = 0

    def search(self) -> dict[str, int | None]:
        """By strategy, its answer's place in the range. The searches take their steps together."""
        question = self.question
        answers: dict[str, int | None] = dict.fromkeys(self.tried)
        searches = {strategy: self._search(strategy) for strategy in question.strategies}
        while searches:
            wanted: dict[tuple[str, Trial], list[Point]] = {}
            for strategy, steps in list(searches.items()):
                try:
                    while not (new := [each for each in next(steps) if each not in self.tried[strategy]]):
                        pass
                    wanted |= {(strategy, trial): question.points(strategy, trial) for trial in new}
                except StopIteration as end:
                    answers[strategy] = end.value
                    del searches[strategy]
            summaries = self.summaries([point for points in wanted.values() for point in points])
            for (strategy, trial), points in wanted.items():
                own = [summaries[point] for point in points]
                figures = {each: _figure(each, own) for each in question.requirements}
                self.tried[strategy][trial] = Tried(figures, self.store.out / POINTS / points[0].name, own[0])
        return answers

    def summaries(self, points: Iterable[Point]) -> dict[Point, dict[str, Any]]:
        """Those that an earlier command left are read back. A point that fails ends it all."""
        found = {point: self.store.result(point) for point in points}
        missing = [point for point, summary in found.items() if summary is None]
        self._asked, self._ended = self._asked + len(found), self._ended + len(found) - len(missing)
        self._report(self._ended, self._asked)

        def done(point: Point, error: str | None) -> None:
            found[point], error = self.store.accept(point, error)
            if error:
                raise InputError(f"{point} failed: {error}")
            self._ended += 1
            self._report(self._ended, self._asked)

        if missing:
            self._executor(missing, self.store, done)
        return {point: summary for point, summary in found.items() if summary}

    def as_written(self) -> dict[str, Any]:
        """The scenario's own summary, with its own strategy and sizes."""
        question = self.question
        points = make_points(question.draft, Grid({}, [], 1), "simulate", question.instant, requests=False)
        return self.summaries(points)[points[0]]

    def emulated(self, strategy: str, place: int) -> dict[str, Any]:
        points = window_points(self.question, strategy, place)
        return self.summaries(points)[points[0]]

    def _search(self, strategy: str) -> Steps:
        question, tried = self.question, self.tried[strategy]
        # A lone search would leave all processors but one idle.
        width = 2 if len(question.strategies) * question.seeds == 1 else 1
        return least(len(question.span.amounts), len(question.cases) - 1, lambda at: tried[at].excess, width)


def window_points(question: Question, strategy: str, place: int) -> list[Point]:
    """The scenario's own `[emulator]` keys stand."""
    keys = question.draft.scenario().emulator
    given = keys.model_fields_set if keys else set()
    usual = {"window_s": "30s", "window_at": "busiest", "slowdown": "auto"}
    changes = [
        Change(("emulator", name.removesuffix("_s")), value, "--confirm")
        for name, value in usual.items()
        if name not in given
    ]
    grid = Grid({question.span.key: [question.span.value(place)]}, [strategy], 1)
    return make_points(question.draft.changed(*changes), grid, "run", False)


def _figure(requirement: Requirement, summaries: Sequence[Mapping[str, Any]]) -> Figure:
    """A run that is not valid, or in which nobody started, has no figure."""
    numbers = dict(flattened(summaries[0]))
    field = requirement.field
    if not (type(numbers.get(field, "")) in (int, float, type(None)) or _is_under_null(field, numbers)):
        known = (name for name, value in numbers.items() if type(value) in (int, float))
        raise InputError(f"--require: the summary has no number {shown(field)}. {suggestion(field, known)}")
    values = [value for each in summaries if each["valid"] and (value := field_of(each, field)) is not None]
    if len(values) < len(summaries):
        return Figure(None, None)
    found = interval(values)
    bad = found["high" if requirement.is_upper else "low"]
    return Figure(found["mean"], found["mean"] if bad is None else bad)


def _is_under_null(field: str, numbers: Mapping[str, Any]) -> bool:
    return numbers.get(field.rpartition(".")[0], "") is None
