"""Rates, delay and loss with tc, and reading them back.

Each rate is a token bucket on an ifb device, to which an egress filter diverts the port's frames.
A bucket on the port itself would charge its queue to the one socket through which the userspace
datapath sends on every port, and a full queue would then drop the frames of other links.
"""

import json
import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from controller.wiring import Wiring
from solvers.addresses import HTTP_PORT, site_mac
from solvers.frames import burst_bytes, queue_bytes
from testbed.emulator.devices import HOST_DEVICE, host_port_device, link_device
from testbed.emulator.programs import run, succeeds
from testbed.errors import EmulatorError

_EVERY_FRAME = "protocol all u32 match u32 0 0"
_RESPONSES = f"protocol all u32 match ip sport {HTTP_PORT} 0xffff"
_TOLERANCE = 0.005
_NETEM_QUEUE_FRAMES = 1_000_000
#: tc holds a rate in whole bytes a second, and a size in 32 bits.
_RATE_STEP_BPS = 8
_LARGEST_SIZE_BYTES = 2**31 - 1


@dataclass(frozen=True)
class Shaper:
    """A limit on the `selected` frames that leave `device`, but for those that are `exempt`."""

    label: str
    device: str
    rate_bps: float
    selected: str = _EVERY_FRAME
    exempt: str | None = None
    namespace: str | None = None
    netem_delay_s: float = 0.0
    netem_loss: float = 0.0

    @property
    def bucket(self) -> str:
        return f"q-{self.device}"

    @property
    def uses_netem(self) -> bool:
        return bool(self.netem_delay_s or self.netem_loss)


@dataclass(frozen=True)
class Reading:
    """What a shaper has carried, and how it differs from what was asked, if it does."""

    label: str
    fault: str | None
    sent_bytes: int = 0
    dropped_frames: int = 0


def has_netem() -> bool:
    found = succeeds("tc", "qdisc", "add", "dev", "lo", "root", "netem", "delay", "0ms")
    return found and succeeds("tc", "qdisc", "del", "dev", "lo", "root")


def plan_shapers(wiring: Wiring, namespaces: Mapping[int, str], use_netem: bool) -> list[Shaper]:
    """One shaper for each directed link, in the links' order, and then one for each peer limit."""
    sites = wiring.network.sites
    shapers = [
        Shaper(
            f"{sites[link.tail].name} -> {sites[link.head].name}",
            link_device(index),
            link.rate_bps,
            netem_delay_s=link.delay_s * use_netem,
            netem_loss=link.loss * use_netem,
        )
        for index, link in enumerate(wiring.network.links)
    ]
    # By the host's port an answer bears the object's address, but still its sender's Ethernet address.
    from_origin = f"protocol all u32 match ether src {site_mac(wiring.network.origin)}"
    for index in wiring.cache_hosts:
        site = sites[index]
        if math.isfinite(site.peer_up_bps):
            label = f"peer_up of {site.name}"
            shapers.append(Shaper(label, HOST_DEVICE, site.peer_up_bps, _RESPONSES, None, namespaces[index]))
        if math.isfinite(site.peer_down_bps):
            label = f"peer_down of {site.name}"
            shapers.append(
                Shaper(label, host_port_device(index), site.peer_down_bps, _RESPONSES, from_origin)
            )
    return shapers


def install(shapers: list[Shaper], queue_s: float) -> None:
    """Shape, read back, and refuse to go on if anything differs."""
    for namespace, group in _by_namespace(shapers).items():
        buckets = [f"link add {shaper.bucket} up type ifb" for shaper in group]
        run("ip", "-batch", "-", namespace=namespace, lines=buckets)
        commands = [command for shaper in group for command in _commands(shaper, queue_s)]
        run("tc", "-batch", "-", namespace=namespace, lines=commands)
    for reading in read_back(shapers):
        if reading.fault:
            raise EmulatorError(f"could not shape {reading.label}: {reading.fault}")


def read_back(shapers: list[Shaper]) -> list[Reading]:
    readings: dict[Shaper, Reading] = {}
    for namespace, group in _by_namespace(shapers).items():
        qdiscs = json.loads(run("tc", "-json", "-statistics", "qdisc", "show", namespace=namespace))
        by_place = {(qdisc["dev"], qdisc["kind"]): qdisc for qdisc in qdiscs}
        present = [shaper.device for shaper in group if (shaper.device, "clsact") in by_place]
        listing = [f"filter show dev {device} egress" for device in present]
        filters = run("tc", "-batch", "-", namespace=namespace, lines=listing)
        for shaper in group:
            bucket = by_place.get((shaper.bucket, "tbf"), {})
            fault = _rate_fault(shaper, bucket, filters) or _netem_fault(
                shaper, by_place.get((shaper.device, "netem"), {})
            )
            readings[shaper] = Reading(shaper.label, fault, bucket.get("bytes", 0), bucket.get("drops", 0))
    return [readings[shaper] for shaper in shapers]


def _commands(shaper: Shaper, queue_s: float) -> list[str]:
    rate_bps = max(shaper.rate_bps, _RATE_STEP_BPS)
    burst = min(burst_bytes(rate_bps), _LARGEST_SIZE_BYTES)
    limit = min(queue_bytes(rate_bps, queue_s), _LARGEST_SIZE_BYTES)
    commands = [
        f"qdisc add dev {shaper.bucket} root tbf rate {rate_bps:.0f}bit burst {burst} limit {limit}",
        f"qdisc add dev {shaper.device} clsact",
        f"filter add dev {shaper.device} egress priority 2 {shaper.selected}"
        f" action mirred egress redirect dev {shaper.bucket}",
    ]
    if shaper.exempt:
        commands.append(f"filter add dev {shaper.device} egress priority 1 {shaper.exempt} classid 1:1")
    if shaper.uses_netem:
        commands.append(
            f"qdisc add dev {shaper.device} root netem limit {_NETEM_QUEUE_FRAMES}"
            f" delay {shaper.netem_delay_s * 1e6:.0f}us loss {shaper.netem_loss * 100:.7f}%"
        )
    return commands


def _rate_fault(shaper: Shaper, bucket: dict[str, Any], filters: str) -> str | None:
    if not bucket:
        return "its token bucket is missing"
    if f"to device {shaper.bucket})" not in filters:
        return "the filter that feeds its token bucket is missing"
    rate_bps = bucket["options"]["rate"] * 8
    if not math.isclose(rate_bps, shaper.rate_bps, rel_tol=_TOLERANCE, abs_tol=_RATE_STEP_BPS):
        return f"its rate is {rate_bps} bit/s, not {shaper.rate_bps:.0f}"
    return None


def _netem_fault(shaper: Shaper, netem: dict[str, Any]) -> str | None:
    options = netem.get("options", {})
    delay_s = options.get("delay", {}).get("delay", 0.0)
    loss = options.get("loss-random", {}).get("loss", 0.0)
    for found, wanted in ((delay_s, shaper.netem_delay_s), (loss, shaper.netem_loss)):
        if not math.isclose(found, wanted, rel_tol=_TOLERANCE, abs_tol=2e-6):
            return f"netem has delay {delay_s} s and loss {loss}"
    return None


def _by_namespace(shapers: list[Shaper]) -> dict[str | None, list[Shaper]]:
    groups: dict[str | None, list[Shaper]] = defaultdict(list)
    for shaper in shapers:
        groups[shaper.namespace].append(shaper)
    return groups
