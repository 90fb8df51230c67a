"""How much of this machine an emulation would need at its busiest, judged from a simulation of it."""

import numpy as np

from solvers.model import Floats
from testbed.emulator.fidelity.capacity import SUSTAINED_BYTES, TYPICAL, USABLE, Capacity, path_costs
from testbed.experiment import Experiment
from testbed.results.record import Outcomes


def peak_load(
    experiment: Experiment, outcomes: Outcomes, start_s: float, end_s: float, measured: Capacity | None
) -> float:
    """Over what is usable. A request's bytes are spread over its transfer, or a second if it is small."""
    capacity, network = measured or TYPICAL, experiment.network
    rows = np.flatnonzero(
        np.isfinite(outcomes.finish_s) & (outcomes.time_s >= start_s) & (outcomes.time_s < end_s)
    )
    if not len(rows):
        return 0.0
    time_s, site, source = outcomes.time_s[rows], outcomes.site[rows], outcomes.source[rows]
    size_bytes = outcomes.bytes_of(experiment.catalogue.files)[rows]
    lengths_s = np.maximum(
        outcomes.finish_s[rows] - outcomes.ttfb_s[rows], np.where(size_bytes < SUSTAINED_BYTES, 1.0, 0.1)
    )
    pairs, pair = np.unique(np.column_stack([source, site]), axis=0, return_inverse=True)
    paths = [network.path_links(*ends) for ends in pairs.tolist()]
    switching, holding = path_costs(experiment, paths, capacity)[:, pair.ravel()] * (site != source)
    # Only acknowledgements cross an access link's delay line, unless it loses frames.
    links = experiment.audience.links if experiment.audience else []
    holding += (
        max((1.0 if link.loss else bool(link.delay_s) / 3 for link in links), default=0)
        / (capacity.line_bps or np.inf)
        / USABLE
    )
    rates_bps, firsts_s = size_bytes * 8 / lengths_s, time_s + outcomes.ttfb_s[rows]
    for each in experiment.traffic:
        path = network.path_links(each.source, each.site)
        rate_bps = each.rate_bps or min(network.links[link].rate_bps for link in path)
        if (length_s := min(each.end_s, end_s) - max(each.start_s, start_s)) > 0:
            added = (
                max(each.start_s, start_s),
                length_s,
                rate_bps,
                *path_costs(experiment, [path], capacity)[:, 0],
            )
            firsts_s, lengths_s, rates_bps, switching, holding = map(
                np.append, (firsts_s, lengths_s, rates_bps, switching, holding), added
            )
    return max(
        _peak(time_s, np.ones(len(rows)), np.full(len(rows), 1 / capacity.requests_per_s / USABLE)),
        *(_peak(firsts_s, lengths_s, rates_bps * costs) for costs in (switching, holding)),
    )


def _peak(starts_s: Floats, lengths_s: Floats, loads: Floats) -> float:
    """A moment may take all of the machine, and the busiest second what is usable."""
    order = np.argsort(times_s := np.concatenate([starts_s + lengths_s, starts_s]), kind="stable")
    times_s, levels = times_s[order], np.cumsum(np.concatenate([-loads, loads])[order])
    totals = np.append(0.0, np.cumsum(levels[:-1] * np.diff(times_s)))
    return float(max(levels.max() * USABLE, (np.interp(times_s + 1, times_s, totals) - totals).max()))
