"""Cont-Coop's choice of a core: section C.2 of Ghandeharizadeh and Shayandeh."""

import math
from collections import Counter, deque
from collections.abc import Iterable
from typing import Literal, TypeAlias

import numpy as np

from solvers.model import Floats, Ints
from solvers.net.network import Network

TieBreak: TypeAlias = Literal["neighbours", "bandwidth", "address"]


def deviations(network: Network) -> dict[int, float]:
    """Fig. 2: for each cache as the core, the standard deviation of the weights of all directed links."""
    caches = network.caches
    tail, head = np.array([(link.tail, link.head) for link in network.links]).T
    rate_bps = np.array([link.rate_bps for link in network.links])
    from_base, base_paths = _paths_by_link(*_shortest_paths(network, None), network.origin, tail, head)
    inside = _shortest_paths(network, network.origin)
    found = {}
    for core in caches:
        from_core, core_paths = _paths_by_link(*inside, core, tail, head)
        others = [site for site in caches if site != core]
        shares = (from_core + from_base)[:, others] / (core_paths + base_paths)[others]
        found[core] = float(np.std(shares.sum(axis=1) * rate_bps.max() / rate_bps))
    return found


def ballots(network: Network, deviation: dict[int, float], tie_break: TieBreak) -> dict[int, int]:
    """Each cache votes for the core with the least deviation, and among equals for the nearest to itself."""
    least = min(deviation.values())
    best = [site for site, value in deviation.items() if math.isclose(value, least, abs_tol=1e-12)]
    return {
        voter: max(best, key=lambda site: (-network.hops(voter, site), _merit(network, site, tie_break)))
        for voter in network.caches
    }


def winner(network: Network, votes: Iterable[int], tie_break: TieBreak) -> int:
    """C.2.2: the most votes, and then the tie-break."""
    tally = Counter(votes)
    return max(tally, key=lambda site: (tally[site], _merit(network, site, tie_break)))


def _merit(network: Network, site: int, tie_break: TieBreak) -> list[float]:
    """The chosen tie-break, and then the others in the paper's order. Addresses rise with the index."""
    neighbours = network.neighbours[site]
    sent_bps = sum(network.links[network.link_index[site, other]].rate_bps for other in neighbours)
    merits = {"neighbours": len(neighbours), "bandwidth": sent_bps, "address": site}
    return [merits[tie_break], *merits.values()]


def _shortest_paths(network: Network, avoided: int | None) -> tuple[Floats, Floats]:
    """Between every two sites: the fewest links, and how many paths have that many."""
    count = len(network.sites)
    hops, paths = np.full((count, count), math.inf), np.zeros((count, count))
    for start in set(range(count)) - {avoided}:
        reached, ways = {start: 0}, Counter({start: 1})
        frontier = deque([start])
        while frontier:
            site = frontier.popleft()
            for other in network.neighbours[site]:
                if other != avoided and other not in reached:
                    reached[other] = reached[site] + 1
                    frontier.append(other)
                if reached.get(other) == reached[site] + 1:
                    ways[other] += ways[site]
        hops[start, list(reached)] = list(reached.values())
        paths[start, list(ways)] = list(ways.values())
    return hops, paths


def _paths_by_link(hops: Floats, paths: Floats, start: int, tail: Ints, head: Ints) -> tuple[Floats, Floats]:
    """How many shortest paths from `start` cross each link, by [link, end], and how many there are in all."""
    on_the_way = hops[start, tail, np.newaxis] + 1 + hops[head] == hops[start]
    return on_the_way * paths[start, tail, np.newaxis] * paths[head], paths[start]
