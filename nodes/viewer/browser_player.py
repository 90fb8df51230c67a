"""A session that the browser plays. Its requests cross the access link and are checked, like any other."""

import math
import threading
import time
from collections.abc import Iterator, Mapping
from functools import partial
from http.server import BaseHTTPRequestHandler
from itertools import accumulate
from typing import Any
from urllib.parse import unquote, urlsplit

from nodes.config import LoadConfig
from nodes.content import Content
from nodes.files import FolderCatalogue
from nodes.http.ranges import select_range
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

    until_s, silence_s, streams = math.inf, math.inf, False
    fallback: int | None = None

    def is_measured(self, at_s: float) -> bool:
        return True

    def reads_again_s(self) -> float:
        return 0.0

    def _ignore(self, *_: float, **__: float) -> None:
        pass

    received = arrived = failed = _ignore


class BrowserPlayer:
    #: It cannot be asked, so a window waits for its end.
    is_starting = True

    def __init__(
        self,
        config: LoadConfig,
        content: Content,
        index: int,
        due_s: float,
        rates: RateFollower,
        browser: Browser,
    ) -> None:
        self._audience, videos = config.audience, config.audience.videos
        assert videos
        assert isinstance(config.audience.files, FolderCatalogue)
        self._files = config.audience.files
        title = int(config.audience.starts.obj[index])
        self._name, self._first_key = videos.titles.names[title], int(videos.first_key[title])
        self._layout = videos.layouts[title]
        self._namespace = config.namespace_of(index)
        self._index, self._rates, self._browser = index, rates, browser
        self._page, self._turn = _Page(), threading.Lock()
        self._client = Client(config, content, index, due_s, self._page)

    def play(self) -> list[Outcome]:
        audience, index, layout, client = self._audience, self._index, self._layout, self._client
        times_s = {
            "watch_s": audience.watch_s[index],
            "patience_s": audience.drawn["patience_s"][index],
            "timeout_s": audience.class_of(index).player.timeout_s,
            "max_buffer_s": audience.class_of(index).player.max_buffer_s,
        }
        order = {name: min(float(time_s), _LONGEST_S) for name, time_s in times_s.items()}
        most_s = sum(layout.lengths_s) + (len(layout.lengths_s) + 2) * order["timeout_s"]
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
        if (key := self._files.paths.get(name)) is None:
            return answer.send_error(404)
        size_bytes = int(self._files.size_bytes[key])
        part = select_range(answer.headers["Range"], size_bytes) if "Range" in answer.headers else None
        content_range = part and f"bytes {part.start}-{part.stop - 1}/{size_bytes}"
        key, part = self._piece(key, part or range(size_bytes))
        enter_namespace(self._namespace)
        with self._turn:
            client = self._client
            client.pass_on = partial(_pass_on, answer, content_range or None)
            client.request(Get(key, part, client.now_s()))
            answer.close_connection = client.outcomes[-1].finish_s is None

    def _piece(self, key: int, part: range) -> tuple[int, range]:
        segment = self._files.range_of(key, part)
        return (key, part) if segment is None else (segment, range(len(part)))

    def _played(self, fragments: list[list[Any]]) -> Iterator[tuple[float, float]]:
        """Each one's rate and length. One that is not on our ladder has its own rate."""
        layout, files = self._layout, self._files
        rates_bps = {
            key: rate for rate, keys in zip(layout.ladder_bps, layout.segments, strict=True) for key in keys
        }
        for url, first_and_stop, length_s in fragments:
            whole = files.paths[unquote(urlsplit(url).path[1:])]
            key, part = self._piece(whole, range(*first_and_stop or [files.size_bytes[whole]]))
            yield rates_bps.get(key) or 8 * len(part) / max(length_s, 1e-3), float(length_s)

    def _experience(self, report: Mapping[str, Any]) -> Experience:
        if report["startup_s"] is None:
            return Experience.never_started(report["failed"])
        ladder_bps, lengths_s = self._layout.ladder_bps, self._layout.lengths_s
        played = list(self._played(report["fragments"])) or [(ladder_bps[0], lengths_s[0])]
        watched_s = min(float(report["watched_s"]), float(self._audience.watch_s[self._index]))
        seen = Experience(
            float(report["startup_s"]),
            watched_s,
            stalls=report["stalls"],
            stall_s=float(report["stall_s"]),
            failed=report["failed"],
        )
        segments = watched_of(played, watched_s)
        return seen.of_segments(list(segments), ladder_bps[-1])

    def _own_s(self, startup_s: float | None) -> float | None:
        """Of the startup, what was not spent on requests up to the first segment."""
        outcomes = self._client.outcomes
        first_segments = {keys[0] for keys in self._layout.segments}
        spent_s = zip(accumulate(each.finish_s or 0.0 for each in outcomes), outcomes, strict=True)
        until_s = next((total_s for total_s, each in spent_s if each.key in first_segments), 0.0)
        return None if startup_s is None else startup_s - until_s


def _pass_on(
    answer: BaseHTTPRequestHandler, content_range: str | None, piece: bytes, offset: int, size_bytes: int
) -> None:
    try:
        if not offset:
            answer.send_response(206 if content_range else 200)
            if content_range:
                answer.send_header("Content-Range", content_range)
            answer.send_header("Content-Length", str(size_bytes))
            answer.end_headers()
        answer.wfile.write(piece)
    except OSError:
        raise CancelledError from None
