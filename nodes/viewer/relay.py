"""Takes the connections of viewers who have failed over from their access links onto their site's links.

It passes bytes on unread, as the site's router would.
"""

import socket
import threading
from contextlib import suppress

from nodes.config import Endpoint, LoadConfig
from nodes.process.linux import enter_namespace

_PIECE_BYTES = 1 << 18


def start_relays(config: LoadConfig) -> dict[tuple[int, int], int]:
    """Returns the port of each, by its site and the fallback that it leads to."""
    ports: dict[tuple[int, int], int] = {}

    def listen(site: int, fallback: int, listening: threading.Event) -> None:
        enter_namespace(config.namespaces[site])
        listener = socket.create_server(("", 0), backlog=4096)
        ports[site, fallback] = listener.getsockname()[1]
        listening.set()
        while True:
            ends = listener.accept()[0], config.addressing.of_site(fallback)
            threading.Thread(target=_connect, args=ends, daemon=True).start()

    for site, fallbacks in config.audience.fallbacks.items():
        for fallback in fallbacks if site in config.namespaces else ():
            threading.Thread(
                target=listen, args=(site, fallback, listening := threading.Event()), daemon=True
            ).start()
            if not listening.wait(config.timeout_s):
                raise RuntimeError("a relay for fail-over did not start")
    return ports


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
