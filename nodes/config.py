"""What the emulator tells the launcher and the load generator. It reaches them as a pickle."""

from dataclasses import dataclass
from pathlib import Path

from solvers.addresses import HTTP_PORT, object_address, site_address
from solvers.model import Catalogue, Requests
from solvers.network import Network
from solvers.strategy import OnlineStrategy

Endpoint = tuple[str, int]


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
        """Where the cache at `site` connects on a miss."""
        return object_address(obj), HTTP_PORT

    def outgoing(self, site: int) -> str:
        """The address that the cache at `site` connects from."""
        return "0.0.0.0"

    def is_viewer(self, client_address: str) -> bool:
        return client_address.startswith("127.")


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


@dataclass(frozen=True)
class DaemonsConfig:
    """The host at `network.origin` runs the origin, and the others a cache. `strategy` is prepared.

    Caches report what they store to `directory_socket`, ask what others hold at `group_socket`, and ask
    leave to fetch at `admission_socket`, where these are given. With `waits`, that leave may take long.
    `buffer_s` is the players'.
    """

    hosts: tuple[Host, ...]
    network: Network
    catalogue: Catalogue
    strategy: OnlineStrategy
    seed: int
    timeout_s: float
    verbose: bool = False
    addressing: Addressing = Addressing()
    directory_socket: str | None = None
    admission_socket: str | None = None
    group_socket: str | None = None
    waits: bool = False
    buffer_s: float = 0.0


@dataclass(frozen=True)
class LoadConfig:
    """The requests to replay, each from its site's namespace, and the file their outcomes go to."""

    namespaces: dict[int, str | None]
    catalogue: Catalogue
    requests: Requests
    seed: int
    buffer_s: float
    timeout_s: float
    outcomes: Path
    addressing: Addressing = Addressing()
