"""Which sites matter most."""

import networkx as nx

from testbed.topologies._model import Topology

#: Sites times links. Both centralities search the whole network from every site.
MAX_CENTRALITY_STEPS = 10_000_000


def ranked(topology: Topology, measure: str) -> list[str]:
    """The sites by "degree", "betweenness" or "closeness", counted in hops. Ties go to the file's order.

    Raises ValueError if that would take too long.
    """
    graph: nx.Graph[str] = nx.Graph((edge.tail, edge.head) for edge in topology.edges)
    if measure == "degree":
        scores = nx.degree_centrality(graph)
    elif len(topology.sites) * len(topology.edges) > MAX_CENTRALITY_STEPS:
        raise ValueError(f'{measure} is limited to {MAX_CENTRALITY_STEPS:,} sites times links. Use "degree".')
    elif measure == "betweenness":
        scores = nx.betweenness_centrality(graph)
    else:
        scores = nx.closeness_centrality(graph)
    # Rounded, so that the order of a sum cannot break a tie.
    return sorted(topology.sites, key=lambda site: -round(scores[site], 12))
