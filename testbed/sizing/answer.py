"""What the trials of one strategy come to."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import polars as pl

from testbed.results.dotted import field_of
from testbed.results.stored import read_results
from testbed.sizing.question import Requirement, written
from testbed.sizing.search import Trial
from testbed.sizing.trials import Figure, Question, Tried
from testbed.sweep.store import POINTS
from testbed.units import format_rate

#: A byte hit rate this near that of infinite caches is held down by the requests, and not by room.
_NEAR_INFINITE = 0.02
#: A figure that changes by less than this share no longer depends on the key.
_FLAT = 0.01
_FULL = 0.9
_OF_HITS = ("transit", "origin_bytes", "origin_saved", "hit_rate", "byte_hit_rate", "bill")


@dataclass(frozen=True)
class Answer:
    """`found` is the least place in the range that will do, if any."""

    question: Question
    strategy: str
    found: int | None
    tried: Mapping[Trial, Tried]

    @property
    def place(self) -> int:
        """The answer's, or else the best that was tried."""
        if self.found is not None:
            return self.found
        return min(self._rivals, key=lambda at: self.tried[at, self.worst_case(at)].excess)

    @property
    def places(self) -> list[int]:
        return sorted({place for place, _ in self.tried})

    @property
    def under_failure(self) -> list[int]:
        """The places that were tried with something down."""
        return sorted({place for place, case in self.tried if case})

    def worst_case(self, place: int, requirement: Requirement | None = None) -> int:
        def excess(case: int) -> float:
            tried = self.tried[place, case]
            if requirement:
                return requirement.excess(tried.figures[requirement].bad)
            # Availability is always near its limit, so it names the worst only if it is missed.
            own = max(each.excess(tried.figures[each].bad) for each in self.question.required)
            return tried.excess if tried.excess > 0 else own

        return max((case for at, case in self.tried if at == place), key=excess)

    def figure(self, place: int, requirement: Requirement) -> Figure:
        """Under its own worst failure, of those tried."""
        return self.tried[place, self.worst_case(place, requirement)].figures[requirement]

    @property
    def unmet(self) -> list[Requirement]:
        return [
            each for each in self.question.requirements if each.excess(self.figure(self.place, each).bad) > 0
        ]

    @property
    def worst_failure(self) -> str | None:
        return self.question.cases[self.worst_case(self.place)].name or None

    @property
    def failing_above(self) -> list[int]:
        larger = [] if self.found is None else [at for at in self.places if at > self.found]
        return [at for at in larger if self.tried[at, self.worst_case(at)].excess > 0]

    @cached_property
    def disks(self) -> dict[str, int]:
        """Bytes by site. A strategy that sizes the caches says them in its plan."""
        [result] = read_results(self.tried[self.place, 0].folder)
        if plan := result.first_plan:
            return dict(plan["capacities"])
        mapped = result.network()
        assert mapped
        sites = mapped.network.sites
        return {sites[site].name: sites[site].capacity_bytes for site in mapped.network.caches}

    def remarks(self) -> Iterator[str]:
        """Why nothing will do, or else what qualifies the answer."""
        span = self.question.span
        yield from map(self._why_not, self.unmet)
        if self.found is None:
            return
        if self.found == 0 and span.amounts[0] > 0:
            yield f"{self.strategy} meets them at the bottom of the range, so less may do."
        if larger := self.failing_above:
            yield f"More is not always better: {self.strategy} fails at {', '.join(map(span.text, larger))}."
        if self.worst_failure:
            yield f"The worst failure for {self.strategy} is {self.worst_failure}."

    def described(self) -> dict[str, Any]:
        question, span = self.question, self.question.span
        figures = {each.field: self.figure(self.place, each) for each in question.required}
        return {
            "strategy": self.strategy,
            "value": None if self.found is None else span.amounts[self.found],
            "figures": {field: each.mean for field, each in figures.items()},
            "bad_ends": {field: each.bad for field, each in figures.items()},
            "at": span.amounts[self.place],
            "unmet": [each.field for each in self.unmet],
            "worst_failure": self.worst_failure,
            "disks": self.disks,
            "remarks": list(self.remarks()),
            "simulations": len(self.tried) * question.seeds,
            "folder": f"{POINTS}/{self.tried[self.place, 0].folder.name}",
        }

    @property
    def _rivals(self) -> list[int]:
        """The places that were tried under all the failures that the search ended with, highest first."""
        cases = [case for at, case in self.tried if at == self.places[-1]]
        return [at for at in self.places[::-1] if all((at, case) in self.tried for case in cases)]

    def _why_not(self, requirement: Requirement) -> str:
        best = min(self._rivals, key=lambda at: requirement.excess(self.figure(at, requirement).bad))
        case, figure = self.worst_case(best, requirement), self.figure(best, requirement)
        where, failure = self.question.span.text(best), self.question.cases[case].name
        if requirement.excess(figure.bad) <= 0:
            return f"{self.strategy} keeps {requirement} at {where}, but misses another requirement there."
        said = f"The best is {written(figure.bad, requirement.unit)}, at {where}"
        said += f" with {failure} down" * bool(failure)
        return f"{self.strategy} misses {requirement}. {said}. {self._limit_of(requirement, best, case)}"

    def _limit_of(self, requirement: Requirement, place: int, case: int) -> str:
        tried, kind = self.tried[place, case], requirement.field.partition(".")[0]
        if tried.figures[requirement].mean is None:
            valid = tried.summary["valid"]
            return "The summary has no such figure." if valid else "The simulation is not valid."
        if requirement.excess(tried.figures[requirement].mean) <= 0:
            return "Its mean is within the limit, so more seeds may show that it holds."
        if kind in ("availability", "completed") and self.question.cases[case].cuts_off:
            return "That leaves viewers with no path to the origin, which takes a second link."
        cause = _slow_cause(tried.summary) if kind == "startup_s" else ""
        cause += _miss_cause(tried.summary) if kind in _OF_HITS else ""
        return cause or f"{_full_link(tried.folder)}{self._trend(requirement, case)}"

    def _trend(self, requirement: Requirement, case: int) -> str:
        span = self.question.span
        top, below = (self.tried[at, case] for at in (self._rivals * 2)[:2])
        now, before = (requirement.excess(each.figures[requirement].mean) for each in (top, below))
        if top is below or before - now > _FLAT:
            return "It is still improving at the top of the range: try a wider one."
        gain = (top.summary["byte_hit_rate"] or 0) - (below.summary["byte_hit_rate"] or 0)
        if span.unit == "B" and abs(gain) < _FLAT:
            return "More room brings no more hits."
        return f"More of {span.key} makes it no better."


def _full_link(folder: Path) -> str:
    [result] = read_results(folder)
    if (use := result.link_use()) is None:
        return ""
    peaks = use.group_by("from", "to", maintain_order=True).agg(pl.col("use").quantile(0.95))
    tail, head, peak = max(peaks.iter_rows(), key=lambda row: row[2])
    return f"The link from {tail} to {head} is full at the peak. " if peak >= _FULL else ""


def _slow_cause(summary: Mapping[str, Any]) -> str:
    """Only where caches cannot be the cure."""
    groups = [each for each in summary.get("slow_starts") or () if each["cause"] == "access link"]
    if (share := sum(each["share"] for each in groups)) <= 0.5:
        return ""
    rate = f", of about {format_rate(groups[0]['access_bps'])}" if groups[0]["access_bps"] else ""
    return f"{share:.0%} of the slowest starts are on the viewers' own links{rate}, where no cache can help."


def _miss_cause(summary: Mapping[str, Any]) -> str:
    hits = summary["byte_hit_rate"] or 0.0
    shared, alone = (
        field_of(summary, f"reference.infinite_cache.{each}.byte_hit_rate") for each in ("shared", "per_site")
    )
    if shared is not None and hits >= shared - _NEAR_INFINITE:
        return (
            f"Even one infinite cache would hit only {shared:.0%} of the bytes: the rest are first requests."
        )
    if alone is not None and shared is not None and abs(hits - alone) <= _NEAR_INFINITE:
        return (
            f"Even infinite caches, each on its own, would hit only {alone:.0%} of the bytes. "
            f"Caches that share could hit {shared:.0%}."
        )
    return ""
