"""What a daemon has moved, and what it is moving."""

import threading
from collections import Counter

from nodes.http.protocol import PURPOSES

#: Bytes are undelivered if they were counted as sent, and the connection ended before they had arrived.
#: They are unclaimed if they were fetched ahead, and no viewer has asked for them.
_BYTE_COUNTERS = (
    *("sent_to_viewers", "sent_to_caches", "undelivered_to_viewers", "undelivered_to_caches"),
    *("fetched_from_origin", "fetched_from_caches", "unclaimed"),
)
#: The connections that caches opened to this site, and the requests that they made.
PEER_COUNTERS = ("peer_connections", "peer_requests")
_MOST_KINDS_OF_FAULT = 20


class Counters:
    """Work leaves `active` only after its bytes are counted, so an idle daemon's figures are final."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._counts: dict[str, float] = dict.fromkeys(
            ("active", "fetches", "fallbacks", "acted_alone", "admissions", "admission_lag_s"), 0
        )
        self._tables: dict[str, Counter[str]] = {
            **{name: Counter(dict.fromkeys(PURPOSES, 0)) for name in (*_BYTE_COUNTERS, *PEER_COUNTERS)},
            **{name: Counter() for name in ("delivered_to_site", "fetched_from_site", "faults")},
        }

    def add(self, name: str, count: float = 1) -> None:
        with self._lock:
            self._counts[name] += count

    def add_bytes(self, name: str, key: object, count_bytes: int) -> None:
        """`key` is a purpose, or the site at the other end."""
        with self._lock:
            self._tables[name][str(key)] += count_bytes

    def add_fetch(self, purpose: str, opens_connection: bool) -> None:
        """A cache has asked this site for something."""
        with self._lock:
            for name in PEER_COUNTERS[not opens_connection :]:
                self._tables[name][purpose if purpose in PURPOSES else "measured"] += 1

    def add_fault(self, cause: str | None) -> None:
        """Something other than the network made a transfer fail, so the run is not valid."""
        with self._lock:
            faults = self._tables["faults"]
            if cause:
                faults[cause if cause in faults or len(faults) < _MOST_KINDS_OF_FAULT else "others"] += 1

    def snapshot(self) -> dict[str, object]:
        with self._lock:
            return {**self._counts, **{name: dict(counts) for name, counts in self._tables.items()}}
