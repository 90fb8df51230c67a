"""The figures that describe a network."""

from statistics import fmean, median_high
from typing import Any

import networkx as nx

from solvers.net.network import Network


def summarise(network: Network) -> dict[str, Any]:
    """A two-way link counts once."""
    names = [site.name for site in network.sites]
    graph: nx.Graph[int] = nx.Graph((link.tail, link.head) for link in network.links)
    hops = [count for count in nx.single_source_shortest_path_length(graph, network.origin).values() if count]
    edges = [
        {
            "from": names[link.tail],
            "to": names[link.head],
            "rate_bps": link.rate_bps,
            "reverse_rate_bps": network.links[reverse].rate_bps,
            "delay_s": link.delay_s,
            "loss": link.loss,
        }
        for index, link in enumerate(network.links)
        if index < (reverse := network.link_index[link.head, link.tail])
    ]
    degrees = zip(names, map(len, network.neighbours), strict=True)
    return {
        "sites": len(names),
        "links": len(edges),
        "origin": names[network.origin],
        "origin_hops": {"mean": fmean(hops), "max": max(hops)},
        "rate_bps": _spread([link.rate_bps for link in network.links]),
        "delay_s": _spread([link.delay_s for link in network.links]),
        "degrees": dict(sorted(degrees, key=lambda pair: -pair[1])),
        "edges": edges,
    }


def _spread(values: list[float]) -> dict[str, float]:
    return {"min": min(values), "median": median_high(values), "max": max(values)}
