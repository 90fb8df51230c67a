"""The daily cycle: how busy each moment of a run is."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from solvers.model import Floats

DAY_S = 86400.0


@dataclass(frozen=True, eq=False)
class Day:
    """Each of the `weights` holds for an equal part of the day. The run begins `zero_s` after midnight.

    *Steady time* passes faster in busy hours, so that arrivals which are steady in it follow the cycle.
    """

    weights: tuple[float, ...] = (1.0,)
    zero_s: float = 0.0
    length_s: float = DAY_S

    @property
    def is_flat(self) -> bool:
        return len(set(self.weights)) == 1

    def starting(self, zero_s: float) -> "Day":
        return replace(self, zero_s=zero_s % self.length_s)

    def steady_s(self, time_s: Floats | float) -> Floats:
        time_s = np.asarray(time_s)
        return (
            time_s
            if self.is_flat
            else self._mapped(time_s + self.zero_s, *self._edges_s) - self._zero_steady_s
        )

    def time_s(self, steady_s: Floats | float) -> Floats:
        steady_s = np.asarray(steady_s)
        if self.is_flat:
            return steady_s
        return self._mapped(steady_s + self._zero_steady_s, *self._edges_s[::-1]) - self.zero_s

    def mean(self, start_s: float, end_s: float) -> float:
        """The rate over a window, or at an instant, as a multiple of the day's mean."""
        end_s = max(end_s, start_s + self.length_s * 1e-8)
        return (
            1.0 if self.is_flat else float(self.steady_s(end_s) - self.steady_s(start_s)) / (end_s - start_s)
        )

    def peak(self, start_s: float, end_s: float) -> float:
        """The highest rate within a window, as a multiple of the day's mean."""
        end_s = min(end_s, start_s + self.length_s)
        edges_s = [start_s, *self.changes_s(start_s, end_s).tolist(), end_s]
        return max(self.mean(*each) for each in pairwise(edges_s))

    def changes_s(self, start_s: float, end_s: float) -> Floats:
        """The times within a window at which the rate may change."""
        step_s = self.length_s / len(self.weights)
        steps = np.arange((start_s + self.zero_s) // step_s + 1, (end_s + self.zero_s) / step_s)
        return steps[: len(steps) * (not self.is_flat)] * step_s - self.zero_s

    @cached_property
    def _edges_s(self) -> tuple[Floats, Floats]:
        """From midnight, by the clock and in steady time."""
        sums = np.append(0.0, np.cumsum(self.weights))
        return np.linspace(0, self.length_s, len(sums)), sums / sums[-1] * self.length_s

    @cached_property
    def _zero_steady_s(self) -> float:
        return float(np.interp(self.zero_s, *self._edges_s))

    def _mapped(self, given_s: Floats, from_s: Floats, to_s: Floats) -> Floats:
        days, within_s = np.divmod(given_s, self.length_s)
        mapped_s: Floats = days * self.length_s + np.interp(within_s, from_s, to_s)
        return mapped_s
