"""The Unix socket on which caches report to the directory, one line of JSON a notice."""

import json
import logging
import queue
import socket
import statistics
import threading
import time
from collections import deque
from collections.abc import Callable

from controller.directory import Notice
from controller.listening import serve_connections

log = logging.getLogger(__name__)

_LAGS_KEPT = 100_000


class Notices:
    """One thread a cache reads, and one applies. What arrives while the switches work is the next batch."""

    def __init__(self, path: str, follow: Callable[[list[Notice]], bool]) -> None:
        """`follow` acts on a batch, and says whether any rule changed."""
        self._act = follow
        self._waiting: queue.SimpleQueue[tuple[float, Notice]] = queue.SimpleQueue()
        self._lags_s: deque[float] = deque(maxlen=_LAGS_KEPT)
        #: Why the directory is no longer followed, if it is not.
        self.error: Exception | None = None
        serve_connections(path, self._read)
        threading.Thread(target=self._follow, daemon=True).start()

    def log_lag(self) -> None:
        if lags_s := list(self._lags_s):
            figures = (len(lags_s), statistics.median(lags_s) * 1000, max(lags_s) * 1000)
            log.info("%d notices reached the switches after %.1f ms (median), %.1f ms at most", *figures)

    def _read(self, connection: socket.socket) -> None:
        with connection.makefile("rb") as lines:
            for line in lines:
                # A worker that dies leaves half a line, and the next one reports its whole store.
                if line.endswith(b"\n"):
                    fields = json.loads(line)
                    self._waiting.put((fields.pop("since_s"), Notice(**fields)))

    def _follow(self) -> None:
        try:
            while True:
                batch = [self._waiting.get()]
                batch += [self._waiting.get() for _ in range(self._waiting.qsize())]
                if self._act([notice for _, notice in batch]):
                    now_s = time.monotonic()
                    self._lags_s.extend(now_s - since_s for since_s, notice in batch if not notice.whole)
        except Exception as error:
            log.exception("the directory stopped")
            self.error = error
