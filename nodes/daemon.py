"""What the HTTP layer needs of a cache or the origin."""

import socket
from abc import ABC, abstractmethod

from nodes.config import DaemonsConfig
from nodes.counters import Counters
from nodes.outcome import Served
from nodes.protocol import Asker


class Body(ABC):
    """An object opened for one reader."""

    def __init__(self, source: int, served: Served) -> None:
        self.source = source
        self.served = served
        #: Of a stream that asked for room: the links that it crosses, and how long this reader waited for it.
        self.hops: float | None = None
        self.wait_s = 0.0

    @abstractmethod
    def send(self, connection: socket.socket, start: int, stop: int) -> int:
        """Send at least one of the bytes from `start` up to `stop`, and say how many went."""

    @abstractmethod
    def close(self) -> None: ...


class Daemon(ABC):
    """One site's server."""

    def __init__(self, config: DaemonsConfig, site: int) -> None:
        self.config = config
        self.site = site
        self.counters = Counters()

    def is_peer(self, client_address: str) -> bool:
        # A client of the Unix socket has no address.
        return bool(client_address) and not self.config.addressing.is_viewer(client_address)

    @abstractmethod
    def offers(self, obj: int, asker: Asker) -> bool:
        """Whether `open` would serve this asker. It changes nothing."""

    @abstractmethod
    def open(self, obj: int, asker: Asker, start: int = 0) -> Body | None:
        """Take a request for bytes from `start` on, and return once it has a source. None turns it away."""

    @abstractmethod
    def storage(self) -> tuple[int, int, int]:
        """The objects stored, their bytes, and the capacity in bytes."""
