"""What each link carried over the measured time, in whole frames."""

from collections.abc import Callable

import numpy as np

from solvers.agenda import Agenda
from solvers.model import Floats
from solvers.net.frames import burst_bytes
from testbed.experiment import Experiment
from testbed.results.record import LinkUse

_MOST_INTERVALS, _MOST_ROWS, _SHORTEST_S = 400, 100_000, 0.5


class LinkSampler:
    """Intervals start short, and are joined in pairs whenever there are too many."""

    def __init__(self, experiment: Experiment, frame_bytes: Callable[[], Floats], agenda: Agenda) -> None:
        self._experiment, self._frame_bytes, self._at = experiment, frame_bytes, agenda.at
        self._most = 2 * max(1, min(_MOST_INTERVALS, _MOST_ROWS // len(experiment.network.links)) // 2)
        self._start_s, self._end_s = experiment.measured_s
        self._interval_s = max(_SHORTEST_S, (self._end_s - self._start_s) * 1.25 / self._most)
        #: At the start, and at the end of each interval.
        self._totals: list[Floats] = []
        self._is_stopped = False
        agenda.at(self._start_s, self._sample)

    def stop(self, now_s: float) -> None:
        self._end_s, self._is_stopped = max(now_s, self._end_s), True
        whole = max(1, int((self._edges_s() < self._end_s).sum()))
        self._totals[whole:] = [self._frame_bytes()]

    def result(self) -> LinkUse:
        """A token bucket lets a burst through at once. It counts as sent at the link's rate."""
        edges_s = np.append(self._edges_s()[:-1], self._end_s)
        sent_bytes, rates_bps = np.diff(self._totals, axis=0).clip(0), self._mean_rates_bps(edges_s[1:])
        bursts_bytes = [burst_bytes(rate_bps) for rate_bps in rates_bps.max(axis=0).tolist()]
        early_bytes = np.zeros(len(bursts_bytes))
        for row, most_bytes in enumerate(rates_bps / 8 * np.diff(edges_s)[:, None]):
            sent_bytes[row] += early_bytes
            early_bytes = (sent_bytes[row] - most_bytes).clip(0, bursts_bytes)
            sent_bytes[row] -= early_bytes
        sent_bytes[-1] += early_bytes
        edges_s[-1] += (early_bytes * 8 / rates_bps[-1]).max()
        return LinkUse(edges_s[:-1], edges_s[1:], np.floor(sent_bytes + 1e-6), rates_bps)

    def _edges_s(self) -> Floats:
        return self._start_s + np.arange(len(self._totals), dtype=np.float64) * self._interval_s

    def _sample(self, now_s: float) -> None:
        if self._is_stopped:
            return
        self._totals.append(self._frame_bytes())
        if len(self._totals) > self._most:
            self._totals, self._interval_s = self._totals[::2], 2 * self._interval_s
        self._at(self._start_s + len(self._totals) * self._interval_s, self._sample)

    def _mean_rates_bps(self, ends_s: Floats) -> Floats:
        rates_bps = np.array([link.rate_bps for link in self._experiment.network.links], dtype=float)
        mean_bps, lengths_s = (
            np.tile(rates_bps, (len(ends_s), 1)),
            np.maximum(np.diff(ends_s, prepend=self._start_s), 1e-12),
        )
        for event in self._experiment.events:
            for link, rate_bps in event.rates_bps.items():
                if rate_bps != rates_bps[link]:
                    mean_bps[:, link] += (rate_bps - rates_bps[link]) * (
                        (ends_s - event.at_s) / lengths_s
                    ).clip(0, 1)
                    rates_bps[link] = rate_bps
        return mean_bps
