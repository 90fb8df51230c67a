"""What goes into a sandbox, and what comes back."""

import math
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from controller.findings import Findings
from controller.openflow.wiring import Wiring
from controller.routing.redirects import Redirects
from nodes.cache.logs import ChunkServed, OriginBytes, ViewerRequest
from nodes.config import BrowserConfig
from solvers.bandwidth.reservations import PARTS
from solvers.cache.rules import CacheRules
from solvers.clock import Clock
from solvers.loading import WithPlugins
from solvers.model import Catalogue, Requests
from solvers.net.events import Event
from solvers.net.tcp import CrossTraffic
from solvers.online.adaptive import AdaptiveStrategy
from solvers.planning.epochs import Planning
from solvers.strategy import OnlineStrategy
from solvers.viewer.audience import Audience
from solvers.warm_start import WarmStart
from testbed.emulator.fidelity.readings import MonitorLog
from testbed.emulator.network.shaping import ShaperState

#: Where the controller's metrics are, on each host's loopback, in a testbed that stays up.
METRICS_PORT = 9653


class Capture(NamedTuple):
    """Frames both ways, as `site` sees them on its link from `other`. With None, as its viewers do."""

    file: str
    site: int
    other: int | None


@dataclass(frozen=True, eq=False)
class Spec:
    """Caches follow `rules`. Under a planned strategy, those keep nothing by themselves."""

    wiring: Wiring
    rules: CacheRules
    planning: Planning | None
    seed: int
    buffer_s: float
    timeout_s: float
    queue_s: float
    events: tuple[Event, ...] = ()
    traffic: tuple[CrossTraffic, ...] = ()
    verbose: bool = False
    start_timeout_s: float = 120.0
    redirects: Redirects = field(default_factory=Redirects)
    audience: Audience | None = None
    slowdown: float = 1.0
    #: The scenario's time when the replay starts.
    start_s: float = 0.0
    warm: WarmStart | None = None
    below_bitrate: bool = False
    #: By site, the cache servers and the user's lines for them.
    servers: Mapping[int, tuple[str, str]] = field(default_factory=dict)
    chunk_bytes: int = 0
    browser: BrowserConfig | None = None
    logs_requests: bool = False
    captures: Sequence[Capture] = ()
    congestion_control: str = "cubic"
    #: What the daemons take for a request and for a fetch, in real time.
    daemon_times_s: tuple[float, float] = (0.0, 0.0)

    @property
    def added_s(self) -> tuple[float, float]:
        """The daemons do not slow down, so this much of their time must be put back."""
        (request_s, fetch_s), lost = self.daemon_times_s, 1 - 1 / self.slowdown
        return request_s * lost, fetch_s * lost

    @property
    def clock(self) -> Clock:
        return Clock(time.monotonic, time.sleep, self.slowdown)

    @property
    def online(self) -> OnlineStrategy:
        return self.rules.strategy

    @property
    def catalogue(self) -> Catalogue:
        return self.online.catalogue

    @property
    def announces(self) -> bool:
        """Whether the controller needs to learn what caches store during the run."""
        if planning := self.planning:
            expire = any(site.ttl_s < math.inf for site in self.wiring.network.sites)
            changes = planning.epoch_s or self.events or planning.has_spare_room
            return bool(changes) or not planning.fill_ahead or expire
        return self.online.uses_directory or isinstance(self.online, AdaptiveStrategy) or self.rules.is_paced

    def player_timeout_s(self, requests: Requests) -> float:
        """Where requests wait, caches time their sources. A player need only outlast the longest queue."""
        titles = self.catalogue.titles
        lengths_s = 8 * titles.size_bytes / titles.bitrate_bps * (PARTS if self.below_bitrate else 1)
        return self.timeout_s + (
            float(lengths_s[requests.obj].sum()) if self.rules.admission == "wait" else 0.0
        )

    @property
    def direct(self) -> frozenset[int]:
        """The sites whose misses always go to the origin."""
        online, origin = self.online, self.wiring.network.origin
        fixed = online.one_source_a_site and not isinstance(online, AdaptiveStrategy)
        sites = self.wiring.cache_hosts if fixed else ()
        return frozenset(site for site in sites if online.source(site, 0, ()) == origin).difference(
            self.wiring.network.vias
        )

    def __reduce__(self) -> tuple[Any, ...]:
        """The strategy's class may be a plug-in's, which the sandbox has yet to load."""
        return _spec_of, (WithPlugins(vars(self)),)


def _spec_of(fields: dict[str, Any]) -> Spec:
    return Spec(**fields)


@dataclass(frozen=True)
class Machine:
    """How this machine turned out to emulate."""

    datapath: str
    delay: str
    congestion_control: str
    tcp_buffer_bytes: int | None
    openvswitch: str


@dataclass(frozen=True, eq=False)
class Report:
    """`statistics` are the daemons' own, by site, and empty if one of them did not answer.

    `stored` are the objects that some cache holds at the end.
    """

    findings: Findings
    statistics: dict[int, dict[str, Any]]
    shapers: list[ShaperState]
    faults: list[str]
    stored: list[int] = field(default_factory=list)
    #: For each event that happened, the time from when it was due until it had been carried out.
    events_took_s: list[float] = field(default_factory=list)
    #: And until it was begun.
    events_late_s: list[float] = field(default_factory=list)
    readings: MonitorLog | None = None
    slowdown: float = 1.0
    #: Each with its site.
    chunks: list[tuple[int, ChunkServed]] = field(default_factory=list)
    #: The same, with times that count from the start.
    requests: list[tuple[int, ViewerRequest]] = field(default_factory=list)
    #: By site, the payload of the cross traffic that was sent to it.
    traffic_bytes: Mapping[int, int] = field(default_factory=dict)
    #: In the scenario's time.
    from_origin: list[OriginBytes] = field(default_factory=list)
    #: By key, the latest file of a live stream that had it.
    live_names: Mapping[int, str] = field(default_factory=dict)

    def total_bytes(self, counter: str, *purposes: str, sites: list[int] | None = None) -> int:
        """A byte counter added up over purposes and sites, all of them unless some are named."""
        return sum(
            count
            for site, statistics in self.statistics.items()
            for purpose, count in statistics[counter].items()
            if (sites is None or site in sites) and (not purposes or purpose in purposes)
        )

    def delivered_bytes(self, to: str, *purposes: str, sites: list[int] | None = None) -> int:
        """The same for what was sent to "caches" or to "viewers", less what never arrived."""
        sent, lost = (
            self.total_bytes(f"{how}_to_{to}", *purposes, sites=sites) for how in ("sent", "undelivered")
        )
        return sent - lost

    def total(self, counter: str) -> float:
        return float(sum(statistics[counter] for statistics in self.statistics.values()))
