"""Takes the connections of viewers who have failed over from their access links onto their site's links.

It passes bytes on unread, as the site's router would.
"""

import socket
import threading
from concurrent.futures import Future
from contextlib import suppress

from nodes.config import Endpoint, LoadConfig
from nodes.process.linux import enter_namespace

_PIECE_BYTES = 1 << 18


def start_relays(config: LoadConfig) -> dict[tuple[int, int], int]:
    """Returns the port of each, by its site and the fallback that it leads to."""
    return {
        (site, fallback): start_relay(config.namespaces[site], ("", 0), config.addressing.of_site(fallback))
        for site, fallbacks in config.audience.fallbacks.items()
        for fallback in fallbacks
        if site in config.namespaces
    }


def start_relay(namespace: str | None, address: Endpoint, target: Endpoint) -> int:
    """Returns its port."""
    port: Future[int] = Future()

    def listen() -> None:
        try:
            enter_namespace(namespace)
            listener = socket.create_server(address, backlog=4096)
        except OSError as error:
            return port.set_exception(error)
        port.set_result(listener.getsockname()[1])
        while True:
            threading.Thread(target=_connect, args=(listener.accept()[0], target), daemon=True).start()

    threading.Thread(target=listen, daemon=True).start()
    return port.result()


def _connect(viewer: socket.socket, fallback: Endpoint) -> None:
    with viewer, suppress(OSError), socket.create_connection(fallback) as server:
        (answers := threading.Thread(target=_pass_on, args=(server, viewer), daemon=True)).start()
        _pass_on(viewer, server)
        answers.join()


def _pass_on(source: socket.socket, destination: socket.socket) -> None:
    """When either way ends, both do."""
    with suppress(OSError):
        destination.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        while piece := source.recv(_PIECE_BYTES):
            destination.sendall(piece)
    with suppress(OSError):
        destination.shutdown(socket.SHUT_RDWR)
