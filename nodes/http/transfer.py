"""Sending a body straight to the socket, as fast as it goes or at the pace of playback."""

import fcntl
import logging
import select
import socket
import sys
import termios
import time
from collections.abc import Iterable, Iterator
from contextlib import suppress

from nodes.daemon import Body, Daemon
from nodes.errors import UpstreamError
from nodes.http.timing import RequestTimer
from nodes.process.faults import machine_fault
from solvers.bandwidth.stripes import BLOCK_BYTES
from solvers.cache.commands import Asker

#: A paced stream is sent in bursts of about this long, which any shaper's queue can hold.
_BURST_S = 0.008
_RECHECK_MS = 50

log = logging.getLogger(__name__)


def paced(spans: Iterable[range], first_byte: int, bitrate_bps: float) -> Iterator[range]:
    """Whole frames, each when a playhead that starts now at `first_byte` is about to reach it.

    The times are fixed from the start, so a stream that was held up catches up.
    """
    began_s, bytes_per_s = time.monotonic(), bitrate_bps / 8
    burst_bytes = max(1, int(bytes_per_s * _BURST_S / BLOCK_BYTES)) * BLOCK_BYTES
    for span in spans:
        for start in span[::burst_bytes]:
            early_s = (
                began_s + (start - first_byte) // burst_bytes * burst_bytes / bytes_per_s - time.monotonic()
            )
            if early_s > 0:
                time.sleep(early_s)
            yield range(start, min(start + burst_bytes, span.stop))


class Transfer:
    """A response body. WSGI's file wrapper can neither follow a growing file nor say how much it sent."""

    def __init__(
        self,
        daemon: Daemon,
        body: Body,
        spans: Iterable[range],
        asker: Asker,
        connection: socket.socket,
        timer: RequestTimer | None = None,
    ) -> None:
        self._timer = timer
        self._counters = daemon.counters
        self._body = body
        self._spans = spans
        self._asker = asker
        self._connection = connection
        self._sent_bytes = 0
        if asker.is_peer:
            # A viewer may pause, but a cache that stops reading is gone.
            timeout_ms = int(min(daemon.config.timeout_s * 1000, 2**31 - 1))
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT, timeout_ms)
        self._counters.add("active")

    def __iter__(self) -> Iterator[bytes]:
        yield b""  # Makes gunicorn send the headers.
        whole = True
        try:
            for span in self._spans:
                offset = span.start
                while offset < span.stop:
                    sent_bytes = self._body.send(self._connection, offset, span.stop)
                    self._count("sent", sent_bytes)
                    offset += sent_bytes
                    if self._timer:
                        self._timer.sent(sent_bytes)
        except (OSError, UpstreamError) as error:
            log.info("a transfer broke off after %d bytes: %s", self._sent_bytes, error)
            self._counters.add_fault(machine_fault(error))
            whole = False
        fin_bytes = 0
        if not whole:
            # Closing short of Content-Length is how HTTP says that a body is not whole.
            with suppress(OSError):
                self._connection.shutdown(socket.SHUT_WR)
                fin_bytes = 1
        with suppress(OSError):
            self._count("undelivered", min(self._sent_bytes, max(0, self._undelivered_bytes() - fin_bytes)))

    def _count(self, how: str, count_bytes: int) -> None:
        asker, gain_bytes = self._asker, count_bytes if how == "sent" else -count_bytes
        self._sent_bytes += gain_bytes
        self._counters.add_bytes(
            f"{how}_to_{'caches' if asker.is_peer else 'viewers'}", asker.purpose, count_bytes
        )
        if asker.fetcher is not None:
            self._counters.add_bytes("delivered_to_site", asker.fetcher, gain_bytes)

    def _undelivered_bytes(self) -> int:
        """What the kernel took and the other end never acknowledged. A FIN counts as a byte.

        A cache is waited for until it has all, asks again or gives up. A viewer is on loopback, where a
        connection that has been given up shows at once.
        """
        connection, poll = self._connection, select.poll()
        if self._asker.fetcher is None:
            poll.register(connection, 0)
            return _unacknowledged_bytes(connection) if poll.poll(0) else 0
        poll.register(connection, select.POLLIN)
        # TCP_USER_TIMEOUT ends a connection whose bytes go unacknowledged.
        while _unacknowledged_bytes(connection) and not poll.poll(_RECHECK_MS):
            pass
        return _unacknowledged_bytes(connection)

    def close(self) -> None:
        self._body.close()
        if self._timer:
            self._timer.end(self._body)
        self._counters.add("active", -1)


def _unacknowledged_bytes(connection: socket.socket) -> int:
    return int.from_bytes(fcntl.ioctl(connection, termios.TIOCOUTQ, bytes(4)), sys.byteorder)
