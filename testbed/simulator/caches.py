"""Every site's cache core, and what lies between them: the switches' redirection and the directory."""

import math
from collections.abc import Callable, Collection
from typing import TypeAlias

from solvers.cache.commands import Fetch
from solvers.cache.core import Cache
from solvers.cache.holders import Holders
from solvers.cache.keeper import Keeper
from solvers.cache.rules import CacheRules
from solvers.net.events import Event
from solvers.net.network import Network
from solvers.online.adaptive import AdaptiveStrategy
from solvers.online.chain import checked_source, fixed_sources, source_chain
from testbed.simulator.staleness import Staleness

#: Where the switch at a site sends a miss, given the site, the object and its holders.
Redirection: TypeAlias = Callable[[int, int, Collection[int]], object]


class Caches:
    def __init__(self, rules: CacheRules, seed: int, is_paced: bool = False) -> None:
        """Paced streams choose among the holders, so they have a directory whatever the strategy."""
        self.is_paced = is_paced
        #: Whoever carries the fetches out says how far each has come.
        self.arrived_bytes: Callable[[Fetch], int] = lambda fetch: 0
        self.strategy = strategy = rules.strategy
        self.network = network = strategy.network
        self.size_bytes = rules.size_bytes
        self.object_of = strategy.catalogue.object_of
        self.holders = Holders() if strategy.uses_directory or is_paced else None
        #: Only while fetches take time.
        self.staleness: Staleness | None = None
        self.keeper = Keeper(strategy, seed, rules.prefixes, self.holders)
        self._rules = rules
        self.cores = [self._new_core(site) for site in range(len(network.sites))]
        #: What the daemons that are not running left on their disks. Their sites hold nothing meanwhile.
        self.down: dict[int, Cache] = {}
        self.redirect: Redirection = strategy.source
        #: If no miss's way depends on its object or the time: where each site sends its misses.
        self.fixed_sources: list[int] = []
        if (
            strategy.one_source_a_site
            and not self.holders
            and not (network.vias or isinstance(strategy, AdaptiveStrategy))
        ):
            self.fixed_sources = fixed_sources(strategy, network)
        self._origin = network.origin
        self._sources = {network.origin, *network.caches}
        self._vias = network.vias
        self._in_parts = strategy.catalogue.parts is not None
        self._faulty = False

    def can_serve(self, source: int, site: int) -> bool:
        """Whether both daemons run, with a path between them."""
        return not self._faulty or (
            source not in self.down and site not in self.down and self.network.reaches(source, site)
        )

    def handle(self, event: Event, network: Network) -> None:
        """A new daemon has its predecessor's files, and knows nothing of the requests that came before it."""
        self.network, self._faulty = network, self._faulty or event.is_fault
        for site in event.sites if event.stops_daemon else ():
            if self.holders:
                contents = self.cores[site].contents
                for key in (*contents.policy.sizes, *contents.live_until_s):
                    self.holders.note(site, key, False)
            self.down.setdefault(site, self.cores[site])
            self.cores[site] = self._new_core(site)
        for site in event.sites if event.starts_daemon else ():
            if old := self.down.pop(site, None):
                self.cores[site] = self._new_core(site)
                left, new = old.contents, self.cores[site].contents
                files = [(key, left.expires_s.get(key, math.inf)) for key in left.policy.sizes]
                new.recover(left.order, files, event.at_s)

    def note(self, site: int, key: int, held: bool, now_s: float) -> None:
        """Tell the directory."""
        if self.holders is not None:
            self.holders.note(site, key, held)
        if self.staleness is not None:
            self.staleness.note(site, key, held, now_s)

    def source(self, site: int, key: int, fetchers: list[int], now_s: float) -> int:
        """Where the switch at `site` sends a miss that has passed these `fetchers`."""
        if self.fixed_sources:
            return self.fixed_sources[site]
        if site in self._vias:
            return self._vias[site]
        obj = self.object_of[key] if self._in_parts else key
        holders: Collection[int] = ()
        if self.holders:
            known = self.holders.of(key)
            known = known if self.staleness is None else self.staleness.seen_from(site, key, known, now_s)
            # Their notices left before the request did.
            holders = known if known.isdisjoint(fetchers) else set(known).difference(fetchers)
        answer = self.redirect(site, obj, holders)
        if type(answer) is int and answer in self._sources and answer != site:
            source = answer
        else:
            source = checked_source(self.network, site, answer)
        if source in fetchers:
            # This names a loop of relays, unless that came of the directory being late.
            source_chain(self.strategy, self.network, fetchers[0], obj, holders)
            return self._origin
        return source

    def _arrived_bytes(self, fetch: Fetch) -> int:
        return self.arrived_bytes(fetch)

    def _new_core(self, site: int) -> Cache:
        return Cache(self._rules, site, self._arrived_bytes, self.holders is not None)
