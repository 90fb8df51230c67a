"""A session that the browser plays. Its requests cross the access link and are checked, like any other."""

import math
import threading
import time
from collections.abc import Mapping
from functools import partial
from http.server import BaseHTTPRequestHandler
from itertools import accumulate
from typing import Any

from nodes.config import LoadConfig
from nodes.content import Content
from nodes.process.linux import enter_namespace
from nodes.viewer.browser import Browser
from nodes.viewer.client import CancelledError, Client
from nodes.viewer.outcome import BrowserReadings, Outcome
from nodes.viewer.rates import RateFollower
from solvers.viewer.experience import Experience, watched_of
from solvers.viewer.session import Get

_LONGEST_S = 86400.0


class _Page:
    """In place of a session: the page decides what to ask for, and tries again by itself."""

    until_s, streams = math.inf, False

    def reads_again_s(self) -> float:
        return 0.0

    def _ignore(self, *_: float, **__: float) -> None:
        pass

    received = arrived = failed = _ignore


class BrowserPlayer:
    def __init__(
        self,
        config: LoadConfig,
        content: Content,
        index: int,
        due_s: float,
        rates: RateFollower,
        browser: Browser,
        keys: Mapping[str, int],
    ) -> None:
        """`keys` are those of the folder's files, by name."""
        self._audience, videos = config.audience, config.audience.videos
        assert videos
        title = int(config.audience.starts.obj[index])
        self._name, self._first_key = videos.titles.names[title], int(videos.first_key[title])
        self._layout = videos.layouts[videos.layout_of[title]]
        self._namespace = config.namespaces[int(config.audience.starts.site[index])]
        self._index, self._rates, self._browser, self._keys = index, rates, browser, keys
        self._page, self._turn = _Page(), threading.Lock()
        self._client = Client(config, content, index, due_s, self._page)

    def play(self) -> list[Outcome]:
        audience, index, layout, client = self._audience, self._index, self._layout, self._client
        times_s = {
            "watch_s": audience.watch_s[index],
            "patience_s": audience.patience_s[index],
            "timeout_s": audience.player.timeout_s,
            "max_buffer_s": audience.player.max_buffer_s,
        }
        order = {name: min(float(time_s), _LONGEST_S) for name, time_s in times_s.items()}
        most_s = layout.duration_s + (len(layout.lengths_s) + 2) * order["timeout_s"]
        try:
            with self._rates.following(index):
                order["at_s"] = time.time() - client.now_s()
                report = self._browser.play(index, self._name, self._relay, order, most_s)
            if "error" in report:
                raise RuntimeError(f"the browser could not play the video: {report['error']}")
        except RuntimeError as error:
            return self.give_up(error)
        finally:
            self._page.until_s = client.now_s()
            # The last request ends, and no other begins.
            self._turn.acquire()
            client.disconnect()
        if not client.outcomes:
            client.begin_outcome(self._first_key, 0.0)
        own_s = self._own_s(report["startup_s"])
        client.note(
            browser=BrowserReadings(own_s, report["lag_s"], report["frames"], report["dropped"]),
            experience=list(self._experience(report)),
        )
        return client.outcomes

    def give_up(self, error: Exception) -> list[Outcome]:
        self._client.note_fault(error)
        self._client.note(experience=list(Experience.never_started(failed=True)))
        return self._client.outcomes

    def _relay(self, name: str, answer: BaseHTTPRequestHandler) -> None:
        """One request at a time, on the session's one connection."""
        if (key := self._keys.get(name)) is None:
            return answer.send_error(404)
        enter_namespace(self._namespace)
        with self._turn:
            client = self._client
            client.pass_on = partial(_pass_on, answer)
            client.request(Get(key, range(self._audience.files.size_bytes[key]), client.now_s()))
            answer.close_connection = client.outcomes[-1].finish_s is None

    def _experience(self, report: Mapping[str, Any]) -> Experience:
        if report["startup_s"] is None:
            return Experience.never_started(report["failed"])
        ladder_bps = self._layout.ladder_bps
        rates_bps = [ladder_bps[min(rung, len(ladder_bps) - 1)] for rung in report["rungs"] or [0]]
        watched_s = min(float(report["watched_s"]), float(self._audience.watch_s[self._index]))
        seen = Experience(
            float(report["startup_s"]),
            watched_s,
            stalls=report["stalls"],
            stall_s=float(report["stall_s"]),
            failed=report["failed"],
        )
        segments = watched_of(zip(rates_bps, self._layout.lengths_s, strict=False), watched_s)
        return seen.of_segments(list(segments), ladder_bps[-1])

    def _own_s(self, startup_s: float | None) -> float | None:
        """Of the startup, what was not spent on requests up to the first segment."""
        outcomes = self._client.outcomes
        first_segments = {self._first_key + offset for offset in self._layout.segment_offsets}
        spent_s = zip(accumulate(each.finish_s or 0.0 for each in outcomes), outcomes, strict=True)
        until_s = next((total_s for total_s, each in spent_s if each.key in first_segments), 0.0)
        return None if startup_s is None else startup_s - until_s


def _pass_on(answer: BaseHTTPRequestHandler, piece: bytes, offset: int, size_bytes: int) -> None:
    try:
        if not offset:
            answer.send_response(200)
            answer.send_header("Content-Length", str(size_bytes))
            answer.end_headers()
        answer.wfile.write(piece)
    except OSError:
        raise CancelledError from None
