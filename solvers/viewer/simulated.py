"""Drives sessions over modelled access links. Whatever lies behind the cache is someone else's to model.

A cache spools what it fetches, so an access link never holds back the fetch that feeds it.
"""

import math
from array import array
from collections.abc import Callable
from functools import partial
from typing import TypeAlias

from solvers.viewer.access import LOOPBACK
from solvers.viewer.access_model import BITS_A_BYTE, At, Cell, Connection
from solvers.viewer.arrival import Arrival, Watcher
from solvers.viewer.audience import Audience
from solvers.viewer.experience import Experience
from solvers.viewer.session import Session

#: What `Viewers.rows` holds of each measured request. It has no `request` if it never reached the cache.
ROW = ("request", "session", "key", "time_s", "ttfb_s", "finish_s", "upstream_s", "wait_s", "size_bytes")
#: A stream crosses a link whose pace changes in pieces of about a second, or else in this many.
_MOST_PIECES = 256

#: Makes a request at a cache, given the session, the site, the key and the time, and returns its number.
Ask: TypeAlias = Callable[[int, int, int, float, Watcher], int]


class Viewers:
    """The cache's own time for a request is `hit_s`."""

    def __init__(self, audience: Audience, at: At, hit_s: float, ask: Ask) -> None:
        self.audience, self.at, self.hit_s, self.ask = audience, at, hit_s, ask
        self.rows = array("d")
        self.experiences: dict[int, Experience] = {}
        self.under_way = 0
        self._cells: dict[int, Cell] = {}

    def start(self, index: int) -> None:
        self.under_way += 1
        Viewer(self, index, self.audience.session(index)).ask_next(0.0)

    def cell_of(self, site: int, index: int) -> Cell | None:
        link = self.audience.links.get(site, LOOPBACK)
        if link.shared and site not in self._cells:
            self._cells[site] = Cell(link, *self.audience.trace_of(index), self.at)
        return self._cells.get(site)


class Viewer:
    """One connection of a session.

    A response is one or more of the cache's files, each of which it takes up when it has sent the one before.
    A file crosses the link in pieces, each of which waits for the cache, the link and room in the buffer.
    We learn how a miss went only at its end. So on a shared link such a file takes its share from when it was
    asked for, and its pieces then cross at the pace that it got.
    """

    def __init__(self, viewers: Viewers, index: int, session: Session) -> None:
        audience = viewers.audience
        self._viewers, self._index, self._session, self._chunks = viewers, index, session, audience.chunks
        self._site, self._start_s = int(audience.starts.site[index]), float(audience.starts.time_s[index])
        link = audience.link_of(index) or LOOPBACK
        self._connection = Connection(link, *audience.trace_of(index))
        self._cell, self._delay_s = viewers.cell_of(self._site, index), link.delay_s
        self._is_even = not (link.traces or link.shared) and audience.player.max_buffer_s == math.inf
        self._measured = index >= audience.starts.warmup
        #: Turns the time when a byte leaves the cache into the session's time when it arrives.
        self._to_session_s = link.delay_s - self._start_s
        self._to_cache_s = 3 * link.delay_s
        self.drain_bps = session.playback.bytes_per_s * 8
        self._is_waiting, self._job = False, -1

    def ask_next(self, now_s: float) -> None:
        session, viewers = self._session, self._viewers
        if (get := session.next_request(now_s)) is None:
            viewers.under_way -= 1
            if self._measured:
                viewers.experiences[self._index] = session.experience()
            return
        key, self._part, self._asked_s = get
        self._keys = self._chunks.covering(key, get.part) if self._chunks else range(key, key + 1)
        #: The bytes of the response that have been sent, and those that are in the file at hand.
        self._key, self._sent_bytes, self._span = self._keys.start, 0.0, range(len(get.part))
        if get.at_s + self._to_cache_s - self._delay_s < session.until_s:
            viewers.at(self._start_s + get.at_s + self._to_cache_s, self._reach_cache)
        else:
            self._request = -1
            self._cancel()

    def served(self, arrival: Arrival) -> None:
        self._arrival: Arrival | None = arrival
        if self._is_waiting and self._job < 0:
            self._pass_on()

    def turned_away(self, now_s: float) -> None:
        if self._is_waiting and self._cell:
            self._cell.cancel(now_s, self._job)
            self._job = -1
        self.served(Arrival(math.nan, now_s - self._reached_s))

    def _reach_cache(self, now_s: float) -> None:
        viewers, part, session = self._viewers, self._part, self._session
        #: What to add to a place in the response for the same in the file, and the file's size.
        self._skip_bytes, self._file_bytes = 0, len(part)
        if self._chunks:
            chunk = self._chunks.bytes_in(self._key)
            self._span = range(max(chunk.start - part.start, 0), min(chunk.stop, part.stop) - part.start)
            self._skip_bytes, self._file_bytes = part.start - chunk.start, len(chunk)
        if self._key == self._keys.start:
            rate_bps = self._connection.begin(now_s, len(part))
            if not session.streams:
                self.drain_bps = rate_bps * 8 / BITS_A_BYTE
        self._reached_s, self._to_cache_s, self._arrival, self._s_per_byte = (
            now_s,
            self._delay_s,
            None,
            math.nan,
        )
        self._request = viewers.ask(self._index, self._site, self._key, now_s, self)
        if self._arrival:
            return self._pass_on()
        self._is_waiting = True
        if self._cell:
            self._share(self._connection.link_bytes(self._span.start, self._span.stop), now_s)
        elif session.will_seek and session.until_s < math.inf:
            viewers.at(max(now_s, self._start_s + session.until_s), partial(self._give_up, self._request))

    def _pass_on(self) -> None:
        """The cache has the file."""
        arrival, session, span = self._arrival, self._session, self._span
        assert arrival
        self._is_waiting = False
        if arrival.failed:
            self._note(math.inf, math.nan)
            self._disconnect()
            if (known_s := self._reached_s + arrival.last_s + self._to_session_s) < session.until_s:
                session.failed(known_s)
            return self.ask_next(known_s)
        # Only the first file has a request to be read.
        self._zero_s = self._reached_s - self._viewers.hit_s * (self._key > self._keys.start)
        if session.streams:
            self._ends_bytes, self._first_s = self._pieces(arrival), self._had_s(span.start)
        else:
            self._ends_bytes, self._first_s = [span.stop], self._zero_s + arrival.first_s
        self._sent_s = self._first_s
        self._send()

    def _pieces(self, arrival: Arrival) -> list[float]:
        """Where each piece of a stream's file ends, the last first."""
        span, session = self._span, self._session
        seconds = len(span) / session.playback.bytes_per_s
        pieces = 1 if self._is_even else max(1, min(_MOST_PIECES, round(seconds)))
        ends = {span.start + len(span) * (n + 1) / pieces for n in range(pieces)}
        marks = (*session.marks_bytes, *(at_bytes - self._skip_bytes for at_bytes, _ in arrival.points))
        return sorted(ends.union(mark for mark in marks if span.start < mark < span.stop), reverse=True)

    def _had_s(self, count_bytes: float, at_most: bool = False) -> float:
        assert self._arrival
        return self._zero_s + self._arrival.time_s(count_bytes + self._skip_bytes, self._file_bytes, at_most)

    def _send(self) -> None:
        session, connection, arrival = self._session, self._connection, self._arrival
        assert arrival
        while self._ends_bytes:
            start_bytes, end_bytes = self._sent_bytes, self._ends_bytes[-1]
            self._since_s = self._sent_s
            if session.streams:
                room_s = session.reads_again_s() - self._to_session_s
                self._since_s = max(self._sent_s, room_s, self._had_s(start_bytes, at_most=end_bytes > 0))
            if self._since_s + self._to_session_s >= session.until_s:
                break
            start_s = self._since_s + connection.lost_s(start_bytes, end_bytes)
            link_bytes = connection.link_bytes(start_bytes, end_bytes)
            if not self._cell:
                ready_s = 0.0 if session.streams else self._zero_s + arrival.ready_s
                crossed_s = connection.sent_by(start_s if start_s > ready_s else ready_s, link_bytes)
            elif math.isnan(self._s_per_byte):
                return self._viewers.at(start_s, partial(self._share, link_bytes))
            else:
                crossed_s = start_s + self._s_per_byte * link_bytes
            if not self._take(crossed_s):
                break
        self._finish()

    def _take(self, crossed_s: float) -> bool:
        """The next piece has crossed the link, if the cache had it.

        Returns whether the viewer took it all.
        """
        assert self._arrival
        session, end_bytes = self._session, self._ends_bytes[-1]
        had_s = self._had_s(end_bytes) if session.streams else self._zero_s + self._arrival.last_s
        self._sent_s = crossed_s if crossed_s > had_s else had_s
        since_s, now_s = self._since_s + self._to_session_s, self._sent_s + self._to_session_s
        if now_s > session.until_s:
            share = max(session.until_s - since_s, 0.0) / (now_s - since_s or 1)
            end_bytes, now_s = self._sent_bytes + (end_bytes - self._sent_bytes) * share, session.until_s
            session.received(end_bytes - self._sent_bytes, min(since_s, now_s), now_s)
            self._sent_bytes, self._sent_s = end_bytes, now_s - self._to_session_s
            # What came may have been enough to start, so that the viewer stays.
            return session.until_s > now_s
        session.received(end_bytes - self._sent_bytes, since_s, now_s)
        self._sent_bytes = self._ends_bytes.pop()
        return True

    def _share(self, link_bytes: float, now_s: float) -> None:
        assert self._cell
        self._shared_bytes, self._shared_s = link_bytes, now_s
        self._job = self._cell.add(now_s, link_bytes, self._shared_out)
        if (until_s := self._start_s + self._session.until_s) < math.inf:
            self._viewers.at(max(now_s, until_s), partial(self._give_up, self._request))

    def _shared_out(self, now_s: float) -> None:
        self._job = -1
        if not self._is_waiting:
            return (self._send if self._take(now_s) else self._finish)()
        self._s_per_byte = (now_s - self._shared_s) / (self._shared_bytes or 1)
        if self._arrival:
            self._pass_on()

    def _give_up(self, request: int, now_s: float) -> None:
        session = self._session
        if request != self._request or now_s < self._start_s + session.until_s:
            return
        if self._cell and (left_bytes := self._cell.cancel(now_s, self._job)) is not None:
            # It would have ended later than this, by what was left at the pace so far.
            slower = self._shared_bytes / max(self._shared_bytes - left_bytes, 1.0)
            self._shared_out(now_s + (now_s - self._shared_s) * max(slower - 1, 0.0) + 1e-9)
        if self._is_waiting and request == self._request and session.will_seek:
            # The seek cannot wait to hear how the fetch went, so another connection goes on.
            self._is_waiting = False
            self._note(math.inf, math.nan)
            Viewer(self._viewers, self._index, session).ask_next(session.until_s)

    def _finish(self) -> None:
        session, first_byte_s = self._session, self._first_s + self._to_session_s
        if self._ends_bytes:
            unanswered = self._key == self._keys.start and first_byte_s > session.until_s
            return self._cancel(math.inf if unanswered else first_byte_s)
        self._connection.idle_since_s = self._sent_s
        self._note(first_byte_s, end_s := self._sent_s + self._to_session_s)
        if self._key + 1 < self._keys.stop:
            self._key, self._asked_s = self._key + 1, self._sent_s - self._start_s
            # Rounding must not put it before the end of the fetch.
            return self._viewers.at(self._sent_s * (1 + 1e-14), self._reach_cache)
        session.arrived(first_byte_s, end_s)
        self.ask_next(end_s)

    def _cancel(self, first_byte_s: float = math.inf) -> None:
        self._note(first_byte_s, math.nan)
        self._disconnect()
        self.ask_next(self._session.until_s)

    def _disconnect(self) -> None:
        self._connection.idle_since_s, self._to_cache_s = -math.inf, 3 * self._delay_s

    def _note(self, first_byte_s: float, end_s: float) -> None:
        if not self._measured:
            return
        upstream_s = wait_s = 0.0
        if first_byte_s < math.inf and self._arrival:
            wait_s = self._arrival.wait_s
            upstream_s = self._arrival.first_s - self._viewers.hit_s - wait_s
        asked_s, size_bytes = self._asked_s, self._sent_bytes - self._span.start
        row = self._request, self._index, self._key, self._start_s + asked_s
        self._viewers.rows.extend(
            (*row, first_byte_s - asked_s, end_s - asked_s, upstream_s, wait_s, size_bytes)
        )
