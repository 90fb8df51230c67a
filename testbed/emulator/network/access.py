"""Access links: cables from a site's host to a namespace for its viewers, shaped by each viewer's address.

Each direction has a cable, and at its near end an HTB class and a queue for each slot. A session has a slot
of its own, unless its site shares one. The whole round trip is added on the way to the cache: a viewer cannot
tell the difference, and responses need not cross the delay line.
"""

import json
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from solvers.net.addresses import ACCESS_ADDRESS, VIEWER_NETWORK, viewer_address
from solvers.net.frames import queue_bytes
from solvers.viewer.access import ACCESS_BUCKET, AccessLink, shaper_class
from solvers.viewer.audience import Audience
from testbed.emulator.network.shaping import ShaperState, netem_options
from testbed.emulator.sandbox.programs import run
from testbed.errors import EmulatorError

#: With no ARP, a frame goes to its sender's own Ethernet address, so all ends have the same.
_MAC = "02:00:00:00:ff:fd"
DEVICES = _OUT, _IN = "access-out", "access-in"
_UNLIMITED_BPS = 30e9


class Direction(NamedTuple):
    """One way of a site's access links. The viewer's address is IP's `field`, at this byte of the header."""

    field: str
    offset: int
    #: By slot.
    rates_bps: Sequence[float]
    delays_s: Sequence[float]
    losses: Sequence[float]

    @property
    def holds_frames(self) -> bool:
        return any(self.delays_s) or any(self.losses)


class Slots:
    """By site, the link of each slot. `of_session` leaves out those who have no access link."""

    def __init__(self, audience: Audience) -> None:
        self.links: dict[int, list[AccessLink]] = defaultdict(list)
        self.of_session: dict[int, int] = {}
        shared: dict[object, int] = {}
        for session, site in enumerate(audience.starts.site.tolist() if audience.links else ()):
            if link := audience.link_of(session):
                links = self.links[site]
                slot = (
                    shared.setdefault((site, audience.class_of(session).link), len(links))
                    if link.shared
                    else len(links)
                )
                links[slot:] = links[slot:] or [link]
                self.of_session[session] = slot

    def directions(self, site: int, slowdown: float) -> tuple[Direction, Direction]:
        """Toward the viewers, and from them. Delays are slowed, and rates are the scenario's."""
        links = self.links[site]
        losses, trips_s = [link.loss for link in links], [2 * link.delay_s * slowdown for link in links]
        return (
            Direction("dst", 16, [link.rate_bps for link in links], [0.0] * len(links), losses),
            Direction("src", 12, [link.reverse_rate_bps for link in links], trips_s, losses),
        )


def plug_in(down: tuple[str, str], up: tuple[str, str], namespaces: tuple[str, str], tcp: str) -> None:
    """Each cable is given from its near end. Every viewer's address is local in the second namespace."""
    routes = (
        [f"address add {ACCESS_ADDRESS}/32 dev {_OUT}", f"route add {VIEWER_NETWORK} dev {_OUT} {tcp}"],
        [
            "link set lo up",
            f"route add local {VIEWER_NETWORK} dev lo",
            f"route add {ACCESS_ADDRESS} dev {_OUT} src {viewer_address(0)} {tcp}",
        ],
    )
    for ends, namespace, own in zip(((down[0], up[1]), (up[0], down[1])), namespaces, routes, strict=True):
        run("ip", "-batch", "-", lines=[f"link set {device} netns {namespace}" for device in ends])
        commands = [f"link add {ACCESS_BUCKET} up type ifb"]
        for device, name in zip(ends, (_OUT, _IN), strict=True):
            # TCP makes large packets whatever ethtool says, and HTB charges each at the rate of one moment.
            commands += [
                f"link set {device} name {name} address {_MAC} arp off gso_max_segs 1",
                f"link set {name} up",
            ]
        run("ip", "-batch", "-", namespace=namespace, lines=[*commands, *own])
        run("ethtool", "-K", _OUT, "tso", "off", "gso", "off", namespace=namespace)


class AccessShapers:
    """`ends` are the cache's and the viewers' namespaces, by site."""

    def __init__(
        self,
        slots: Slots,
        ends: Mapping[int, tuple[str, str]],
        names: list[str],
        use_netem: bool,
        slowdown: float,
    ) -> None:
        self._slots, self._ends, self._names = slots, ends, names
        self._use_netem, self._slowdown = use_netem, slowdown

    def install(self, queue_s: float) -> None:
        for site, namespaces in self._ends.items():
            for namespace, way in zip(namespaces, self._slots.directions(site, self._slowdown), strict=True):
                run("tc", "-batch", "-", namespace=namespace, lines=list(self._commands(way, queue_s)))
        if wrong := next((state for state in self.read_back() if state.fault), None):
            raise EmulatorError(f"could not shape {wrong.label}: {wrong.fault}")

    def read_back(self) -> list[ShaperState]:
        states = []
        for site, namespaces in self._ends.items():
            name, links = self._names[site], self._slots.links[site]
            labels = f"{name} -> its viewers", f"its viewers -> {name}"
            down = [None if link.traces else link.rate_bps / self._slowdown for link in links]
            up: list[float | None] = [link.reverse_rate_bps / self._slowdown for link in links]
            for namespace, label, rates_bps in zip(namespaces, labels, (down, up), strict=True):
                listed = run(
                    "tc", "-json", "-statistics", "qdisc", "show", "dev", ACCESS_BUCKET, namespace=namespace
                )
                root: dict[str, Any] = next(
                    (each for each in json.loads(listed) if each["kind"] == "htb"), {}
                )
                fault = _fault(namespace, rates_bps, root)
                states.append(ShaperState(label, fault, root.get("bytes", 0), root.get("drops", 0)))
        return states

    def _commands(self, way: Direction, queue_s: float) -> Iterator[str]:
        """A frame diverted to an ifb is no longer charged to its socket, so a real queue forms there."""
        queues = [f"bfifo limit {min(queue_bytes(each, queue_s), 2**31 - 1)}" for each in way.rates_bps]
        yield from _by_slot(ACCESS_BUCKET, way, way.rates_bps, queues, self._slowdown)
        yield f"qdisc add dev {_OUT} clsact"
        divert = f"action mirred egress redirect dev {ACCESS_BUCKET}"
        yield f"filter add dev {_OUT} egress protocol all u32 match u32 0 0 {divert}"
        if self._use_netem and way.holds_frames:
            lines = list(map(netem_options, way.delays_s, way.losses))
            yield from _by_slot(_OUT, way, [_UNLIMITED_BPS] * len(lines), lines, 1.0)


def _by_slot(
    device: str, way: Direction, rates_bps: Sequence[float], queues: list[str], slowdown: float
) -> Iterator[str]:
    filtering = f"filter add dev {device} parent 2: prio 1 protocol ip"
    yield f"qdisc add dev {device} root handle 2: htb"
    yield f"{filtering} handle 3: u32 divisor 256"
    yield f"{filtering} u32 match u32 0 0 hashkey mask 0xff at {way.offset} link 3:"
    for slot, (rate_bps, queue) in enumerate(zip(rates_bps, queues, strict=True)):
        address, bucket, name = viewer_address(slot), (slot + 1) % 256, f"2:{slot + 1:x}"
        yield f"class add {shaper_class(slot, rate_bps, slowdown, device)}"
        yield f"qdisc add dev {device} parent {name} {queue}"
        yield f"{filtering} u32 ht 3:{bucket:x}: match ip {way.field} {address}/32 flowid {name}"


def _fault(
    namespace: str, rates_bps: Sequence[float | None], root: Mapping[str, Mapping[str, int]]
) -> str | None:
    """A slot that follows a trace has no one rate."""
    classes = run("tc", "class", "show", "dev", ACCESS_BUCKET, namespace=namespace)
    found_bps = {
        int(name, 16) - 1: float(amount) * 1000 ** " KMGT".index(prefix or " ")
        for name, amount, prefix in re.findall(r"htb 2:(\w+) .*? rate ([\d.]+)([KMGT]?)bit", classes)
    }
    if len(found_bps) != len(rates_bps):
        return f"it has {len(found_bps)} of its {len(rates_bps)} shapers"
    if root.get("options", {}).get("direct_packets_stat"):
        return "frames passed it unshaped"
    for slot, rate_bps in enumerate(rates_bps):
        if rate_bps and abs(found_bps[slot] - rate_bps) > 0.005 * rate_bps + 8:
            return f"its rate is {found_bps[slot]:.0f} bit/s, not {rate_bps:.0f}"
    return None
