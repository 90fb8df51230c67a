"""A viewer's HTTP client: makes one request at a time over a kept-alive connection, and checks every byte."""

import math
import socket
import threading
from collections.abc import Callable
from dataclasses import replace
from http.client import HTTPConnection, HTTPException, HTTPResponse
from typing import Protocol, cast

from nodes.cache.pieces import gathering_time_s, read_gathered
from nodes.config import LoadConfig
from nodes.content import Content
from nodes.files import path_of
from nodes.http import protocol
from nodes.process.faults import machine_fault
from nodes.viewer.outcome import Outcome, Served
from solvers.loading import blame
from solvers.net.addresses import ACCESS_ADDRESS, HTTP_PORT, viewer_address
from solvers.viewer.session import Get

#: A segment matters only once it is whole, so its bytes are gathered for longer than a stream's.
_SEGMENT_GATHER_S = 0.25


class Receiver(Protocol):
    """What a `Session` is to its driver."""

    until_s: float
    streams: bool
    fallback: int | None
    silence_s: float

    def is_measured(self, at_s: float) -> bool: ...

    def reads_again_s(self) -> float: ...

    def received(self, count_bytes: float, since_s: float, now_s: float) -> None: ...

    def arrived(self, first_byte_s: float, now_s: float) -> None: ...

    def failed(self, now_s: float) -> None: ...


class CancelledError(Exception):
    """The viewer no longer wants the response."""


class _WrongBytesError(Exception):
    pass


class Client:
    """Of session `index`, which is due at `due_s` on the configuration's clock. Times count from then."""

    def __init__(
        self, config: LoadConfig, content: Content, index: int, due_s: float, receiver: Receiver
    ) -> None:
        self.outcomes: list[Outcome] = []
        #: Is given each piece of a response, with its offset and the response's size.
        self.pass_on: Callable[[bytes, int, int], None] | None = None
        self._config, self._content, self._receiver = config, content, receiver
        self._index, self._due_s, self._site = index, due_s, int(config.audience.starts.site[index])
        self._connection: HTTPConnection | None = None
        self.has_left = threading.Event()

    def now_s(self) -> float:
        return self._config.clock.now_s() - self._due_s

    def request(self, get: Get) -> float:
        """Returns the time when it ended."""
        if self._wait_until(get.at_s):
            return get.at_s
        self.begin_outcome(get.key, get.at_s)
        self.note(start_bytes=get.part.start, fallback=self._receiver.fallback)
        self._wait_until(self.now_s() + self._config.added_s)
        try:
            with self._ask(get) as response:
                return self._receive(get, response)
        except (OSError, HTTPException, ValueError, CancelledError, _WrongBytesError) as error:
            self.disconnect()
            now_s, is_wrong = self.now_s(), isinstance(error, _WrongBytesError)
            if is_wrong or not (now_s >= self._receiver.until_s or isinstance(error, CancelledError)):
                # A request that is made again elsewhere stands as one that was given up.
                if is_wrong or self._receiver.silence_s == math.inf:
                    self.note(served="failed", error=f"{type(error).__name__}: {error}", body_ok=not is_wrong)
                self.note(fault=machine_fault(error))
                self._receiver.failed(now_s)
            return now_s

    def begin_outcome(self, key: int, at_s: float) -> None:
        """As it stands if the viewer leaves before the first byte."""
        time_s = float(self._config.audience.starts.time_s[self._index]) + at_s
        late_s = max(0.0, self.now_s() - at_s)
        self.outcomes.append(Outcome(self._index, "cancelled", late_s=late_s, key=key, time_s=time_s))

    def note(self, **fields: object) -> None:
        """Of the latest request."""
        self.outcomes[-1] = replace(self.outcomes[-1], **fields)  # type: ignore[arg-type]

    def note_fault(self, error: Exception) -> None:
        """One that is not the network's. The session must still have its line in the results."""
        if not self.outcomes:
            self.begin_outcome(0, 0.0)
        if self.outcomes[-1].finish_s is None:
            self.note(served="failed", error=f"{type(error).__name__}: {error}")
        self.note(fault=machine_fault(error) or blame(error) or str(error))

    def disconnect(self) -> None:
        if self._connection:
            self._connection.close()
        self._connection = None

    def _ask(self, get: Get) -> HTTPResponse:
        config, audience, fallback = self._config, self._config.audience, self._receiver.fallback
        if self._connection is None:
            slot = config.slots.get(self._index)
            cache = config.addressing.for_viewers(self._site) if slot is None else (ACCESS_ADDRESS, HTTP_PORT)
            own = None if slot is None else (viewer_address(slot), 0)
            port = cache[1] if fallback is None else config.relays[self._site, fallback]
            self._connection = HTTPConnection(cache[0], port, self._timeout_s(get), source_address=own)
            self._connection.connect()
        self._socket: socket.socket = self._connection.sock
        self._socket.settimeout(self._timeout_s(get))
        is_measured = audience.starts.is_measured(self._index) and self._receiver.is_measured(get.at_s)
        purpose = "measured" if is_measured else "warmup"
        headers = {protocol.VIEWER: str(self._site), protocol.PURPOSE: purpose}
        if fallback is not None:
            headers |= {protocol.VIEWER: str(fallback), protocol.FETCHER: protocol.FAILED_OVER}
        if audience.chunks or audience.videos:
            headers[protocol.SESSION] = str(self._index)
        if self._receiver.streams:
            headers["Connection"] = "close"
        if self._is_range(get):
            headers["Range"] = f"bytes={get.part.start}-{get.part.stop - 1}"
        self._connection.request("GET", path_of(audience.files, get.key), headers=headers)
        response = self._connection.getresponse()
        self._socket.settimeout(self._timeout_s())
        if response.will_close:
            self._connection = None
        return response

    def _is_range(self, get: Get) -> bool:
        return bool(len(get.part) < self._config.audience.files.size_bytes[get.key])

    def _receive(self, get: Get, response: HTTPResponse) -> float:
        if response.headers[protocol.SERVED] == "rejected":
            response.read()
            self.note(served="rejected")
            self._receiver.failed(now_s := self.now_s())
            return now_s
        if response.status != (206 if self._is_range(get) else 200):
            raise HTTPException(
                f"status {response.status}: {response.read(300).decode(errors='replace').strip()}"
            )
        if response.length != len(get.part):
            raise _WrongBytesError(f"the body has {response.length} bytes, and the object {len(get.part)}")
        self._first_s, self._received_bytes = math.nan, 0
        try:
            now_s = self._read(get, response)
        finally:
            self._note_answer(response, self._first_s - get.at_s)
        response.read()
        self.note(finish_s=now_s - get.at_s)
        self._receiver.arrived(self._first_s, now_s)
        return now_s

    def _read(self, get: Get, response: HTTPResponse) -> float:
        receiver, audience, size_bytes = self._receiver, self._config.audience, len(get.part)
        urgent_bytes, gather_s = 0, _SEGMENT_GATHER_S
        if receiver.streams:
            buffer_s = audience.class_of(self._index).player.buffer_s
            urgent_bytes = math.ceil(buffer_s * audience.files.bitrate_bps[get.key] / 8)
            gather_s = gathering_time_s(buffer_s, relaying=False)
        wait_s = self._config.clock.real_s(gather_s)
        pieces = read_gathered(response, self._socket, size_bytes, urgent_bytes, wait_s)
        for piece in pieces if size_bytes else [b""]:
            if (now_s := self.now_s()) > receiver.until_s:
                raise CancelledError
            offset = self._received_bytes
            self._first_s, self._received_bytes = self._first_s if offset else now_s, offset + len(piece)
            if not self._content.matches(get.key, get.part.start + offset, piece):
                raise _WrongBytesError(f"wrong content within bytes {offset} to {self._received_bytes - 1}")
            if self.pass_on:
                self.pass_on(piece, offset, size_bytes)
            receiver.received(len(piece), now_s, now_s)
            if self._received_bytes < size_bytes:
                self._wait_until(min(receiver.reads_again_s(), receiver.until_s))
                self._socket.settimeout(self._timeout_s())
        return now_s

    def _wait_until(self, time_s: float) -> bool:
        """Returns whether the viewer left meanwhile."""
        return (early_s := time_s - self.now_s()) > 0 and self.has_left.wait(
            self._config.clock.real_s(early_s)
        )

    def _timeout_s(self, unanswered: Get | None = None) -> float:
        if (left_s := self._receiver.until_s - (now_s := self.now_s())) <= 0:
            raise CancelledError
        if unanswered:
            left_s = min(left_s, max(0.0, unanswered.at_s + self._receiver.silence_s - now_s))
        return min(self._config.timeout_s, self._config.clock.real_s(left_s) + 0.001)

    def _note_answer(self, response: HTTPResponse, ttfb_s: float) -> None:
        if not math.isnan(ttfb_s):
            headers = response.headers
            wait_s = float(headers.get(protocol.WAIT, 0))
            served = headers[protocol.SERVED]
            self.note(
                served=cast(
                    Served, "peer" if served == "local" and self._receiver.fallback is not None else served
                ),
                source=int(headers[protocol.SOURCE]),
                received_bytes=self._received_bytes,
                ttfb_s=ttfb_s,
                wait_s=wait_s,
                hops=float(headers.get(protocol.HOPS, 0)),
                upstream_s=max(0.0, float(headers.get(protocol.UPSTREAM, 0)) - wait_s),
            )
