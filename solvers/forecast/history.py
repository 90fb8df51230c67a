"""The requests seen so far, period by period, and the base of every forecast."""

from abc import ABC, abstractmethod
from collections import deque
from dataclasses import dataclass, replace

import numpy as np

from solvers.model import Bools, Catalogue, Floats, Ints, Requests, Unseen
from solvers.planning.day import Day

#: The latest periods are kept.
MAX_PERIODS = 1000
_HOURS = 24
#: Hours differ if they do so by this many standard deviations. Each is given so many requests more.
_SIGNIFICANT, _PRIOR_REQUESTS = 5, 10
#: What each period weighs against the next, in the share of requests for new titles.
_NEW_FADE = 0.3


@dataclass(frozen=True, eq=False)
class Period:
    """`requests[i]` came from `site[i]` for `title[i]`.

    Nobody had asked for the `new` titles before. The period had `after` requests from each one's first on.
    """

    start_s: float
    end_s: float
    site: Ints
    title: Ints
    requests: Floats
    new: Ints
    after: Floats
    shape: tuple[int, int]

    @property
    def counts(self) -> Floats:
        """By [site, title]."""
        counts = np.zeros(self.shape)
        counts[self.site, self.title] = self.requests
        return counts

    @property
    def by_title(self) -> Floats:
        return np.bincount(self.title, self.requests, self.shape[1]).astype(float)


class History:
    """What is known for a forecast of the `epoch_s` from `now_s` on. `viewers` are the sites that ask."""

    def __init__(self, titles: Catalogue, sites: int, viewers: Ints, clock: Day, epoch_s: float) -> None:
        self.titles, self.viewers, self.epoch_s, self._clock = titles, viewers, epoch_s, clock
        self.shape, self.now_s = (sites, len(titles)), 0.0
        self.periods: deque[Period] = deque(maxlen=MAX_PERIODS)
        #: Of all time, kept or not.
        self.period_count = 0
        self.stored: Bools | None = None
        self.asked: Bools = np.zeros(self.shape, bool)
        self._by_hour, self._hours_s = np.zeros(_HOURS), np.zeros(_HOURS)
        #: Faded: all requests, and those for new titles with their bytes and bitrates.
        self._new = np.zeros(4)

    @property
    def clock_s(self) -> float:
        """The time of day, after midnight."""
        return (self.now_s + self._clock.zero_s) % self._clock.length_s

    def add(self, requests: Requests, shares: Floats, start_s: float, end_s: float) -> None:
        """A period's requests in order of time, each with the share of its title that it was for."""
        cells, cell = np.unique(requests.site * self.shape[1] + requests.obj, return_inverse=True)
        titles, first = np.unique(requests.obj, return_index=True)
        is_new, after = ~self.asked[:, titles].any(axis=0), np.cumsum(shares[::-1])[::-1]
        site, title = np.divmod(cells, self.shape[1])
        counts = np.bincount(cell, shares).astype(float)
        period = Period(start_s, end_s, site, title, counts, titles[is_new], after[first[is_new]], self.shape)
        self._count_new(period)
        self.asked[site, title] = True
        self.periods.append(period)
        self.period_count, self.now_s = self.period_count + 1, end_s
        clock = self._clock
        hour = ((requests.time_s + clock.zero_s) // (clock.length_s / _HOURS)).astype(np.int64) % _HOURS
        self._by_hour += np.bincount(hour, shares, _HOURS)
        self._hours_s += self._hours_until(end_s) - self._hours_until(start_s)

    @property
    def day(self) -> Day:
        """The daily cycle so far. It is flat where chance would explain the differences between the hours."""
        expected = self._hours_s * self._by_hour.sum() / (self._hours_s.sum() or 1)
        spread = float(((self._by_hour - expected) ** 2 / (expected + _PRIOR_REQUESTS)).sum())
        if spread < _HOURS + _SIGNIFICANT * (2 * _HOURS) ** 0.5:
            return self._clock
        weights = (self._by_hour + _PRIOR_REQUESTS) / (expected + _PRIOR_REQUESTS)
        return replace(self._clock, weights=tuple(weights.tolist()))

    @property
    def new_share(self) -> float:
        """Of the recent requests, those for titles that nobody had asked for before their period."""
        return float(self._new[1] / (self._new[0] + 1))

    def unseen(self, demand: Floats) -> Unseen | None:
        """What such titles will add to a forecast."""
        if not (share := self.new_share) or not demand.any():
            return None
        size_bytes, bitrate_bps = self._new[2:] / self._new[1]
        return Unseen(demand.sum(axis=1) * share / (1 - share), round(size_bytes), float(bitrate_bps))

    def _count_new(self, period: Period) -> None:
        """In the first period all are new, so it counts those that were asked for once (Good and Turing)."""
        if not len(period.title):
            return
        counts, is_first = period.by_title[period.new], not self._new[0]
        counts *= counts <= 1 if is_first else True
        sums = (counts @ each[period.new] for each in (self.titles.size_bytes, self.titles.bitrate_bps))
        self._new = _NEW_FADE * self._new + [period.requests.sum(), counts.sum(), *sums]

    def _hours_until(self, time_s: float) -> Floats:
        hour_s = self._clock.length_s / _HOURS
        days, within_s = divmod(time_s + self._clock.zero_s, self._clock.length_s)
        hours_s: Floats = days * hour_s + np.clip(within_s - np.arange(_HOURS) * hour_s, 0, hour_s)
        return hours_s


class Forecast(ABC):
    """One instance makes all of a run's forecasts."""

    @abstractmethod
    def predict(self, history: History) -> Floats:
        """Mean requests a second over the coming epoch, by [site, title]."""
