"""From paths and routes to flow tables, with no sockets involved.

A packet passes through up to four tables:

- TRACK sends a host's own connections through connection tracking, which keeps rewriting those it
  already knows. That is why a new rule never breaks a transfer under way.
- REDIRECT gives each new connection to an object's virtual address a source.
- ANSWER turns a datagram to that address round, as if it came from the source. A cache thus learns which of
  the connections that it keeps a miss should take.
- FORWARD moves packets by their destination, along computed paths, and an admitted connection along
  the path reserved for it. Nothing is flooded.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import pairwise
from socket import IPPROTO_TCP, IPPROTO_UDP
from typing import NamedTuple, TypeAlias

from controller.openflow.wiring import HOST_PORT, Wiring
from solvers.model import Routes
from solvers.net.addresses import (
    HTTP_PORT,
    OBJECT_NETWORK,
    SITE_NETWORK,
    object_address,
    site_address,
    site_at,
    site_mac,
)

TRACK, REDIRECT, FORWARD, ANSWER = range(4)

#: A split route chooses by the low bits of the source port, which caches draw at random. Select groups
#: would do the same, but Open vSwitch rounds their weights to as few as 16 slots.
SLOTS = 256


class Match(NamedTuple):
    """Which IPv4 packets a flow is for. The ports are TCP's, and `slots` is a value and a mask."""

    table: int
    priority: int
    destination: str | None = None
    in_port: int | None = None
    source_port: int | None = None
    source: str | None = None
    destination_port: int | None = None
    slots: tuple[int, int] | None = None
    protocol: int | None = None


@dataclass(frozen=True)
class Output:
    port: int
    mac: str | None = None


@dataclass(frozen=True)
class Goto:
    table: int


@dataclass(frozen=True)
class Track:
    """Rewrite the packet as its connection has been rewritten so far, then go on in `table`."""

    zone: int
    table: int


@dataclass(frozen=True)
class PickSlot:
    """Note the low bits of this protocol's source port, for split routes, and `then` go on."""

    protocol: int
    then: Goto | Track


@dataclass(frozen=True)
class TurnRound:
    """Send a datagram back to this host, from the source that REDIRECT chose."""

    address: str
    mac: str


@dataclass(frozen=True)
class Redirect:
    """Rewrite this connection's destination for as long as it lives, then forward. Or ANSWER a datagram."""

    zone: int
    address: str


Action: TypeAlias = Output | Goto | Track | PickSlot | TurnRound | Redirect
Flows: TypeAlias = dict[Match, Action]
#: By site. An action of None removes the flow.
Changes: TypeAlias = dict[int, list[tuple[Match, Action | None]]]


def base_flows(wiring: Wiring, site: int) -> Flows:
    """What one switch needs whatever the plan: paths to every host, and misses sent to the origin."""
    network = wiring.network
    flows: Flows = {Match(TRACK, 0): Goto(FORWARD)}
    for host in wiring.hosts:
        match = Match(FORWARD, 1, site_address(host))
        if host == site:
            flows[match] = Output(HOST_PORT, site_mac(site))
        elif network.reaches(site, host):
            flows[match] = Output(wiring.port(site, network.next_hops(host)[site]))
    if site in wiring.cache_hosts:
        zone = _zone(site)
        for protocol, then in ((IPPROTO_TCP, Track(zone, REDIRECT)), (IPPROTO_UDP, Goto(REDIRECT))):
            flows[Match(TRACK, 1, str(OBJECT_NETWORK), HOST_PORT, protocol=protocol)] = PickSlot(
                protocol, then
            )
        flows[Match(ANSWER, 1, protocol=IPPROTO_UDP)] = TurnRound(site_address(site), site_mac(site))
        flows[Match(TRACK, 1, site_address(site), source_port=HTTP_PORT)] = Track(zone, FORWARD)
        flows[Match(REDIRECT, 1, str(SITE_NETWORK))] = Goto(FORWARD)
        flows.update([default_flow(site, network.vias.get(site, network.origin))])
    return flows


def rerouting(old: Wiring, new: Wiring) -> Changes:
    """What turns the paths of one network into those of another, when links have been cut or restored."""
    before, after = (
        {site: base_flows(wiring, site) for site in range(len(old.network.sites))} for wiring in (old, new)
    )
    return difference(before, after)


def default_flow(site: int, source: int) -> tuple[Match, Action]:
    """Where a site's misses go, unless their object has a rule of its own."""
    return Match(REDIRECT, 1, str(OBJECT_NETWORK)), Redirect(_zone(site), site_address(source))


def object_flow(site: int, obj: int, source: int) -> tuple[Match, Action]:
    return Match(REDIRECT, 2, object_address(obj)), Redirect(_zone(site), site_address(source))


def route_flows(routes: Routes) -> dict[int, Flows]:
    """The redirections of a plan, by site. Slots that no route takes fall through to the origin."""
    flows: dict[int, Flows] = defaultdict(dict)
    taken: dict[tuple[int, int], float] = defaultdict(float)
    # Routes are many, but share few addresses and actions.
    address = cache(object_address)
    redirect = cache(lambda site, source: Redirect(_zone(site), site_address(source)))
    for site, obj, source, share in routes.rows():
        first = round(taken[site, obj] * SLOTS)
        taken[site, obj] += share
        end = min(SLOTS, round(taken[site, obj] * SLOTS))
        for slots in _slot_masks(first, end):
            flows[site][Match(REDIRECT, 2, address(obj), slots=slots)] = redirect(site, source)
    return dict(flows)


def stream_flows(wiring: Wiring, obj: int, connections: Mapping[int, Sequence[int]]) -> dict[int, Flows]:
    """By site, what takes an admitted stream's connections to their source and back.

    Each goes by its port at the site that fetches, and has the sites from its source to there.
    """
    flows: dict[int, Flows] = defaultdict(dict)
    for port, path in connections.items():
        source, site = site_address(path[0]), site_address(path[-1])
        match = Match(REDIRECT, 3, object_address(obj), source_port=port)
        flows[path[-1]][match] = Redirect(_zone(path[-1]), source)
        for sender, receiver in pairwise(path):
            flows[sender][Match(FORWARD, 2, site, destination_port=port)] = Output(
                wiring.port(sender, receiver)
            )
            match = Match(FORWARD, 2, source, source_port=port, source=site)
            flows[receiver][match] = Output(wiring.port(receiver, sender))
    return dict(flows)


def is_for_a_stream(match: Match) -> bool:
    return (match.table, match.priority) in ((REDIRECT, 3), (FORWARD, 2))


def difference(old: dict[int, Flows], new: dict[int, Flows]) -> Changes:
    """What turns `old` into `new`. Additions come first, so that no request falls between two rules."""
    changes: Changes = {}
    for site in old.keys() | new.keys():
        before, after = old.get(site, {}), new.get(site, {})
        added: Iterable[tuple[Match, Action | None]] = (
            (match, action) for match, action in after.items() if before.get(match) != action
        )
        if steps := [*added, *((match, None) for match in before if match not in after)]:
            changes[site] = steps
    return changes


def apply_changes(tables: dict[int, Flows], changes: Changes) -> None:
    """Do to a record of the switches' tables what `changes` do to the switches."""
    for site, steps in changes.items():
        table = tables.setdefault(site, {})
        for match, action in steps:
            if action is None:
                table.pop(match, None)
            else:
                table[match] = action


def source_for(table: Flows, obj: int, port: int) -> int:
    """The site to which a switch with this table sends a miss that asks from this port."""
    masks = (SLOTS - (1 << bits) for bits in range(SLOTS.bit_length() - 1))
    for slots in (*((port & mask, mask) for mask in masks), None):
        if action := table.get(Match(REDIRECT, 2, object_address(obj), slots=slots)):
            break
    else:
        action = table[Match(REDIRECT, 1, str(OBJECT_NETWORK))]
    assert isinstance(action, Redirect)
    return site_at(action.address)


def _slot_masks(first: int, end: int) -> Iterator[tuple[int, int] | None]:
    """Cover the slots from `first` up to `end` with the fewest masked matches."""
    while first < end:
        width = first & -first or SLOTS
        while first + width > end:
            width //= 2
        yield None if width == SLOTS else (first, SLOTS - width)
        first += width


def _zone(site: int) -> int:
    """All bridges share one connection table, so each tracks in a zone of its own."""
    return site + 1
