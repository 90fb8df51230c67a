"""Admission, as the simulator's fetches meet it. `controller/admission.py` is the emulator's side."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Final, TypeAlias

from solvers.bandwidth.queue import AdmissionQueue, Stream
from solvers.bandwidth.viewings import Ticket, UsualPaths, needs_room
from solvers.net.frames import HEADER_BYTES
from solvers.net.network import Network
from solvers.online.chain import candidate_chains
from testbed.netsim.interface import NONE
from testbed.simulator.caches import Caches
from testbed.simulator.legs import Leg

if TYPE_CHECKING:
    from testbed.netsim.flows.model import FlowNetwork

#: In place of a sender.
NO_WAY: Final = -1
NO_ROOM: Final = -2
#: The legs that have just been admitted or refused, with their senders.
Decided: TypeAlias = list[tuple[Leg, int]]


class Gate:
    """As it stands, it admits everything."""

    def ask(self, leg: Leg, source: int, now_s: float) -> Decided | None:
        """For the `source` that the switch gave. None if the leg needs no room."""
        return None

    def release(self, leg: Leg) -> None:
        """Its attempt is over. The room stays unused until the next decision."""

    def end(self, leg: Leg) -> None:
        """And so is its transfer."""
        self.release(leg)

    def retry(self, now_s: float) -> Decided:
        return []

    def change_network(self, network: Network, now_s: float) -> Decided:
        return []

    def reserved_path(self, leg: Leg, now_s: float) -> int:
        """NONE for the usual one."""
        return NONE

    def report(self) -> Mapping[str, object] | None:
        return None


class UsualPathGate(Gate):
    """`retry_at` is told when there may be room."""

    def __init__(self, caches: Caches, waits: bool, retry_at: Callable[[float], None]) -> None:
        self._room = UsualPaths(caches.network, caches.strategy.catalogue, waits)
        self._tickets: dict[Leg, Ticket] = {}
        self._waiting: dict[Ticket, Leg] = {}
        self._retry_at, self._retry_s = retry_at, math.inf

    def ask(self, leg: Leg, source: int, now_s: float) -> Decided | None:
        if not needs_room(leg.fetch):
            return None
        self._tickets[leg] = ticket = Ticket(leg.site, leg.fetch.key, source, leg.fetch.asker.viewing, now_s)
        self._waiting[ticket] = leg
        return self._legs_of(self._room.ask(ticket))

    def release(self, leg: Leg) -> None:
        if ticket := self._tickets.pop(leg, None):
            self._waiting.pop(ticket, None)
            self._room.end(ticket)

    def retry(self, now_s: float) -> Decided:
        if now_s < self._retry_s:
            return []
        self._retry_s = math.inf
        return self._legs_of(self._room.retry(now_s))

    def change_network(self, network: Network, now_s: float) -> Decided:
        return self._legs_of(self._room.change_network(network, now_s))

    def report(self) -> Mapping[str, object] | None:
        return self._room.report()

    def _legs_of(self, tickets: list[Ticket]) -> Decided:
        if self._room.next_retry_s < self._retry_s:
            self._retry_s = self._room.next_retry_s
            self._retry_at(self._retry_s)
        decided = []
        for ticket in tickets:
            leg = self._waiting.pop(ticket)
            if leg.admitted_s == -math.inf and ticket.state == "admitted":
                leg.admitted_s = ticket.admitted_s
            decided.append((leg, ticket.source if ticket.state == "admitted" else _refusal(ticket.state)))
        return decided


class PacedGate(Gate):
    """A stream that has been admitted flows at its bitrate."""

    def __init__(self, caches: Caches, network: "FlowNetwork", below_bitrate: bool) -> None:
        self._caches, self._network, self._files = caches, network, caches.strategy.catalogue.files
        joins = caches.strategy.joins_fetches
        self._queue = AdmissionQueue(caches.network, self._files, self._ways, joins, below_bitrate)
        self._streams: dict[Leg, Stream] = {}
        self._legs: dict[Stream, Leg] = {}
        #: A transfer that is resumed moves to a new path.
        self._paths: dict[Leg, list[int]] = {}

    def ask(self, leg: Leg, source: int, now_s: float) -> Decided | None:
        stream, decided = self._queue.ask(leg.site, leg.fetch.key, now_s, leg.fetch.from_origin)
        self._streams[leg], self._legs[stream] = stream, leg
        return self._legs_of(decided)

    def release(self, leg: Leg) -> None:
        if stream := self._streams.pop(leg, None):
            del self._legs[stream]
            self._queue.withdraw(stream)
        for path in self._paths.get(leg, []):
            self._network.release(path)

    def end(self, leg: Leg) -> None:
        self.release(leg)
        for path in self._paths.pop(leg, []):
            self._network.close(path)

    def retry(self, now_s: float) -> Decided:
        return self._legs_of(self._queue.retry(now_s))

    def change_network(self, network: Network, now_s: float) -> Decided:
        return self._legs_of(self._queue.change_network(network, now_s))

    def reserved_path(self, leg: Leg, now_s: float) -> int:
        """The headers take none of its time."""
        stream, size_bytes = self._streams[leg], max(leg.size_bytes, 1e-9)
        bytes_per_s = float(self._files.bitrate_bps[leg.fetch.key]) / 8 * stream.share
        path = self._network.open_reserved(
            stream.paths, bytes_per_s * (size_bytes + HEADER_BYTES) / size_bytes
        )
        if stream.head_start_s and leg not in self._paths:
            opening_s = (
                2 * float(self._network.state.paths["round_trip_s"][path]) + self._network.settings.fetch_s
            )
            leg.admitted_s, leg.playable_s = (
                now_s + stream.head_start_s,
                now_s + opening_s + stream.head_start_s,
            )
        self._paths.setdefault(leg, []).append(path)
        return path

    def report(self) -> Mapping[str, object] | None:
        return self._queue.report()

    def _legs_of(self, streams: list[Stream]) -> Decided:
        decided = []
        for stream in streams:
            leg, is_admitted = self._legs[stream], stream.state == "admitted"
            if is_admitted and not leg.is_open:
                leg.admitted_s, leg.hops = stream.admitted_s, stream.hops
            decided.append((leg, stream.source if is_admitted else _refusal(stream.state)))
        return decided

    def _ways(self, site: int, key: int) -> Iterable[Sequence[int]]:
        caches, obj = self._caches, self._caches.object_of[key]
        if caches.redirect != caches.strategy.source:
            return [[caches.source(site, key, [site], math.inf)]]
        assert caches.holders
        others = caches.holders.of(key) - {site}
        return candidate_chains(caches.strategy, caches.strategy.network, others, site, obj, caches.down)


def _refusal(state: str) -> int:
    return NO_WAY if state == "cut off" else NO_ROOM
