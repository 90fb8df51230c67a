"""Delay and loss for kernels without netem: frames read from one tap are written, later, to another.

Runs as `python -m testbed.emulator.network.delay_line LINES_FILE SEED WAIT_FILE TICK`, and inherits the
open taps.
"""

import errno
import fcntl
import json
import mmap
import os
import random
import select
import struct
import sys
import time
from collections.abc import Sequence
from heapq import heappop, heappush
from itertools import count
from pathlib import Path
from typing import NamedTuple

_TUNSETIFF = 0x400454CA
_TAP_WITHOUT_PACKET_INFO = 0x0002 | 0x1000
# A processor that has slept for long is slow to wake, so a long wait ends early and a short one follows.
_LONG_WAIT_S = 0.002
_WAKE_EARLY_S = 0.0004
_LARGEST_FRAME_BYTES = 65536
_WAITS = struct.Struct("qd")


class Line(NamedTuple):
    """One direction of a link, between two open taps.

    That of a site's access links has a delay and a loss for each slot, whose number plus 1 is at `slot_at`.
    """

    entrance: int
    exit: int
    delays_s: Sequence[float]
    losses: Sequence[float]
    slot_at: int = 0


def open_tap(name: str) -> int:
    descriptor = os.open("/dev/net/tun", os.O_RDWR | os.O_NONBLOCK)
    fcntl.ioctl(descriptor, _TUNSETIFF, struct.pack("16sH22x", name.encode(), _TAP_WITHOUT_PACKET_INFO))
    return descriptor


def mean_wait_s(wait_file: Path) -> float:
    """How long a frame waited to be read, at most: the time since the line last had nothing to read."""
    frames, waited_s = _WAITS.unpack(wait_file.read_bytes()) if wait_file.exists() else (0, 0.0)
    return float(waited_s / max(1, frames))


def carry(lines: list[Line], rng: random.Random, waits: mmap.mmap, tick_s: float) -> None:
    """With a tick, frames are carried in batches, which saves most of the switches' time as well.

    A frame waits half a tick on average at each end, which is taken off its delay.
    """
    by_entrance = {line.entrance: line for line in lines}
    poller = select.epoll()
    for entrance in by_entrance:
        poller.register(entrance, select.EPOLLIN)
    in_flight: list[tuple[float, int, int, bytes]] = []
    order = count()
    frames, waited_s, idle_s = 0, 0.0, 0.0
    while True:
        if not (ready := poller.poll(0)) and tick_s and in_flight:
            time.sleep(tick_s)
            ready, idle_s = poller.poll(0), time.monotonic()
        elif not ready:
            # epoll rounds a timeout up to milliseconds, and select does not.
            timeout_s = max(0.0, in_flight[0][0] - time.monotonic()) if in_flight else None
            if timeout_s and timeout_s > _LONG_WAIT_S:
                timeout_s -= _WAKE_EARLY_S
            ready = poller.poll(0) if select.select([poller], [], [], timeout_s)[0] else []
            idle_s = time.monotonic()
        for entrance, _ in ready:
            line = by_entrance[entrance]
            frame = os.read(entrance, _LARGEST_FRAME_BYTES)
            at = line.slot_at
            slot = ((frame[at] << 8 | frame[at + 1]) - 1) % len(line.losses) if at else 0
            if rng.random() >= line.losses[slot]:
                due_s = time.monotonic() + line.delays_s[slot] - tick_s
                heappush(in_flight, (due_s, next(order), line.exit, frame))
        now_s = time.monotonic()
        frames, waited_s = frames + len(ready), waited_s + len(ready) * (now_s - idle_s)
        _WAITS.pack_into(waits, 0, frames, waited_s)
        while in_flight and in_flight[0][0] <= now_s:
            _, _, tap, frame = heappop(in_flight)
            try:
                os.write(tap, frame)
            except OSError as error:
                # That is what a tap says once its link has been cut.
                if error.errno != errno.EIO:
                    raise


if __name__ == "__main__":
    Path(sys.argv[3]).write_bytes(bytes(_WAITS.size))
    with Path(sys.argv[3]).open("r+b") as file:
        carry(
            [Line(*line) for line in json.loads(Path(sys.argv[1]).read_bytes())],
            random.Random(sys.argv[2]),
            mmap.mmap(file.fileno(), 0),
            float(sys.argv[4]),
        )
