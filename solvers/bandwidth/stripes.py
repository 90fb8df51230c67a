"""How a stream's bytes are dealt out between its paths.

A stream on several paths is cut into blocks of 1,448 bytes, one frame each, and every 16 blocks are dealt out
between the paths. A header cannot list millions of blocks, so each connection asks in a range unit of our
own: `Range: stripes=0-:1:3:5` is blocks 1, 3 and 5 of every 16, counted from byte 0 on. The answer is a 206
with `Content-Range: stripes 0-:1:3:5/SIZE`. The source sends each block when playback would reach it. Its
eviction policy is told of one request, that of the connection with block 0.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from solvers.bandwidth.reservations import PARTS
from solvers.net.frames import PAYLOAD_BYTES

#: A block fills one frame, so that no path carries more headers than it reserved.
BLOCK_BYTES = PAYLOAD_BYTES
PERIOD_BYTES = PARTS * BLOCK_BYTES


@dataclass(frozen=True)
class Stripe:
    """Of every PARTS blocks of an object from byte `start` on, those at the places in `slots`, which rise."""

    start: int
    slots: tuple[int, ...]

    def blocks(self, size_bytes: int) -> Iterator[range]:
        for period in range(self.start, size_bytes, PERIOD_BYTES):
            yield from self._blocks_of(period, size_bytes)

    def count_bytes(self, size_bytes: int) -> int:
        periods, rest_bytes = divmod(size_bytes - self.start, PERIOD_BYTES)
        last = self._blocks_of(size_bytes - rest_bytes, size_bytes)
        return periods * len(self.slots) * BLOCK_BYTES + sum(map(len, last))

    def _blocks_of(self, period: int, size_bytes: int) -> Iterator[range]:
        for slot in self.slots:
            if (first := period + slot * BLOCK_BYTES) < size_bytes:
                yield range(first, min(first + BLOCK_BYTES, size_bytes))


def deal(parts: Sequence[int]) -> list[int]:
    """The path of each slot. A path's slots are evenly spread, so that it carries an even rate."""
    turns = (((turn + 0.5) / count, path) for path, count in enumerate(parts) for turn in range(count))
    return [path for _, path in sorted(turns)]
