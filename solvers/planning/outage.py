"""What is left to plan for, once caches have died or links have been cut."""

from dataclasses import dataclass, replace

import numpy as np

from solvers.model import Floats, Ints, Routes
from solvers.net.network import Network


@dataclass(frozen=True)
class Outage:
    """The caches that are `down`, and the directed links that are `cut`."""

    down: frozenset[int] = frozenset()
    cut: frozenset[int] = frozenset()

    def cut_off(self, network: Network) -> list[int]:
        """The sites with no path to the origin."""
        toward = network.with_rates({}, self.cut).next_hops(network.origin)
        return [site for site, hop in enumerate(toward) if hop < 0]

    def left_of(self, network: Network, reserve_bytes: Ints) -> Network:
        """Solvers need a connected network, so a part that is cut off stays, on one link, with no room."""
        cut, lost = self.cut, self.down.union(self.cut_off(network))
        while apart := Outage(cut=cut).cut_off(network):
            link = next(
                network.links[at]
                for at in sorted(cut)
                if network.links[at].head in apart and network.links[at].tail not in apart
            )
            cut -= {network.link_index[link.tail, link.head], network.link_index[link.head, link.tail]}
        sites = [
            replace(site, capacity_bytes=0 if at in lost else site.capacity_bytes - int(reserve_bytes[at]))
            for at, site in enumerate(network.sites)
        ]
        given_up = sum(
            was.capacity_bytes - site.capacity_bytes for was, site in zip(network.sites, sites, strict=True)
        )
        return Network(
            sites,
            network.links,
            network.origin,
            network.budget_bytes - given_up,
            cut,
            pooled=network.pooled,
            tcp=network.tcp,
        )

    def move_viewers(self, network: Network, rates: Floats, fail_over: bool) -> None:
        """Each site's row goes to the cache that takes its requests, if any does."""
        lost = self.down.union(self.cut_off(network))
        for site in lost.union(network.vias):
            takers = [network.vias.get(site, site), *(network.fallbacks(site)[:-1] if fail_over else ())]
            if takers := [each for each in takers if each not in lost and site not in lost - self.down]:
                rates[takers[0]] += rates[site]
            rates[site] = 0

    def kept_routes(self, network: Network, routes: Routes) -> Routes:
        """Caches that are cut off go on serving each other."""
        apart = self.cut_off(network)
        return routes.where(np.isin(routes.site, apart) & np.isin(routes.source, apart))
