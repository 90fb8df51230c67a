"""What the emulator tells the launcher and the load generator. It reaches them as a pickle."""

import math
import socket
import time
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from solvers.cache.contents import CacheState
from solvers.cache.rules import CacheRules
from solvers.clock import Clock
from solvers.model import Catalogue
from solvers.net.addresses import HTTP_PORT, object_address, site_address
from solvers.net.network import Network
from solvers.net.tcp import CrossTraffic
from solvers.viewer.audience import Audience

Endpoint = tuple[str, int]
REAL_TIME = Clock(time.monotonic, time.sleep)
#: Its frame is as long as a bare acknowledgement's, which the check of the ports' counts takes for headers.
_QUESTION = bytes(24)
_ASK_AGAIN_S = 0.2


@dataclass(frozen=True)
class Addressing:
    """Where daemons listen and connect. A subclass can lay them out on loopback, without switches."""

    def listener(self, site: int) -> Endpoint:
        return "0.0.0.0", HTTP_PORT

    def for_viewers(self, site: int) -> Endpoint:
        """Where a viewer at `site` finds its cache."""
        return "127.0.0.1", HTTP_PORT

    def of_site(self, site: int) -> Endpoint:
        return site_address(site), HTTP_PORT

    def of_object(self, site: int, obj: int) -> Endpoint:
        """The address that the switch at `site` redirects."""
        return object_address(obj), HTTP_PORT

    def ask_switch(self, site: int, obj: int, asking: socket.socket, timeout_s: float) -> Endpoint:
        """Where a miss goes. The object's rule turns a datagram round, as if it came from that source."""
        asking.settimeout(_ASK_AGAIN_S)
        for _ in range(math.ceil(timeout_s / _ASK_AGAIN_S)):
            asking.sendto(_QUESTION, (object_address(obj), asking.getsockname()[1]))
            with suppress(TimeoutError):
                return asking.recvfrom(len(_QUESTION))[1][0], HTTP_PORT
        raise ConnectionError("the switch did not say where to fetch from")

    def outgoing(self, site: int) -> str:
        """The address that the cache at `site` connects from."""
        return "0.0.0.0"

    def is_viewer(self, client_address: str) -> bool:
        return client_address.startswith(("127.", "10.64."))


@dataclass(frozen=True)
class Host:
    """Where one site's daemon runs.

    `namespace` is a path such as /proc/123/ns/net, or None to stay in the launcher's. `control_socket`
    is relative to the working directory, because a Unix socket's path holds only about 100 bytes.
    """

    site: int
    namespace: str | None
    control_socket: str
    log: Path
    store: Path
    #: The cache server to run in place of our daemon, and the user's lines for its configuration.
    server: str = ""
    server_config: str = ""
    #: For a server: by object, the source that the switch has a rule for.
    sources: Mapping[int, int] = field(default_factory=dict)


@dataclass(frozen=True)
class DaemonsConfig:
    """The host at `network.origin` runs the origin, and the others a cache.

    `channel` is the controller's socket. With `announces`, caches report there what they store. `buffer_s` is
    the players'. `timeout_s` is in real time. The misses of the `direct` sites always go to the origin.
    """

    hosts: tuple[Host, ...]
    rules: CacheRules
    seed: int
    timeout_s: float
    verbose: bool = False
    addressing: Addressing = Addressing()
    channel: str = ""
    announces: bool = False
    buffer_s: float = 0.0
    direct: frozenset[int] = frozenset()
    clock: Clock = REAL_TIME
    #: Where the caches' time starts on that clock, until the control route for it says otherwise.
    zero_s: float = field(default_factory=time.monotonic)
    #: By site, what a simulated warm-up left.
    warm: Mapping[int, CacheState] = field(default_factory=dict)
    #: Whether caches write down their viewers' requests, since those are not our own players.
    logs_requests: bool = False
    chunk_bytes: int = 0
    #: What slowed time takes from the daemons' own time for a fetch, which is waited for instead.
    added_s: float = 0.0
    #: Whether the controller collects viewers' requests, for a forecast.
    observes: bool = False

    @property
    def network(self) -> Network:
        return self.rules.strategy.network

    @property
    def catalogue(self) -> Catalogue:
        return self.rules.strategy.catalogue

    @property
    def files(self) -> Catalogue:
        return self.catalogue.files


@dataclass(frozen=True)
class TrafficConfig:
    """`namespaces` go by site. The clock starts at the scenario's `start_s`."""

    traffic: tuple[CrossTraffic, ...]
    namespaces: Mapping[int, str]
    clock: Clock
    start_s: float


@dataclass(frozen=True)
class BrowserConfig:
    """`share` of the sessions, evenly spread, are the browser's."""

    chromium: str
    hls_js: Path
    share: float

    def plays(self, session: int) -> bool:
        return math.ceil((session + 1) * self.share) > math.ceil(session * self.share)


@dataclass(frozen=True)
class LoadConfig:
    """The sessions to play, each from its site's namespace, and the file their outcomes go to.

    The replay begins at the scenario's `start_s`. `timeout_s` is in real time.
    """

    namespaces: dict[int, str | None]
    audience: Audience
    seed: int
    timeout_s: float
    outcomes: Path
    addressing: Addressing = Addressing()
    clock: Clock = REAL_TIME
    start_s: float = 0.0
    #: Of the sessions behind access links: each one's slot, and by site, where they are.
    slots: dict[int, int] = field(default_factory=dict)
    viewer_namespaces: dict[int, str] = field(default_factory=dict)
    browser: BrowserConfig | None = None
    #: Unmeasured sessions leave once the measured ones have ended. Plain downloads go on to their ends.
    has_sessions: bool = False
    #: The sessions that a simulation has handed over in mid-play.
    in_progress: Mapping[int, bytes] = field(default_factory=dict)
    #: What slowed time takes from the daemons' own time for a request, which is waited for instead.
    added_s: float = 0.0
    #: By site and fallback, the port of the relay that leads there.
    relays: Mapping[tuple[int, int], int] = field(default_factory=dict)

    def namespace_of(self, session: int) -> str | None:
        site = int(self.audience.starts.site[session])
        return self.viewer_namespaces[site] if session in self.slots else self.namespaces[site]
