"""Room on a fetch's usual path. The controller and the simulator call this with their own clocks.

A whole file holds its bitrate until it has come. Segments and chunks come as fast as the links allow, so
there the viewing is admitted, and holds its bitrate for as long as what it has fetched plays.
"""

import math
from dataclasses import dataclass, field
from heapq import heappop, heappush
from typing import Literal

from solvers.bandwidth.queue import MAX_WAITING, report_of
from solvers.bandwidth.reservations import Path, Reservations
from solvers.cache.commands import Fetch
from solvers.model import Catalogue
from solvers.net.network import Network

#: A viewing keeps its room this much longer, for the pauses between its requests.
_SLACK_S = 2.0
#: One that has fetched nothing for this long must be admitted again.
_FORGOTTEN_S = 300.0


def needs_room(fetch: Fetch) -> bool:
    """A fallback has been admitted once, and a plan's copies have no viewer to stall."""
    return not fetch.from_origin and fetch.asker.purpose != "placement"


@dataclass(eq=False)
class Ticket:
    """One fetch's request for room. It is "rejected" for want of room, and "cut off" for want of a path."""

    site: int
    key: int
    source: int
    viewing: str
    asked_s: float
    state: Literal["waiting", "admitted", "rejected", "cut off"] = "waiting"
    admitted_s: float = 0.0
    #: What a whole file holds.
    paths: list[Path] = field(default_factory=list)


@dataclass(eq=False)
class _Viewing:
    paths: list[Path] = field(default_factory=list)
    bitrate_bps: float = 0.0
    until_s: float = -math.inf


class UsualPaths:
    """With `waits`, tickets are tried in the order they asked. Methods return those just decided."""

    def __init__(self, network: Network, catalogue: Catalogue, waits: bool) -> None:
        self._catalogue, self._waits, self._reservations = catalogue, waits, Reservations(network)
        self._waiting: dict[Ticket, None] = {}
        #: By site, viewing and title. `_checks` is a heap of when to look at each again.
        self._viewings: dict[tuple[int, str, int], _Viewing] = {}
        self._checks: list[tuple[float, tuple[int, str, int]]] = []
        self._admitted = 0
        self._limit_bytes: dict[int, int] = {}

    @property
    def next_retry_s(self) -> float:
        """When there may be room for those that wait."""
        return self._checks[0][0] if self._waiting and self._checks else math.inf

    def ask(self, ticket: Ticket) -> list[Ticket]:
        decided = self.retry(ticket.asked_s) if self._checks and self._checks[0][0] <= ticket.asked_s else []
        self._waiting[ticket] = None
        return decided + self._decide([ticket], ticket.asked_s)

    def end(self, ticket: Ticket) -> None:
        """Its fetch has finished, failed or been given up."""
        self._waiting.pop(ticket, None)
        self._reservations.release(ticket.paths, self._bitrate_bps(ticket))
        ticket.paths = []

    def change_network(self, network: Network, now_s: float) -> list[Ticket]:
        self._reservations.network = network
        return self.retry(now_s)

    def retry(self, now_s: float) -> list[Ticket]:
        while self._checks and self._checks[0][0] <= now_s:
            _, name = heappop(self._checks)
            if (viewing := self._viewings.get(name)) and viewing.until_s <= now_s:
                self._reservations.release(viewing.paths, viewing.bitrate_bps)
                viewing.paths, viewing.bitrate_bps = [], 0.0
                if viewing.until_s + _FORGOTTEN_S <= now_s:
                    del self._viewings[name]
        return self._decide(list(self._waiting), now_s)

    def report(self) -> dict[str, object] | None:
        counts = {"streams": self._admitted, "striped": 0}
        return report_of(self._reservations, counts, self._limit_bytes) if self._waits else None

    def _decide(self, tickets: list[Ticket], now_s: float) -> list[Ticket]:
        network = self._reservations.network
        for ticket in tickets:
            stretch = ticket.site, ticket.source
            if not network.reaches(*stretch):
                ticket.state = "cut off"
            elif self._admit(ticket, now_s):
                ticket.state, ticket.admitted_s = "admitted", now_s
            elif self._waits and len(self._waiting) <= MAX_WAITING:
                if Reservations(network).reserve(stretch, self._bitrate_bps(ticket)):
                    continue
                ticket.state = "rejected"
            else:
                ticket.state = "rejected"
            del self._waiting[ticket]
        return [ticket for ticket in tickets if ticket.state != "waiting"]

    def _admit(self, ticket: Ticket, now_s: float) -> bool:
        """A viewing that has begun never waits. It moves to a new source or a higher bitrate if that fits."""
        stretch, bitrate_bps = (ticket.site, ticket.source), self._bitrate_bps(ticket)
        reserve, catalogue = self._reservations.reserve, self._catalogue
        if not catalogue.parts:
            ticket.paths = reserve(stretch, bitrate_bps) or []
            return bool(ticket.paths)
        name = ticket.site, ticket.viewing, catalogue.file_part(ticket.key).title
        viewing = self._viewings.get(name) or _Viewing()
        if (
            not viewing.paths
            or bitrate_bps > viewing.bitrate_bps
            or viewing.paths[0].sites[0] != ticket.source
        ):
            self._reservations.release(viewing.paths, viewing.bitrate_bps)
            if paths := reserve(stretch, wanted_bps := max(bitrate_bps, viewing.bitrate_bps)):
                viewing.paths, viewing.bitrate_bps = paths, wanted_bps
            elif name not in self._viewings:
                return False
            else:
                self._reservations.hold(viewing.paths, viewing.bitrate_bps)
        self._admitted += name not in self._viewings
        self._viewings[name], size_bytes = viewing, int(catalogue.files.size_bytes[ticket.key])
        plays_s = 8 * size_bytes / max(bitrate_bps, viewing.bitrate_bps)
        viewing.until_s = max(viewing.until_s, now_s + _SLACK_S) + plays_s
        for check_s in (viewing.until_s, viewing.until_s + _FORGOTTEN_S):
            heappush(self._checks, (check_s, name))
        for limit in self._reservations.network.path_limits(ticket.source, ticket.site):
            self._limit_bytes[limit] = self._limit_bytes.get(limit, 0) + size_bytes
        return True

    def _bitrate_bps(self, ticket: Ticket) -> float:
        return float(self._catalogue.files.bitrate_bps[ticket.key])
