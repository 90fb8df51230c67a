"""What a cache fetches before its viewer asks.

Such a file waits outside the store. The request that claims it is a miss whose fetch began early, so
prefetch changes how long viewers wait, and is not counted as hits.
"""

from solvers.cache.commands import Asker
from solvers.model import RANGES, Catalogue

#: A file waits for this long, and for twice the playing time of all that is fetched ahead.
_GRACE_S = 30.0


def keys_ahead(catalogue: Catalogue, key: int, asker: Asker, depth: int) -> list[int]:
    """A player's own word on what it wants next counts, unless the response under way has chunks left."""
    keys = _following(catalogue, key, asker.stop_key, depth)
    if asker.next_key is not None and (asker.stop_key is None or not keys):
        return [asker.next_key, *_following(catalogue, asker.next_key, None, depth - 1)]
    return keys


def waiting_s(catalogue: Catalogue, key: int, depth: int) -> float:
    files = catalogue.files
    return _GRACE_S + 2 * depth * float(8 * files.size_bytes[key] / files.bitrate_bps[key])


def _following(catalogue: Catalogue, key: int, stop: int | None, depth: int) -> list[int]:
    """In the same track, short of the key at which the viewer's range stops."""
    parts, object_of = catalogue.parts, catalogue.object_of
    if not parts or (parts.of.live and catalogue.file_part(key).title in parts.of.live):
        return []
    keys = []
    for each in range(key + 1, min(key + 1 + depth, len(parts.of.start_s) if stop is None else stop)):
        obj = object_of[each]
        if obj != object_of[each - 1] and parts.of.slot_of[obj] % RANGES == 0:
            break
        keys.append(each)
    return keys
