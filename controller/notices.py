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
from contextlib import suppress

from controller.directory import Directory, Notice
from controller.flows import Changes

log = logging.getLogger(__name__)

_LAGS_KEPT = 100_000


class Notices:
    """One thread a cache reads, and one applies. What arrives while the switches work is the next batch."""

    def __init__(self, path: str, directory: Directory, apply: Callable[[Changes], None]) -> None:
        self._directory = directory
        self._apply = apply
        self._waiting: queue.SimpleQueue[tuple[float, Notice]] = queue.SimpleQueue()
        self._lags_s: deque[float] = deque(maxlen=_LAGS_KEPT)
        #: Why the directory is no longer followed, if it is not.
        self.error: Exception | None = None
        self._listener = socket.socket(socket.AF_UNIX)
        self._listener.bind(path)
        self._listener.listen(socket.SOMAXCONN)
        for work in (self._accept, self._follow):
            threading.Thread(target=work, daemon=True).start()

    def log_lag(self) -> None:
        if lags_s := list(self._lags_s):
            figures = (len(lags_s), statistics.median(lags_s) * 1000, max(lags_s) * 1000)
            log.info("%d notices reached the switches after %.1f ms (median), %.1f ms at most", *figures)

    def _accept(self) -> None:
        while True:
            connection, _ = self._listener.accept()
            threading.Thread(target=self._read, args=(connection,), daemon=True).start()

    def _read(self, connection: socket.socket) -> None:
        with suppress(ConnectionError), connection, connection.makefile("rb") as lines:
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
                if changes := self._directory.update(notice for _, notice in batch):
                    self._apply(changes)
                    now_s = time.monotonic()
                    self._lags_s.extend(now_s - since_s for since_s, notice in batch if not notice.whole)
        except Exception as error:
            log.exception("the directory stopped")
            self.error = error
