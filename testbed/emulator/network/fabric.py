"""The network in Mininet: a switch for every site, and a host wherever something runs.

Devices are named by index, never after a site: names hold 15 characters, and a site's may be any text.
"""

import json
import shlex
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import cycle
from pathlib import Path
from typing import Any

from mininet.link import Link
from mininet.net import Mininet
from mininet.node import OVSSwitch, RemoteController

from controller.openflow.wiring import HOST_PORT, OPENFLOW_PORT, Wiring, datapath_id
from nodes.process.linux import enter_namespace
from solvers.net.addresses import SITE_NETWORK, site_address, site_mac
from solvers.net.network import Network
from testbed.emulator.network.access import Slots, plug_in
from testbed.emulator.network.delay_line import Line, open_tap
from testbed.emulator.network.devices import (
    HOST_DEVICE,
    host_port_device,
    link_device,
    spare_cables,
    switch_name,
)
from testbed.emulator.network.openvswitch import require_ports, require_tun
from testbed.emulator.sandbox.programs import Program, python_module, run
from testbed.errors import EmulatorError

_GATEWAY = str(SITE_NETWORK[-2])
_GATEWAY_MAC = "02:00:00:00:ff:fe"
_ETHERNET_BYTES = 14
_TAP_QUEUE_FRAMES = 10000
_LEAST_TIMEOUT_MS = 200
#: In slowed time, the delay line gathers frames for nearly this much of the scenario's time.
_TICK_S = 0.0005
#: Linux's own limits of 4 to 6 MB vary by machine, and hold a transfer back on a long or deeply queued path.
_TCP_BUFFER_BYTES = 128 << 20
_SYSCTLS = {
    "ipv4/tcp_rmem": f"4096 131072 {_TCP_BUFFER_BYTES}",
    "ipv4/tcp_wmem": f"4096 16384 {_TCP_BUFFER_BYTES}",
    "ipv6/conf/all/disable_ipv6": 1,
    "ipv6/conf/default/disable_ipv6": 1,
    # No connection learns from an earlier one.
    "ipv4/tcp_no_metrics_save": 1,
    # The origin may answer through another cable than the one it was asked through.
    "ipv4/conf/all/rp_filter": 0,
    "ipv4/conf/default/rp_filter": 0,
}


class _Switch(OVSSwitch):  # type: ignore[misc]
    @classmethod
    def batchStartup(cls, switches: list[Any]) -> list[Any]:
        """Mininet's own start-up, with the exit status checked."""
        for switch in switches:
            # A controller that is busy solving may not answer a probe, and must not be dropped for it.
            switch.vsctl(f"-- set Controller {switch} inactivity_probe=0")
            # Open vSwitch resets the qdiscs of a port unless its QoS says to leave them.
            for device in switch.intfNames()[1:]:
                switch.vsctl(
                    f"-- set Port {device} qos=@{device} -- --id=@{device} create QoS type=linux-noop"
                )
        super().batchStartup(
            switches, run=lambda line, shell: run("ovs-vsctl", "--timeout=120", *shlex.split(line)[1:])
        )
        return switches


class _Controller(RemoteController):  # type: ignore[misc]
    def checkListening(self) -> None:
        """The controller may be late: the deployment waits for it."""


class _TapLink(Link):  # type: ignore[misc]
    @classmethod
    def makeIntfPair(cls, *args: object, **kwargs: object) -> None:
        """The two ends are taps, which exist already."""


class Fabric:
    """Builds hosts, switches and links. Nothing is forwarded until `start_switches`."""

    def __init__(
        self,
        wiring: Wiring,
        datapath: str,
        use_netem: bool,
        seed: int,
        logs: Path,
        slowdown: float,
        algorithm: str,
    ) -> None:
        self._wiring, self._seed, self._logs = wiring, seed, logs
        self._slowdown = slowdown
        # A route may name any algorithm, where a namespace's sysctl may name only the allowed ones.
        tcp, least_timeout = wiring.network.tcp, f" rto_min {_LEAST_TIMEOUT_MS * slowdown:.0f}ms"
        self._tcp = f"congctl {algorithm}" + least_timeout * (slowdown > 1)
        self._sysctls = _SYSCTLS | {"ipv4/tcp_slow_start_after_idle": int(tcp.slow_start_after_idle)}
        self._ports: dict[str, int] = {}
        self.daemons: list[Program] = []
        # Mininet's own initialisation raises machine-wide limits and never restores them.
        Mininet.inited = True
        self._net = Mininet(build=False, controller=None)
        self._net.addController("c0", controller=_Controller, port=OPENFLOW_PORT)
        _set_sysctls(self._sysctls)
        self._switches = [self._add_switch(site, datapath) for site in range(len(wiring.network.sites))]
        self.namespaces = {site: self._add_host(site, datapath) for site in wiring.hosts}
        self._start_line("delay-line", self._add_links(use_netem))

    def add_access(self, slots: Slots, use_netem: bool) -> dict[int, tuple[str, str]]:
        """Give each site with access links a namespace for its viewers. Returns its two namespaces."""
        ends, lines = {}, []
        for site in slots.links:
            cables = [(f"{name}{site}", f"{name}{site}-end") for name in ("down", "up")]
            for (near, far), way in zip(cables, slots.directions(site, self._slowdown), strict=True):
                if way.holds_frames and not use_netem:
                    entrance, exit_ = _open_taps(near, far)
                    lines.append(
                        Line(entrance, exit_, way.delays_s, way.losses, _ETHERNET_BYTES + way.offset + 2)
                    )
                else:
                    run("ip", "link", "add", near, "type", "veth", "peer", "name", far)
            ends[site] = self.namespaces[site], f"/proc/{self._net.addHost(f'v{site}', ip=None).pid}/ns/net"
            with inside(ends[site][1]):
                _set_sysctls(self._sysctls)
            plug_in(cables[0], cables[1], ends[site], self._tcp)
        self._start_line("access-line", lines)
        return ends

    def _start_line(self, name: str, lines: list[Line]) -> None:
        if lines:
            Path(listed := f"{name}.json").write_text(json.dumps(lines), encoding="utf-8")
            arguments = listed, self._seed, f"{name}.wait", _TICK_S * (self._slowdown - 1)
            command = python_module("testbed.emulator.network.delay_line", *arguments)
            taps = sorted({tap for line in lines for tap in (line.entrance, line.exit)})
            self.daemons.append(Program(name, command, self._logs, taps))

    def start_switches(self) -> None:
        # Hosts were configured as they were added.
        self._net.built = True
        self._net.start()
        require_ports(self._ports)

    def _add_switch(self, site: int, datapath: str) -> Any:
        return self._net.addSwitch(
            switch_name(site),
            cls=_Switch,
            dpid=f"{datapath_id(site):x}",
            datapath="kernel" if datapath == "kernel" else "user",
            protocols="OpenFlow13",
            batch=True,
        )

    def _add_host(self, site: int, datapath: str) -> str:
        host = self._net.addHost(f"h{site}", ip=None)
        namespace = f"/proc/{host.pid}/ns/net"
        cables = {HOST_PORT: (HOST_DEVICE, host_port_device(site))}
        if site == self._wiring.network.origin:
            cables.update(enumerate(spare_cables(datapath), self._wiring.first_spare_port))
        with inside(namespace):
            _set_sysctls(self._sysctls)
        for index, (port, (near, far)) in enumerate(cables.items()):
            self._ports[far] = port
            self._net.addLink(
                host, self._switches[site], index, port, intfName1=near, intfName2=far, addr1=site_mac(site)
            )
        with inside(namespace):
            _configure_host(site, [near for near, _ in cables.values()], self._wiring.cache_hosts, self._tcp)
        return namespace

    def _add_links(self, use_netem: bool) -> list[Line]:
        """Returns the delay lines that stand in for netem."""
        network = self._wiring.network
        lines: list[Line] = []
        for index, link in enumerate(network.links):
            if link.tail > link.head:
                continue
            reverse_index = network.link_index[link.head, link.tail]
            reverse = network.links[reverse_index]
            near, far = link_device(index), link_device(reverse_index)
            self._ports[near] = self._wiring.port(link.tail, link.head)
            self._ports[far] = self._wiring.port(link.head, link.tail)
            needs_line = not use_netem and any(way.delay_s or way.loss for way in (link, reverse))
            if needs_line:
                near_tap, far_tap = _open_taps(near, far)
                lines.append(Line(near_tap, far_tap, [link.delay_s * self._slowdown], [link.loss]))
                lines.append(Line(far_tap, near_tap, [reverse.delay_s * self._slowdown], [reverse.loss]))
            self._net.addLink(
                self._switches[link.tail],
                self._switches[link.head],
                self._ports[near],
                self._ports[far],
                cls=_TapLink if needs_line else Link,
                intfName1=near,
                intfName2=far,
                addr1=None,
                addr2=None,
            )
        return lines


def set_link(network: Network, *ends: int, up: bool) -> None:
    """Pull out the cable between two sites, or plug it in again. Its shapers stay as they are."""
    tail, head = ends
    ports = (link_device(network.link_index[pair]) for pair in ((tail, head), (head, tail)))
    run("ip", "-batch", "-", lines=[f"link set {port} {'up' if up else 'down'}" for port in ports])


@contextmanager
def inside(namespace: str) -> Iterator[None]:
    """Move this thread, and the programs it starts, into a network namespace for a while."""
    with Path("/proc/thread-self/ns/net").open("rb") as home:
        enter_namespace(namespace)
        try:
            yield
        finally:
            enter_namespace(f"/proc/self/fd/{home.fileno()}")


def tcp_buffer_bytes() -> int | None:
    """The most that a connection may buffer in this namespace. None if the kernel does not show it."""
    settings = [Path("/proc/sys/net/ipv4", name) for name in ("tcp_rmem", "tcp_wmem")]
    return min((int(each.read_text().split()[-1]) for each in settings if each.exists()), default=None)


def _open_taps(*names: str) -> list[int]:
    require_tun("a link with delay or loss")
    taps = [open_tap(name) for name in names]
    run("ip", "-batch", "-", lines=[f"link set {name} txqueuelen {_TAP_QUEUE_FRAMES}" for name in names])
    return taps


def _set_sysctls(sysctls: Mapping[str, object]) -> None:
    """In the current namespace, before it has devices."""
    for name, value in sysctls.items():
        if (setting := Path("/proc/sys/net", name)).exists():
            setting.write_text(str(value))


def _configure_host(site: int, devices: list[str], caches: Sequence[int], tcp: str) -> None:
    """Everything goes to a gateway that does not exist, so no host ever asks for an address by ARP.

    With several `devices`, each cache is sent to through one of them, so that its frames stay in order.
    """
    routes = {"default": HOST_DEVICE}
    if len(devices) > 1:
        routes.update(zip(map(site_address, caches), cycle(devices)))
    commands = [
        "link set lo up",
        f"address add {site_address(site)}/32 dev {HOST_DEVICE}",
        *(f"neighbour add {_GATEWAY} lladdr {_GATEWAY_MAC} dev {device} nud permanent" for device in devices),
        *(
            f"route add {target} via {_GATEWAY} dev {device} onlink {tcp}"
            for target, device in routes.items()
        ),
        "route show default",
    ]
    if (algorithm := tcp.split()[1]) not in run("ip", "-batch", "-", lines=commands):
        raise EmulatorError(f"this kernel did not accept {algorithm} congestion control")
    # Shapers must see real frames, and the userspace datapath does not fill in checksums.
    for device in devices:
        run("ethtool", "-K", device, "tx", "off", "tso", "off", "gso", "off")
