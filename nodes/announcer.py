"""Tells the controller's directory what a cache stores and loses, without holding up a request."""

import json
import socket
import threading
import time
from contextlib import suppress

_RETRY_S = 0.02


class Announcer:
    """A thread sends each change at once. Changes made while it is sending go together in the next notice."""

    def __init__(self, path: str, site: int) -> None:
        self._path = path
        self._site = site
        self._changed = threading.Condition()
        self._held: set[int] = set()
        self._unsent: set[int] = set()
        self._since_s = time.monotonic()
        self._connected = False
        threading.Thread(target=self._run, daemon=True).start()

    def note(self, obj: int, held: bool) -> None:
        with self._changed:
            (self._held.add if held else self._held.discard)(obj)
            if not self._unsent:
                self._since_s = time.monotonic()
            self._unsent.add(obj)
            self._changed.notify()

    def _run(self) -> None:
        while True:
            # The controller may not be listening yet. Each connection starts with the whole store.
            with suppress(OSError), socket.socket(socket.AF_UNIX) as connection:
                connection.connect(self._path)
                self._connected = True
                threading.Thread(target=self._await_goodbye, args=(connection.dup(),), daemon=True).start()
                connection.sendall(self._next_notice(whole=True))
                while self._connected:
                    connection.sendall(self._next_notice(whole=False))
            time.sleep(_RETRY_S)

    def _await_goodbye(self, connection: socket.socket) -> None:
        """The controller never speaks, so this returns when it has gone and a successor must be told."""
        with suppress(OSError), connection:
            connection.recv(1)
        with self._changed:
            self._connected = False
            self._changed.notify()

    def _next_notice(self, whole: bool) -> bytes:
        with self._changed:
            self._changed.wait_for(lambda: whole or self._unsent or not self._connected)
            notice = {
                "site": self._site,
                "held": sorted(self._held if whole else self._unsent & self._held),
                "gone": sorted(self._unsent - self._held),
                "whole": whole,
                "since_s": self._since_s,
            }
            self._unsent.clear()
        return json.dumps(notice).encode() + b"\n"
