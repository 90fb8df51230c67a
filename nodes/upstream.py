"""A cache's connections to its sources, with the fall back to the origin."""

import errno
import logging
import random
import socket
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing
from dataclasses import dataclass
from http.client import HTTPConnection, HTTPException, HTTPResponse

import numpy as np
from numpy.random import default_rng

from nodes import protocol
from nodes.admission import reservation
from nodes.config import DaemonsConfig, Endpoint
from nodes.counters import Counters
from nodes.protocol import Asker

SOURCE_PORTS = range(10_000, 60_000)
_READ_BYTES = 1 << 18
# After a small read, let more arrive. Waking the cache and the player for every frame costs more time,
# in waiting for a processor, than this pause does.
_GATHER_BYTES = 1 << 14
_GATHER_S = 0.002

log = logging.getLogger(__name__)


class UpstreamError(Exception):
    """A source did not deliver."""


class RejectedError(UpstreamError):
    """A link on the way had no room for the fetch."""


@dataclass(frozen=True)
class Provenance:
    """The site that held the bytes, and whether a relay on the way joined a fetch under way."""

    source: int
    delayed: bool = False


class SourcePorts:
    """Ports in a seeded order, each used once before any is used again.

    Connection tracking must not see a port again soon, and switches make weighted choices on its low bits.
    """

    def __init__(self, seed: str) -> None:
        ports = np.arange(SOURCE_PORTS.start, SOURCE_PORTS.stop, dtype=np.uint16)
        self._ports = default_rng(random.Random(seed).getrandbits(64)).permutation(ports)
        self._taken = 0
        self._lock = threading.Lock()

    def bind(self, connection: socket.socket, address: str) -> None:
        for _ in SOURCE_PORTS:
            with self._lock:
                port = int(self._ports[self._taken % len(self._ports)])
                self._taken += 1
            try:
                connection.bind((address, port))
            except OSError as error:
                if error.errno != errno.EADDRINUSE:
                    raise
            else:
                return
        raise OSError(errno.EADDRINUSE, "every source port is in use")


class Upstream:
    """Gets objects for one site. Each `life` of its worker takes ports in an order of its own."""

    def __init__(self, config: DaemonsConfig, site: int, life: int, counters: Counters) -> None:
        self._config = config
        self._site = site
        self._counters = counters
        self._ports = SourcePorts(f"ports/{config.seed}/{site}/{life}")

    def download(self, obj: int, asker: Asker) -> Iterator[tuple[Provenance, bytes]]:
        """The whole object, piece by piece as it arrives. An empty object is one empty piece."""
        config = self._config
        offset = 0
        gate = None if asker.purpose == "placement" else config.admission_socket
        try:
            # A silent peer gets half the time, so that the viewer is still there for the origin's bytes.
            endpoint = config.addressing.of_object(self._site, obj)
            for provenance, piece in self._get(endpoint, obj, asker, 0, config.timeout_s / 2, gate):
                offset += len(piece)
                yield provenance, piece
        except RejectedError:
            raise
        except UpstreamError as error:
            log.info("object %d falls back to the origin at byte %d: %s", obj + 1, offset, error)
            self._counters.add("fallbacks")
            endpoint = config.addressing.of_site(config.network.origin)
            yield from self._get(endpoint, obj, asker, offset, config.timeout_s)

    def _get(
        self,
        endpoint: Endpoint,
        obj: int,
        asker: Asker,
        offset: int,
        timeout_s: float,
        gate: str | None = None,
    ) -> Iterator[tuple[Provenance, bytes]]:
        config = self._config
        size_bytes = int(config.catalogue.size_bytes[obj])
        tag = f'"{protocol.entity_tag(config.seed, obj, size_bytes)}"'
        headers = {protocol.VIEWER: str(asker.viewer), protocol.PURPOSE: asker.purpose, "Connection": "close"}
        if offset:
            headers |= {"Range": f"bytes={offset}-", "If-Range": tag}
        try:
            with closing(HTTPConnection(*endpoint)) as connection, ExitStack() as held:
                connection.sock = socket.socket()
                port = self._bind(connection.sock, timeout_s)
                if gate and not held.enter_context(reservation(gate, self._site, obj, port, timeout_s)):
                    raise RejectedError("a link on its way is full")
                connection.sock.connect(endpoint)
                connection.request("GET", protocol.object_path(obj), headers=headers)
                with connection.getresponse() as response:
                    _check(response, tag, offset, size_bytes)
                    yield from self._read(response, size_bytes - offset, asker.purpose)
        except (OSError, HTTPException, ValueError) as error:
            raise UpstreamError(f"{endpoint[0]}: {error}") from error

    def _bind(self, connection: socket.socket, timeout_s: float) -> int:
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        connection.settimeout(timeout_s)
        self._ports.bind(connection, self._config.addressing.outgoing(self._site))
        return int(connection.getsockname()[1])

    def _read(
        self, response: HTTPResponse, left_bytes: int, purpose: str
    ) -> Iterator[tuple[Provenance, bytes]]:
        headers = response.headers
        provenance = Provenance(int(headers.get(protocol.SOURCE, "")), headers[protocol.SERVED] == "delayed")
        from_origin = headers[protocol.RESPONDER] == str(self._config.network.origin)
        counter = "fetched_from_origin" if from_origin else "fetched_from_caches"
        if not left_bytes:
            yield provenance, b""
        while left_bytes:
            piece = response.read1(_READ_BYTES)
            if not piece:
                raise HTTPException(f"the connection closed {left_bytes} bytes short")
            left_bytes -= len(piece)
            self._counters.add_bytes(counter, purpose, len(piece))
            yield provenance, piece
            if left_bytes and len(piece) < _GATHER_BYTES:
                time.sleep(_GATHER_S)


def _check(response: HTTPResponse, tag: str, offset: int, size_bytes: int) -> None:
    """Refuse any answer but the rest of the object that was asked for."""
    if response.headers[protocol.SERVED] == "rejected":
        raise RejectedError("a link beyond a relay is full")
    if response.status not in (200, 206):
        raise HTTPException(f"answered {response.status}")
    rest = f"bytes {offset}-{size_bytes - 1}/{size_bytes}"
    starts_right = response.headers["Content-Range"] == rest if response.status == 206 else offset == 0
    if not starts_right or response.length != size_bytes - offset or response.headers["ETag"] != tag:
        raise HTTPException("answered with other bytes than those asked for")
