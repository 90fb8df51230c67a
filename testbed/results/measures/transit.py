"""What the origin sent over the measured time, as a provider of transit would bill it."""

from pathlib import Path

import numpy as np
import polars as pl

from solvers.model import Floats
from testbed.experiment import Experiment
from testbed.results.record import Transit

_INTERVAL_S, _FEWEST_INTERVALS = 300.0, 20


def transit_edges_s(experiment: Experiment) -> Floats:
    """The last interval takes what is left, and is within half a length of the others."""
    since_s, until_s = experiment.measured_s
    interval_s = min(_INTERVAL_S * experiment.scenario.scale, (until_s - since_s) / _FEWEST_INTERVALS)
    if not interval_s > 0:
        return np.array([since_s])
    edges_s = np.append(since_s + np.arange(round((until_s - since_s) / interval_s)) * interval_s, until_s)
    return edges_s


def spread(edges_s: Floats, began_s: Floats, ended_s: Floats, count_bytes: Floats) -> Transit:
    """From transfers that each came at an even rate."""
    lengths_s = np.maximum(ended_s - began_s, 1e-3)
    rates, times_s = count_bytes / lengths_s, np.concatenate([began_s, began_s + lengths_s, edges_s[:1]])
    order = np.argsort(times_s)
    steps = np.cumsum(np.concatenate([rates, -rates, [0.0]])[order])[:-1] * np.diff(times_s[order])
    totals = np.interp(edges_s, times_s[order], np.append(0.0, np.cumsum(steps)))
    return Transit(edges_s[:-1], edges_s[1:], np.diff(totals).clip(0))


def describe_transit(transit: Transit | None) -> dict[str, float | None]:
    """The busiest 5% of the intervals are left out, and the busiest of the rest is the 95th percentile."""
    if transit is None or not len(transit.sent_bytes):
        return dict.fromkeys(("p95_bps", "peak_bps", "interval_s"))
    lengths_s = transit.end_s - transit.start_s
    rates_bps = np.sort(transit.sent_bytes * 8 / lengths_s)
    return {
        "p95_bps": float(rates_bps[-1 - len(rates_bps) // 20]),
        "peak_bps": float(rates_bps[-1]),
        "interval_s": float(f"{lengths_s[0]:.9g}"),
    }


def write_transit(path: Path, transit: Transit) -> None:
    columns = {
        "start_s": transit.start_s,
        "end_s": transit.end_s,
        "sent_bytes": transit.sent_bytes.round().astype(np.int64),
    }
    pl.DataFrame(columns).write_csv(path, float_precision=6)
