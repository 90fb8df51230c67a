"""A cache's connections to its sources, which it keeps between fetches."""

import select
import socket
import threading
import time

from nodes.cache.ports import SourcePorts
from nodes.config import DaemonsConfig, Endpoint


class Connections:
    """The idle ones go by source, and the last to be used is the next, since its window is the freshest.

    Each `life` of a site's worker takes ports in an order of its own.
    """

    def __init__(self, config: DaemonsConfig, site: int, life: int) -> None:
        self._address = config.addressing.outgoing(site)
        self._keepalive_s = config.clock.real_s(config.network.tcp.keepalive_s)
        self._ports = SourcePorts(f"ports/{config.seed}/{site}/{life}")
        #: Each with the time until which it is kept, the earliest first.
        self._idle: dict[Endpoint, list[tuple[float, socket.socket]]] = {}
        self._lock = threading.Lock()

    def bound(self, kind: socket.SocketKind = socket.SOCK_STREAM) -> socket.socket:
        """A new socket, on a port that has not been used lately."""
        bound = socket.socket(type=kind)
        try:
            self._ports.bind(bound, self._address)
        except OSError:
            bound.close()
            raise
        if kind == socket.SOCK_STREAM:
            bound.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        return bound

    def take(self, source: Endpoint) -> socket.socket | None:
        """An idle connection that the source has not closed."""
        with self._lock:
            self._close_before(time.monotonic())
            idle = self._idle.get(source, [])
            while idle:
                _, connection = idle.pop()
                (closing := select.poll()).register(connection, select.POLLIN)
                if not closing.poll(0):
                    return connection
                connection.close()
        return None

    def keep(self, source: Endpoint, connection: socket.socket) -> None:
        if not self._keepalive_s:
            return connection.close()
        with self._lock:
            self._idle.setdefault(source, []).append((time.monotonic() + self._keepalive_s, connection))

    def close_idle(self) -> None:
        with self._lock:
            self._close_before(float("inf"))

    def _close_before(self, time_s: float) -> None:
        for idle in self._idle.values():
            while idle and idle[0][0] < time_s:
                idle.pop(0)[1].close()
