"""Strategies that send a miss through the caches on its way to the origin, and differ in who keeps a copy."""

import random
from collections.abc import Collection
from dataclasses import dataclass

from solvers.model import Catalogue
from solvers.net.network import Network
from solvers.strategy import KeepsEverything, NotApplicableError, OnlineStrategy

#: Betweenness takes time in proportion to the sites times the links, except in a tree.
MAX_BETWEENNESS_WORK = 20_000_000


@dataclass
class OnPath(OnlineStrategy):
    """A miss goes to the next cache toward the origin. Sites without storage are passed over."""

    relays = True
    one_source_a_site = True

    def prepare(self, network: Network, catalogue: Catalogue) -> None:
        super().prepare(network, catalogue)
        toward = network.next_hops(network.origin)
        self._above = [network.origin] * len(network.sites)
        for site in network.outwards():
            hop = toward[site]
            self._above[site] = hop if network.sites[hop].capacity_bytes else self._above[hop]

    def source(self, site: int, obj: int, holders: Collection[int]) -> int:
        return self._above[site]

    def caches_above(self) -> tuple[list[int], list[int]]:
        """By site: the caches from the origin down to it, itself included, and their storage."""
        depth, path_bytes = [0] * len(self._above), [0] * len(self._above)
        for site in self.network.outwards():
            above, capacity_bytes = self._above[site], self.network.sites[site].capacity_bytes
            depth[site] = depth[above] + (capacity_bytes > 0)
            path_bytes[site] = path_bytes[above] + capacity_bytes
        return depth, path_bytes

    def caches_between(self, viewer: int, source: int) -> list[int]:
        """Those that the bytes pass, from the viewer's up."""
        passed, site = [], viewer
        while site not in (source, self.network.origin):
            if self.network.sites[site].capacity_bytes:
                passed.append(site)
            site = self._above[site]
        return passed


@dataclass
class LeaveCopyEverywhere(OnPath, KeepsEverything):
    """Every cache that the bytes pass keeps them."""


@dataclass
class LeaveCopyDown(OnPath):
    """Only the first cache below the source keeps a copy (Laoutaris, Che and Stavrakakis, 2006)."""

    def keeps(self, site: int, obj: int, viewer: int, source: int, rng: random.Random) -> bool:
        return self._above[site] == source


@dataclass
class ProbCache(OnPath):
    """Each cache that the bytes pass keeps them by chance.

    Psaras, Chai and Pavlou, "Probabilistic in-network caching for information-centric networks", 2012.
    The paper measures capacities in seconds of traffic. Only their ratios enter, so bytes do as well.
    """

    #: The longer it is, the less often a cache keeps a copy.
    time_window_s: float = 10.0

    def prepare(self, network: Network, catalogue: Catalogue) -> None:
        if self.time_window_s <= 0:
            raise NotApplicableError("time_window must be longer than 0 s.")
        super().prepare(network, catalogue)
        self._capacity_bytes = [site.capacity_bytes for site in network.sites]
        self._depth, self._path_bytes = self.caches_above()

    def probability(self, site: int, viewer: int, source: int) -> float:
        """TimesIn(x) * CacheWeight(x), at the x-th of the c caches between the source and the viewer."""
        depth, capacity_bytes = self._depth, self._capacity_bytes[site]
        x, c = depth[site] - depth[source], depth[viewer] - depth[source]
        if not (capacity_bytes and 0 < x <= c):
            return 0.0
        left_bytes = self._path_bytes[viewer] - self._path_bytes[site] + capacity_bytes
        return left_bytes / (self.time_window_s * capacity_bytes) * x / c

    def keeps(self, site: int, obj: int, viewer: int, source: int, rng: random.Random) -> bool:
        return rng.random() < self.probability(site, viewer, source)


@dataclass
class CacheLessForMore(OnPath):
    """Of the caches that the bytes pass, only the one with the greatest betweenness keeps a copy.

    Chai, He, Psaras and Pavlou, "Cache 'less for more' in information-centric networks", 2012. Of equals,
    it is the nearest to the viewer.
    """

    def prepare(self, network: Network, catalogue: Catalogue) -> None:
        super().prepare(network, catalogue)
        self.betweenness = betweenness(network)

    def keeps(self, site: int, obj: int, viewer: int, source: int, rng: random.Random) -> bool:
        return site == max(self.caches_between(viewer, source), key=self.betweenness.__getitem__, default=-1)


@dataclass
class RandomChoice(OnPath):
    """Of the caches that the bytes pass, one at random keeps a copy."""

    shares_state = True

    def prepare(self, network: Network, catalogue: Catalogue) -> None:
        super().prepare(network, catalogue)
        #: For each delivery under way, the chosen cache, and those that have yet to ask.
        self._draws: dict[tuple[int, int, int], tuple[int, set[int]]] = {}

    def keeps(self, site: int, obj: int, viewer: int, source: int, rng: random.Random) -> bool:
        chosen, to_ask = self._draws.pop((obj, viewer, source), (-1, set()))
        if site not in to_ask:
            passed = self.caches_between(viewer, source) or [site]
            chosen, to_ask = rng.choice(passed), set(passed)
        if to_ask := to_ask - {site}:
            self._draws[obj, viewer, source] = chosen, to_ask
        return site == chosen


def betweenness(network: Network) -> list[float]:
    """For each site, the pairs of other sites whose shortest paths pass it. Equal paths share a pair."""
    count = len(network.sites)
    if len(network.links) == 2 * (count - 1):
        toward, beneath, squares = network.next_hops(network.origin), [1] * count, [0] * count
        for site in reversed(network.outwards()):
            beneath[toward[site]] += beneath[site]
            squares[toward[site]] += beneath[site] ** 2
        return [((count - 1) ** 2 - squares[at] - (count - beneath[at]) ** 2) / 2 for at in range(count)]
    if count * len(network.links) > MAX_BETWEENNESS_WORK:
        raise NotApplicableError(
            f"betweenness is worked out for trees, and for up to {MAX_BETWEENNESS_WORK:,} sites times links."
        )
    import networkx as nx

    found = nx.betweenness_centrality(nx.Graph(list(network.link_index)), normalized=False)
    return [round(found[site], 6) for site in range(count)]
