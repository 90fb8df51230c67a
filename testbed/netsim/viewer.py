"""Drives sessions over the network. What lies behind a viewer's cache is for an `Ask` to say.

A cache spools what it fetches, so an access link never holds back the fetch that feeds it.
"""

import math
from collections.abc import Callable, Container
from struct import Struct
from typing import TYPE_CHECKING, Final, TypeAlias

from solvers.agenda import Agenda
from solvers.cache.commands import Asker
from solvers.net.frames import HEADER_BYTES
from solvers.viewer.access import LOOPBACK
from solvers.viewer.audience import Audience
from solvers.viewer.experience import Experience
from solvers.viewer.session import Session
from testbed.netsim.interface import DONE, MARK, NONE, Listener
from testbed.netsim.transfers import Transfers

if TYPE_CHECKING:
    from testbed.netsim.network import SimulatedNetwork

#: What `Viewers.rows` holds of each request. It has no `request` if it never reached the cache.
ROW: Final = (
    "request",
    "session",
    "key",
    "time_s",
    "ttfb_s",
    "finish_s",
    "upstream_s",
    "wait_s",
    "size_bytes",
)
_PACK: Final = Struct(f"{len(ROW)}d").pack
#: A stream's starts and stalls are looked for at no more moments than this. In between, bytes come evenly.
_MOST_LOOKS: Final = 4096
#: A player with a full buffer reads on when it has room for this much, or for a quarter of the buffer.
_PIECE_S: Final = 1.0
#: Frames come one by one, so with them a stall is looked for just after the buffer would have run dry.
_JUST_AFTER_S: Final = 1e-7


class Miss(Listener):
    """A viewer's request that its cache is fetching for."""

    def feed(self) -> tuple[int, int]:
        """The transfer that brings the bytes, unless all are there, and where in the file it begins."""
        return NONE, 0

    def waits_s(self) -> tuple[float, float]:
        """For the source's first byte, and for admission before that."""
        return 0.0, 0.0

    def leave(self, now_s: float) -> None:
        """The viewer needs no more of it."""


#: Takes a viewer's request for a key, or a part of it, to its cache. It sets the viewer's `request` and
#: `miss`, and calls its `serve` or `turn_away`, now or later.
Ask: TypeAlias = Callable[["Viewer", int, range | None, float], None]


class Viewers:
    def __init__(
        self, audience: Audience, network: "SimulatedNetwork", agenda: Agenda, ask: Ask, since_s: float
    ) -> None:
        """Requests that end from `since_s` on get rows."""
        self.audience, self.network, self.agenda, self.ask = audience, network, agenda, ask
        self.rows, self.since_s = bytearray(), since_s
        self.experiences: dict[int, Experience] = {}
        self.under_way: dict[int, Viewer] = {}
        self.measured_under_way = 0
        #: The sites whose daemons refuse connections.
        self.down: Container[int] = ()

    def start(self, index: int) -> None:
        self.under_way[index] = viewer = Viewer(self, index, self.audience.session(index))
        self.measured_under_way += viewer.is_measured
        viewer.ask_next(0.0)

    def hand_over(self, now_s: float) -> dict[int, bytes]:
        return {
            index: self.audience.packed(viewer.session_at(now_s)) for index, viewer in self.under_way.items()
        }

    def stop(self) -> None:
        """Those that are under way count with what they have had so far."""
        for index, viewer in self.under_way.items():
            self.experiences[index] = viewer.experience()


class Viewer(Listener):
    """A response is one or more of the cache's files, each of which it takes up when it has sent the one
    before.
    """

    def __init__(self, viewers: Viewers, index: int, session: Session) -> None:
        audience = viewers.audience
        self.index, self.site = index, int(audience.starts.site[index])
        self.is_measured = bool(audience.starts.is_measured(index))
        self.asker = Asker(self.site, "measured" if self.is_measured else "warmup", viewing=str(index))
        #: Of the file at hand: the number of its request, and its miss if it is one. Then the last file's
        #: key.
        self.request, self.last_key = NONE, 0
        self.miss: Miss | None = None
        self._viewers, self._network, self._session = viewers, viewers.network, session
        self._transfers: Transfers = viewers.network.transfers
        self._chunks, self._start_s = audience.chunks, float(audience.starts.time_s[index])
        link = audience.link_of(index) or LOOPBACK
        self._path = self._network.open_access(
            link, (self.site, audience.class_of(index).link), *audience.trace_of(index)
        )
        self._delay_s = float(link.delay_s)
        #: The network's time less this is the session's.
        self._zero_s = self._start_s - (0.0 if self._network.times_arrivals else self._delay_s)
        self._transfer, self._timer_s = NONE, math.inf
        #: Where in its file the response begins, and its size. The other counts of bytes are from its start.
        self._start_bytes = self._size_bytes = self._file_bytes = 0
        #: The file at hand is from `_from_bytes` up to `_to_bytes`, and begins `_before_bytes` earlier.
        self._key = self._from_bytes = self._to_bytes = self._before_bytes = 0
        self._asked_s = self._allowed_bytes = 0.0
        #: Of a stream: what the session has been told of, and when. It must be told again at `_mark_bytes`.
        self._told_bytes = self._told_s = self._mark_bytes = 0.0
        self._room_s = math.inf
        #: When it fails over, unless the answer has begun.
        self._silent_s = math.inf

    @property
    def fallback(self) -> int | None:
        return self._session.fallback

    @property
    def fails_over(self) -> bool:
        """Whether it has somewhere else to go if this request fails."""
        return self._session.silence_s < math.inf

    @property
    def is_starting(self) -> bool:
        return self._session.is_starting

    def session_at(self, now_s: float) -> Session:
        """A file that is over half done counts as whole, and any other is asked for again. That evens out."""
        if self._transfer != NONE and self._session.streams:
            self._catch_up(now_s, 0.0)
        elif self._transfer != NONE:
            done_bytes, first_s = self._transfers.look(self._transfer)
            if (share := done_bytes / (self._size_bytes + HEADER_BYTES)) > 0.5 and first_s < now_s:
                self._session.arrived(first_s - self._zero_s, now_s - self._zero_s, share)
        return self._session

    def experience(self) -> Experience:
        return self._session.experience()

    def ask_next(self, now_s: float) -> None:
        session, viewers = self._session, self._viewers
        self._transfer = self.request = NONE
        get = session.next_request(now_s)
        if (
            get
            and get.at_s <= now_s
            and self.fails_over
            and session.fallback is None
            and self.site in viewers.down
        ):
            self._key, self._asked_s, self._from_bytes = (
                self._chunks.covering(get.key, get.part).start if self._chunks else get.key,
                get.at_s,
                0,
            )
            self._note(math.inf, math.nan, 0.0, self._start_s + now_s)
            session.failed(now_s := now_s + 2 * self._delay_s)
            get = session.next_request(now_s)
        if get is None:
            self._network.close(self._path)
            del viewers.under_way[self.index]
            viewers.measured_under_way -= self.is_measured
            viewers.experiences[self.index] = session.experience()
            return
        key, part, self._asked_s = get.key, get.part, get.at_s
        purpose = "measured" if self.is_measured and session.is_measured(get.at_s) else "warmup"
        if purpose != self.asker.purpose:
            self.asker = Asker(self.site, purpose, viewing=self.asker.viewing)
        self._key = self.last_key = key
        self._start_bytes, self._size_bytes = part.start, len(part)
        self._from_bytes = self._to_bytes = 0
        self._allowed_bytes, self._room_s, self._silent_s = 0.0, math.inf, math.inf
        self._transfer = self._transfers.request(
            self, self._path, self._size_bytes, self._start_s + self._asked_s
        )
        if self._chunks:
            keys = self._chunks.covering(key, part)
            self._key, self.last_key = keys.start, keys.stop - 1
        elif session.streams:
            self._file_bytes = int(viewers.audience.files.size_bytes[key])
        if session.streams:
            self._told_bytes = self._mark_bytes = 0.0
            self._set_mark()
        self._set_timer(-math.inf)

    def on(self, event: int, now_s: float, first_s: float) -> None:
        session = self._session
        if event == DONE:
            if session.streams:
                self._tell(float(self._size_bytes), first_s, now_s)
            self._note(first_s, now_s, float(self._size_bytes), now_s)
            session.arrived(first_s - self._zero_s, now_s - self._zero_s)
            self.ask_next(now_s - self._zero_s)
        elif event == MARK:
            self._catch_up(now_s, self._mark_bytes)
            self._set_timer(now_s)
        elif self._allowed_bytes < self._to_bytes:
            self.serve(now_s)
        else:
            if self.request != NONE:
                self._note(first_s, now_s, float(self._to_bytes), now_s)
                self._key, self._asked_s = self._key + 1, now_s - self._start_s
            self._take_up(now_s)

    def serve(self, now_s: float) -> None:
        """Let the cache send as much of the file at hand as the player will read."""
        session, allowed_bytes = self._session, float(self._to_bytes)
        if session.streams and session.max_buffer_s < math.inf:
            self._catch_up(now_s, 0.0)
            piece_s = min(_PIECE_S, session.max_buffer_s / 4)
            room_s = self._zero_s + session.reads_again_s()
            room_s += piece_s if session.runs_dry_s() < math.inf else -math.inf
            self._room_s = room_s if room_s > now_s else math.inf
            self._set_timer(now_s)
            if room_s > now_s:
                return
            piece_bytes = max(piece_s * session.playback.bytes_per_s, self._size_bytes / _MOST_LOOKS)
            allowed_bytes = min(allowed_bytes, self._allowed_bytes + piece_bytes)
        parent, first_bytes = self.miss.feed() if self.miss else (NONE, 0)
        self._allowed_bytes = allowed_bytes
        skip_bytes = float(self._before_bytes - self._from_bytes - first_bytes)
        self._transfers.allow(self._transfer, allowed_bytes, parent, skip_bytes)

    def turn_away(self, now_s: float) -> None:
        """The cache has refused the request, or broken off."""
        session, known_s = self._session, now_s + self._delay_s - self._start_s
        self._break_off(now_s, has_failed=not self.fails_over)
        if known_s < session.until_s:
            session.failed(known_s)
        self.ask_next(known_s)

    def _take_up(self, now_s: float) -> None:
        part: range | None = None
        self._from_bytes, self._to_bytes, self._before_bytes = (
            self._to_bytes,
            self._size_bytes,
            self._start_bytes,
        )
        if self._chunks:
            chunk = self._chunks.bytes_in(self._key)
            self._to_bytes = min(chunk.stop - self._start_bytes, self._size_bytes)
            self._before_bytes = max(self._start_bytes - chunk.start, 0)
        elif self._size_bytes < self._file_bytes:
            part = range(self._start_bytes, self._start_bytes + self._size_bytes)
        self._viewers.ask(self, self._key, part, now_s)
        if self.miss and self.fails_over and not self._from_bytes:
            self._silent_s = self._zero_s + self._asked_s + self._session.silence_s
            self._set_timer(now_s)

    def _catch_up(self, now_s: float, least_bytes: float) -> None:
        """Tell a stream's session what has come. As for a download, the headers are spread over the body."""
        done_bytes, first_s = self._transfers.look(self._transfer)
        if done_bytes:
            got_bytes = done_bytes * self._size_bytes / (self._size_bytes + HEADER_BYTES)
            self._tell(max(got_bytes, least_bytes, self._told_bytes), first_s, now_s)
            self._set_mark()

    def _tell(self, got_bytes: float, first_s: float, now_s: float) -> None:
        """Bytes beyond the mark have come only now, or it would have been reported sooner."""
        session, since_s, time_s = (
            self._session,
            max(self._told_s, first_s - self._zero_s),
            now_s - self._zero_s,
        )
        if self._told_bytes < self._mark_bytes < got_bytes:
            session.received(self._mark_bytes - self._told_bytes, since_s, time_s)
            self._told_bytes, since_s = self._mark_bytes, time_s
        session.received(got_bytes - self._told_bytes, since_s, time_s)
        self._told_bytes, self._told_s = got_bytes, time_s

    def _set_mark(self) -> None:
        """Where playback will start or go on, if it is waiting."""
        needed_bytes, size_bytes = self._session.needed_bytes(), self._size_bytes
        if self._told_bytes < needed_bytes < size_bytes and self._mark_bytes <= self._told_bytes:
            least_bytes = self._told_bytes + size_bytes / _MOST_LOOKS if self._told_bytes else 0.0
            self._mark_bytes = max(needed_bytes, least_bytes)
            self._transfers.mark(self._transfer, self._mark_bytes * (size_bytes + HEADER_BYTES) / size_bytes)

    def _set_timer(self, now_s: float) -> None:
        """For when the viewer leaves or seeks, and when a stream's buffer has room or may run dry."""
        session = self._session
        time_s = min(self._zero_s + session.until_s, self._silent_s)
        if session.streams:
            least_s = self._size_bytes / session.playback.bytes_per_s / _MOST_LOOKS
            least_s = _JUST_AFTER_S if self._network.times_arrivals else least_s
            time_s = min(time_s, self._room_s, max(self._zero_s + session.runs_dry_s(), now_s) + least_s)
        if time_s < self._timer_s:
            self._timer_s = max(time_s, now_s if now_s > -math.inf else self._network.now_s)
            self._viewers.agenda.at(self._timer_s, self._wake)

    def _wake(self, now_s: float) -> None:
        session = self._session
        if now_s != self._timer_s:
            return
        self._timer_s = math.inf
        if self._transfer == NONE:
            return
        if session.streams:
            self._catch_up(now_s, 0.0)
        if now_s >= self._zero_s + session.until_s:
            self._break_off(now_s, has_failed=False)
            self.ask_next(session.until_s)
        elif now_s >= self._silent_s:
            self._silent_s = math.inf
            if self._transfers.look(self._transfer)[0]:
                return self._set_timer(now_s)
            self._break_off(now_s, has_failed=False)
            session.failed(now_s - self._zero_s)
            self.ask_next(now_s - self._zero_s)
        elif now_s >= self._room_s:
            self.serve(now_s)
        else:
            self._set_timer(now_s)

    def _break_off(self, now_s: float, has_failed: bool) -> None:
        if self._session.streams:
            self._catch_up(now_s, 0.0)
        done_bytes, first_s = self._transfers.look(self._transfer)
        self._network.abandon(self._transfer)
        got_bytes = done_bytes * self._size_bytes / (self._size_bytes + HEADER_BYTES)
        is_answered = not has_failed and done_bytes > (self._from_bytes and self._from_bytes + HEADER_BYTES)
        self._note(first_s if is_answered else math.inf, math.nan, got_bytes if is_answered else 0.0, now_s)

    def _note(self, first_s: float, end_s: float, got_bytes: float, now_s: float) -> None:
        """The file at hand is done with. The response's first byte came at `first_s`."""
        miss, self.miss = self.miss, None
        if now_s >= self._viewers.since_s:
            upstream_s, wait_s = miss.waits_s() if miss and first_s < math.inf else (0.0, 0.0)
            sent_s, time_s = self._zero_s + self._asked_s, self._start_s + self._asked_s
            ttfb_s = upstream_s + wait_s if self._from_bytes and first_s < math.inf else first_s - sent_s
            finish_s, size_bytes = end_s - sent_s, max(got_bytes - self._from_bytes, 0.0)
            self._viewers.rows += _PACK(
                self.request, self.index, self._key, time_s, ttfb_s, finish_s, upstream_s, wait_s, size_bytes
            )
        if miss:
            miss.leave(now_s)
