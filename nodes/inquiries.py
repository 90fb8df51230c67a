"""What a cache asks the controller, in lines of JSON: leave to fetch, and what the other caches hold."""

import json
import socket
from contextlib import closing
from typing import Any


class Inquiry:
    """A connection to one of the controller's sockets. Closing it, or dying, gives back what it reserved."""

    def __init__(self, path: str, timeout_s: float | None) -> None:
        self._connection = socket.socket(socket.AF_UNIX)
        self._lines = self._connection.makefile("rb")
        try:
            self._connection.settimeout(timeout_s)
            self._connection.connect(path)
        except OSError:
            self.close()
            raise

    def ask(self, **fields: object) -> dict[str, Any]:
        self._connection.sendall(json.dumps(fields).encode() + b"\n")
        if not (line := self._lines.readline()).endswith(b"\n"):
            raise ConnectionError("the controller did not answer")
        answer: dict[str, Any] = json.loads(line)
        return answer

    def close(self) -> None:
        self._lines.close()
        self._connection.close()


def group_view(path: str, site: int, obj: int, timeout_s: float) -> tuple[bool, set[int]]:
    """Whether another cache holds `obj`, and this one's replicas. With no answer, the cache is on its own."""
    try:
        with closing(Inquiry(path, timeout_s)) as inquiry:
            answer = inquiry.ask(site=site, object=obj)
    except OSError:
        return False, set()
    return answer["held_elsewhere"], set(answer["replicas"])
