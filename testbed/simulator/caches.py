"""Every site's cache, doing what `nodes.cache` does but with no files and no sockets."""

import random
from collections.abc import Callable, Collection, Container
from typing import TypeAlias

from solvers.model import Catalogue
from solvers.network import Network
from solvers.online.chain import checked_source, source_chain
from solvers.registry import EVICTION_POLICIES
from solvers.strategy import OnlineStrategy

#: Where the switch at a site sends a miss, given the site, the object and its holders.
Redirection: TypeAlias = Callable[[int, int, Collection[int]], int]


class Caches:
    def __init__(self, network: Network, catalogue: Catalogue, strategy: OnlineStrategy, seed: int) -> None:
        self.network = network
        self.size_bytes: list[int] = catalogue.size_bytes.tolist()
        self.policies = [EVICTION_POLICIES[strategy.eviction](site.capacity_bytes) for site in network.sites]
        self.redirect: Redirection = strategy.source
        self._strategy = strategy
        self._rngs = [random.Random(f"keeps/{seed}/{site}") for site in range(len(network.sites))]
        self._sources = {network.origin, *network.caches}
        self._directory: dict[int, set[int]] | None = {} if strategy.uses_directory else None

    def follow_miss(
        self, site: int, obj: int, now_s: float, joinable: Container[tuple[int, int]] = ()
    ) -> tuple[list[int], int]:
        """The sites that start a fetch for a miss at `site`, in turn, and the one that answers the last.

        That is the origin, a holder, or a relay whose fetch is among the (site, object) pairs `joinable`.
        """
        origin, policies, relays = self.network.origin, self.policies, self._strategy.relays
        holders = self._directory.get(obj, ()) if self._directory else ()
        fetchers = [site]
        while True:
            source = self.redirect(site, obj, holders)
            if source == origin:
                return fetchers, origin
            if type(source) is not int or source not in self._sources or source == site:
                source = checked_source(self.network, site, source)
            if not relays and obj not in policies[source]:
                return fetchers, origin
            if source in fetchers:
                source_chain(self._strategy, self.network, fetchers[0], obj, holders)
            if policies[source].request(obj, now_s) or (joinable and (source, obj) in joinable):
                return fetchers, source
            fetchers.append(site := source)

    def offer(self, site: int, obj: int, viewer: int, source: int, now_s: float) -> None:
        """A fetch has ended at `site`, which keeps the object if the strategy says so."""
        policy = self.policies[site]
        if (
            policy.capacity_bytes
            and obj not in policy.sizes
            and self._strategy.keeps(site, obj, viewer, source, self._rngs[site])
        ):
            evicted = policy.insert(obj, self.size_bytes[obj], now_s)
            if self._directory is not None:
                self._update(self._directory, site, obj, evicted)

    def place(self, site: int, obj: int, now_s: float) -> None:
        """Store a planned copy, if there is room for it without evicting."""
        policy = self.policies[site]
        if policy.used_bytes + self.size_bytes[obj] <= policy.capacity_bytes:
            policy.insert(obj, self.size_bytes[obj], now_s)

    def _update(self, directory: dict[int, set[int]], site: int, obj: int, evicted: list[int]) -> None:
        if obj in self.policies[site]:
            directory.setdefault(obj, set()).add(site)
        for victim in evicted:
            directory[victim].remove(site)
            if not directory[victim]:
                del directory[victim]
