"""The built-in forecast."""

from collections import deque
from typing import NamedTuple

import numpy as np

from solvers.forecast.history import Forecast, History, Period
from solvers.model import Floats, Ints

#: The weight that a count keeps from one period to the next, in each of the memories.
FADES = (0.0, 0.5, 0.8, 0.95, 1.0)
#: The age classes begin at these counts of periods since a release's first request. 0 is for other titles.
_AGES = (0, 1, 2, 4, 8, 16, 32, 64)
#: A title is taken for a release if, at its rate since, it would have had so many requests before its first.
_SURPRISING = 10.0
#: The fit takes so many periods, of which each counts this much against the next, and so many titles of each.
_LESSONS, _LESSON_FADE, _MOST_TITLES = 24, 0.9, 4000
#: It starts from weights that are worth so many requests.
_PRIOR_REQUESTS, _ROUNDS = 10.0, 60
#: A title counts as known for this share of a period before its first request.
_HEAD_START = 0.05
#: How many requests' worth of weight all sites' habits may have against one title's own counts.
_POOL_WEIGHTS = np.geomspace(1e-2, 1e4, 13)


class _Lesson(NamedTuple):
    """The titles that a period asked for, as they looked before it, and by age class the sum over all."""

    age: Ints
    features: Floats
    requests: Floats
    offered: Floats


class Fitted(Forecast):
    """A title's share of the requests is a weighted sum of its past shares, over short and long memories.

    The weights are those that best predicted each past period from the ones before it, for titles of the same
    age. A title's first request in a memory has a weight of its own, since much of that is luck.
    """

    def __init__(self, fades: tuple[float, ...] = FADES) -> None:
        self._fades = np.array(fades)[:, None]
        self._lessons: deque[_Lesson] = deque(maxlen=_LESSONS)
        self._taken = 0

    def predict(self, history: History) -> Floats:
        if not self._taken:
            self._start(history.shape)
        for period in list(history.periods)[self._taken - history.period_count :]:
            self._take(period)
        self._taken = history.period_count
        demand, known = np.zeros(history.shape), np.flatnonzero(self._age)
        if len(known):
            age, features = self._features(known)
            shares = (features * self._weights()[age]).sum(axis=1) + 1e-30
            shares *= self._rate_per_s(history) * (1 - history.new_share) / shares.sum()
            demand[:, known] = shares * _split_among_sites(self._by_site[:, known], history.viewers)
        return demand

    def _start(self, shape: tuple[int, int]) -> None:
        #: By [memory, title]: its requests, and all requests since its first.
        self._counts, self._chances = np.zeros((2, len(self._fades), shape[1]))
        self._all = np.zeros((len(self._fades), 1))
        #: By title, unfaded: its requests, and all requests before its first.
        self._own, self._before = np.zeros((2, shape[1]))
        self._total, self._by_site = 0.0, np.zeros(shape)
        #: In periods. It is 0 before a title's first request.
        self._age = np.zeros(shape[1], np.int64)

    def _take(self, period: Period) -> None:
        """Time passes by requests, so silence fades nothing."""
        if not (total := period.requests.sum()):
            return
        counts, known = period.by_title, np.flatnonzero(self._age)
        if len(known):
            self._learn(known, counts[known], total)
        self._counts = self._fades * self._counts + counts
        self._chances[:, known] = self._fades * self._chances[:, known] + total
        self._chances[:, period.new] = np.minimum(period.after + _HEAD_START * total, total)
        self._all, self._total = self._fades * self._all + total, self._total + total
        self._own += counts
        self._before[period.new] = self._total - self._chances[0, period.new]
        self._age[known] += 1
        self._age[period.new] = 1
        self._by_site *= min(self._fades.max(), FADES[-2])
        self._by_site[period.site, period.title] += period.requests

    def _features(self, titles: Ints) -> tuple[Ints, Floats]:
        before = self._before[titles]
        is_release = (self._own[titles] - 1) * before > _SURPRISING * (self._total - before)
        counts, chances = self._counts[:, titles], np.where(is_release, self._chances[:, titles], self._all)
        first = np.minimum(counts, 1)
        features = np.vstack([first / chances.max(axis=1, keepdims=True), (counts - first) / chances])
        return np.searchsorted(_AGES, self._age[titles] * is_release, "right") - 1, features.T

    def _learn(self, known: Ints, counts: Floats, total: float) -> None:
        age, features = self._features(known)
        offered = total * np.array([features[age == each].sum(axis=0) for each in range(len(_AGES))])
        asked = np.flatnonzero(counts)
        asked = asked[np.argsort(-counts[asked], kind="stable")]
        # The less requested titles are thinned out, and the rest of them count for more.
        top, step = _MOST_TITLES // 2, max(1, 2 * len(asked) // _MOST_TITLES - 1)
        rows = np.append(asked[:top], asked[top + step // 2 :: step])
        requests = counts[rows] * np.where(np.arange(len(rows)) < top, 1, step)
        self._lessons.append(_Lesson(age[rows], features[rows], requests, offered))

    def _weights(self) -> Floats:
        """By [age class, feature]. Each class starts from the fit for all of them."""
        memories = len(self._fades)
        prior = np.repeat([0.5, 1.0], memories) * np.tile(np.arange(1, memories + 1) ** 2, 2)
        prior /= prior[memories:].sum()
        if not self._lessons:
            return np.tile(prior, (len(_AGES), 1))
        worth = _LESSON_FADE ** np.arange(len(self._lessons))[::-1]
        age, features, _, _ = (np.concatenate(each) for each in zip(*self._lessons, strict=True))
        requests = np.concatenate(
            [each.requests * own for each, own in zip(self._lessons, worth, strict=True)]
        )
        offered = np.tensordot(worth, [each.offered for each in self._lessons], 1)
        common = _poisson_fit(features, requests, offered.sum(axis=0), prior)
        return np.array(
            [
                _poisson_fit(features[age == each], requests[age == each], offered[each], common)
                for each in range(len(_AGES))
            ]
        )

    def _rate_per_s(self, history: History) -> float:
        """The recent rate, at the time of day that is coming."""
        day, periods = history.day, list(history.periods)[-_LESSONS:]
        worth = min(self._fades.max(), FADES[2]) ** np.arange(len(periods))[::-1]
        steady_s = [float(day.steady_s(each.end_s) - day.steady_s(each.start_s)) for each in periods]
        level = worth @ [each.requests.sum() for each in periods] / (worth @ steady_s or 1.0)
        # After a long silence, the titles must still have an order.
        return max(float(level), 1e-9) * day.mean(history.now_s, history.now_s + history.epoch_s)


def _poisson_fit(features: Floats, requests: Floats, offered: Floats, prior: Floats) -> Floats:
    """The likeliest weights that are not negative, by expectation maximisation."""
    weights = prior
    for _ in range(_ROUNDS):
        ratios = requests / (np.einsum("tf,f->t", features, weights) + 1e-30)
        explained = weights * np.einsum("t,tf->f", ratios, features)
        weights = (explained + _PRIOR_REQUESTS * prior) / (offered + _PRIOR_REQUESTS)
    return weights


def _split_among_sites(counts: Floats, viewers: Ints) -> Floats:
    """Each site's share of each title's requests: its own count, shrunk toward its share of all requests.

    The pool's weight is the one that best predicts each request from the others.
    """
    # Half a request more (Jeffreys' prior), so that no site with viewers is left out.
    site_shares = counts.sum(axis=1)
    site_shares[viewers] += 0.5
    site_shares /= site_shares.sum()
    site, column = np.nonzero(counts)
    own, by_title = counts[site, column], counts.sum(axis=0)
    others_here = np.maximum(own - 1, 0)
    others = by_title[column] - own + others_here
    fits = [
        own @ np.log((others_here + each * site_shares[site]) / (others + each)) for each in _POOL_WEIGHTS
    ]
    # Without repeats every weight fits alike, and the least assumes least about the other sites.
    weight = _POOL_WEIGHTS[np.argmax(np.array(fits) >= max(fits) - 1e-9 * abs(max(fits)))]
    shares: Floats = (counts + weight * site_shares[:, None]) / (by_title + weight)
    return shares
