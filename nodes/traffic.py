"""Cross traffic: `python -P -m nodes.traffic CONFIG.pickle`.

It prints `ready` and starts its clock on reading a line. When its input closes it stops, and prints the
payload that it sent to each site, as JSON.
"""

import json
import pickle
import socket
import struct
import sys
import threading
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path

from nodes.config import TrafficConfig
from nodes.process.linux import enter_namespace, raise_open_file_limit
from solvers.net.addresses import site_address
from solvers.net.frames import FRAME_BYTES, PAYLOAD_BYTES
from solvers.net.tcp import CrossTraffic

#: With the Ethernet, IP and UDP headers, it fills a frame.
_DATAGRAM = bytes(FRAME_BYTES - 42)
_BLOCK = bytes(1 << 16)
_SHORTEST_SLEEP_S, _RECHECK_S = 0.001, 0.1
_RESET_ON_CLOSE = struct.pack("ii", 1, 0)


class Sender:
    """One stream of datagrams, or one greedy flow, with the socket that takes it."""

    def __init__(self, config: TrafficConfig, traffic: CrossTraffic) -> None:
        self.traffic, self.sent_bytes = traffic, 0
        self._clock = config.clock
        kind = socket.SOCK_STREAM if traffic.flows else socket.SOCK_DGRAM
        enter_namespace(config.namespaces[traffic.site])
        self._sink = socket.socket(type=kind)
        self._sink.bind((site_address(traffic.site), 0))
        if traffic.flows:
            self._sink.listen()
            threading.Thread(target=self._drain, daemon=True).start()
        enter_namespace(config.namespaces[traffic.source])
        self._socket = socket.socket(type=kind)

    def run(self, zero_s: float, stopping: threading.Event) -> None:
        def now_s() -> float:
            return self._clock.now_s() - zero_s

        def goes_on() -> bool:
            return not stopping.is_set() and now_s() < self.traffic.end_s

        if stopping.wait(self._clock.real_s(max(0.0, self.traffic.start_s - now_s()))):
            return
        with self._socket:
            (self._send_greedily if self.traffic.flows else partial(self._send_steadily, stopping))(goes_on)

    def _send_steadily(self, stopping: threading.Event, goes_on: Callable[[], bool]) -> None:
        interval_s, due_s = FRAME_BYTES * 8 / self.traffic.rate_bps, self._clock.now_s()
        sink = self._sink.getsockname()
        while goes_on():
            if (early_s := due_s - self._clock.now_s()) > 0:
                stopping.wait(max(self._clock.real_s(early_s), _SHORTEST_SLEEP_S))
            else:
                self._socket.sendto(_DATAGRAM, sink)
                due_s, self.sent_bytes = due_s + interval_s, self.sent_bytes + PAYLOAD_BYTES

    def _send_greedily(self, goes_on: Callable[[], bool]) -> None:
        """Little waits in the socket, and that is dropped at the end."""
        connection = self._socket
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NOTSENT_LOWAT, len(_BLOCK))
        connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, _RESET_ON_CLOSE)
        connection.settimeout(_RECHECK_S)
        with suppress(TimeoutError):
            connection.connect(self._sink.getsockname())
        while goes_on():
            with suppress(TimeoutError):
                self.sent_bytes += connection.send(_BLOCK)

    def _drain(self) -> None:
        with suppress(OSError), self._sink.accept()[0] as connection:
            while connection.recv(len(_BLOCK)):
                pass


def main(config: TrafficConfig) -> None:
    raise_open_file_limit()
    senders = [Sender(config, each) for each in config.traffic for _ in range(each.flows or 1)]
    print("ready", flush=True)
    sys.stdin.readline()
    zero_s, stopping = config.clock.now_s() - config.start_s, threading.Event()
    threads = [threading.Thread(target=sender.run, args=(zero_s, stopping)) for sender in senders]
    for thread in threads:
        thread.start()
    sys.stdin.read()
    stopping.set()
    sent_bytes: Counter[int] = Counter()
    for thread, sender in zip(threads, senders, strict=True):
        thread.join()
        sent_bytes[sender.traffic.site] += sender.sent_bytes
    print(json.dumps(list(sent_bytes.items())))


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit("usage: python -P -m nodes.traffic CONFIG.pickle")
    main(pickle.loads(Path(sys.argv[1]).read_bytes()))
