"""What each link carried over time, in full frames without acknowledgements."""

from collections.abc import Callable

import numpy as np

from solvers.agenda import Agenda
from solvers.frames import PAYLOAD_SHARE
from solvers.model import Floats
from testbed.experiment import Experiment
from testbed.results.record import LinkUse

_MOST_INTERVALS, _MOST_ROWS, _SHORTEST_S = 400, 100_000, 0.5


class LinkSampler:
    """Intervals start short, and are joined in pairs whenever there are too many."""

    def __init__(self, experiment: Experiment, link_bytes: Callable[[], Floats], agenda: Agenda) -> None:
        self._experiment, self._link_bytes, self._at = experiment, link_bytes, agenda.at
        self._most = 2 * max(1, min(_MOST_INTERVALS, _MOST_ROWS // len(experiment.network.links)) // 2)
        self._interval_s = max(_SHORTEST_S, float(experiment.requests.time_s[-1]) * 1.25 / self._most)
        self._totals: list[Floats] = []
        agenda.at(self._interval_s, self._sample)

    def result(self, last_end_s: float) -> LinkUse:
        end_s = max(last_end_s, float(self._experiment.requests.time_s[-1]))
        ends_s: Floats = np.arange(1.0, len(self._totals) + 1, dtype=np.float64) * self._interval_s
        whole = int((ends_s < end_s).sum())
        ends_s, totals = (
            np.append(ends_s[:whole], end_s),
            [*self._totals[:whole], self._link_bytes()],
        )
        sent_bytes = np.diff(np.round(np.array(totals) / PAYLOAD_SHARE), axis=0, prepend=0).clip(0)
        return LinkUse(np.append(0.0, ends_s[:-1]), ends_s, sent_bytes, self._mean_rates_bps(ends_s))

    def _sample(self, now_s: float) -> None:
        self._totals.append(self._link_bytes())
        if len(self._totals) == self._most:
            self._totals, self._interval_s = self._totals[1::2], 2 * self._interval_s
        self._at((len(self._totals) + 1) * self._interval_s, self._sample)

    def _mean_rates_bps(self, ends_s: Floats) -> Floats:
        rates_bps = np.array([link.rate_bps for link in self._experiment.network.links], dtype=float)
        mean_bps, lengths_s = (
            np.tile(rates_bps, (len(ends_s), 1)),
            np.maximum(np.diff(ends_s, prepend=0), 1e-12),
        )
        for event in self._experiment.events:
            for link, rate_bps in event.rates_bps.items():
                if rate_bps != rates_bps[link]:
                    mean_bps[:, link] += (rate_bps - rates_bps[link]) * (
                        (ends_s - event.at_s) / lengths_s
                    ).clip(0, 1)
                    rates_bps[link] = rate_bps
        return mean_bps
