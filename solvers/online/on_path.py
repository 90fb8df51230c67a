"""Strategies that send a miss through the caches on its way to the origin, and differ in who keeps a copy."""

import random
from collections.abc import Collection
from dataclasses import dataclass

from solvers.model import Catalogue
from solvers.network import Network
from solvers.strategy import KeepsEverything, NotApplicableError, OnlineStrategy


@dataclass
class OnPath(OnlineStrategy):
    """A miss goes to the next cache toward the origin. Sites without storage are passed over."""

    relays = True
    one_source_a_site = True

    def prepare(self, network: Network, catalogue: Catalogue) -> None:
        super().prepare(network, catalogue)
        toward = network.next_hops(network.origin)
        self._above = [network.origin] * len(network.sites)
        for site in _from_the_origin(network):
            hop = toward[site]
            self._above[site] = hop if network.sites[hop].capacity_bytes else self._above[hop]

    def source(self, site: int, obj: int, holders: Collection[int]) -> int:
        return self._above[site]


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

    time_window_s: float = 10.0

    def prepare(self, network: Network, catalogue: Catalogue) -> None:
        if self.time_window_s <= 0:
            raise NotApplicableError("time_window must be longer than 0 s.")
        super().prepare(network, catalogue)
        self._capacity_bytes = [site.capacity_bytes for site in network.sites]
        # The caches from the origin down to each site, itself included, and their storage.
        self._depth = [0] * len(network.sites)
        self._path_bytes = [0] * len(network.sites)
        for site in _from_the_origin(network):
            above, capacity_bytes = self._above[site], self._capacity_bytes[site]
            self._depth[site] = self._depth[above] + (capacity_bytes > 0)
            self._path_bytes[site] = self._path_bytes[above] + capacity_bytes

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


def _from_the_origin(network: Network) -> list[int]:
    """Every site but the origin, each after its next hop toward the origin."""
    below: list[list[int]] = [[] for _ in network.sites]
    for site, hop in enumerate(network.next_hops(network.origin)):
        if site != network.origin:
            below[hop].append(site)
    order = list(below[network.origin])
    for site in order:
        order.extend(below[site])
    return order
