"""Delay and loss for kernels without netem: frames read from one tap are written, later, to another.

Runs as `python -m testbed.emulator.delay_line LINES_JSON SEED`, and inherits the open taps.
"""

import errno
import fcntl
import json
import os
import random
import select
import struct
import sys
import time
from heapq import heappop, heappush
from itertools import count
from typing import NamedTuple

_TUNSETIFF = 0x400454CA
_TAP_WITHOUT_PACKET_INFO = 0x0002 | 0x1000
# A processor that has slept for long is slow to wake, so a long wait ends early and a short one follows.
_LONG_WAIT_S = 0.002
_WAKE_EARLY_S = 0.0004
_LARGEST_FRAME_BYTES = 65536


class Line(NamedTuple):
    """One direction of a link, between two open taps."""

    entrance: int
    exit: int
    delay_s: float
    loss: float


def open_tap(name: str) -> int:
    descriptor = os.open("/dev/net/tun", os.O_RDWR | os.O_NONBLOCK)
    fcntl.ioctl(descriptor, _TUNSETIFF, struct.pack("16sH22x", name.encode(), _TAP_WITHOUT_PACKET_INFO))
    return descriptor


def carry(lines: list[Line], rng: random.Random) -> None:
    by_entrance = {line.entrance: line for line in lines}
    poller = select.epoll()
    for entrance in by_entrance:
        poller.register(entrance, select.EPOLLIN)
    in_flight: list[tuple[float, int, int, bytes]] = []
    order = count()
    while True:
        # epoll rounds a timeout up to milliseconds, and select does not.
        timeout_s = max(0.0, in_flight[0][0] - time.monotonic()) if in_flight else None
        if timeout_s and timeout_s > _LONG_WAIT_S:
            timeout_s -= _WAKE_EARLY_S
        if select.select([poller], [], [], timeout_s)[0]:
            for entrance, _ in poller.poll(0):
                line = by_entrance[entrance]
                frame = os.read(entrance, _LARGEST_FRAME_BYTES)
                if rng.random() >= line.loss:
                    heappush(in_flight, (time.monotonic() + line.delay_s, next(order), line.exit, frame))
        now_s = time.monotonic()
        while in_flight and in_flight[0][0] <= now_s:
            _, _, tap, frame = heappop(in_flight)
            try:
                os.write(tap, frame)
            except OSError as error:
                # That is what a tap says once its link has been cut.
                if error.errno != errno.EIO:
                    raise


if __name__ == "__main__":
    carry([Line(*line) for line in json.loads(sys.argv[1])], random.Random(sys.argv[2]))
