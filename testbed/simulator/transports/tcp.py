"""Fetches as TCP connections that share links, as packets or as flows, and perhaps rejection at full ones."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from functools import partial
from itertools import takewhile
from typing import Any, cast

from numpy.typing import NDArray

from solvers.bandwidth.reservations import Path, Reservations
from solvers.model import Floats
from solvers.network import Network
from solvers.viewer.arrival import Arrival, Watcher
from testbed.experiment import Experiment
from testbed.results.record import DELAYED, FAILED, REJECTED
from testbed.simulator.accuracy import flow_doubts, model_for, packet_doubts
from testbed.simulator.caches import NO_WAY, Caches
from testbed.simulator.compiling import NONE
from testbed.simulator.flows.network import FlowNetwork
from testbed.simulator.log import Log
from testbed.simulator.packets.network import PacketNetwork
from testbed.simulator.transfers.base import Transfers
from testbed.simulator.transports.timed import MEASURED, PLACEMENT, WARMUP, Fetch, TimedTransport


class TcpTransport(TimedTransport[Fetch]):
    """A fetch's number is its transfer's."""

    def __init__(self, experiment: Experiment, caches: Caches, log: Log) -> None:
        super().__init__(experiment, caches, log)
        daemons, self.model = experiment.scenario.simulator, model_for(experiment)
        given = experiment.network, experiment.queue_s, experiment.buffer_s, len(experiment.requests)
        times_s = daemons.hit_time_s, daemons.fetch_time_s
        self.transfers: Transfers = (
            PacketNetwork(*given, *times_s, experiment.timeout_s, experiment.seed)
            if self.model == "packets"
            else FlowNetwork(*given, *times_s)
        )
        if experiment.audience and not experiment.audience.videos:
            self.transfers.note_points()
        self._bitrate_bps = cast(
            "Sequence[float]", experiment.catalogue.files.bitrate_bps.astype(float, copy=False).data
        )
        #: By transfer, the requests that have a watcher.
        self._watched: dict[int, list[int]] = {}
        self._rejects = experiment.scenario.strategy.admission == "reject"
        self._reservations = Reservations(experiment.network)
        self._reserved: dict[Fetch, Path] = {}

    def advance(self, until_s: float) -> bool:
        advance = self.transfers.advance
        while True:
            transfer, now_s = advance(until_s)
            if transfer == NONE:
                return False
            fetch = self._fetches[transfer]
            if self.transfers.timed_out(transfer):
                watched = transfer in self._watched
                if self._give_up(fetch, now_s) and watched:
                    return True
                continue
            if self._reserved:
                self._release(fetch)
            if self._complete(fetch, now_s):
                self.fetch_copies(fetch.site, now_s)
            if transfer in self._watched:
                self._tell_watchers(self._watched.pop(transfer))
                return True

    def link_bytes(self, now_s: float) -> Floats:
        return self.transfers.link_bytes()

    def times(self) -> Mapping[str, NDArray[Any]]:
        outcomes = self.transfers.outcomes
        return {name: outcomes[name] for name in outcomes.dtype.names or ()}

    def arrival(self, request: int) -> Arrival:
        first_s, _, last_s, ready_s, _, _ = self.transfers.outcomes.item(request)
        return Arrival(first_s, last_s, ready_s, 0.0, self.transfers.points.pop(request, ()))

    def doubts(self) -> Iterable[str]:
        if isinstance(flows := self.transfers, FlowNetwork):
            yield from flow_doubts(self._experiment, flows.link_bytes(), flows.share_at_full_queues)
        else:
            yield from packet_doubts(self._experiment)

    def _give_up(self, fetch: Fetch, now_s: float) -> bool:
        """On a silent source: a cache for the origin, and the origin for good. Returns whether it failed."""
        self._count(fetch, self._unsent_bytes(fetch, now_s))
        self._release(fetch)
        fetch.feed, self.last_end_s = None, now_s
        if fetch.sender != self._origin and self.caches.can_serve(self._origin, fetch.site):
            self._resume(fetch, self._origin, now_s)
            return False
        self._turn_away(fetch, FAILED, now_s)
        return True

    def _miss_part(self, site: int, key: int, part: range, now_s: float) -> int:
        passes = self._passes_on(site, key, part, now_s)
        joined: Fetch | None = None if passes else self._cores[site].fetches.get(key)
        fetch = joined or self._begin(
            site, key, MEASURED if self.measuring else WARMUP, now_s, part if passes else None
        )
        if isinstance(fetch, int):
            return self.log.turn_away(fetch)
        if joined or fetch.joined:
            self.log.mark(len(self.log.sources), DELAYED)
        whole: Fetch | None = fetch
        while whole and whole.part:
            whole = whole.feed
        if whole and part.stop < self._size_bytes[key]:
            whole.asked_bytes = max(whole.asked_bytes, part.stop)
        skip_bytes, carried_bytes = (0, len(part)) if passes else (part.start, self._size_bytes[key])
        self.transfers.watch(
            fetch.number, len(self.log.sources), len(part), self._bitrate_bps[key], skip_bytes, carried_bytes
        )
        return fetch.source

    def _passes_on(self, site: int, key: int, part: range, now_s: float) -> bool:
        core, reach_bytes = self._cores[site], None
        if whole := core.fetches.get(key):
            reach_bytes = max(whole.asked_bytes, self._size_bytes[key] - self._unsent_bytes(whole, now_s))
        return core.passes_on(key, part, reach_bytes, self.caches.keeper.best_answer)

    def _begin(
        self, site: int, key: int, purpose: int, now_s: float, part: range | None = None
    ) -> Fetch | int:
        """With a `part`, the site passes that on, and so may the relays nearest to it."""
        paths: dict[int, Path] = {}
        admit = partial(self._reserve, paths, key) if self._rejects and purpose != PLACEMENT else None
        fetchers, sender = self.caches.follow_miss(site, key, now_s, admit)
        while (
            part
            and sender >= 0
            and key in self._cores[sender].fetches
            and self._passes_on(sender, key, part, now_s)
        ):
            further, sender = self.caches.follow_miss(sender, key, now_s, admit)
            fetchers += further
        if sender < 0:
            self._reservations.release(paths.values(), self._bitrate_bps[key])
            return FAILED if sender == NO_WAY else REJECTED
        feed: Fetch | None = self._cores[sender].fetches.get(key)
        source, joined = feed.source if feed else sender, feed is not None
        legs: tuple[tuple[list[int], range | None], ...] = ((fetchers, None),)
        if part:
            passing = list(takewhile(lambda at: self._passes_on(at, key, part, now_s), fetchers))
            legs = (fetchers[len(passing) :], None), (passing, part)
        for sites, own in legs:
            size_bytes = len(own) if own else self._size_bytes[key]
            transfers = (
                self.transfers.open(sites, sender, size_bytes, feed.number if feed else NONE) if sites else []
            )
            while sites:
                at = sites.pop()
                feed = Fetch(
                    at,
                    key,
                    site,
                    purpose,
                    now_s,
                    size_bytes,
                    transfers.pop(),
                    sender,
                    source,
                    joined,
                    feed,
                    own,
                )
                self._fetches[feed.number] = feed
                if not own:
                    self._cores[at].begin_fetch(key, feed)
                if at in paths:
                    self._reserved[feed] = paths[at]
                sender = at
        assert feed
        return feed

    def _reserve(self, paths: dict[int, Path], key: int, site: int, source: int) -> bool:
        if taken := self._reservations.reserve((site, source), self._bitrate_bps[key]):
            [paths[site]] = taken
        return bool(taken)

    def _release(self, fetch: Fetch) -> None:
        if path := self._reserved.pop(fetch, None):
            self._reservations.release([path], self._bitrate_bps[fetch.key])

    def _watch(self, fetch: Fetch, request: int, now_s: float, watcher: Watcher | None) -> None:
        if watcher:
            self._watched.setdefault(fetch.number, []).append(request)
        drain_bps = watcher.drain_bps if watcher else self._bitrate_bps[fetch.key]
        self.transfers.watch(fetch.number, request, self._size_bytes[fetch.key], drain_bps)

    def _tell_watchers(self, requests: list[int]) -> None:
        for request in requests:
            self._watchers.pop(request).served(self.arrival(request))

    def _unsent_bytes(self, fetch: Fetch, now_s: float) -> int:
        return round(float(self.transfers.unsent_bytes([fetch.number])[0]))

    def _change_network(self, network: Network, broken: Collection[Fetch], now_s: float) -> None:
        self.transfers.change_network(network)
        self._reservations.network = network
        for fetch in self._fetches.values():
            if fetch in broken:
                self._release(fetch)
            else:
                self.transfers.reroute(fetch.number, fetch.site)

    def _resume(self, fetch: Fetch, source: int, now_s: float) -> None:
        fetch.sender = source
        self.transfers.resume(fetch.number, source, fetch.site)

    def _abandon(self, fetch: Fetch) -> Iterable[int]:
        self._watched.pop(fetch.number, None)
        return self.transfers.abandon(fetch.number)
