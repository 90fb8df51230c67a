"""Times a request of a player that is not ours, as if it played the bytes as they are sent."""

import math
import secrets
import time
from pathlib import Path

from nodes.cache.logs import ViewerRequest, append
from nodes.config import DaemonsConfig
from nodes.daemon import Body
from nodes.viewer.outcome import Served
from solvers.viewer.playback import Playback, receive


class RequestTimer:
    def __init__(self, config: DaemonsConfig, store: Path, key: int, part: range) -> None:
        self._store, self._key, self._part = store, key, part
        self._play = Playback(len(part), float(config.catalogue.served.bitrate_bps[key]), config.buffer_s)
        self._time_s, self._began_s = time.time(), time.monotonic()
        self._ttfb_s: float | None = None
        self._last_s = 0.0
        #: Unlike that of any other request, at any site.
        self.number = secrets.randbits(62)

    def sent(self, count_bytes: int) -> None:
        self._last_s = now_s = time.monotonic() - self._began_s
        self._ttfb_s = self._ttfb_s or now_s
        receive(self._play, count_bytes, now_s, now_s)

    def end(self, body: Body) -> None:
        """A player that stops reading has been served as far as it went."""
        if self._ttfb_s is None:
            return self.fail("failed")
        start, startup_s = (
            self._part.start,
            None if math.isnan(self._play.startup_s) else self._play.startup_s,
        )
        answer = (
            start + round(self._play.held_bytes),
            body.served,
            body.source,
            self._ttfb_s,
            startup_s,
            self._last_s,
        )
        append(self._store, ViewerRequest(self._time_s, self._key, start, *answer, self.number))

    def fail(self, served: Served) -> None:
        part = self._part.start, self._part.stop
        append(
            self._store,
            ViewerRequest(self._time_s, self._key, *part, served, None, None, None, None, self.number),
        )
