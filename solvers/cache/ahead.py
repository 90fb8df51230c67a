"""What a cache fetches before its viewer asks.

Such a file waits outside the store. The request that claims it is a miss whose fetch began early, so
prefetch changes how long viewers wait, and is not counted as hits.
"""

from collections.abc import Iterator
from typing import Generic, TypeVar

from solvers.model import RANGES, Catalogue

#: A file waits for this long, and for twice the playing time of all that is fetched ahead.
_GRACE_S = 30.0

Fetch = TypeVar("Fetch")


class Ahead(Generic[Fetch]):
    """Fetches by cache key, under way or whole, that no viewer has claimed."""

    def __init__(self, catalogue: Catalogue, depth: int) -> None:
        self.depth, self._catalogue = depth, catalogue
        self._waiting: dict[int, tuple[Fetch, float]] = {}

    def __contains__(self, key: int) -> bool:
        return key in self._waiting

    def after(self, key: int, stop: int | None = None) -> Iterator[int]:
        """The files that follow in the same track, short of the key at which the viewer's range stops."""
        parts, object_of = self._catalogue.parts, self._catalogue.object_of
        if not parts or (parts.of.live and self._catalogue.file_part(key).title in parts.of.live):
            return
        stop = len(parts.of.start_s) if stop is None else stop
        for each in range(key + 1, min(key + 1 + self.depth, stop)):
            obj = object_of[each]
            if obj != object_of[each - 1] and parts.of.slot_of[obj] % RANGES == 0:
                return
            yield each

    def add(self, key: int, fetch: Fetch, now_s: float) -> None:
        files = self._catalogue.files
        length_s = float(8 * files.size_bytes[key] / files.bitrate_bps[key])
        self._waiting[key] = fetch, now_s + _GRACE_S + 2 * self.depth * length_s

    def take(self, key: int) -> Fetch | None:
        return self._waiting.pop(key)[0] if key in self._waiting else None

    def forget(self, key: int, fetch: Fetch) -> None:
        if key in self._waiting and self._waiting[key][0] is fetch:
            del self._waiting[key]

    def take_stale(self, now_s: float) -> list[Fetch]:
        stale = [key for key, (_, until_s) in self._waiting.items() if until_s < now_s]
        return [self._waiting.pop(key)[0] for key in stale]
