"""Each directed link's load, from the best evidence that a folder holds."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from solvers.model import Floats
from solvers.net.network import Network
from testbed.report.entries import Entry
from testbed.results.folders import REQUESTS

#: Sources times links, beyond which finding the paths would take too long.
_MOST_PATH_WORK = 1_000_000


@dataclass(frozen=True, eq=False)
class Loads:
    """`mean` has each directed link's traffic over its rate. `basis` says how it is known, for a caption."""

    mean: Floats
    basis: str


def link_loads(entry: Entry, network: Network) -> Loads | None:
    if (use := entry.result.link_use()) is not None:
        how = "Measured" if entry.result.mode == "run" else "Simulated"
        return Loads(
            _counted(use, network), f"{how} from {float(use['start_s'][0]):,.6g} s on, in whole frames."
        )
    if not entry.summary:
        predicted = (entry.result.first_plan or {}).get("link_loads")
        return None if predicted is None else Loads(np.array(predicted), "Predicted by the plan, as payload.")
    if not (entry.result.folder / REQUESTS).exists():
        return None
    if admission := entry.summary.get("admission"):
        return _admitted(
            entry, network, {limit["name"]: limit["stream_bytes"] for limit in admission["limits"]}
        )
    return _estimated(entry, network)


def _counted(use: pl.DataFrame, network: Network) -> Floats:
    length_s = pl.col("end_s") - pl.col("start_s")
    # `use` has four decimals, so a link that is nearly idle counts as idle.
    means = use.group_by("from", "to").agg((pl.col("use") * length_s).sum() / length_s.sum())
    by_ends = {(tail, head): mean for tail, head, mean in means.iter_rows()}
    names = [site.name for site in network.sites]
    return np.array(
        [by_ends.get((names[link.tail], names[link.head])) for link in network.links], dtype=float
    )


def _admitted(entry: Entry, network: Network, admitted_bytes: dict[str, int]) -> Loads:
    ends_s = entry.result.requests(["time_s", "finish_s"]).sum_horizontal().to_numpy()
    carried = [admitted_bytes.get(network.limit_name(link), 0) for link in range(len(network.links))]
    basis = "The payload of admitted streams, from the start of the warm-up."
    return Loads(_over_rates(carried, network, float(ends_s.max())), basis)


def _estimated(entry: Entry, network: Network) -> Loads | None:
    if entry.result.has_chunks:
        # A row names only one of its response's sources.
        return None
    requests = entry.result.requests(["time_s", "site", "size", "served", "source"])
    fetched = requests.lazy().filter(pl.col("served").is_in(["peer", "origin"]))
    pairs = fetched.group_by("source", "site").agg(pl.sum("size")).collect()
    index = {site.name: position for position, site in enumerate(network.sites)}
    known = {*pairs["source"].unique(), *pairs["site"].unique()} <= index.keys()
    if not known or pairs["source"].n_unique() * len(network.links) > _MOST_PATH_WORK:
        return None
    carried = [0] * len(network.links)
    for (source,), rows in pairs.group_by("source"):
        wanted = {index[site]: size for site, size in rows.select("site", "size").iter_rows()}
        _spread_from(network, index[source], wanted, carried)
    length_s = float(np.ptp(requests["time_s"].to_numpy()))
    basis = "Estimated: the payload of measured requests, on the shortest path from each source."
    return Loads(_over_rates(carried, network, length_s), basis) if length_s else None


def _spread_from(network: Network, source: int, wanted_bytes: dict[int, int], carried: list[int]) -> None:
    """Add what each site wants to the links from `source`, working inwards so that none is visited twice."""
    toward, outwards = network.next_hops(source), [source]
    for site in outwards:
        outwards += (other for other in network.neighbours[site] if toward[other] == site)
    for site in reversed(outwards[1:]):
        if site in wanted_bytes:
            carried[network.link_index[toward[site], site]] += wanted_bytes[site]
            wanted_bytes[toward[site]] = wanted_bytes.get(toward[site], 0) + wanted_bytes[site]


def _over_rates(carried_bytes: list[int], network: Network, length_s: float) -> Floats:
    rates_bps = np.array([link.rate_bps for link in network.links], dtype=float)
    loads: Floats = 8 * np.array(carried_bytes, dtype=float) / (length_s or np.nan) / rates_bps
    return loads
