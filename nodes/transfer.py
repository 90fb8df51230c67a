"""Sending a body straight to the socket, as fast as it goes or at the pace of playback."""

import logging
import socket
import time
from collections.abc import Iterable, Iterator
from contextlib import suppress

from nodes.daemon import Body, Daemon
from nodes.protocol import Asker
from nodes.upstream import UpstreamError
from solvers.admission.stripes import BLOCK_BYTES

#: A paced stream is sent in bursts of about this long, which any shaper's queue can hold.
_BURST_S = 0.008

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
        self, daemon: Daemon, body: Body, spans: Iterable[range], asker: Asker, connection: socket.socket
    ) -> None:
        self._counters = daemon.counters
        self._body = body
        self._spans = spans
        self._asker = asker
        self._connection = connection
        if asker.is_peer:
            # A viewer may pause, but a cache that stops reading is gone.
            timeout_ms = int(min(daemon.config.timeout_s * 1000, 2**31 - 1))
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT, timeout_ms)
        self._counters.add("active")

    def __iter__(self) -> Iterator[bytes]:
        yield b""  # Makes gunicorn send the headers.
        counter = "sent_to_caches" if self._asker.is_peer else "sent_to_viewers"
        for span in self._spans:
            offset = span.start
            try:
                while offset < span.stop:
                    sent_bytes = self._body.send(self._connection, offset, span.stop)
                    self._counters.add_bytes(counter, self._asker.purpose, sent_bytes)
                    offset += sent_bytes
            except (OSError, UpstreamError) as error:
                log.info("a transfer broke off at byte %d: %s", offset, error)
                # Closing short of Content-Length is how HTTP says that a body is not whole.
                with suppress(OSError):
                    self._connection.shutdown(socket.SHUT_RDWR)
                return

    def close(self) -> None:
        self._body.close()
        self._counters.add("active", -1)
