"""The Unix socket on which caches report to the directory, one line of JSON a notice."""

import logging
import queue
import statistics
import threading
import time
from collections import deque
from collections.abc import Callable

from controller.directory import Notice
from controller.listening import Conversation, serve_conversations

log = logging.getLogger(__name__)

_LAGS_KEPT = 100_000


class Notices:
    """One thread a cache reads, and one applies. What arrives while the switches work is the next batch."""

    def __init__(
        self, path: str, follow: Callable[[list[Notice]], bool], on_error: Callable[[Exception], None]
    ) -> None:
        """`follow` acts on a batch, and says whether any rule changed."""
        self._act = follow
        self._waiting: queue.SimpleQueue[tuple[float, Notice]] = queue.SimpleQueue()
        self._lags_s: deque[float] = deque(maxlen=_LAGS_KEPT)
        self._on_error = on_error
        serve_conversations(path, self._read, on_error)
        threading.Thread(target=self._follow, daemon=True).start()

    def log_lag(self) -> None:
        if lags_s := list(self._lags_s):
            figures = (len(lags_s), statistics.median(lags_s) * 1000, max(lags_s) * 1000)
            log.info("%d notices reached the switches after %.1f ms (median), %.1f ms at most", *figures)

    def _read(self, cache: Conversation) -> None:
        notice = None
        while fields := cache.hear():
            since_s = fields.pop("since_s")
            self._waiting.put((since_s, notice := Notice(**fields)))
        if notice:
            # A cache that has died serves nothing. Its next worker reports the whole store.
            self._waiting.put((time.monotonic(), Notice(notice.site, whole=True)))

    def _follow(self) -> None:
        try:
            while True:
                batch = [self._waiting.get()]
                batch += [self._waiting.get() for _ in range(self._waiting.qsize())]
                if self._act([notice for _, notice in batch]):
                    now_s = time.monotonic()
                    self._lags_s.extend(now_s - since_s for since_s, notice in batch if not notice.whole)
        except Exception as error:
            self._on_error(error)
