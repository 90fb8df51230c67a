"""The origin, which has every object and generates it, or reads it from its file, as it is sent."""

import logging
import socket

from nodes.config import DaemonsConfig
from nodes.content import Content
from nodes.daemon import Body, Daemon
from nodes.files import content_of
from nodes.protocol import Asker
from nodes.upstream import UpstreamError

_SEND_BYTES = 1 << 18

log = logging.getLogger(__name__)


class _Generated(Body):
    def __init__(self, site: int, content: Content, obj: int) -> None:
        super().__init__(site, "origin")
        self._content = content
        self._obj = obj

    def send(self, connection: socket.socket, start: int, stop: int) -> int:
        return connection.send(self._content.read(self._obj, start, min(stop - start, _SEND_BYTES)))

    def close(self) -> None:
        """Nothing is held open."""


class Origin(Daemon):
    def __init__(self, config: DaemonsConfig) -> None:
        super().__init__(config, config.network.origin)
        self._content = content_of(config.catalogue, config.seed)

    def offers(self, obj: int, asker: Asker) -> bool:
        return True

    def open(self, obj: int, asker: Asker, start: int = 0) -> Body:
        try:
            # A file that has gone or changed must fail before the headers go.
            self._content.read(obj, 0, 0)
        except OSError as error:
            log.warning("object %d cannot be sent: %s", obj + 1, error)
            raise UpstreamError(f"{error.filename}: {error.strerror}") from None
        return _Generated(self.site, self._content, obj)

    def storage(self) -> tuple[int, int, int]:
        return 0, 0, 0
