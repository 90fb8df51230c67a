"""The origin, which has every object and generates it, or reads it from its file, as it is sent."""

import logging
import socket

from nodes.config import DaemonsConfig
from nodes.content import Content
from nodes.daemon import Body, Daemon
from nodes.errors import UpstreamError
from nodes.files import stored_content
from nodes.viewer.outcome import Served
from solvers.cache.commands import Asker

_SEND_BYTES = 1 << 18

log = logging.getLogger(__name__)


class Generated(Body):
    def __init__(self, site: int, served: Served, content: Content, key: int) -> None:
        super().__init__(site, served)
        self._content = content
        self._key = key

    def send(self, connection: socket.socket, start: int, stop: int) -> int:
        return connection.send(self._content.read(self._key, start, min(stop - start, _SEND_BYTES)))

    def close(self) -> None:
        """Nothing is held open."""


class Origin(Daemon):
    def __init__(self, config: DaemonsConfig) -> None:
        super().__init__(config, config.network.origin)
        self._content = stored_content(config.catalogue, config.seed)

    def offers(self, key: int, asker: Asker) -> bool:
        return True

    def open(self, key: int, asker: Asker, part: range) -> Body:
        try:
            # A file that has gone or changed must fail before the headers go.
            self._content.read(key, 0, 0)
        except OSError as error:
            log.warning("object %d cannot be sent: %s", key + 1, error)
            # An encoder deletes its old segments.
            if not (self.live_folder and key >= self.live_folder.first_key):
                self.counters.add_fault(f"a file of the catalogue: {error.strerror}")
            raise UpstreamError(f"{error.filename}: {error.strerror}") from None
        return Generated(self.site, "origin", self._content, key)

    def storage(self) -> tuple[int, int, int]:
        return 0, 0, 0
