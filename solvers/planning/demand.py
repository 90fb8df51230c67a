"""The true demand of a run, over any window of it. Every class here can be pickled."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field

import numpy as np

from solvers.arrays.tally import stretches
from solvers.model import Floats, Ints, Requests
from solvers.planning.day import Day
from solvers.planning.releases import Releases
from solvers.planning.shuffles import Shuffles


class TrueDemand(ABC):
    def between(self, start_s: float = 0.0, end_s: float | None = None) -> Floats:
        """Mean requests a second by [site, object]. A window is cut short at the run's last request."""
        end_s = np.inf if end_s is None else end_s
        if not 0 <= start_s <= end_s:
            raise ValueError(f"{start_s} s to {end_s} s is not a window: it needs 0 <= start <= end")
        return self._between(start_s, end_s)

    @abstractmethod
    def _between(self, start_s: float, end_s: float) -> Floats: ...


@dataclass(frozen=True, eq=False)
class CountedDemand(TrueDemand):
    """The requests from a window's start up to its end. One that reaches the last request includes it."""

    requests: Requests
    shape: tuple[int, int]

    def _between(self, start_s: float, end_s: float) -> Floats:
        requests = self.requests
        length_s = float(requests.time_s[-1])
        rows = slice(*np.searchsorted(requests.time_s, [start_s, end_s if end_s < length_s else np.inf]))
        span_s = max(min(end_s, length_s) - start_s, 0.0)
        return counted_demand(requests.only(rows), self.shape, span_s)


def counted_demand(requests: Requests, shape: tuple[int, int], span_s: float) -> Floats:
    """Requests a second by [site, object]. Requests that all come at one instant count as over a second."""
    demand = np.zeros(shape)
    for rows in stretches(len(requests)):
        part = requests.only(rows)
        np.add.at(demand.reshape(-1), part.site * shape[1] + part.obj, part.shares)
    demand /= span_s or 1.0
    return demand


@dataclass(frozen=True, eq=False)
class Crowd:
    """Extra requests for one object, of which `shares[i]` come from `sites[i]`."""

    obj: int
    start_s: float
    end_s: float
    rate_per_s: float
    sites: Ints
    shares: Floats

    def part_of(self, start_s: float, end_s: float) -> float:
        """The share of a window, or of an instant, in which the crowd is there."""
        if start_s == end_s:
            return float(self.start_s <= start_s < self.end_s)
        return max(min(end_s, self.end_s) - max(start_s, self.start_s), 0.0) / (end_s - start_s)


@dataclass(eq=False)
class Shifts:
    """Which object holds each rank as time passes. Shuffle i is made at `times_s[i]`."""

    times_s: Floats
    shuffles: Shuffles
    # Callers move forward in time, so the last ranking is the place to start from.
    _made: int = field(default=0, init=False)
    _ranking: Ints | None = field(default=None, init=False)

    def ranking_after(self, shifts: int) -> Ints:
        """The object at each rank. The next call changes the array."""
        if self._ranking is None or shifts < self._made:
            self._made, self._ranking = 0, np.arange(len(self.shuffles.circle))
        for index in range(self._made, shifts):
            picked, sent_to = self.shuffles.moves(index)
            self._ranking[sent_to] = self._ranking[picked]
        self._made = shifts
        return self._ranking

    def mean_by_object(self, by_rank: Floats, start_s: float, end_s: float) -> Floats:
        """Rows of values by rank, as their means by object over a window or at an instant."""
        first = int(np.searchsorted(self.times_s, start_s, side="right"))
        last = max(first, int(np.searchsorted(self.times_s, end_s)))
        mean = np.zeros_like(by_rank)
        counted = np.zeros(by_rank.shape[1])  # For each rank, the share of the window that is in `mean`.
        for index in range(first, last):
            picked, _ = self.shuffles.moves(index)
            passed = (self.times_s[index] - start_s) / (end_s - start_s)
            mean[:, self.ranking_after(index)[picked]] += by_rank[:, picked] * (passed - counted[picked])
            counted[picked] = passed
        mean[:, self.ranking_after(last)] += by_rank * (1 - counted)
        return mean


@dataclass(frozen=True, eq=False)
class RankedDemand(TrueDemand):
    """A site asks for its rank r with chance `popularity[r]`.

    Shuffle `site` of `tastes` turns that into a rank that all sites share, and `shifts` into an object.
    The `releases` are further objects, after those.
    """

    site_rates_per_s: Floats
    popularity: Floats
    length_s: float
    tastes: Shuffles | None = None
    shifts: Shifts | None = None
    crowds: tuple[Crowd, ...] = ()
    day: Day = field(default_factory=Day)
    releases: Releases | None = None

    @property
    def stationary(self) -> bool:
        return self.shifts is None and not self.crowds and self.releases is None

    def _between(self, start_s: float, end_s: float) -> Floats:
        start_s, end_s = min(start_s, self.length_s), min(end_s, self.length_s)
        chances = self._by_shared_rank()
        if self.shifts is not None:
            chances = self.shifts.mean_by_object(chances, start_s, end_s)
        if self.releases is not None:
            new = self.releases.shares(start_s, end_s)
            chances = np.hstack([chances * max(0.0, 1 - new.sum()), np.tile(new, (len(chances), 1))])
        demand = self.day.mean(start_s, end_s) * self.site_rates_per_s[:, np.newaxis] * chances
        for crowd in self.crowds:
            demand[crowd.sites, crowd.obj] += crowd.rate_per_s * crowd.part_of(start_s, end_s) * crowd.shares
        return demand

    def _by_shared_rank(self) -> Floats:
        """A row for each site, or one row if they are alike."""
        if self.tastes is None:
            return self.popularity[np.newaxis]
        chances = np.tile(self.popularity, (len(self.site_rates_per_s), 1))
        for site in np.flatnonzero(self.site_rates_per_s).tolist():
            picked, sent_to = self.tastes.moves(site)
            chances[site, sent_to] = self.popularity[picked]
        return chances


@dataclass(frozen=True, eq=False)
class OverlapDemand(TrueDemand):
    """`ranked` gives the demand by rank, and `rankings[i, r]` is the object at rank r of `sites[i]`."""

    ranked: RankedDemand
    sites: Ints
    rankings: Ints
    objects: int

    def _between(self, start_s: float, end_s: float) -> Floats:
        start_s, end_s = min(start_s, self.ranked.length_s), min(end_s, self.ranked.length_s)
        rates_per_s = self.ranked.site_rates_per_s * self.ranked.day.mean(start_s, end_s)
        demand = np.zeros((len(rates_per_s), self.objects))
        for site, ranking in zip(self.sites, self.rankings, strict=True):
            demand[site, ranking] = rates_per_s[site] * self.ranked.popularity
        return demand


@dataclass(frozen=True, eq=False)
class WithChannels(TrueDemand):
    """Further titles take these `shares` of every site's sessions."""

    titles: TrueDemand
    shares: Floats

    def _between(self, start_s: float, end_s: float) -> Floats:
        demand = self.titles.between(start_s, end_s)
        return np.hstack([demand * (1 - self.shares.sum()), np.outer(demand.sum(axis=1), self.shares)])


@dataclass(frozen=True, eq=False)
class PeriodicDemand(TrueDemand):
    """Counts of requests in equal periods, held as their changes. The run lasts to the last period's end.

    From period `since[i]` on, there are `change[i]` more requests a period in cell `cell[i]` of the flattened
    matrix. The rows are in order of period.
    """

    shape: tuple[int, int]
    period_s: float
    periods: int
    since: Ints
    cell: Ints
    change: Ints

    def _between(self, start_s: float, end_s: float) -> Floats:
        # Rounding keeps a boundary that is off by a last digit from reaching into the next period.
        start, end = (round(min(time_s / self.period_s, self.periods), 9) for time_s in (start_s, end_s))
        part = self.since <= start if start == end else ((end - self.since) / (end - start)).clip(0, 1)
        counts = np.bincount(self.cell, self.change * part, minlength=self.shape[0] * self.shape[1])
        return counts.reshape(self.shape) / self.period_s
