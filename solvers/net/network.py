"""Sites, the links between them, and the one path that traffic takes between two sites."""

import math
import random
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from heapq import heappop, heappush
from itertools import pairwise

from solvers.net.tcp import Tcp


@dataclass(frozen=True)
class Tariff:
    """What a site may send and receive for free in an epoch, and the price of a byte beyond that.

    Plans keep a cache within its upload cap. The origin's cap is 0, so its price is for every byte.
    """

    upload_cap_bytes: float = math.inf
    download_cap_bytes: float = math.inf
    upload_price: float = 0.0
    download_price: float = 0.0

    def charge(self, sent_bytes: float, received_bytes: float) -> float:
        return self.upload_price * max(0.0, sent_bytes - self.upload_cap_bytes) + self.download_price * max(
            0.0, received_bytes - self.download_cap_bytes
        )


@dataclass(frozen=True)
class Site:
    """A place with a switch and, unless its capacity is 0, a cache. Sites of one `group` are co-located.

    With a `shared_radio`, its outgoing links together carry no more than the fastest of them does alone.
    """

    name: str
    capacity_bytes: int = 0
    peer_up_bps: float = math.inf
    peer_down_bps: float = math.inf
    tariff: Tariff = Tariff()
    group: str | None = None
    shared_radio: bool = False
    #: A copy older than this is a miss.
    ttl_s: float = math.inf
    #: Of a site without a cache: the cache that takes its viewers' requests as its own.
    via: int | None = None


@dataclass(frozen=True)
class Link:
    """One direction of a link, from site `tail` to site `head`."""

    tail: int
    head: int
    rate_bps: float
    delay_s: float = 0.0
    loss: float = 0.0


class Network:
    """A connected graph in which every link has both directions. Sites and links go by their index."""

    def __init__(
        self,
        sites: Sequence[Site],
        links: Sequence[Link],
        origin: int,
        budget_bytes: int | None = None,
        cut: frozenset[int] = frozenset(),
        *,
        pooled: bool | None = None,
        tcp: Tcp | None = None,
    ) -> None:
        self.sites = tuple(sites)
        self.links = tuple(links)
        self.origin = origin
        self.tcp = tcp or Tcp()
        #: The storage that a strategy which sizes the caches may share out among them.
        self.budget_bytes = (
            sum(site.capacity_bytes for site in sites) if budget_bytes is None else budget_bytes
        )
        #: Whether the capacities are only an even split of the budget, as they are when one is given.
        self.pooled = budget_bytes is not None if pooled is None else pooled
        #: Links that carry nothing for now. Paths go round them, where they can.
        self.cut = cut
        self.link_index = {(link.tail, link.head): index for index, link in enumerate(self.links)}
        self._next_hops: dict[int, list[int]] = {}

    @property
    def caches(self) -> list[int]:
        """The sites that can store something."""
        return [index for index, site in enumerate(self.sites) if site.capacity_bytes > 0]

    @cached_property
    def vias(self) -> dict[int, int]:
        """By site, for those whose viewers use another site's cache."""
        return {index: site.via for index, site in enumerate(self.sites) if site.via is not None}

    def with_rates(self, rates_bps: Mapping[int, float], cut: frozenset[int] = frozenset()) -> "Network":
        """The same network, with new rates for some directed links. Only a cut changes a path."""
        links = [replace(link, rate_bps=rates_bps.get(i, link.rate_bps)) for i, link in enumerate(self.links)]
        return Network(
            self.sites, links, self.origin, self.budget_bytes, cut, pooled=self.pooled, tcp=self.tcp
        )

    def next_hops(self, destination: int) -> list[int]:
        """For every site, its neighbour on the way to `destination`, which is its own entry, or -1."""
        if destination not in self._next_hops:
            toward = [-1] * len(self.sites)
            frontier = [(0, destination, destination)]
            while frontier:
                distance, site, neighbour = heappop(frontier)
                if toward[site] < 0:
                    toward[site] = neighbour
                    for other, length in self._lengths[site]:
                        if toward[other] < 0:
                            heappush(frontier, (distance + length, other, site))
            self._next_hops[destination] = toward
        return self._next_hops[destination]

    def outwards(self) -> list[int]:
        """Every site but the origin, each after its next hop toward the origin."""
        below: list[list[int]] = [[] for _ in self.sites]
        for site, hop in enumerate(self.next_hops(self.origin)):
            if hop not in (site, -1):
                below[hop].append(site)
        order = list(below[self.origin])
        for site in order:
            order.extend(below[site])
        return order

    def fallbacks(self, site: int) -> list[int]:
        """Where a site's viewers go if its cache fails: each further cache toward the origin, then that."""
        beyond = self.path(site, self.origin)[1:-1]
        return [
            *(each for each in beyond if self.sites[each].capacity_bytes and each != self.sites[site].via),
            self.origin,
        ]

    def reaches(self, start: int, end: int) -> bool:
        return not self.cut or self.next_hops(end)[start] >= 0

    def path(self, start: int, end: int) -> list[int]:
        """The sites from `start` to `end`, both included: fewest links first, then least delay."""
        if end not in self._next_hops and (sites := self._path_by_origin(start, end)):
            return sites
        toward = self.next_hops(end)
        sites = [start]
        while sites[-1] != end:
            if toward[sites[-1]] < 0:
                raise ValueError(f"no path from {self.sites[start].name!r} to {self.sites[end].name!r}")
            sites.append(toward[sites[-1]])
        return sites

    def path_links(self, start: int, end: int) -> list[int]:
        """The directed links that bytes cross from `start` to `end`."""
        return [self.link_index[pair] for pair in pairwise(self.path(start, end))]

    @cached_property
    def neighbours(self) -> list[list[int]]:
        neighbours: list[list[int]] = [[] for _ in self.sites]
        for link in self.links:
            neighbours[link.tail].append(link.head)
        return neighbours

    @cached_property
    def radio_rates_bps(self) -> list[float]:
        """What each site can send on all of its links together. Infinite unless several share a radio."""
        return [
            max(self.links[self.link_index[index, other]].rate_bps for other in others)
            if site.shared_radio and len(others) > 1
            else math.inf
            for index, (site, others) in enumerate(zip(self.sites, self.neighbours, strict=True))
        ]

    @cached_property
    def limit_rates_bps(self) -> list[float]:
        """Every limit on traffic: the directed links, each site's `peer_up` and `peer_down`, the radios."""
        peer_rates_bps = (rate for site in self.sites for rate in (site.peer_up_bps, site.peer_down_bps))
        return [*(link.rate_bps for link in self.links), *peer_rates_bps, *self.radio_rates_bps]

    def radio_limit(self, site: int) -> int:
        return len(self.links) + 2 * len(self.sites) + site

    def peer_limits(self, source: int, site: int) -> tuple[int, ...]:
        if source == self.origin:
            return ()
        return len(self.links) + 2 * source, len(self.links) + 2 * site + 1

    def limits_along(self, path: Sequence[int]) -> list[int]:
        """The links and radios that bytes use on their way from the first of these sites to the last."""
        return [*(self.link_index[pair] for pair in pairwise(path)), *map(self.radio_limit, path[:-1])]

    def path_limits(self, source: int, site: int) -> list[int]:
        """The finite limits that a fetch by `site` from `source` counts against."""
        limits = [*self.limits_along(self.path(source, site)), *self.peer_limits(source, site)]
        return [limit for limit in limits if self.limit_rates_bps[limit] < math.inf]

    def limit_name(self, limit: int) -> str:
        if limit < len(self.links):
            link = self.links[limit]
            return f"{self.sites[link.tail].name} -> {self.sites[link.head].name}"
        if limit >= self.radio_limit(0):
            return f"radio of {self.sites[limit - self.radio_limit(0)].name}"
        site, down = divmod(limit - len(self.links), 2)
        return f"{'peer_down' if down else 'peer_up'} of {self.sites[site].name}"

    def first_cache(self, site: int, source: int) -> int:
        """The first on the way from `site` to `source`, or else that."""
        return next((at for at in self.path(source, site)[-2::-1] if self.sites[at].capacity_bytes), source)

    def hops(self, start: int, end: int) -> int:
        return len(self.path(start, end)) - 1

    def _path_by_origin(self, start: int, end: int) -> list[int]:
        """The path, if the origin's own paths show it, which spares a search. Otherwise empty."""
        if self.cut:
            return []
        toward, depths = self.next_hops(self.origin), self.depths
        up, down = [start], [end]
        while up[-1] != down[-1]:
            deeper = up if depths[up[-1]] >= depths[down[-1]] else down
            if toward[deeper[-1]] < 0:
                return []
            deeper.append(toward[deeper[-1]])
        is_tree = len(self.links) == 2 * (len(self.sites) - 1)
        return up + down[-2::-1] if is_tree or up[-1] in (start, end) else []

    @cached_property
    def depths(self) -> list[int]:
        """Each site's links to the origin, whose own entry is -1."""
        toward, depths = self.next_hops(self.origin), [0] * len(self.sites)
        for site in self.outwards():
            depths[site] = depths[toward[site]] + 1
        depths[self.origin] = -1
        return depths

    @cached_property
    def _lengths(self) -> list[list[tuple[int, int]]]:
        """Each site's neighbours, with a length that packs hops, delay and a tie-break into one integer.

        The tie-break makes shortest paths unique, so a path is the same in both directions and every
        part of it is itself a path. Switches can then forward on the destination alone.
        """
        ties = random.Random(0)
        lengths: list[list[tuple[int, int]]] = [[] for _ in self.sites]
        for index, link in enumerate(self.links):
            if link.tail < link.head:
                length = (1 << 160) + (round(link.delay_s * 1e9) << 80) + ties.getrandbits(60)
                if index not in self.cut:
                    lengths[link.tail].append((link.head, length))
                    lengths[link.head].append((link.tail, length))
        return lengths
