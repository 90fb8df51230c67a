"""Fetches that wait for admission. A stream then flows at its bitrate, and shares nothing."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from heapq import heappop, heappush
from itertools import count, pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from solvers.bandwidth.queue import AdmissionQueue, Stream
from solvers.bandwidth.reservations import PARTS
from solvers.events import Event
from solvers.model import Floats
from solvers.network import Network
from solvers.online.chain import candidate_chains
from solvers.viewer.arrival import Arrival, Watcher
from testbed.experiment import Experiment
from testbed.results.record import DELAYED, FAILED, REJECTED
from testbed.simulator.accuracy import paced_doubts
from testbed.simulator.caches import Caches
from testbed.simulator.log import NO_SOURCE, Log
from testbed.simulator.transports.paced_fetch import PacedFetch
from testbed.simulator.transports.timed import TimedTransport

_TIMES = ("ttfb_s", "startup_s", "finish_s", "smooth_start_s")


class PacedTransport(TimedTransport[PacedFetch]):
    model = "paced"
    breaks_with_feed = True

    def __init__(self, experiment: Experiment, caches: Caches, log: Log) -> None:
        super().__init__(experiment, caches, log)
        self._arrivals: dict[int, Arrival] = {}
        self._daemons, self._files = experiment.scenario.simulator, experiment.catalogue.files
        self._queue = AdmissionQueue(
            experiment.network,
            self._files,
            self._ways,
            caches.strategy.joins_fetches,
            experiment.scenario.strategy.below_bitrate,
        )
        self._of_stream: dict[Stream, PacedFetch] = {}
        #: Admitted, but their feeds are not yet.
        self._unfed: list[PacedFetch] = []
        self._endings: list[tuple[float, int, PacedFetch]] = []
        self._decided: list[Stream] = []
        self._order, self._asked_s = count(), 0.0
        self._link_bytes = np.zeros(len(experiment.network.links))
        total = len(experiment.requests)
        self._columns: dict[str, NDArray[Any]] = {
            name: np.full(total, self._daemons.hit_time_s) for name in _TIMES
        }
        self._columns |= {name: np.zeros(total) for name in ("stall_s", "wait_s", "hops")}
        self._columns["stalls"] = np.zeros(total, np.int64)

    def advance(self, until_s: float) -> bool:
        while self._endings and self._endings[0][0] <= until_s:
            now_s, ending, fetch = heappop(self._endings)
            if ending == fetch.ending:
                watched = bool(self._watchers)
                self._end(fetch, now_s)
                if watched:
                    return True
        if self._fetches and not self._endings:
            # Those that wait do so for room that none of them will give back.
            self._end_at(next(iter(self._fetches.values())), max(self.last_end_s, self._asked_s), FAILED)
            return self.advance(until_s)
        return False

    def meet_event(self, event: Event, network: Network) -> None:
        super().meet_event(event, network)
        # Only now that the fetches which failed can no longer be joined.
        self._start(self._decided, event.at_s)

    def link_bytes(self, now_s: float) -> Floats:
        carried = self._link_bytes.copy()
        for fetch in self._fetches.values():
            self._carry(carried, fetch, now_s)
        return carried

    def times(self) -> Mapping[str, NDArray[Any]]:
        return self._columns

    def arrival(self, request: int) -> Arrival:
        hit_s = self._daemons.hit_time_s
        return self._arrivals.pop(request, Arrival(hit_s, hit_s))

    def doubts(self) -> Iterable[str]:
        return paced_doubts(self._experiment, self.link_bytes(self.last_end_s))

    def admission_report(self) -> Mapping[str, object]:
        return self._queue.report()

    def _ways(self, site: int, key: int) -> Iterable[Sequence[int]]:
        caches, obj = self.caches, self.caches.object_of[key]
        if caches.redirect != caches.strategy.source:
            return [[caches.redirect(site, obj, ())]]
        assert caches.holders
        others = caches.holders.of_key(key) - {site}
        return candidate_chains(caches.strategy, self._experiment.network, others, site, obj, caches.down)

    def _begin(self, site: int, key: int, purpose: int, now_s: float) -> PacedFetch | int:
        if site in self.caches.down:
            return FAILED
        fetch = self._new_fetch(site, key, site, purpose, now_s)
        self._ask(fetch, now_s)
        return fetch

    def _new_fetch(self, site: int, key: int, viewer: int, purpose: int, began_s: float) -> PacedFetch:
        size_bytes = self._size_bytes[key]
        fetch = PacedFetch(site, key, viewer, purpose, began_s, size_bytes, next(self._order))
        fetch.size_bytes, fetch.length_s = size_bytes, size_bytes * 8 / float(self._files.bitrate_bps[key])
        self._fetches[fetch.number] = fetch
        self._cores[site].begin_fetch(key, fetch)
        return fetch

    def _ask(self, fetch: PacedFetch, now_s: float, from_origin: bool = False) -> None:
        fetch.sender, fetch.turned_away, self._asked_s = NO_SOURCE, 0, now_s
        fetch.stream, decided = self._queue.ask(fetch.site, fetch.key, now_s, from_origin)
        self._of_stream[fetch.stream] = fetch
        self._start(decided, now_s)

    def _start(self, decided: list[Stream], now_s: float) -> None:
        for stream in decided:
            if stream.state == "admitted":
                self._connect(self._of_stream[stream], now_s)
            else:
                self._end_at(
                    self._of_stream[stream], now_s, FAILED if stream.state == "cut off" else REJECTED
                )

    def _connect(self, fetch: PacedFetch, now_s: float) -> None:
        key, sender = fetch.key, fetch.stream.source
        fetch.ready_s = (
            max(now_s, fetch.began_s) + 2 * self._round_trip_s(fetch.stream) + self._daemons.fetch_time_s
        )
        fetch.sender = sender
        if sender in self.caches.down:
            self._end_at(fetch, fetch.ready_s, FAILED)
        elif sender == self._origin or (hit := self._cores[sender].request_from_peer(key, now_s)):
            self._flow(fetch)
        elif hit is None:
            self._stop(fetch, now_s)
            self._ask(fetch, now_s, from_origin=True)
        elif feed := self._cores[sender].fetches.get(key):
            fetch.feed, fetch.joins_feed = feed, True
            self._flow(fetch)
        else:
            fetch.feed = feed = self._new_fetch(sender, key, fetch.viewer, fetch.purpose, fetch.ready_s)
            self._unfed.append(fetch)
            self._ask(feed, now_s)

    def _flow(self, fetch: PacedFetch) -> None:
        """Start a connected fetch, as soon as its feed has."""
        feed = fetch.feed
        assert feed is None or isinstance(feed, PacedFetch)
        if feed and feed.ending < 0:
            self._unfed.append(fetch)
        elif feed and feed.turned_away:
            self._end_at(fetch, fetch.ready_s, feed.turned_away)
        else:
            fetch.start_piece(feed)
            self._end_at(fetch, fetch.flows_from_s + fetch.left_s)

    def _end_at(self, fetch: PacedFetch, time_s: float, turned_away: int = 0) -> None:
        fetch.ending, fetch.turned_away = next(self._order), turned_away
        heappush(self._endings, (time_s, fetch.ending, fetch))
        for fed in [each for each in self._unfed if each.feed is fetch]:
            self._unfed.remove(fed)
            self._flow(fed)

    def _end(self, fetch: PacedFetch, now_s: float) -> None:
        was_a_copy = fetch.key in self._cores[fetch.site].copying
        self._stop(fetch, now_s)
        if fetch.turned_away:
            self._turn_away(fetch, fetch.turned_away, now_s)
        else:
            fetch.pieces = fetch.pieces or [(now_s, now_s, 1.0)]
            self._record(fetch)
            self._complete(fetch, now_s)
        # Those that wait come before this cache's next copy, and may have the new file as their source.
        self._start(self._queue.retry(now_s), now_s)
        if was_a_copy:
            self.fetch_copies(fetch.site, now_s)

    def _stop(self, fetch: PacedFetch, now_s: float) -> None:
        self._carry(self._link_bytes, fetch, now_s)
        fetch.end_piece(now_s)
        del self._of_stream[fetch.stream]
        self._queue.withdraw(fetch.stream)
        if fetch in self._unfed:
            self._unfed.remove(fetch)

    def _carry(self, link_bytes: Floats, fetch: PacedFetch, now_s: float) -> None:
        """Add the piece under way."""
        if piece_bytes := fetch.piece_bytes(now_s):
            index = self._experiment.network.link_index
            for sites, parts in fetch.stream.paths:
                link_bytes[[index[ends] for ends in pairwise(sites)]] += piece_bytes * parts / PARTS

    def _record(self, fetch: PacedFetch) -> None:
        columns = self._columns
        for request, due_s in fetch.requests.items():
            self.log.sources[request] = fetch.source
            if fetch.joined:
                self.log.mark(request, DELAYED)
            arrival = fetch.arrival(due_s, self._daemons.hit_time_s)
            if watcher := self._watchers.pop(request, None):
                watcher.served(arrival)
                continue
            if self._experiment.audience:
                self._arrivals[request] = arrival
            play = fetch.playback(arrival, self._experiment.buffer_s)
            columns["ttfb_s"][request] = arrival.first_s
            for name in (*_TIMES[1:], *(("stalls", "stall_s") if len(fetch.pieces) > 1 else ())):
                columns[name][request] = getattr(play, name)
            columns["wait_s"][request] = arrival.wait_s
            columns["hops"][request] = fetch.hops

    def _round_trip_s(self, stream: Stream) -> float:
        network = self._experiment.network
        return 2 * max(
            sum(network.links[network.link_index[pair]].delay_s for pair in pairwise(path.sites))
            for path in stream.paths
        )

    def _watch(self, fetch: PacedFetch, request: int, now_s: float, watcher: Watcher | None) -> None:
        fetch.requests[request] = now_s

    def _unsent_bytes(self, fetch: PacedFetch, now_s: float) -> int:
        return max(0, fetch.left_bytes - fetch.piece_bytes(now_s))

    def _change_network(self, network: Network, broken: Collection[PacedFetch], now_s: float) -> None:
        for fetch in broken:
            self._stop(fetch, now_s)
        self._decided = self._queue.change_network(network, now_s)

    def _resume(self, fetch: PacedFetch, source: int, now_s: float) -> None:
        self._ask(fetch, now_s, from_origin=source == self._origin)

    def _abandon(self, fetch: PacedFetch) -> Iterable[int]:
        return fetch.requests
