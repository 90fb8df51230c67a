"""What a cache asks the controller, in lines of JSON: leave to fetch, and what the other caches hold."""

import json
import socket
import time
from collections.abc import Mapping
from contextlib import ExitStack, closing
from typing import Any

_RETRY_S = 0.05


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


def insist(
    path: str, question: Mapping[str, object], timeout_s: float, patient: bool
) -> tuple[Inquiry, dict[str, Any]]:
    """Ask until there is an answer, giving a controller that has gone `timeout_s` to come back.

    If `patient`, one that is there may take as long as it likes.
    """
    gone_s = None
    while True:
        try:
            with ExitStack() as unanswered:
                inquiry = unanswered.enter_context(closing(Inquiry(path, None if patient else timeout_s)))
                answer = inquiry.ask(**question)
                unanswered.pop_all()
                return inquiry, answer
        except (ConnectionError, FileNotFoundError):
            gone_s = gone_s or time.monotonic()
            if time.monotonic() > gone_s + timeout_s:
                raise
            time.sleep(_RETRY_S)


def group_view(path: str, site: int, obj: int, timeout_s: float) -> tuple[bool, set[int]]:
    """Whether another cache holds `obj`, and this one's replicas. With no answer, the cache is on its own."""
    try:
        with closing(Inquiry(path, timeout_s)) as inquiry:
            answer = inquiry.ask(site=site, object=obj)
    except OSError:
        return False, set()
    return answer["held_elsewhere"], set(answer["replicas"])
