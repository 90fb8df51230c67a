"""Watches a replay from inside the sandbox. It reads counters, and sends nothing over a link."""

import threading
import time
from collections import Counter
from collections.abc import Callable, Mapping
from itertools import count
from pathlib import Path
from typing import NamedTuple

import numpy as np

from solvers.model import Floats
from solvers.net.network import Network
from testbed.emulator.fidelity import kernel_counters
from testbed.emulator.fidelity.kernel_counters import Device
from testbed.emulator.fidelity.readings import FEWEST_PROBES, Delivered, MonitorLog, busiest
from testbed.emulator.fidelity.scheduling import WaitMeter
from testbed.emulator.network.delay_line import mean_wait_s
from testbed.emulator.network.devices import (
    HOST_DEVICE,
    bucket_device,
    host_port_device,
    link_device,
    spare_cables,
)
from testbed.emulator.network.fabric import inside
from testbed.emulator.network.probe import Probe

_PROBE_EVERY_S = 0.1
_PROBES_A_SAMPLE, _LATE_SAMPLES = 5, 10
_RECOUNTS, _RECOUNT_AFTER_S = 5, 0.02


class _Sample(NamedTuple):
    time_s: float
    idle_s: float
    stolen_s: float
    sent_bytes: Floats
    rates_bps: Floats
    #: Bytes that the delay line has taken, and bytes that have left their shaper and wait for it.
    line_bytes: int
    line_backlog_bytes: int
    #: Since the last sample.
    waited_s: float


class Monitor:
    """`network` gives the links with their rates as they are now."""

    def __init__(self, network: Callable[[], Network], namespaces: Mapping[int, str], datapath: str) -> None:
        self._network = network
        self._namespaces = namespaces
        self._links = [link_device(index) for index in range(len(network().links))]
        self._hosts = [host_port_device(site) for site in namespaces]
        self._hosts += [port for _, port in spare_cables(datapath)]
        self._taps = [name for name in self._links if Path("/sys/class/net", name, "tun_flags").exists()]
        self._probe, self._waits = Probe(datapath), WaitMeter()
        self._frames_before = self._count_frames()
        self._samples: list[_Sample] = []
        self._lock = threading.Lock()
        self.faults: list[str] = []

    def start(self) -> None:
        """The first replay starts the clock, and later ones go on with it."""
        if not self._samples:
            self._samples.append(self._sample())
            # A replay may be over before the first tick.
            for _ in range(FEWEST_PROBES):
                self._probe.send()
            threading.Thread(target=self._watch, name="monitor", daemon=True).start()

    def busiest_of_late(self) -> float:
        times_s, idle_s = np.array([each[:2] for each in self._samples[-_LATE_SAMPLES:]]).T
        return busiest(times_s, times_s - idle_s)

    def readings(self) -> MonitorLog:
        with self._lock:
            samples = [*self._samples, self._sample()]
            crossings_s = np.array(self._probe.crossings_s())
        times_s, idle_s, stolen_s, sent_bytes, rates_bps, line_bytes, backlog_bytes, waited_s = map(
            np.array, zip(*samples, strict=True)
        )
        lengths_s = np.diff(times_s)
        # What never drains was lost, as at a cut link. The rest gives the wait, by Little's law.
        lost_bytes = np.maximum(np.minimum.accumulate(backlog_bytes[::-1])[::-1], backlog_bytes[0])
        waited_byte_s = np.maximum(backlog_bytes - lost_bytes, 0)[1:] @ lengths_s
        offered_frames, lost_frames = self._settled_frames()
        return MonitorLog(
            end_s=times_s[1:] - times_s[0],
            busy_s=lengths_s - np.diff(idle_s) - np.diff(stolen_s),
            stolen_s=np.diff(stolen_s),
            sent_bytes=np.diff(sent_bytes, axis=0),
            rates_bps=rates_bps[1:],
            crossings_s=crossings_s,
            line_wait_s=max(
                float(waited_byte_s / max(1, line_bytes[-1] - line_bytes[0])),
                mean_wait_s(Path("access-line.wait")),
            ),
            waited_s=waited_s[1:],
            offered_frames=offered_frames,
            lost_frames=lost_frames,
            delivered={site: _delivered(namespace) for site, namespace in self._namespaces.items()},
        )

    def _watch(self) -> None:
        try:
            for tick in count(1):
                time.sleep(_PROBE_EVERY_S - (time.monotonic() - self._samples[0].time_s) % _PROBE_EVERY_S)
                with self._lock:
                    if tick % _PROBES_A_SAMPLE == 0:
                        self._samples.append(self._sample())
                    self._probe.send()
        except Exception as error:
            self.faults.append(f"the monitor stopped: {error!r}")

    def _sample(self) -> _Sample:
        sent_bytes = Counter({name: each.sent_bytes for name, each in kernel_counters.devices().items()})
        taps = [tap for tap in self._taps if bucket_device(tap) in sent_bytes]
        line_bytes = sum(sent_bytes[tap] for tap in taps)
        return _Sample(
            time.monotonic(),
            *kernel_counters.processor_times_s(),
            np.array([sent_bytes[link] for link in self._links], dtype=float),
            np.array([link.rate_bps for link in self._network().links], dtype=float),
            line_bytes,
            sum(sent_bytes[bucket_device(tap)] for tap in taps) - line_bytes,
            self._waits.read(),
        )

    def _count_frames(self) -> tuple[int, int]:
        """Frames that hosts sent, and frames that entered a switch and neither left it nor met a shaper.

        No one counter holds every kind of drop, but whatever is dropped is missing from this balance.
        """
        devices = kernel_counters.devices()
        ports = [devices.get(name, Device()) for name in (*self._hosts, *self._links)]
        missing = sum(port.received_frames - port.sent_frames for port in ports)
        offered = sum(port.received_frames for port in ports[: len(self._hosts)])
        return offered, missing - kernel_counters.frames_kept_by_shapers()

    def _settled_frames(self) -> tuple[int, int]:
        """The last frames of a connection may be inside a switch just now, and would look lost."""
        offered_before, missing_before = self._frames_before
        lost = []
        for _ in range(_RECOUNTS):
            offered, missing = self._count_frames()
            lost.append(max(0, missing - missing_before))
            if not lost[-1]:
                break
            time.sleep(_RECOUNT_AFTER_S)
        return offered - offered_before, min(lost)


def _delivered(namespace: str) -> Delivered:
    with inside(namespace):
        port, tcp = kernel_counters.devices()[HOST_DEVICE], Counter(kernel_counters.protocol_counts())
    events = (tcp[name] for name in ("TcpRetransSegs", "TcpExtTCPOFOQueue", "TcpOutRsts"))
    return Delivered(port.received_bytes, port.received_frames, *events)
