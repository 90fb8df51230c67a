"""The bytes of every object, as a seeded function of object and offset."""

import random
from hashlib import blake2b

BLOCK_BYTES = 1 << 16
_POOL_STARTS = 1 << 20
_STAMP_BYTES = 16


class Content:
    """Each block is a hash of its place, then a cut from a random pool at an offset the hash gives."""

    def __init__(self, seed: int) -> None:
        self._seed = seed
        self._pool = memoryview(random.Random(f"content/{seed}").randbytes(_POOL_STARTS + BLOCK_BYTES))

    def read(self, obj: int, offset: int, count_bytes: int) -> bytes:
        pieces: list[bytes | memoryview] = []
        while count_bytes > 0:
            block, start = divmod(offset, BLOCK_BYTES)
            stop = min(BLOCK_BYTES, start + count_bytes)
            stamp = blake2b(b"%d/%d/%d" % (self._seed, obj, block), digest_size=_STAMP_BYTES).digest()
            cut = int.from_bytes(stamp[:4], "big") % _POOL_STARTS
            pieces += stamp[start:stop], self._pool[cut + max(start, _STAMP_BYTES) : cut + stop]
            offset += stop - start
            count_bytes -= stop - start
        return b"".join(pieces)

    def matches(self, obj: int, offset: int, data: bytes) -> bool:
        return data == self.read(obj, offset, len(data))
