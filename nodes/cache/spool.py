"""One object on its way into a cache, as its readers see it."""

import errno
import os
import socket
import threading
from collections.abc import Callable
from io import FileIO
from pathlib import Path

from nodes.cache.upstream import Provenance
from nodes.daemon import Body
from nodes.errors import RejectedError, UpstreamError
from nodes.viewer.outcome import Served

# Bytes are counted between calls, so this bounds how far the statistics lag behind a transfer.
_SEND_BYTES = 1 << 22


class Spool:
    """One thread writes the file and announces how far it has got; any number follow it."""

    def __init__(self, key: int, path: Path) -> None:
        self.key, self.path = key, path
        self.provenance: Provenance | None = None
        self.ready_bytes = 0
        #: Where the last bytes came from, once they have. Readers get those when the fetch has ended.
        self.whole: Provenance | None = None
        self.error: Exception | None = None
        self._changed = threading.Condition()

    def release(self, provenance: Provenance, ready_bytes: int) -> None:
        with self._changed:
            self.provenance = provenance
            self.ready_bytes = ready_bytes
            self._changed.notify_all()

    def fail(self, error: Exception) -> None:
        with self._changed:
            self.error = error
            self._changed.notify_all()

    def wait_for(self, count_bytes: int) -> tuple[Provenance, int]:
        """Block until a source has delivered that many bytes. Returns it, and how many can be read."""
        with self._changed:
            while self.provenance is None or self.ready_bytes < count_bytes:
                if self.error is not None:
                    kind = RejectedError if isinstance(self.error, RejectedError) else UpstreamError
                    raise kind(f"object {self.key + 1} could not be fetched: {self.error}")
                self._changed.wait()
            return self.provenance, self.ready_bytes


class FileBody(Body):
    """A stored file, or the spool of a fetch that is still growing."""

    def __init__(
        self,
        source: int,
        served: Served,
        file: FileIO,
        spool: Spool | None = None,
        on_close: Callable[[], None] | None = None,
    ) -> None:
        super().__init__(source, served)
        self._file, self._spool, self._on_close = file, spool, on_close

    def send(self, connection: socket.socket, start: int, stop: int) -> int:
        if self._spool is not None:
            _, ready_bytes = self._spool.wait_for(start + 1)
            stop = min(stop, ready_bytes)
        sent = os.sendfile(connection.fileno(), self._file.fileno(), start, min(stop - start, _SEND_BYTES))
        if not sent:
            raise OSError(errno.EIO, "a stored file was cut short", self._file.name)
        return sent

    def close(self) -> None:
        was_closed = self._file.closed
        self._file.close()
        if self._on_close and not was_closed:
            self._on_close()
