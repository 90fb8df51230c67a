"""A miss that is for a range alone: its bytes pass straight from the source to the one reader."""

import socket
from collections.abc import Callable

from nodes.cache.upstream import Upstream
from nodes.daemon import Body
from solvers.cache.commands import Pass


class Seek(Body):
    """`on_close` is told which site the bytes came from."""

    def __init__(self, upstream: Upstream, passed: Pass, on_close: Callable[[int], None]) -> None:
        asked_s, self._on_close = upstream.clock.now_s(), on_close
        self._pieces = upstream.download(passed)
        provenance, piece = next(self._pieces)
        self._unsent = memoryview(piece)
        super().__init__(provenance.source, upstream.served(provenance))
        self.hops, self.wait_s = provenance.hops, max(0.0, provenance.waited_until_s - asked_s)

    def send(self, connection: socket.socket, start: int, stop: int) -> int:
        """The bytes must be asked for in order."""
        if not self._unsent:
            self._unsent = memoryview(next(self._pieces)[1])
        sent = connection.send(self._unsent[: stop - start])
        self._unsent = self._unsent[sent:]
        return sent

    def close(self) -> None:
        self._pieces.close()
        self._on_close(self.source)
