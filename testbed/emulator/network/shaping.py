"""Rates, delay and loss with tc, and reading them back.

Each rate is a token bucket on an ifb device, to which an egress filter diverts the port's frames.
A bucket on the port itself would charge its queue to the one socket through which the userspace
datapath sends on every port, and a full queue would then drop the frames of other links.

The ports of a shared radio all divert to its one bucket. Frames that come back from there are no longer
charged to that socket, so each link's own bucket can then lie on its port.
"""

import json
import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from controller.openflow.wiring import Wiring
from solvers.net.addresses import HTTP_PORT, site_mac
from solvers.net.frames import burst_bytes, queue_bytes
from solvers.net.network import Network
from testbed.emulator.network.devices import HOST_DEVICE, bucket_device, host_port_device, link_device
from testbed.emulator.sandbox.programs import run, succeeds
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
    """One of the network's limits, on the `selected` frames that leave `ports`, but for the `exempt`.

    With no `ports` to divert frames from, the bucket lies on the port `bucket` itself.
    """

    limit: int
    label: str
    rate_bps: float
    bucket: str
    ports: tuple[str, ...]
    selected: str = _EVERY_FRAME
    exempt: str | None = None
    namespace: str | None = None
    netem_delay_s: float = 0.0
    netem_loss: float = 0.0
    #: The rate is the scenario's. A slowed bucket and its queue hold the same bytes.
    slowdown: float = 1.0

    @property
    def real_bps(self) -> float:
        return max(self.rate_bps / self.slowdown, _RATE_STEP_BPS)

    @property
    def port(self) -> str:
        return self.ports[0] if self.ports else self.bucket

    @property
    def uses_netem(self) -> bool:
        return bool(self.netem_delay_s or self.netem_loss)


@dataclass(frozen=True)
class ShaperState:
    """What a shaper has carried, and how it differs from what was asked, if it does."""

    label: str
    fault: str | None
    sent_bytes: int = 0
    dropped_frames: int = 0


def has_netem() -> bool:
    found = succeeds("tc", "qdisc", "add", "dev", "lo", "root", "netem", "delay", "0ms")
    return found and succeeds("tc", "qdisc", "del", "dev", "lo", "root")


def plan_shapers(
    wiring: Wiring, namespaces: Mapping[int, str], use_netem: bool, slowdown: float
) -> list[Shaper]:
    """One shaper for each directed link, in the links' order, and then the peer limits and the radios."""
    network = wiring.network
    rates_bps = network.limit_rates_bps

    def shaper(limit: int, bucket: str, *ports: str, **more: Any) -> Shaper:
        return Shaper(
            limit, network.limit_name(limit), rates_bps[limit], bucket, ports, slowdown=slowdown, **more
        )

    shapers = []
    for index, link in enumerate(network.links):
        port = link_device(index)
        on_radio = math.isfinite(network.radio_rates_bps[link.tail])
        where = (port,) if on_radio else (bucket_device(port), port)
        shapers.append(
            shaper(
                index,
                *where,
                netem_delay_s=link.delay_s * slowdown * use_netem,
                netem_loss=link.loss * use_netem,
            )
        )
    # By the host's port an answer bears the object's address, but still its sender's Ethernet address.
    from_origin = f"protocol all u32 match ether src {site_mac(network.origin)}"
    for site in wiring.cache_hosts:
        up, down = network.peer_limits(site, site)
        port = host_port_device(site)
        shapers.append(
            shaper(
                up, bucket_device(HOST_DEVICE), HOST_DEVICE, selected=_RESPONSES, namespace=namespaces[site]
            )
        )
        shapers.append(shaper(down, bucket_device(port), port, selected=_RESPONSES, exempt=from_origin))
    for site, neighbours in enumerate(network.neighbours):
        ports = (link_device(network.link_index[site, other]) for other in neighbours)
        shapers.append(shaper(network.radio_limit(site), f"q-radio{site}", *ports))
    return [each for each in shapers if math.isfinite(each.rate_bps)]


def install(shapers: list[Shaper], queue_s: float) -> None:
    """Shape, read back, and refuse to go on if anything differs."""
    for namespace, group in _by_namespace(shapers).items():
        buckets = [f"link add {shaper.bucket} up type ifb" for shaper in group if shaper.ports]
        run("ip", "-batch", "-", namespace=namespace, lines=buckets)
        commands = [command for shaper in group for command in _commands(shaper, queue_s)]
        run("tc", "-batch", "-", namespace=namespace, lines=commands)
    for reading in read_back(shapers):
        if reading.fault:
            raise EmulatorError(f"could not shape {reading.label}: {reading.fault}")


def change_rates(shapers: list[Shaper], network: Network, queue_s: float) -> list[Shaper]:
    """Give installed shapers the rates of `network`, and return them as they now are."""
    now = [replace(shaper, rate_bps=network.limit_rates_bps[shaper.limit]) for shaper in shapers]
    changed = [new for new, old in zip(now, shapers, strict=True) if new != old]
    for namespace, group in _by_namespace(changed).items():
        commands = [f"qdisc change {_bucket(shaper, queue_s)}" for shaper in group]
        run("tc", "-batch", "-", namespace=namespace, lines=commands)
    return now


def read_back(shapers: list[Shaper]) -> list[ShaperState]:
    readings: dict[Shaper, ShaperState] = {}
    for namespace, group in _by_namespace(shapers).items():
        qdiscs = json.loads(run("tc", "-json", "-statistics", "qdisc", "show", namespace=namespace))
        by_place = {(qdisc["dev"], qdisc["kind"]): qdisc for qdisc in qdiscs}
        present = [port for shaper in group for port in shaper.ports if (port, "clsact") in by_place]
        listing = [f"filter show dev {port} egress" for port in present]
        filters = run("tc", "-batch", "-", namespace=namespace, lines=listing)
        for shaper in group:
            bucket = by_place.get((shaper.bucket, "tbf"), {})
            fault = _rate_fault(shaper, bucket, filters)
            if shaper.uses_netem:
                fault = fault or _netem_fault(shaper, by_place.get((shaper.port, "netem"), {}))
            readings[shaper] = ShaperState(
                shaper.label, fault, bucket.get("bytes", 0), bucket.get("drops", 0)
            )
    return [readings[shaper] for shaper in shapers]


def netem_options(delay_s: float, loss: float) -> str:
    return f"netem limit {_NETEM_QUEUE_FRAMES} delay {delay_s * 1e6:.0f}us loss {loss * 100:.7f}%"


def _commands(shaper: Shaper, queue_s: float) -> list[str]:
    commands = []
    if shaper.uses_netem:
        netem = netem_options(shaper.netem_delay_s, shaper.netem_loss)
        commands.append(f"qdisc add dev {shaper.port} root handle 1: {netem}")
    commands.append(f"qdisc add {_bucket(shaper, queue_s)}")
    for port in shaper.ports:
        commands.append(f"qdisc add dev {port} clsact")
        divert = f"action mirred egress redirect dev {shaper.bucket}"
        commands.append(f"filter add dev {port} egress priority 2 {shaper.selected} {divert}")
        if shaper.exempt:
            commands.append(f"filter add dev {port} egress priority 1 {shaper.exempt} classid 1:1")
    return commands


def _bucket(shaper: Shaper, queue_s: float) -> str:
    rate_bps = max(shaper.rate_bps, _RATE_STEP_BPS)
    burst = min(burst_bytes(rate_bps), _LARGEST_SIZE_BYTES)
    limit = min(queue_bytes(rate_bps, queue_s), _LARGEST_SIZE_BYTES)
    place = "parent 1:1" if shaper.uses_netem and not shaper.ports else "root"
    return (
        f"dev {shaper.bucket} {place} handle 2: tbf rate {shaper.real_bps:.0f}bit burst {burst} limit {limit}"
    )


def _rate_fault(shaper: Shaper, bucket: dict[str, Any], filters: str) -> str | None:
    if not bucket:
        return "its token bucket is missing"
    if filters.count(f"to device {shaper.bucket})") < len(shaper.ports):
        return "the filter that feeds its token bucket is missing"
    rate_bps = bucket["options"]["rate"] * 8
    if not math.isclose(rate_bps, shaper.real_bps, rel_tol=_TOLERANCE, abs_tol=_RATE_STEP_BPS):
        return f"its rate is {rate_bps} bit/s, not {shaper.real_bps:.0f}"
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
