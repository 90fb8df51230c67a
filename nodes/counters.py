"""What a daemon has moved, and what it is moving."""

import threading

from nodes.protocol import PURPOSES

_BYTE_COUNTERS = ("sent_to_viewers", "sent_to_caches", "fetched_from_origin", "fetched_from_caches")


class Counters:
    """Work leaves `active` only after its bytes are counted, so an idle daemon's figures are final."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._counts = dict.fromkeys(("active", "fetches", "fallbacks"), 0)
        self._bytes = {name: dict.fromkeys(PURPOSES, 0) for name in _BYTE_COUNTERS}

    def add(self, name: str, count: int = 1) -> None:
        with self._lock:
            self._counts[name] += count

    def add_bytes(self, name: str, purpose: str, count_bytes: int) -> None:
        with self._lock:
            self._bytes[name][purpose] += count_bytes

    def snapshot(self) -> dict[str, object]:
        with self._lock:
            return {**self._counts, **{name: dict(counts) for name, counts in self._bytes.items()}}
