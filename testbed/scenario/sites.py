"""The network that a scenario describes, with each site's settings worked out."""

import math
from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from typing import TypeVar

from solvers.net.events import Event
from solvers.net.network import Link, Network, Site, Tariff
from solvers.net.tcp import CrossTraffic, Tcp
from testbed.scenario.keys.network import CacheSettings, SiteSection
from testbed.scenario.keys.values import Percent
from testbed.scenario.model import Scenario
from testbed.units import MAX_SIZE_BYTES

T = TypeVar("T")

_GB = 10**9
_NO_OVERRIDES = SiteSection()


def build_network(scenario: Scenario, catalogue_bytes: int = 0) -> Network:
    """Link i of the scenario becomes links 2i (as written) and 2i + 1 (the reverse).

    A capacity may be a share of `catalogue_bytes`, which has `scale` applied.
    """
    index = {name: position for position, name in enumerate(scenario.network.site_names)}
    capacities = _capacities(scenario, catalogue_bytes)
    sites = [_site(scenario, name, capacities.get(name, 0)) for name in index]
    budget_bytes = _bytes(scenario, scenario.caches.budget_bytes, catalogue_bytes)
    links, keys = [], scenario.network
    for link in keys.all_links:
        tail, head = index[link.tail], index[link.head]
        links.append(Link(tail, head, link.rate_bps, link.delay_s, link.loss))
        links.append(Link(head, tail, link.reverse_rate_bps, link.delay_s, link.loss))
    return Network(
        sites,
        links,
        index[scenario.network.origin],
        None if budget_bytes is None else _scaled(scenario, budget_bytes),
        tcp=Tcp(
            scenario.caches.keepalive_s * scenario.scale, keys.slow_start_after_idle, keys.congestion_control
        ),
    )


def build_traffic(scenario: Scenario, network: Network) -> tuple[CrossTraffic, ...]:
    """With `scale` applied."""
    index, scale = {site.name: position for position, site in enumerate(network.sites)}, scenario.scale
    return tuple(
        CrossTraffic(
            index[each.source],
            index[each.site],
            each.rate_bps or 0.0,
            each.flows or 0,
            (each.start_s or 0.0) * scale,
            (each.end_s or math.inf) * scale,
        )
        for each in scenario.traffic or ()
    )


def build_events(scenario: Scenario, network: Network) -> tuple[Event, ...]:
    """In order of time, with `scale` applied."""
    index = {site.name: position for position, site in enumerate(network.sites)}
    events = [Event(0.0, "set-rate")]
    for section in sorted(scenario.events or (), key=lambda section: section.at_s):
        sites = (
            (network.origin,)
            if section.kind.startswith("origin")
            else tuple(map(index.__getitem__, section.names.values()))
        )
        event = replace(events[-1], at_s=section.at_s * scenario.scale, kind=section.kind, sites=sites)
        if len(sites) == 2:
            links = network.link_index[sites[0], sites[1]], network.link_index[sites[1], sites[0]]
            written = zip(links, (section.rate_bps, section.reverse_rate_bps), strict=True)
            rates_bps = {**event.rates_bps, **{link: rate_bps for link, rate_bps in written if rate_bps}}
            cut = {"cut-link": event.cut.union(links), "restore-link": event.cut.difference(links)}
            event = replace(event, rates_bps=rates_bps, cut=cut.get(event.kind, event.cut))
        elif sites:
            event = replace(
                event, down=event.down.difference(sites) if event.starts_daemon else event.down.union(sites)
            )
        events.append(event)
    return tuple(events[1:])


def event_notes(events: Sequence[Event], last_request_s: float) -> list[str]:
    if not (late := [event for event in events if event.at_s > last_request_s]):
        return []
    return [
        f"The last request is due at {last_request_s:g} s, so a replay may end before any event from "
        f"{late[0].kind} at {late[0].at_s:g} s on. Move them earlier, or lengthen the workload."
    ]


def site_weights(scenario: Scenario) -> dict[str, float]:
    """Each site's relative share of the viewers, in the network's order."""
    return {
        name: 0.0 if name == scenario.network.origin else _first(_overrides(scenario, name).weight, 1.0)
        for name in scenario.network.site_names
    }


def servers_of(scenario: Scenario, network: Network) -> dict[int, tuple[str, str]]:
    """By site, the caches that are not our own daemon: the server's name, and the user's lines for it."""
    servers, common = {}, scenario.caches
    for site in network.caches:
        own = _overrides(scenario, network.sites[site].name)
        name = own.server or common.server or "cachebed"
        # Lines for one server mean nothing to another.
        lines = common.server_config if (common.server or name) == name else None
        if name != "cachebed":
            servers[site] = name, _first(own.server_config, lines or "")
    return servers


def server_notes(scenario: Scenario, network: Network) -> list[str]:
    written = any(each.server_config for each in (scenario.caches, *scenario.sites.values()))
    return [
        *["server_config changes nothing: no cache has a server."]
        * (written and not servers_of(scenario, network)),
        *['player.browsers changes nothing without player.kind = "chromium".']
        * (scenario.player.browsers is not None and scenario.player.kind != "chromium"),
    ]


def storage_notes(scenario: Scenario, network: Network, smallest_bytes: int) -> list[str]:
    if not network.caches:
        return ["No site has a cache, so the origin serves everything. Set caches.capacity to add some."]
    if smallest_bytes > max(site.capacity_bytes for site in network.sites):
        return ["As the scenario sizes them, every object is larger than every cache. Give them more room."]
    if scenario.caches.budget_bytes is not None and any(_written_capacities(scenario).values()):
        return [
            f"caches.budget is used in place of capacity. It is split evenly over {len(network.caches)} "
            "caches, unless the strategy sizes them."
        ]
    return []


def scale_notes(scenario: Scenario) -> list[str]:
    if scenario.scale == 1:
        return []
    return [
        f"scale = {scenario.scale:g} keeps hit rates and loads, but changes latencies: sizes and the "
        "player's buffer follow it, while delays, queues and TCP's start do not. To emulate the scenario as "
        "it is, use emulator.slowdown, emulator.warmup and emulator.window instead."
    ]


def tariff_notes(network: Network) -> list[str]:
    tariffs = [site.tariff for site in network.sites]
    idle = {
        "upload": sum(bool(t.upload_price) and t.upload_cap_bytes == math.inf for t in tariffs),
        "download": sum(bool(t.download_price) and t.download_cap_bytes == math.inf for t in tariffs),
    }
    return [
        f"{way}_price has no effect where there is no {way}_cap, as at {count:,} of the sites. "
        f"Set {way}_cap = 0 to charge for every byte."
        for way, count in idle.items()
        if count
    ]


def _site(scenario: Scenario, name: str, capacity_bytes: int) -> Site:
    own, shared = _overrides(scenario, name), scenario.caches
    shared_radio = (own.radio or scenario.network.radio) == "shared"
    if name == scenario.network.origin:
        tariff = Tariff(upload_cap_bytes=0, upload_price=scenario.network.origin_price / _GB)
        return Site(name, tariff=tariff, shared_radio=shared_radio)
    return Site(
        name,
        _scaled(scenario, capacity_bytes),
        own.peer_up_bps or shared.peer_up_bps or math.inf,
        own.peer_down_bps or shared.peer_down_bps or math.inf,
        _tariff(scenario, own, shared),
        own.group,
        shared_radio,
        (own.ttl_s or shared.ttl_s or math.inf) * scenario.scale,
    )


def _tariff(scenario: Scenario, own: CacheSettings, shared: CacheSettings) -> Tariff:
    def cap(own_bytes: int | None, shared_bytes: int | None) -> float:
        written = _first(own_bytes, shared_bytes)
        return math.inf if written is None else float(_scaled(scenario, written))

    return Tariff(
        cap(own.upload_cap_bytes, shared.upload_cap_bytes),
        cap(own.download_cap_bytes, shared.download_cap_bytes),
        _first(own.upload_price, shared.upload_price or 0.0) / _GB,
        _first(own.download_price, shared.download_price or 0.0) / _GB,
    )


def _scaled(scenario: Scenario, storage_bytes: int) -> int:
    """Storage and caps round up and objects round down, so that what fitted before scaling still fits."""
    return math.ceil(storage_bytes * Fraction(repr(scenario.scale)))


def with_upstream_caches(scenario: Scenario, network: Network) -> Network:
    """Gives sites without a cache the first one on their way to the origin, if their viewers ask."""
    sites, asking = list(network.sites), [keys.use_upstream_cache for keys in scenario.viewers_by_site]
    if not any(asking):
        return network
    toward, above = network.next_hops(network.origin), dict[int, int]()
    for site in network.outwards():
        if (hop := toward[site]) in above or sites[hop].capacity_bytes:
            above[site] = hop if sites[hop].capacity_bytes else above[hop]
            if asking[site] and not sites[site].capacity_bytes:
                sites[site] = replace(sites[site], via=above[site])
    return Network(
        sites, network.links, network.origin, network.budget_bytes, pooled=network.pooled, tcp=network.tcp
    )


def _bytes(scenario: Scenario, written: int | Percent | None, catalogue_bytes: int) -> int | None:
    """Before `scale`."""
    if isinstance(written, Percent):
        return min(
            MAX_SIZE_BYTES, math.ceil(round(written.amount / 100 * catalogue_bytes / scenario.scale, 3))
        )
    return written


def _capacities(scenario: Scenario, catalogue_bytes: int) -> dict[str, int]:
    written = {
        name: _bytes(scenario, each, catalogue_bytes) for name, each in _written_capacities(scenario).items()
    }
    budget_bytes = _bytes(scenario, scenario.caches.budget_bytes, catalogue_bytes)
    if budget_bytes is None:
        return {name: capacity or 0 for name, capacity in written.items()}
    sharing = [name for name, capacity in written.items() if capacity != 0]
    if budget_bytes and not sharing:
        fix = "Remove capacity = 0 from the sites that should share it."
        raise scenario.error(("caches", "budget"), f"every site's capacity is set to 0. {fix}")
    return {name: budget_bytes // len(sharing) for name in sharing}


def _written_capacities(scenario: Scenario) -> dict[str, int | Percent | None]:
    return {
        name: _first(_overrides(scenario, name).capacity_bytes, scenario.caches.capacity_bytes)
        for name in scenario.network.site_names
        if name != scenario.network.origin
    }


def _overrides(scenario: Scenario, name: str) -> SiteSection:
    return scenario.site_settings.get(name, _NO_OVERRIDES)


def _first(value: T | None, fallback: T) -> T:
    return fallback if value is None else value
