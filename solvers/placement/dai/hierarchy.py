"""Any network, seen as the paper's levels of servers beneath the origin."""

from collections.abc import Collection
from dataclasses import dataclass, field

import numpy as np

from solvers.model import Problem
from solvers.net.network import Network
from solvers.planning.limits import serving_limits_bps
from solvers.strategy import NotApplicableError

# Every pair of a supplier and a borrower has its path walked, so time grows with the square of these.
_MOST_SITES, _MOST_HOPS = 5_000, 100


@dataclass(eq=False)
class Server:
    """One site, or co-located sites merged by Theorem 1. The first is the nearest to the origin."""

    sites: list[int]
    children: list["Server"] = field(default_factory=list)
    #: Its own sites and those of every server below it.
    beneath: list[int] = field(default_factory=list)
    #: 0 at the bottom level, and otherwise one more than the highest child.
    height: int = 0
    #: The links by which its sites leave it for the origin.
    uplinks: set[int] = field(default_factory=set)

    @property
    def family(self) -> list["Server"]:
        """The bottom servers that cooperate through this one."""
        return [child for child in self.children if not child.children]


@dataclass(frozen=True, eq=False)
class Hierarchy:
    """`tiers[0]` is the bottom level, and `tiers[1]` the middle. Deeper trees have more."""

    top: Server
    tiers: list[list[Server]]

    @property
    def servers(self) -> list[Server]:
        return [server for tier in self.tiers for server in tier]


def find_hierarchy(problem: Problem, merged: Collection[str]) -> Hierarchy:
    """Sites with storage or viewers are servers, and those of each group in `merged` are one server."""
    network = problem.network
    ways = _ways_to_origin(network)
    viewers = problem.demand.sum(axis=1) > 0
    top = Server([network.origin])
    server_at = {network.origin: top}
    groups: dict[str | int, Server] = {}
    for site in sorted(range(len(ways)), key=lambda site: len(ways[site]))[1:]:
        if viewers[site] or network.sites[site].capacity_bytes > 0:
            group = network.sites[site].group
            server_at[site] = groups.setdefault(group if group and group in merged else site, Server([]))
            server_at[site].sites.append(site)
    servers = list(groups.values())
    for server in groups.values():
        way = ways[server.sites[0]][1:]
        # With no cache on the way, the last site before the origin is a middle server without storage.
        parent = next((site for site in way if network.sites[site].capacity_bytes > 0), way[-2:][0])
        if parent not in server_at:
            server_at[parent] = Server([parent])
            top.children.append(server_at[parent])
            servers.append(server_at[parent])
        server_at[parent].children.append(server)
        server.uplinks = {
            network.link_index[site, ways[site][1]]
            for site in server.sites
            if ways[site][1] not in server.sites
        }
    for server in sorted(servers, key=lambda server: -len(ways[server.sites[0]])):
        server.height = max((child.height + 1 for child in server.children), default=0)
        server.beneath = server.sites + [site for child in server.children for site in child.beneath]
    tiers: list[list[Server]] = [[] for _ in range(1 + max((each.height for each in servers), default=0))]
    for server in servers:
        tiers[server.height].append(server)
    return Hierarchy(top, tiers)


def _ways_to_origin(network: Network) -> list[list[int]]:
    if len(network.sites) > _MOST_SITES:
        raise NotApplicableError(
            f"it plans for at most {_MOST_SITES:,} sites, and the network has {len(network.sites):,}"
        )
    ways = []
    for index, site in enumerate(network.sites):
        ways.append(network.path(index, network.origin))
        if len(ways[-1]) - 1 > _MOST_HOPS:
            raise NotApplicableError(
                f"it needs a hierarchy with every site within {_MOST_HOPS} links of the origin, "
                f"and {site.name!r} is {len(ways[-1]) - 1:,} away"
            )
    return ways


def links_within(network: Network, servers: list[Server]) -> list[tuple[int, int, int]]:
    """Each link between two of these servers' sites: its index, and the positions of its ends' servers."""
    position = {site: index for index, server in enumerate(servers) for site in server.sites}
    return [
        (index, position[link.tail], position[link.head])
        for index, link in enumerate(network.links)
        if link.tail in position and link.head in position
    ]


def _has_other_links(network: Network, hierarchy: Hierarchy) -> bool:
    """Whether any link is neither on a way to the origin, within a group, nor between middle siblings."""
    toward, sites = network.next_hops(network.origin), network.sites
    siblings = {link for tier in hierarchy.tiers[1:] for link, _, _ in links_within(network, tier)}
    return not all(
        toward[tail] == head
        or toward[head] == tail
        or index in siblings
        or (sites[tail].group and sites[tail].group == sites[head].group)
        for (tail, head), index in network.link_index.items()
    )


def adaptations(problem: Problem, hierarchy: Hierarchy) -> dict[str, str]:
    """Each way in which the problem departs from the paper's three levels, and what is done about it."""
    network = problem.network
    if not problem.demand.any():
        return {"no_demand": "nothing is asked for, so nothing is placed"}
    if not network.caches:
        return {"no_caches": "no site has storage, so every request goes to the origin"}
    viewers, caches = set(np.flatnonzero(problem.demand.any(axis=1)).tolist()), set(network.caches)
    bottom = {site for server in hierarchy.tiers[0] for site in server.sites}
    middle = {site for server in hierarchy.servers for site in server.sites} - bottom
    limits_bps = [
        *serving_limits_bps(problem)[network.caches],
        *(site.peer_down_bps for site in network.sites),
    ]
    cases = {
        "no_middle_cache": (
            bool(middle - caches or hierarchy.top.family),
            "with no cache above them, bottom servers have a middle server without storage",
        ),
        "deeper_tree": (
            len(hierarchy.tiers) > 2,
            "each further level is a middle level for what the levels beneath it miss",
        ),
        "viewers_in_the_middle": (bool(middle & viewers), "their requests start at their middle server"),
        "viewers_without_cache": (bool(bottom - caches), "they are bottom servers without storage"),
        "caches_without_viewers": (bool(bottom - viewers), "they are bottom servers that can only serve"),
        "routers": (
            len(bottom) + len(middle) + 1 < len(network.sites),
            "sites with neither storage nor viewers only pass traffic on",
        ),
        "other_links": (
            _has_other_links(network, hierarchy),
            "links that the hierarchy has no place for carry what crosses them, but make no neighbours",
        ),
        "unequal_sizes": (
            len(np.unique(problem.catalogue.size_bytes[problem.demand.any(axis=0)])) > 1,
            "objects rank by worth a byte, and one that does not fit is passed over",
        ),
        "peer_limits": (
            bool(np.isfinite(limits_bps).any()),
            "routes stop at peer limits and upload caps, and the rest goes on towards the origin",
        ),
        "stored_copies": (
            problem.stored is not None and bool(problem.stored.any()),
            "each is credited with the fetch that keeping it spares",
        ),
    }
    return {name: note for name, (applies, note) in cases.items() if applies}
