"""Which caches can send each other more than a plan's routes ask of them."""

import math
from typing import TypeAlias

import numpy as np

from solvers.model import Plan, Problem, Routes
from solvers.planning.traffic import Traffic

#: By site, the caches whose unplanned copies serve its misses, nearest first.
Partners: TypeAlias = dict[int, list[int]]

#: Unplanned copies are sent only over limits that the plan loads less than this.
_BUSY = 0.5


class Peers:
    """A cap on what a cache uploads is left to the plan's routes."""

    def __init__(self, problem: Problem, plan: Plan) -> None:
        self._network = network = problem.network
        self._traffic = traffic = Traffic(problem, plan.placement, plan.routes)
        self._paths: dict[tuple[int, int], list[int]] = {}
        self._nearest: dict[int, list[int]] = {}
        #: The plan's own, by limit.
        self.loads_bps = np.zeros(len(network.limit_rates_bps))
        for row in np.flatnonzero(traffic.rate_bps).tolist():
            self.loads_bps[self.path(traffic.source[row], traffic.site[row])] += traffic.rate_bps[row]

    def path(self, source: int, site: int) -> list[int]:
        """Its finite limits."""
        if (source, site) not in self._paths:
            self._paths[source, site] = self._network.path_limits(int(source), int(site))
        return self._paths[source, site]

    def of(self, site: int) -> list[int]:
        """Nearest first."""
        if site not in self._nearest:
            self._nearest[site] = self._ranked(site, self._network.caches)
        return self._nearest[site]

    def partners(self) -> Partners:
        """Those that serve a site under the plan, with room on the limits that its misses do not cross."""
        network, traffic = self._network, self._traffic
        busy = set(np.flatnonzero(self.loads_bps > _BUSY * np.array(network.limit_rates_bps)).tolist())
        sources: Partners = {}
        for source, site in np.column_stack([traffic.source, traffic.site])[traffic.from_cache].tolist():
            if busy.intersection(self.path(source, site)).issubset(self.path(network.origin, site)):
                sources.setdefault(site, []).append(source)
        return {site: self._ranked(site, each) for site, each in sources.items()}

    def live_routes(self, partners: Partners, objects: range) -> Routes:
        """Each live object enters a group of partners at one cache near the origin, which passes it on."""
        # It takes a while to load.
        import networkx as nx

        network, rows = self._network, []
        graph = nx.Graph((site, peer) for site, peers in partners.items() for peer in peers)
        for group in nx.connected_components(graph):
            serving = sorted({peer for site in group for peer in partners.get(site, ())})
            least = min(network.depths[each] for each in serving)
            roots = [each for each in serving if network.depths[each] == least]
            for turn, root in enumerate(roots):
                for site in sorted(group - {root}):
                    source = network.first_cache(site, root)
                    # A cache without viewers has no partners of its own.
                    if source in partners.get(site, serving):
                        rows += [(site, obj, source, 1.0) for obj in objects[turn :: len(roots)]]
        return Routes.of(rows)

    def _ranked(self, site: int, caches: list[int]) -> list[int]:
        network = self._network
        paths = {
            peer: network.path_links(peer, site)
            for peer in caches
            if peer != site
            and network.sites[peer].tariff.upload_cap_bytes == math.inf
            and all(network.limit_rates_bps[limit] for limit in network.peer_limits(peer, site))
        }
        return sorted(
            paths, key=lambda peer: (len(paths[peer]), sum(network.links[at].delay_s for at in paths[peer]))
        )
