"""The Unix socket on which caches ask leave to fetch. A reservation lasts as long as its connection."""

import json
import socket
import threading
from collections.abc import Callable
from contextlib import suppress

from controller.listening import serve_connections
from solvers.admission import Reservations
from solvers.model import Catalogue
from solvers.network import Network


class Gate:
    """`source_of` says where the switches send a site's connection for an object, from a given port."""

    def __init__(
        self, path: str, network: Network, catalogue: Catalogue, source_of: Callable[[int, int, int], int]
    ) -> None:
        self._bitrate_bps = catalogue.bitrate_bps
        self._source_of = source_of
        self._reservations = Reservations(network)
        self._lock = threading.Lock()
        serve_connections(path, self._answer)

    def _answer(self, connection: socket.socket) -> None:
        with connection.makefile("rb") as lines:
            line = lines.readline()
        if not line.endswith(b"\n"):
            return
        asked = json.loads(line)
        stretch = asked["site"], self._source_of(asked["site"], asked["object"], asked["port"])
        bitrate_bps = float(self._bitrate_bps[asked["object"]])
        with self._lock:
            admitted = self._reservations.reserve(stretch, bitrate_bps)
        with suppress(ConnectionError):
            connection.sendall(json.dumps({"admitted": admitted}).encode() + b"\n")
            connection.recv(1)
        if admitted:
            with self._lock:
                self._reservations.release(stretch, bitrate_bps)
