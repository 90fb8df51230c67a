"""The mean startup latency of the slowest twentieth of the starts.

`objective = "tail"` minimises the mean of the slowest 5% of the starts, plus a quarter of the mean of all, so
that the quick ones are not slowed for nothing. A fetch takes its time on an idle network, and a random time
more, known by its mean and variance. That comes from sharing each limit with a geometric number of others,
and from a queue of 50 ms, half full, on each busy limit of the way out and of the reverse path, which
acknowledgements take.

It starts from the plan for `latency`, and searches eight times more, each time with the tail's slopes at the
plans so far as its costs. The value is the tail's mean alone. Its bound knows only that what no storage can
hold must come from the origin, so its gap is wide and says little.
"""

import numpy as np
from scipy import optimize, sparse

from solvers.model import Bools, Floats, Ints, Problem
from solvers.net.frames import PAYLOAD_SHARE, queue_bytes
from solvers.planning.transfer import first_round_trips, later_windows, pauses_s

SLOWEST_SHARE = 0.05
_CLASSES = 4
#: Beyond this load, the number of other transfers goes on along its tangent.
_STEEPEST_LOAD = 0.95
#: A problem does not say how deep its queues are. This is a scenario's default.
_QUEUE_S = 0.05
_NUDGE = 1e-4


class Tail:
    """For `rows` pairs of a source and a site, where `row[i]` crosses `limit[i]` of the network's limits.

    Objects go by their `kind`: the class of the bytes that a player waits for, or `kinds` if none waits. A
    fetch takes its time on an idle network, and a random time more that is known by its mean and variance.
    """

    def __init__(self, problem: Problem, rows: int, row: Ints, limit: Ints) -> None:
        network, asked = problem.network, problem.demand.sum(axis=0)
        waits, buffer_bytes, self.starts_per_s = problem.startups()
        self.kind, self._buffer_bytes = _classes(buffer_bytes, asked * waits, waits > 0)
        self.kinds = len(self._buffer_bytes)
        rates_bps = np.array(network.limit_rates_bps)
        finite = (rates_bps > 0) & np.isfinite(rates_bps)
        self.s_per_byte = 8 / np.where(finite, rates_bps * PAYLOAD_SHARE, np.inf)
        mean_bytes = float(asked @ problem.catalogue.size_bytes / (asked.sum() or 1))
        held_bytes = [min(queue_bytes(rate, _QUEUE_S), mean_bytes) for rate in np.where(finite, rates_bps, 0)]
        #: Of a busy limit, whose queue is taken to be half full.
        self._queue_s = np.array(held_bytes) * self.s_per_byte / 2
        on_link = limit < len(network.links)
        links = [network.links[index] for index in range(len(network.links))]
        back = np.array(
            [(network.link_index[each.head, each.tail], network.radio_limit(each.head)) for each in links]
        )
        self.out, self._back = (
            sparse.csr_array((np.ones(len(of)), (of, crossed)), (rows, len(rates_bps)))
            for of, crossed in ((row, limit), (np.repeat(row[on_link], 2), back[limit[on_link]].ravel()))
        )
        round_trip_s = 2 * self.out[:, : len(links)] @ np.array([each.delay_s for each in links])
        slowest_s = np.zeros(rows)
        np.maximum.at(slowest_s, row, self.s_per_byte[limit])
        windows = later_windows(network.tcp, self._buffer_bytes)
        paused_s = pauses_s(network.tcp, windows, round_trip_s, slowest_s)[windows]
        self.idle_s = paused_s + np.outer(self._buffer_bytes, slowest_s)
        self._round_trips = first_round_trips(network.tcp) + windows

    def slowest(self, starts_per_s: Floats, load: Floats) -> tuple[float, float]:
        """Their mean, and the latency from which they count. `starts_per_s` goes by [kind, row]."""
        used = starts_per_s > 0
        idle_s, mean_s, variance = (each[used] for each in (self.idle_s, *self._delays(load)))
        shares = starts_per_s[used] / self.starts_per_s / SLOWEST_SHARE

        def value(from_s: float) -> float:
            return from_s + float(shares @ _excess_s(idle_s - from_s, mean_s, variance))

        # Rockafellar and Uryasev: the mean of a tail is the least value of this convex function.
        if not (most_s := value(0.0)):
            return 0.0, 0.0
        found = optimize.minimize_scalar(
            value, bounds=(0, most_s), method="bounded", options={"xatol": 1e-9 * most_s}
        )
        return min((float(found.fun), float(found.x)), (most_s, 0.0))

    def slopes(self, starts_per_s: Floats, load: Floats, from_s: float) -> tuple[Floats, Floats]:
        """What a start a second adds to the time beyond `from_s`, by [kind, row], and a load, by limit."""
        mean_s, variance = self._delays(load)
        excess_s, late_s = _excess_s(self.idle_s - from_s, mean_s, variance), self.idle_s - from_s
        step_s = _NUDGE * np.maximum(mean_s, 1e-6)
        by_mean = starts_per_s * (_excess_s(late_s, mean_s + step_s, variance) - excess_s) / step_s
        by_variance = starts_per_s * (_excess_s(late_s, mean_s, variance + step_s**2) - excess_s) / step_s**2
        changes = (self._terms(load + _NUDGE) - self._terms(load)) / _NUDGE
        weights = [by @ way for way in (self.out, self._back) for by in (by_mean, by_variance)]
        prices: Floats = (changes * np.array(weights)).sum(axis=(0, 1)).clip(0)
        return excess_s, prices

    def _delays(self, load: Floats) -> tuple[Floats, Floats]:
        mean_s, variance, back_mean_s, back_variance = self._terms(load)
        return (
            mean_s @ self.out.T + back_mean_s @ self._back.T,
            variance @ self.out.T + back_variance @ self._back.T,
        )

    def _terms(self, load: Floats) -> Floats:
        """By [kind, limit], the mean and variance of what a limit adds on the forward and the reverse path.

        On the way out, a fetch shares with a geometric number of others, and its first bytes queue once. On
        the reverse path, it queues once a round trip.
        """
        below, busy = np.minimum(load, _STEEPEST_LOAD), np.minimum(load, 1)
        others = below / (1 - below) + (load - below) / (1 - _STEEPEST_LOAD) ** 2
        turn_s, back_s = (
            np.outer(self._buffer_bytes, self.s_per_byte),
            np.outer(self._round_trips, self._queue_s),
        )
        return np.array(
            [
                turn_s * others + self._queue_s * busy,
                turn_s**2 * others * (1 + others) + self._queue_s**2 * busy * (1 - busy),
                back_s * busy,
                back_s**2 * busy * (1 - busy),
            ]
        )


def _excess_s(late_s: Floats, mean_s: Floats, variance: Floats) -> Floats:
    """The mean of max(late + X, 0), where X is either 0 or exponential, with this mean and variance."""
    scale_s = np.maximum((variance + mean_s**2) / (2 * np.maximum(mean_s, 1e-12)), 1e-12)
    excess_s: Floats = np.maximum(late_s, 0) + mean_s * np.exp(np.minimum(late_s, 0) / scale_s)
    return excess_s


def _classes(buffer_bytes: Floats, starts_per_s: Floats, waits: Bools) -> tuple[Ints, Floats]:
    """Each object's class, and each class's mean. They are equally wide, in ratio."""
    logs = np.log(np.maximum(buffer_bytes, 1))
    asked = logs[starts_per_s > 0] if starts_per_s.any() else np.zeros(1)
    band = np.searchsorted(np.linspace(asked.min(), asked.max(), _CLASSES + 1)[1:-1], logs)
    totals = np.bincount(band, starts_per_s, _CLASSES)
    used = np.flatnonzero(totals)
    kind = np.where(waits, np.searchsorted(used, band).clip(0, max(len(used) - 1, 0)), len(used))
    return kind, np.bincount(band, starts_per_s * buffer_bytes, _CLASSES)[used] / totals[used]
