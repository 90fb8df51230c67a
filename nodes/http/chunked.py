"""One response from the chunks of a file. Each is taken up when the one before has been sent."""

import socket

from nodes.daemon import Body, Daemon
from nodes.errors import UpstreamError
from solvers.cache.commands import Asker
from solvers.model import Chunks

#: The kernel would otherwise take megabytes more than a viewer who pauses or leaves ever reads.
_UNSENT_BYTES = 1 << 16


class Chunked(Body):
    """Its source is that of its first chunk."""

    def __init__(self, daemon: Daemon, chunks: Chunks, keys: range, asker: Asker) -> None:
        self._daemon, self._chunks, self._asker = daemon, chunks, asker
        asker.stop_key = keys.stop
        holds_all = all(map(daemon.holds, keys))
        self._open(keys.start)
        super().__init__(self._body.source, self._body.served)
        self.upstream_s, self.is_partial = self._body.upstream_s, self.served == "local" and not holds_all
        self._is_first_send = True

    def send(self, connection: socket.socket, start: int, stop: int) -> int:
        if self._is_first_send and connection.family == socket.AF_INET:
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NOTSENT_LOWAT, _UNSENT_BYTES)
        self._is_first_send = False
        while start >= self._bytes.stop:
            self._body.close()
            self._open(self._key + 1)
        first = self._bytes.start
        return self._body.send(connection, start - first, min(stop, self._bytes.stop) - first)

    def close(self) -> None:
        self._body.close()

    def _open(self, key: int) -> None:
        daemon, body = self._daemon, None
        self._key, self._bytes, began_s = key, self._chunks.bytes_in(key), daemon.config.clock.now_s()
        try:
            body = daemon.open(key, self._asker, range(len(self._bytes)))
        finally:
            daemon.note_chunk(self._asker, key, body, began_s)
        if body is None:
            raise UpstreamError("this cache does not hold all of the object")
        self._body: Body = body
