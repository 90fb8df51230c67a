"""Access links: a cable from a site's host to a namespace for its viewers, shaped by each viewer's address.

Both ends of the cable have an HTB class for each slot. A session has a slot of its own, unless its site
shares one.
"""

import json
import re
from collections import Counter, defaultdict
from collections.abc import Mapping
from typing import Any

from solvers.addresses import ACCESS_ADDRESS, VIEWER_NETWORK, viewer_address
from solvers.frames import queue_bytes
from solvers.viewer.access import ACCESS_DEVICE, AccessLink, shaper_class
from solvers.viewer.audience import Audience
from testbed.emulator.network.shaping import ShaperState, netem_command
from testbed.emulator.sandbox.programs import run
from testbed.errors import EmulatorError

#: With no ARP, a frame goes to its sender's own Ethernet address, so both ends have the same.
_MAC = "02:00:00:00:ff:fd"
#: Where the last byte of an address is in an IP header.
_HASHED_AT = {"src": 12, "dst": 16}


def slots_of(audience: Audience) -> dict[int, int]:
    """By session, for those with an access link."""
    taken: Counter[int] = Counter()
    slots = {}
    for session, site in enumerate(audience.starts.site.tolist()):
        if link := audience.links.get(site):
            slots[session] = taken[site]
            taken[site] += not link.shared
    return slots


def plug_in(devices: tuple[str, str], cache_namespace: str, viewer_namespace: str, tcp: str) -> None:
    """Move the two ends of a cable into their namespaces. Every viewer's address is local in the second."""
    routes = (
        [
            f"address add {ACCESS_ADDRESS}/32 dev {ACCESS_DEVICE}",
            f"route add {VIEWER_NETWORK} dev {ACCESS_DEVICE}",
        ],
        [
            "link set lo up",
            f"route add local {VIEWER_NETWORK} dev lo",
            f"route add {ACCESS_ADDRESS} dev {ACCESS_DEVICE}",
        ],
    )
    for device, namespace, (*before, route) in zip(
        devices, (cache_namespace, viewer_namespace), routes, strict=True
    ):
        run("ip", "link", "set", device, "netns", namespace)
        commands = [
            f"link set {device} name {ACCESS_DEVICE} address {_MAC} arp off",
            f"link set {ACCESS_DEVICE} up",
        ]
        run("ip", "-batch", "-", namespace=namespace, lines=[*commands, *before, f"{route} {tcp}"])
        run("ethtool", "-K", ACCESS_DEVICE, "tso", "off", "gso", "off", namespace=namespace)


class AccessShapers:
    """`ends` are the cache's and the viewers' namespaces, by site."""

    def __init__(
        self,
        audience: Audience,
        ends: Mapping[int, tuple[str, str]],
        names: list[str],
        use_netem: bool,
        slowdown: float,
    ) -> None:
        self._links, self._ends, self._names, self._use_netem = audience.links, ends, names, use_netem
        self._slowdown = slowdown
        #: By site and slot.
        self._slots: dict[int, dict[int, AccessLink]] = defaultdict(dict)
        for session, slot in slots_of(audience).items():
            if link := audience.link_of(session):
                self._slots[int(audience.starts.site[session])][slot] = link

    def install(self, queue_s: float) -> None:
        for site, namespaces in self._ends.items():
            for namespace, by, rates_bps in zip(
                namespaces, ("dst", "src"), self._rates_bps(site), strict=True
            ):
                commands = self._commands(self._links[site], by, rates_bps, queue_s)
                run("tc", "-batch", "-", namespace=namespace, lines=commands)
        if wrong := next((state for state in self.read_back() if state.fault), None):
            raise EmulatorError(f"could not shape {wrong.label}: {wrong.fault}")

    def read_back(self) -> list[ShaperState]:
        states = []
        for site, namespaces in self._ends.items():
            name, is_traced = self._names[site], bool(self._links[site].traces)
            ways = (f"{name} -> its viewers", is_traced), (f"its viewers -> {name}", False)
            for namespace, (label, changes), rates_bps in zip(
                namespaces, ways, self._rates_bps(site), strict=True
            ):
                listed = json.loads(
                    run(
                        "tc",
                        "-json",
                        "-statistics",
                        "qdisc",
                        "show",
                        "dev",
                        ACCESS_DEVICE,
                        namespace=namespace,
                    )
                )
                root: dict[str, Any] = next((each for each in listed if each["kind"] == "htb"), {})
                fault = _fault(namespace, [each / self._slowdown for each in rates_bps], changes, root)
                states.append(ShaperState(label, fault, root.get("bytes", 0), root.get("drops", 0)))
        return states

    def _rates_bps(self, site: int) -> tuple[list[float], list[float]]:
        """By slot: toward the viewers, and from them."""
        links = self._slots[site].values()
        return [link.rate_bps for link in links], [link.reverse_rate_bps for link in links]

    def _commands(self, link: AccessLink, by: str, rates_bps: list[float], queue_s: float) -> list[str]:
        device, filtering = (
            f"dev {ACCESS_DEVICE}",
            f"filter add dev {ACCESS_DEVICE} parent 2: prio 1 protocol ip",
        )
        delays = self._use_netem and (link.delay_s or link.loss)
        commands = [netem_command(ACCESS_DEVICE, link.delay_s * self._slowdown, link.loss)] if delays else []
        commands += [
            f"qdisc add {device} {'parent 1:1' if delays else 'root'} handle 2: htb",
            f"{filtering} handle 3: u32 divisor 256",
            f"{filtering} u32 match u32 0 0 hashkey mask 0xff at {_HASHED_AT[by]} link 3:",
        ]
        for slot, rate_bps in enumerate(rates_bps):
            limit_bytes = min(queue_bytes(rate_bps, queue_s), 2**31 - 1)
            address, bucket, name = viewer_address(slot), (slot + 1) % 256, f"2:{slot + 1:x}"
            commands += [
                f"class add {shaper_class(slot, rate_bps, self._slowdown)}",
                f"qdisc add {device} parent {name} bfifo limit {limit_bytes}",
                f"{filtering} u32 ht 3:{bucket:x}: match ip {by} {address}/32 flowid {name}",
            ]
        return commands


def _fault(
    namespace: str, rates_bps: list[float], changes: bool, root: Mapping[str, Mapping[str, int]]
) -> str | None:
    """Rates that follow a trace are not compared: it `changes` them."""
    classes = run("tc", "class", "show", "dev", ACCESS_DEVICE, namespace=namespace)
    found = [
        float(amount) * 1000 ** " KMGT".index(prefix or " ")
        for amount, prefix in re.findall(r" rate ([\d.]+)([KMGT]?)bit", classes)
    ]
    if len(found) != len(rates_bps):
        return f"it has {len(found)} of its {len(rates_bps)} shapers"
    if root.get("options", {}).get("direct_packets_stat"):
        return "frames passed it unshaped"
    for found_bps, rate_bps in () if changes else zip(sorted(found), sorted(rates_bps), strict=True):
        if abs(found_bps - rate_bps) > 0.005 * rate_bps + 8:
            return f"its rate is {found_bps:.0f} bit/s, not {rate_bps:.0f}"
    return None
