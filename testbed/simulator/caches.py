"""Every site's cache, doing what `nodes.cache` does but with no files and no sockets."""

import random
from array import array
from collections.abc import Callable, Collection, Iterator
from typing import Any, TypeAlias

from solvers.events import Event
from solvers.eviction.base import EvictionPolicy
from solvers.holders import Holders
from solvers.model import Catalogue
from solvers.network import Network
from solvers.online.chain import checked_source, source_chain
from solvers.registry import EVICTION_POLICIES
from solvers.strategy import GroupStrategy, KeepsEverything, OnlineStrategy

#: Where the switch at a site sends a miss, given the site, the object and its holders.
Redirection: TypeAlias = Callable[[int, int, Collection[int]], int]


class Caches:
    def __init__(
        self, network: Network, catalogue: Catalogue, strategy: OnlineStrategy, seed: int, waits: bool = False
    ) -> None:
        """With `waits`, admission chooses the sources, and needs a directory whatever the strategy."""
        self.network = network
        self.size_bytes = array("q", catalogue.size_bytes.tobytes())
        self.policies = [EVICTION_POLICIES[strategy.eviction](site.capacity_bytes) for site in network.sites]
        #: By site: take another cache's request, and say whether the object is held.
        self.lends = [_lending(policy, strategy) for policy in self.policies]
        #: The stores of the daemons that are not running. Their sites hold nothing meanwhile.
        self.down: dict[int, EvictionPolicy] = {}
        self._faulty = False
        self.redirect: Redirection = strategy.source
        self.strategy = strategy
        self._origin = network.origin
        self._rngs = [random.Random(f"keeps/{seed}/{site}") for site in range(len(network.sites))]
        self._sources = {network.origin, *network.caches}
        self.holders = Holders() if strategy.uses_directory or waits else None
        self._group = strategy if isinstance(strategy, GroupStrategy) else None
        #: By site and object, the fetches under way that a request may join.
        self.joinable: list[dict[int, Any]] = [{} for _ in network.sites]
        #: The (site, object) copies that a plan wants kept when a viewer brings them in.
        self.awaited: set[tuple[int, int]] = set()
        self.keeps_everything = getattr(strategy.keeps, "__func__", None) is KeepsEverything.keeps
        #: If no miss's way depends on its object: each site with its relays, and its relays alone.
        self.fixed_chains: list[tuple[list[int], list[int]]] = []
        if strategy.one_source_a_site and not self.holders:
            self.fixed_chains = _fixed_chains(network, strategy)

    def follow_miss(self, site: int, obj: int, now_s: float) -> tuple[list[int], int]:
        """The sites that start a fetch for a miss at `site`, in turn, and the one that answers the last.

        That is the origin, a holder, or a relay that is fetching the object already.
        """
        lends, joinable = self.lends, self.joinable
        if self.fixed_chains:
            sites, relays = self.fixed_chains[site]
            for source in relays:
                if lends[source](obj, now_s) or obj in joinable[source]:
                    return sites[: sites.index(source)], source
            return sites, self._origin
        sites = [site]
        for source in self._chain(site, obj):
            if lends[source](obj, now_s) or obj in joinable[source]:
                return sites, source
            sites.append(source)
        return sites, self._origin

    def offer(self, site: int, obj: int, viewer: int, source: int, now_s: float) -> None:
        """A fetch has ended at this site, which keeps the object if the strategy says so."""
        policy = self.policies[site]
        if policy.capacity_bytes and (
            self.keeps_everything or self.strategy.keeps(site, obj, viewer, source, self._rngs[site])
        ):
            if self.holders:
                self._store(self.holders, site, obj, now_s)
            else:
                policy.insert(obj, self.size_bytes[obj], now_s)
        elif (site, obj) in self.awaited:
            self.place(site, obj, now_s)

    def place(self, site: int, obj: int, now_s: float) -> None:
        """Store a planned copy, if there is room for it without evicting."""
        policy = self.policies[site]
        if policy.used_bytes + self.size_bytes[obj] <= policy.capacity_bytes:
            policy.insert(obj, self.size_bytes[obj], now_s)

    def can_serve(self, source: int, site: int) -> bool:
        """Whether both daemons run, with a path between them."""
        return source not in self.down and site not in self.down and self.network.reaches(source, site)

    def meet_fault(self, event: Event, network: Network) -> None:
        self.network, self._faulty, self.fixed_chains = network, True, []
        for site in event.sites if event.stops_daemon else ():
            self.down.setdefault(site, self.policies[site])
            self._replace(site, 0)
        for site in event.sites if event.starts_daemon else ():
            if (store := self.down.pop(site, None)) is not None:
                self._replace(site, store.capacity_bytes)
                for obj in store.sizes:
                    self.policies[site].insert(obj, self.size_bytes[obj], event.at_s)
                    if self.holders and obj in self.policies[site]:
                        self.holders.add(site, obj)

    def _replace(self, site: int, capacity_bytes: int) -> None:
        """A new daemon knows nothing of the requests that came before it."""
        if self.holders:
            for obj in self.policies[site].sizes:
                self.holders.discard(site, obj)
        self.policies[site] = policy = EVICTION_POLICIES[self.strategy.eviction](capacity_bytes)
        self.lends[site] = _lending(policy, self.strategy)

    def _chain(self, site: int, obj: int) -> Iterator[int]:
        """The caches that take up a miss in turn, for as long as each misses too."""
        holders = self.holders.of(obj) if self.holders else ()
        at = site
        for _ in self.policies:
            source = self.redirect(at, obj, holders)
            if type(source) is not int or source not in self._sources or source == at:
                source = checked_source(self.network, at, source)
            if self._faulty and not self.can_serve(source, at):
                return
            if source == self.network.origin or not (self.strategy.relays or obj in self.policies[source]):
                return
            yield (at := source)
        source_chain(self.strategy, self.network, site, obj, holders)

    def _store(self, holders: Holders, site: int, obj: int, now_s: float) -> None:
        """Make room as a group's strategy says, insert, and tell the directory."""
        policy, size_bytes = self.policies[site], self.size_bytes[obj]
        victims: list[int] | None = []
        if self._group and obj not in policy:
            victims = self._group.make_room(policy, size_bytes, *self._group.view(holders, site, obj))
        if victims is None:
            return
        for victim in victims:
            policy.remove(victim)
        for victim in victims + policy.insert(obj, size_bytes, now_s):
            holders.discard(site, victim)
        if obj in policy:
            holders.add(site, obj)

    def stored(self) -> list[int]:
        return sorted({obj for policy in self.policies for obj in policy.sizes})


def _lending(policy: EvictionPolicy, strategy: OnlineStrategy) -> Callable[[int, float], bool]:
    return policy.request if strategy.counts_peers else lambda obj, now_s: obj in policy


def _fixed_chains(network: Network, strategy: OnlineStrategy) -> list[tuple[list[int], list[int]]]:
    """Empty if a cache could turn a request away."""
    origin = network.origin
    chains = [
        [origin] if site == origin else source_chain(strategy, network, site, 0)
        for site in range(len(network.sites))
    ]
    if any(chain[-1] != origin for chain in chains):
        return []
    return [([site, *chain[:-1]], chain[:-1]) for site, chain in enumerate(chains)]
