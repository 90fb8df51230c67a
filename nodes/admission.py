"""Asking the controller for room on the links before a fetch."""

import json
import socket
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def reservation(path: str, site: int, obj: int, port: int, timeout_s: float) -> Iterator[bool]:
    """Whether the fetch from `port` is admitted. Leaving, or dying, gives the room back."""
    with socket.socket(socket.AF_UNIX) as connection:
        connection.settimeout(timeout_s)
        connection.connect(path)
        connection.sendall(json.dumps({"site": site, "object": obj, "port": port}).encode() + b"\n")
        with connection.makefile("rb") as lines:
            admitted = json.loads(lines.readline())["admitted"]
        yield admitted
