"""New titles, which appear, draw a crowd and fade."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from solvers.model import Floats, Ints
from solvers.planning.day import Day

#: Natural logarithms of the older titles' weight at which they take no session, and all of them.
_NONE, _ALL = -700.0, 700.0


@dataclass(frozen=True, eq=False)
class Releases:
    """Release i appears at `times_s[i]` with the weight exp(`log_sizes[i]`), which halves each `half_life_s`.

    A session chooses in proportion to weight. The older titles together weigh exp(`log_older`).
    Weights are kept as logarithms, since a run may last for thousands of half-lives.
    """

    times_s: Floats
    log_sizes: Floats
    half_life_s: float
    day: Day
    log_older: float = 0.0

    def taking(self, share: float, start_s: float, end_s: float) -> "Releases":
        """Against older titles of the weight that leaves them this share of the sessions in a window."""
        from scipy.optimize import brentq

        def excess(log_older: float) -> float:
            return float(replace(self, log_older=log_older).shares(start_s, end_s).sum()) - share

        return replace(self, log_older=_NONE if excess(_NONE) <= 1e-9 else brentq(excess, _NONE, _ALL))

    def chosen(self, time_s: Floats, uniform: Floats) -> Ints:
        """For a session at each time, its release, or -1 for an older title."""
        latest = np.searchsorted(self.times_s, time_s, "right") - 1
        log_total = self._log_totals[latest]
        log_all = np.logaddexp(log_total, self.log_older + self._fade_per_s * time_s)
        index = np.searchsorted(self._log_totals, log_all + np.log1p(-uniform))
        return np.where(index <= latest, index, -1)

    def shares(self, start_s: float, end_s: float) -> Floats:
        """Each one's share of the sessions of a window, or of an instant."""
        end_s = max(end_s, start_s + self.half_life_s * 1e-7)
        appearing_s = self.times_s[(self.times_s > start_s) & (self.times_s < end_s)]
        edges_s = np.unique(
            np.concatenate([[start_s, end_s], appearing_s, self.day.changes_s(start_s, end_s)])
        )
        latest = np.searchsorted(self.times_s, edges_s[:-1], "right") - 1
        # Between two edges the new titles' share is a logistic curve, and their shares of that are fixed.
        before, after = (
            np.logaddexp(self._log_totals[latest] - self._fade_per_s * each_s - self.log_older, 0)
            for each_s in (edges_s[:-1], edges_s[1:])
        )
        steady_s = np.diff(self.day.steady_s(edges_s))
        taken = (before - after) / self._fade_per_s / np.diff(edges_s) * steady_s / (steady_s.sum() or 1)
        by_latest = np.bincount(latest[latest >= 0], taken[latest >= 0], len(self.times_s))
        with np.errstate(divide="ignore"):
            since = np.logaddexp.accumulate((np.log(by_latest) - self._log_totals)[::-1])[::-1]
        shares: Floats = np.exp(self._log_weights + since)
        return shares

    @property
    def _fade_per_s(self) -> float:
        return math.log(2) / self.half_life_s

    @cached_property
    def _log_weights(self) -> Floats:
        """As they would have been at time 0."""
        return self.log_sizes + self._fade_per_s * self.times_s

    @cached_property
    def _log_totals(self) -> Floats:
        return np.logaddexp.accumulate(self._log_weights)
