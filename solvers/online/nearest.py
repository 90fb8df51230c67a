"""A miss goes to the nearest copy that the directory knows of."""

from array import array
from collections.abc import Collection, Sequence
from dataclasses import dataclass

from solvers.model import Catalogue
from solvers.net.network import Network
from solvers.online.leaving_copies import LeavesCopies


@dataclass
class Nearest(LeavesCopies):
    """A miss goes to the nearest copy.

    Nearest is by links, then by delay. A cache wins a tie with the origin.
    """

    def prepare(self, network: Network, catalogue: Catalogue) -> None:
        super().prepare(network, catalogue)
        self._origin = network.origin
        self._neighbours: list[list[tuple[int, int]]] = [[] for _ in network.sites]
        for link in network.links:
            self._neighbours[link.tail].append((link.head, round(link.delay_s * 1e9)))
        self._rankings: list[tuple[Sequence[int], Sequence[int]] | None] = [None] * len(network.sites)

    def source(self, site: int, obj: int, holders: Collection[int]) -> int:
        return self.toward(site, self._nearest(site, holders))

    def _nearest(self, site: int, holders: Collection[int]) -> int:
        if not holders:
            return self._origin
        order, ranks = self._rankings[site] or self.ranking(site)
        # Among many copies, one turns up sooner by looking outward than by looking at them all.
        if len(holders) ** 2 > len(order):
            for other in order:
                if other in holders:
                    return other
            return self._origin
        best = len(order)
        for holder in holders:
            if ranks[holder] < best:
                best = ranks[holder]
        return order[best] if best < len(order) else self._origin

    def candidates(self, site: int, obj: int, holders: Collection[int]) -> Sequence[int]:
        order, ranks = self._rankings[site] or self.ranking(site)
        near = (holder for holder in holders if ranks[holder] < len(order))
        return self.toward_each(site, sorted(near, key=ranks.__getitem__))

    def ranking(self, site: int) -> tuple[Sequence[int], Sequence[int]]:
        """The caches no farther than the origin, nearest first, and every site's place among them."""
        sites = self.network.sites
        order = array("i", [other for other in self._within_origin(site) if sites[other].capacity_bytes])
        ranks = array("i", [len(order)]) * len(sites)
        for rank, other in enumerate(order):
            ranks[other] = rank
        self._rankings[site] = order, ranks
        return order, ranks

    def _within_origin(self, site: int) -> list[int]:
        found: list[int] = []
        seen = {site}
        ring = {site: 0}
        while ring and self._origin not in ring:
            delays_ns: dict[int, int] = {}
            for inner, so_far_ns in ring.items():
                for outer, delay_ns in self._neighbours[inner]:
                    total_ns = so_far_ns + delay_ns
                    if outer not in seen and total_ns <= delays_ns.get(outer, total_ns):
                        delays_ns[outer] = total_ns
            ring = delays_ns
            seen.update(ring)
            found += sorted(sorted(ring), key=ring.__getitem__)
        # Only the last ring can hold sites that are farther than the origin.
        return [
            other
            for other in found
            if other not in ring or (other != self._origin and ring[other] <= ring[self._origin])
        ]
