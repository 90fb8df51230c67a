"""Reads what the origin has sent at the edges of the intervals by which transit is billed."""

import math
from collections.abc import Callable

import numpy as np

from solvers.agenda import Agenda
from solvers.model import Floats
from testbed.experiment import Experiment
from testbed.results.measures.transit import transit_edges_s
from testbed.results.record import Transit


class TransitSampler:
    def __init__(self, experiment: Experiment, total_bytes: Callable[[], float], agenda: Agenda) -> None:
        self._edges_s, self._total_bytes, self._at = transit_edges_s(experiment), total_bytes, agenda.at
        self._totals: list[float] = []
        self._added = np.zeros(len(self._edges_s) - 1)
        # What is sent in no time belongs to the interval that begins then, and to the last at its end.
        self._times_s = [
            *np.nextafter(self._edges_s[:-1], -math.inf),
            np.nextafter(self._edges_s[-1], math.inf),
        ]
        self._at(max(float(self._times_s[0]), experiment.arrivals.start_s), self._sample)

    def add(self, time_s: Floats, count_bytes: Floats) -> None:
        """Bytes that the total does not have."""
        if len(self._added):
            self._added += np.histogram(time_s, self._edges_s, weights=count_bytes)[0]

    def stop(self) -> None:
        self._totals += [self._total_bytes()] * (len(self._times_s) - len(self._totals))

    def result(self) -> Transit:
        self.stop()
        return Transit(self._edges_s[:-1], self._edges_s[1:], np.diff(self._totals).clip(0) + self._added)

    def _sample(self, now_s: float) -> None:
        if len(self._totals) < len(self._times_s):
            self._totals.append(self._total_bytes())
        if len(self._totals) < len(self._times_s):
            self._at(float(self._times_s[len(self._totals)]), self._sample)
