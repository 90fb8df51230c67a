"""Unix sockets on which the controller hears from caches, in lines of JSON."""

import json
import socket
import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any


class Conversation:
    def __init__(self, connection: socket.socket) -> None:
        self._connection = connection
        self._lines = connection.makefile("rb")

    def hear(self) -> dict[str, Any] | None:
        """The next message, or None once the cache has gone. One that dies may leave half a line."""
        with suppress(ConnectionError):
            if (line := self._lines.readline()).endswith(b"\n"):
                message: dict[str, Any] = json.loads(line)
                return message
        return None

    def say(self, **fields: object) -> None:
        with suppress(ConnectionError):
            self._connection.sendall(json.dumps(fields).encode() + b"\n")

    def close(self) -> None:
        self._lines.close()
        self._connection.close()


def serve_conversations(
    path: str, handle: Callable[[Conversation], None], on_error: Callable[[Exception], None]
) -> None:
    """Listen from now on, with a thread for each connection."""
    listener = socket.socket(socket.AF_UNIX)
    Path(path).unlink(missing_ok=True)
    listener.bind(path)
    listener.listen(socket.SOMAXCONN)

    def converse(conversation: Conversation) -> None:
        try:
            handle(conversation)
        except Exception as error:
            on_error(error)
        finally:
            conversation.close()

    def accept() -> None:
        while True:
            threading.Thread(target=converse, args=(Conversation(listener.accept()[0]),), daemon=True).start()

    threading.Thread(target=accept, daemon=True).start()
