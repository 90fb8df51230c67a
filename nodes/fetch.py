"""One object on its way into a cache, as its readers see it."""

import threading
from io import FileIO
from pathlib import Path

from nodes.protocol import Asker
from nodes.upstream import Provenance, RejectedError, UpstreamError


class Fetch:
    """One thread writes the spool file and announces how far it has got; any number follow it."""

    def __init__(self, obj: int, asker: Asker, spool: Path) -> None:
        self.obj = obj
        self.asker = asker
        self.spool = spool
        #: Whether the controller wants the object stored, whatever the strategy says.
        self.placed = False
        #: Every reader holds one of these until it leaves.
        self.readers: set[FileIO] = set()
        self._changed = threading.Condition()
        self._provenance: Provenance | None = None
        self.ready_bytes = 0
        self._error: Exception | None = None

    def release(self, provenance: Provenance, ready_bytes: int) -> None:
        with self._changed:
            self._provenance = provenance
            self.ready_bytes = ready_bytes
            self._changed.notify_all()

    def fail(self, error: Exception) -> None:
        with self._changed:
            self._error = error
            self._changed.notify_all()

    def wait_for(self, count_bytes: int) -> tuple[Provenance, int]:
        """Block until a source has delivered that many bytes. Returns it, and how many can be read."""
        with self._changed:
            while self._provenance is None or self.ready_bytes < count_bytes:
                if self._error is not None:
                    kind = RejectedError if isinstance(self._error, RejectedError) else UpstreamError
                    raise kind(f"object {self.obj + 1} could not be fetched: {self._error}")
                self._changed.wait()
            return self._provenance, self.ready_bytes
