"""A run's results epoch by epoch, and its bill."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from solvers.arrays.tally import sum_where, sums_by
from solvers.model import Floats, Ints
from solvers.net.network import Tariff
from solvers.planning.epochs import Epoch
from testbed.experiment import Choice, Experiment
from testbed.results.record import CANCELLED, ORIGIN, PEER, Record


def epoch_rows(
    experiment: Experiment, choice: Choice, record: Record, size_bytes: Ints
) -> list[dict[str, Any]]:
    """One row an epoch. An online strategy gets the scenario's epochs too, so that it can be compared."""
    outcomes = record.outcomes
    completed, hit = outcomes.completed, outcomes.hits(experiment.network.origin)
    all_startups_s = outcomes.startup_s
    if record.sessions and outcomes.session is not None:
        # A session counts where its first request does.
        session, first = np.unique(outcomes.session, return_index=True)
        all_startups_s = np.full(len(completed), np.nan)
        all_startups_s[first] = record.sessions.startup_s[session]
    rows = []
    for start_s, chosen, plans in _periods(record, choice.epoch_s or experiment.epoch_s):
        sizes, startup_s = size_bytes[chosen], all_startups_s[chosen]
        timed = len(startup_s := startup_s[completed[chosen] & ~np.isnan(startup_s)])
        hit_bytes = (
            sum_where(sizes, hit[chosen]) if outcomes.hit_bytes is None else outcomes.hit_bytes[chosen].sum()
        )
        answered = int(np.count_nonzero(outcomes.served[chosen] != CANCELLED))
        rows.append(
            {
                "start_s": start_s,
                "requests": len(sizes),
                "completed": int(completed[chosen].sum()) / answered if answered else None,
                "hit_rate": int(hit[chosen].sum()) / answered if answered else None,
                "byte_hit_rate": int(hit_bytes) / int(sizes.sum()) if sizes.any() else None,
                "startup_p50_s": float(np.median(startup_s)) if timed else None,
                "planned": bool(plans),
                "placement_bytes": sum(int(plan.copied_bytes.sum()) for plan in plans),
            }
        )
    return rows


def bill(experiment: Experiment, record: Record, size_bytes: Ints) -> dict[str, float]:
    """What the measured time cost, and apart from that, the copies of the plans that were made before it."""
    since_s = max(experiment.requests.measured_from_s, math.ulp(0))
    charges = _charges(experiment, record, size_bytes, since_s)
    with_fill = _charges(experiment, record, size_bytes, 0.0) if record.epochs else charges
    total, origin = float(charges.sum()), float(charges[experiment.network.origin])
    return {
        "total": total,
        "origin": origin,
        "sites": total - origin,
        "first_fill": float(with_fill.sum()) - total,
    }


def _charges(experiment: Experiment, record: Record, size_bytes: Ints, since_s: float) -> Floats:
    """By site, for the plans from then on, and for measured fetches at their sources and their viewers."""
    network, outcomes = experiment.network, record.outcomes
    fetched = (outcomes.served == PEER) | (outcomes.served == ORIGIN)
    tariffs = [site.tariff for site in network.sites]
    charges = np.zeros(len(tariffs))
    for _, chosen, plans in _periods(record, experiment.epoch_s):
        sent_bytes, received_bytes = (
            sums_by(sites[chosen], len(tariffs), size_bytes[chosen], fetched[chosen]).astype(float)
            for sites in (outcomes.source, outcomes.site)
        )
        for plan in (each for each in plans if each.start_s >= since_s):
            sent_bytes += plan.sent_bytes
            received_bytes += plan.copied_bytes
        charges += list(map(Tariff.charge, tariffs, sent_bytes, received_bytes))
    return charges


def _periods(record: Record, length_s: float | None) -> Iterator[tuple[float, slice, list[Epoch]]]:
    """Each period's start, its measured requests, and the plans made in it."""
    time_s = record.outcomes.time_s
    count = max(1, math.ceil(time_s[-1] / length_s - 1e-9)) if length_s else 1
    starts_s = np.arange(count) * (length_s or 0.0)
    requests = [*np.searchsorted(time_s, starts_s).tolist(), len(time_s)]
    plans = [
        *np.searchsorted([epoch.start_s for epoch in record.epochs], starts_s).tolist(),
        len(record.epochs),
    ]
    for period, start_s in enumerate(starts_s.tolist()):
        made = list(record.epochs[plans[period] : plans[period + 1]])
        yield start_s, slice(requests[period], requests[period + 1]), made
