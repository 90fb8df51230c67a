"""How far bytes travelled, and what the caches held in the end."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from solvers.arrays.tally import stretches, sums_by
from solvers.model import Floats
from solvers.net.network import Network
from testbed.experiment import Experiment
from testbed.results.record import Outcomes, Record

#: Beyond these, a figure would take longer than the simulation, and is left out.
MAX_HOP_CELLS = 50_000_000
MAX_DEMAND_CELLS = 10_000_000
_SOURCES_AT_ONCE = 256


def request_hops(experiment: Experiment, outcomes: Outcomes) -> Floats | None:
    """The links between each request's site and its source. NaN if it did not complete."""
    parts = _hops(experiment, outcomes)
    return None if parts is None else np.concatenate([np.empty(0, np.float32), *parts])


def mean_hops(experiment: Experiment, outcomes: Outcomes) -> float | None:
    total, count = 0.0, 0
    for hops in _hops(experiment, outcomes) or ():
        known = hops[~np.isnan(hops)]
        total, count = total + float(known.sum(dtype=np.float64)), count + len(known)
    return total / count if count else None


def _hops(experiment: Experiment, outcomes: Outcomes) -> Iterable[Floats] | None:
    done = outcomes.completed
    if outcomes.hops is not None:
        return [np.where(done, outcomes.hops, np.nan)]
    network, site, source = experiment.network, outcomes.site, outcomes.source
    fetched, sites = done & (source != site), len(network.sites)
    used = sums_by(source, sites, np.broadcast_to(1, len(done)), fetched) > 0
    if used.sum() * sites > MAX_HOP_CELLS:
        return None
    hops = _hops_from(network, np.flatnonzero(used).tolist() or [network.origin])
    first = np.maximum(np.cumsum(used) - 1, 0) * sites
    return (
        np.where(done[rows], hops.take(first.take(source[rows]) + site[rows]) * fetched[rows], np.nan)
        for rows in stretches(len(done))
    )


def resident_shares(experiment: Experiment, record: Record) -> dict[str, float | None]:
    """%DB and %FreqDB of Ghandeharizadeh and Shayandeh, as shares."""
    if record.stored is None:
        return {"db": None, "freq_db": None}
    size_bytes, stored = experiment.catalogue.files.size_bytes, np.array(record.stored, dtype=np.int64)
    freq_db = None
    if not experiment.catalogue.parts and len(experiment.network.sites) * len(size_bytes) <= MAX_DEMAND_CELLS:
        demand = experiment.known_demand().sum(axis=0)
        freq_db = float(demand[stored].sum() / demand.sum()) if demand.any() else None
    return {
        "db": int(size_bytes[stored].sum())
        / max(1, int(experiment.catalogue.size_bytes[: experiment.catalogue.storable].sum())),
        "freq_db": freq_db,
    }


def _hops_from(network: Network, sources: list[int]) -> NDArray[np.float32]:
    from scipy.sparse import csgraph, csr_array  # Slow to import, and `plan` does without.

    ends = np.array(list(network.link_index), dtype=np.int32).T
    graph = csr_array((np.ones(len(network.links)), tuple(ends)), shape=(len(network.sites),) * 2)
    batches = (
        sources[first : first + _SOURCES_AT_ONCE] for first in range(0, len(sources), _SOURCES_AT_ONCE)
    )
    return np.vstack(
        [csgraph.dijkstra(graph, indices=each, unweighted=True).astype(np.float32) for each in batches]
    )
