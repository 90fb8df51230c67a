"""Admission, as caches meet it. A reservation lasts as long as the conversation that asked for it."""

import math
import random
import threading
import time

from controller.channel import Conversation
from controller.config import ControllerConfig
from controller.openflow.flows import SLOTS, Flows, difference, is_for_a_stream, source_for, stream_flows
from controller.openflow.tables import Tables
from solvers.bandwidth.queue import AdmissionQueue, Stream, Ways, is_paced
from solvers.bandwidth.viewings import Ticket, UsualPaths
from solvers.messages import Admitted, AskToFetch, Ports, Ready, Refused
from solvers.net.network import Network
from solvers.online.chain import routing_key

_LINGER_S = 0.1


class Gate:
    """As it stands, it admits everything."""

    def __init__(self, config: ControllerConfig, tables: Tables) -> None:
        #: Until the replay starts, caches are filled over links that are not yet shaped.
        self.guarding = False
        self._catalogue, self._wiring, self._tables = config.online.catalogue, config.wiring, tables
        self._online = config.online
        self._clock, self._lock = config.clock, threading.Lock()

    def answer(self, asked: AskToFetch, cache: Conversation) -> None:
        cache.send(Admitted())

    def take_over(self) -> None:
        """From a controller that was killed."""

    def retry(self) -> None:
        """There may be new sources."""

    def change_network(self, network: Network) -> None:
        """Links have been cut or restored, or have new rates."""

    def report(self) -> dict[str, object] | None:
        return None

    def _source_of(self, site: int, key: int, port: int) -> int:
        """Where the switches send a connection from this port."""
        return source_for(self._tables.flows[site], routing_key(self._online, key), port)


class UsualPathGate(Gate):
    """A fetch takes the usual path to where the switches send it, if that has room."""

    def __init__(self, config: ControllerConfig, tables: Tables, network: Network) -> None:
        super().__init__(config, tables)
        self._room = UsualPaths(network, self._catalogue, waits=config.admission == "wait")
        self._askers: dict[Ticket, Conversation] = {}
        self._timer: threading.Timer | None = None

    def answer(self, asked: AskToFetch, cache: Conversation) -> None:
        source = self._source_of(asked.site, asked.key, asked.port)
        with self._lock:
            ticket = Ticket(asked.site, asked.key, source, asked.viewing, self._clock.now_s())
            self._askers[ticket] = cache
            self._tell(self._room.ask(ticket))
        try:
            cache.receive()
        finally:
            with self._lock:
                del self._askers[ticket]
                self._room.end(ticket)

    def retry(self) -> None:
        with self._lock:
            self._tell(self._room.retry(self._clock.now_s()))

    def change_network(self, network: Network) -> None:
        with self._lock:
            self._tell(self._room.change_network(network, self._clock.now_s()))

    def report(self) -> dict[str, object] | None:
        with self._lock:
            return self._room.report()

    def _tell(self, decided: list[Ticket]) -> None:
        for ticket in decided:
            if ticket.state == "admitted":
                self._askers[ticket].send(Admitted(wait_s=ticket.admitted_s - ticket.asked_s))
            else:
                self._askers[ticket].send(Refused(ticket.state == "cut off"))
        if self._timer:
            self._timer.cancel()
        if (after_s := self._room.next_retry_s - self._clock.now_s()) < math.inf:
            self._timer = threading.Timer(self._clock.real_s(after_s), self.retry)
            self._timer.daemon = True
            self._timer.start()


class PacedGate(Gate):
    """A fetch waits until some source has room, and gets paths of its own in the switches."""

    def __init__(self, config: ControllerConfig, tables: Tables, network: Network, online_ways: Ways) -> None:
        super().__init__(config, tables)
        rng = random.Random(f"routes/{config.seed}")

        def planned_ways(site: int, key: int) -> list[list[int]]:
            """A split route is drawn afresh each time that the stream is tried."""
            return [[self._source_of(site, key, rng.randrange(SLOTS))]]

        ways = planned_ways if config.planning else online_ways
        self._queue = AdmissionQueue(
            network, self._catalogue.files, ways, config.online.joins_fetches, config.below_bitrate
        )
        self._pinned: dict[Stream, dict[int, Flows]] = {}
        self._askers: dict[Stream, Conversation] = {}

    def answer(self, asked: AskToFetch, cache: Conversation) -> None:
        if not self.guarding:
            return super().answer(asked, cache)
        with self._lock:
            stream, decided = self._queue.ask(asked.site, asked.key, self._clock.now_s(), asked.from_origin)
            self._askers[stream] = cache
            self._tell(decided)
        try:
            # The cache speaks again only once it has been admitted.
            if isinstance(bound := cache.receive(), Ports):
                connections = {port: path.sites for port, path in zip(bound.ports, stream.paths, strict=True)}
                flows = stream_flows(self._wiring, self._catalogue.object_of[asked.key], connections)
                confirm = self._tables.send(difference({}, flows))
                self._pinned[stream] = flows
                confirm()
                cache.send(Ready())
                cache.receive()
        finally:
            with self._lock:
                del self._askers[stream]
                self._tell(self._queue.end(stream, self._clock.now_s()))
        # The streams that have just been let in need the switches first.
        time.sleep(_LINGER_S)
        self._unpin(stream)

    def take_over(self) -> None:
        """Reservations die with a controller, so their rules go too."""
        self.guarding, tables = True, self._tables.flows
        self._tables.apply(
            {site: [(match, None) for match in tables[site] if is_for_a_stream(match)] for site in tables}
        )

    def retry(self) -> None:
        with self._lock:
            self._tell(self._queue.retry(self._clock.now_s()))

    def change_network(self, network: Network) -> None:
        with self._lock:
            self._tell(self._queue.change_network(network, self._clock.now_s()))
        # A stream whose path has been cut carries on by the usual one.
        for stream in list(self._pinned):
            if any(network.cut.intersection(network.limits_along(path.sites)) for path in stream.paths):
                self._unpin(stream)

    def report(self) -> dict[str, object]:
        with self._lock:
            return self._queue.report()

    def _unpin(self, stream: Stream) -> None:
        self._tables.apply(difference(self._pinned.pop(stream, {}), {}))

    def _tell(self, decided: list[Stream]) -> None:
        for stream in decided:
            if stream.state == "admitted":
                parts, wait_s = [path.parts for path in stream.paths], stream.admitted_s - stream.asked_s
                self._askers[stream].send(
                    Admitted(parts, stream.hops, wait_s, stream.share, stream.head_start_s)
                )
            else:
                self._askers[stream].send(Refused(stream.state == "cut off"))


def gate_for(config: ControllerConfig, network: Network, tables: Tables, online_ways: Ways) -> Gate:
    if is_paced(config.admission, config.online.catalogue):
        return PacedGate(config, tables, network, online_ways)
    return Gate(config, tables) if config.admission == "off" else UsualPathGate(config, tables, network)
