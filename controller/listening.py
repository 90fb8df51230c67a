"""Unix sockets on which the controller hears from caches."""

import socket
import threading
from collections.abc import Callable
from contextlib import suppress


def serve_connections(path: str, handle: Callable[[socket.socket], None]) -> None:
    """Listen from now on, with a thread for each connection."""
    listener = socket.socket(socket.AF_UNIX)
    listener.bind(path)
    listener.listen(socket.SOMAXCONN)

    def converse(connection: socket.socket) -> None:
        with suppress(ConnectionError), connection:
            handle(connection)

    def accept() -> None:
        while True:
            threading.Thread(target=converse, args=(listener.accept()[0],), daemon=True).start()

    threading.Thread(target=accept, daemon=True).start()
