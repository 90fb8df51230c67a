"""Writes the frames of some devices to a pcap file, until its input ends.

Runs as `python -m testbed.emulator.network.capture FILE DEVICE...`, and prints `ready` once it is listening.
"""

import select
import socket
import struct
import sys
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

from nodes.process.linux import deepen_buffer

_ALL_PROTOCOLS, _SO_TIMESTAMP = 3, 29
_SOL_PACKET, _PACKET_STATISTICS = 263, 6
_LARGEST_BYTES, _BUFFER_BYTES = 65535, 1 << 26
#: Version 2.4, with times in microseconds, of Ethernet frames.
_FILE_HEADER = struct.pack("IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, _LARGEST_BYTES, 1)


def capture(file: BinaryIO, devices: list[str]) -> int:
    """Returns how many frames it was too slow for."""
    wires = [socket.socket(socket.AF_PACKET, socket.SOCK_RAW) for _ in devices]
    for wire, device in zip(wires, devices, strict=True):
        wire.setsockopt(socket.SOL_SOCKET, _SO_TIMESTAMP, 1)
        deepen_buffer(wire, _BUFFER_BYTES)
        wire.bind((device, _ALL_PROTOCOLS))
        wire.setblocking(False)
    file.write(_FILE_HEADER)
    file.flush()
    print("ready", flush=True)
    is_over = False
    while not is_over:
        is_over, frames = bool(select.select([sys.stdin], [], [], 0.05)[0]), []
        for wire in wires:
            # It ends when there is nothing to read, or the link has been cut.
            with suppress(OSError):
                while True:
                    frame, [(_, _, stamp)], _, _ = wire.recvmsg(_LARGEST_BYTES, 64)
                    frames.append((struct.unpack("ll", stamp), frame))
        for stamp_us, frame in sorted(frames, key=lambda each: each[0]):
            file.write(struct.pack("IIII", *stamp_us, len(frame), len(frame)) + frame)
        file.flush()
    return sum(struct.unpack("II", each.getsockopt(_SOL_PACKET, _PACKET_STATISTICS, 8))[1] for each in wires)


if __name__ == "__main__":
    with Path(sys.argv[1]).open("wb") as output:
        lost = capture(output, sys.argv[2:])
    sys.exit(f"{lost:,} frames are missing from {sys.argv[1]}" if lost else 0)
