"""Admission, as caches meet it. A reservation lasts as long as the connection that asked for it."""

import random
import threading
import time
from collections.abc import Callable

from controller.flows import SLOTS, Changes, Flows, difference, stream_flows
from controller.listening import Conversation
from controller.wiring import Wiring
from solvers.admission.queue import AdmissionQueue, Stream, Ways
from solvers.admission.reservations import Reservations
from solvers.model import Catalogue
from solvers.network import Network

_LINGER_S = 0.1

#: Where the switches send a site's connection for an object, from a given port.
SourceOf = Callable[[int, int, int], int]


class RejectingGate:
    """A fetch takes the usual path to where the switches send it, if that has room now."""

    def __init__(self, network: Network, catalogue: Catalogue, source_of: SourceOf) -> None:
        self._bitrate_bps = catalogue.bitrate_bps
        self._source_of = source_of
        self._reservations = Reservations(network)
        self._lock = threading.Lock()

    def answer(self, cache: Conversation) -> None:
        if not (asked := cache.hear()):
            return
        stretch = asked["site"], self._source_of(asked["site"], asked["object"], asked["port"])
        bitrate_bps = float(self._bitrate_bps[asked["object"]])
        with self._lock:
            paths = self._reservations.reserve(stretch, bitrate_bps)
            cut_off = not self._reservations.network.reaches(*stretch)
        cache.say(admitted=bool(paths), cut_off=cut_off)
        cache.hear()
        with self._lock:
            self._reservations.release(paths or (), bitrate_bps)

    def change_network(self, network: Network) -> None:
        with self._lock:
            self._reservations.network = network


class WaitingGate:
    """A fetch waits until some source has room, and gets paths of its own in the switches."""

    def __init__(self, wiring: Wiring, queue: AdmissionQueue, send: Callable[[Changes], object]) -> None:
        #: Until the replay starts, caches are filled over links that are not yet shaped.
        self.guarding = False
        self._wiring = wiring
        self._send = send
        self._queue = queue
        self._pinned: dict[Stream, dict[int, Flows]] = {}
        self._askers: dict[Stream, Conversation] = {}
        self._lock = threading.Lock()

    def answer(self, cache: Conversation) -> None:
        if not (asked := cache.hear()):
            return
        if not self.guarding:
            cache.say(admitted=True)
            return
        with self._lock:
            stream, decided = self._queue.ask(
                asked["site"], asked["object"], time.monotonic(), asked["origin"]
            )
            self._askers[stream] = cache
            self._tell(decided)
        try:
            # The cache speaks again only once it has been admitted.
            if bound := cache.hear():
                connections = {
                    port: path.sites for port, path in zip(bound["ports"], stream.paths, strict=True)
                }
                flows = stream_flows(self._wiring, stream.obj, connections)
                self._send(difference({}, flows))
                self._pinned[stream] = flows
                cache.say(ready=True)
                cache.hear()
        finally:
            with self._lock:
                del self._askers[stream]
                self._tell(self._queue.end(stream, time.monotonic()))
        # The streams that have just been let in need the switches first.
        time.sleep(_LINGER_S)
        self._send(difference(self._pinned.pop(stream, {}), {}))

    def retry(self) -> None:
        with self._lock:
            self._tell(self._queue.retry(time.monotonic()))

    def change_network(self, network: Network) -> None:
        with self._lock:
            self._tell(self._queue.change_network(network, time.monotonic()))
        # A stream whose path has been cut carries on by the usual one.
        for stream in list(self._pinned):
            if any(network.cut.intersection(network.limits_along(path.sites)) for path in stream.paths):
                self._send(difference(self._pinned.pop(stream, {}), {}))

    def report(self) -> dict[str, object]:
        with self._lock:
            return self._queue.report()

    def _tell(self, decided: list[Stream]) -> None:
        for stream in decided:
            if stream.state == "admitted":
                parts = [path.parts for path in stream.paths]
                wait_s = stream.admitted_s - stream.asked_s
                self._askers[stream].say(admitted=True, parts=parts, hops=stream.hops, wait_s=wait_s)
            else:
                self._askers[stream].say(admitted=False, cut_off=stream.state == "cut off")


def planned_ways(source_of: SourceOf, seed: int) -> Ways:
    """The plan's route. A split one is drawn afresh each time that the stream is tried."""
    rng = random.Random(f"routes/{seed}")
    return lambda site, obj: [[source_of(site, obj, rng.randrange(SLOTS))]]
