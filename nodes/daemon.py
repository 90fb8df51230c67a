"""What the HTTP layer needs of a cache or the origin."""

import socket
from abc import ABC, abstractmethod

from nodes.config import DaemonsConfig
from nodes.counters import Counters
from nodes.files import FolderCatalogue
from nodes.live_folder import LiveFolder
from nodes.viewer.outcome import Served
from solvers.cache.commands import Asker


class Body(ABC):
    """An object opened for one reader."""

    def __init__(self, source: int, served: Served) -> None:
        self.source = source
        self.served = served
        #: Of a stream that asked for room: the links that it crosses, and how long this reader waited for it.
        self.hops: float | None = None
        self.wait_s = 0.0
        #: How long the cache waited for the first byte, admission included.
        self.upstream_s = 0.0
        #: Whether it begins with a hit, and will need a fetch.
        self.is_partial = False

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
        self.counters, files = Counters(), config.files
        self.live_folder = (
            LiveFolder(files) if isinstance(files, FolderCatalogue) and files.live_manifests else None
        )

    def look_up_live(self, key: int) -> bool:
        """Whether some file has this key of the ring."""
        assert self.live_folder
        return self.live_folder.look_up(key) is not None

    def is_peer(self, client_address: str) -> bool:
        # A client of the Unix socket has no address.
        return bool(client_address) and not self.config.addressing.is_viewer(client_address)

    def holds(self, key: int) -> bool:
        return True

    def note_chunk(self, asker: Asker, key: int, body: Body | None, began_s: float) -> None:  # noqa: B027
        """One chunk of a response was opened, or could not be."""

    @abstractmethod
    def offers(self, key: int, asker: Asker) -> bool:
        """Whether `open` would serve this asker. It changes nothing."""

    @abstractmethod
    def open(self, key: int, asker: Asker, part: range) -> Body | None:
        """Take a request for these bytes, and return once it has a source. None turns it away."""

    @abstractmethod
    def storage(self) -> tuple[int | None, int | None, int]:
        """The objects stored and their bytes, if those are known, and the capacity in bytes."""

    def statistics(self) -> dict[str, object]:
        storage = zip(("stored_objects", "stored_bytes", "capacity_bytes"), self.storage(), strict=True)
        return self.counters.snapshot() | dict(storage)
