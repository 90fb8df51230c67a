"""Replays in which requests wait for admission. A stream then flows at its bitrate, and shares nothing."""

import math
from collections.abc import Iterable, Sequence
from heapq import heappop, heappush
from itertools import count, pairwise

import numpy as np

from solvers.admission.queue import AdmissionQueue, Stream
from solvers.events import Event
from solvers.network import Network
from solvers.online.chain import candidate_chains
from testbed.experiment import Experiment
from testbed.progress import Progress
from testbed.results.record import DELAYED, FAILED, LOCAL, ORIGIN, PEER, REJECTED, Outcomes
from testbed.simulator.caches import Caches
from testbed.simulator.clocked import ClockedReplay
from testbed.simulator.paced_fetch import PacedFetch
from testbed.simulator.replay import Replayed, batches
from testbed.simulator.timeline import Timeline

_TIMES = ("ttfb_s", "startup_s", "finish_s", "smooth_start_s")


class PacedReplay(ClockedReplay):
    def __init__(self, experiment: Experiment, caches: Caches, timeline: Timeline) -> None:
        super().__init__(experiment, caches, timeline)
        self._daemons = experiment.scenario.simulator
        self._queue = AdmissionQueue(experiment.network, experiment.catalogue, self._ways, self._joins)
        self._fetches: dict[Stream, PacedFetch] = {}
        self._endings: list[tuple[float, int, PacedFetch]] = []
        self._order = count()
        total = len(experiment.requests)
        self._served = np.full(total, LOCAL, np.int8)
        self._stalls = np.zeros(total, np.int64)
        self._origin_bytes = 0
        self._source = experiment.requests.site.astype(np.int32)
        self._columns = {name: np.full(total, self._daemons.hit_time_s) for name in _TIMES}
        self._columns |= {name: np.zeros(total) for name in ("stall_s", "wait_s", "hops")}

    def run(self, progress: Progress) -> Replayed:
        requests, policies = self._experiment.requests, self._caches.policies
        index = count()
        for batch in batches(requests, progress):
            for (now_s, site, obj), request in zip(batch, index, strict=False):
                self._catch_up(now_s)
                self._advance(now_s)
                if site in self._caches.down:
                    self._turn_away([request], FAILED)
                elif not policies[site].request(obj, now_s):
                    self._miss(site, obj, now_s, request)
        self._run_out()
        measured = slice(requests.warmup, None)
        served = self._served[measured]
        columns = {name: column[measured] for name, column in self._columns.items()}
        outcomes = Outcomes(served, self._source[measured], stalls=self._stalls[measured], **columns)
        return Replayed(outcomes, self._origin_bytes, self._placement_bytes, self._queue.report())

    def _ways(self, site: int, obj: int) -> Iterable[Sequence[int]]:
        caches = self._caches
        if self._timeline.planner:
            source = caches.redirect(site, obj, ())
            return [[source if obj in caches.policies[source] else self._origin]]
        assert caches.holders
        return candidate_chains(
            caches.strategy, self._experiment.network, caches.holders, site, obj, caches.down
        )

    def _miss(self, site: int, obj: int, now_s: float, request: int | None) -> bool:
        """Join a fetch and return False, or ask for a stream. No `request` stands for a plan's copy."""
        decided: list[Stream] = []
        fetch = joined = self._caches.joinable[site].get(obj)
        if fetch is None:
            stream, decided = self._queue.ask(site, obj, now_s)
            fetch = self._open(
                stream, site, request is not None and request >= self._experiment.requests.warmup
            )
            fetch.began_by = request
        if request is None:
            fetch.placed = True
        else:
            fetch.requests.append(request)
        self._start(decided, now_s)
        return joined is None

    def _open(self, stream: Stream, viewer: int, measured: bool) -> PacedFetch:
        size_bytes = self._caches.size_bytes[stream.obj]
        length_s = size_bytes * 8 / float(self._experiment.catalogue.bitrate_bps[stream.obj])
        fetch = self._fetches[stream] = PacedFetch(stream, size_bytes, length_s, viewer, measured)
        if self._joins:
            self._caches.joinable[stream.site][stream.obj] = fetch
        return fetch

    def _start(self, decided: list[Stream], now_s: float) -> None:
        for stream in decided:
            fetch = self._fetches[stream]
            if stream.state == "admitted":
                self._connect(fetch, now_s)
            else:
                fetch.failed = stream.state == "cut off"
                self._end_at(fetch, now_s)

    def _connect(self, fetch: PacedFetch, now_s: float) -> None:
        """Start an admitted fetch, and before it those that feed it, unless it has been started."""
        if fetch.ending >= 0:
            return
        stream, caches = fetch.stream, self._caches
        sender, obj = stream.source, stream.obj
        start_s = now_s + 2 * self._round_trip_s(stream) + self._daemons.fetch_time_s
        source, hops, joined = sender, stream.hops, False
        fetch.failed = sender in caches.down
        if sender != self._origin and not caches.lends[sender](obj, now_s):
            feed = caches.joinable[sender].get(obj)
            joined = feed is not None
            if feed is None:
                feed = self._open(self._queue.ask(sender, obj, now_s)[0], fetch.viewer, fetch.measured)
            self._connect(feed, now_s if joined else start_s)
            fetch.feed, fetch.failed, start_s = feed, feed.failed, max(start_s, feed.flows_from_s)
            source, hops, joined = feed.source, hops + feed.hops, joined or feed.joined
        if not fetch.pieces:
            fetch.admitted_s, fetch.source, fetch.hops, fetch.joined = stream.admitted_s, source, hops, joined
        fetch.flows_from_s = start_s
        self._end_at(fetch, start_s if fetch.failed else start_s + fetch.left_s)

    def _end_at(self, fetch: PacedFetch, time_s: float) -> None:
        fetch.ending = next(self._order)
        heappush(self._endings, (time_s, fetch.ending, fetch))

    def _advance(self, until_s: float) -> None:
        while self._endings and self._endings[0][0] <= until_s:
            now_s, ending, fetch = heappop(self._endings)
            if ending == fetch.ending:
                self._end_piece(fetch, now_s)
                self._conclude(fetch, now_s)
                self._start(self._queue.end(fetch.stream, now_s), now_s)
                if fetch.placed:
                    self._placed(fetch.stream.site, now_s)

    def _end_piece(self, fetch: PacedFetch, now_s: float) -> None:
        del self._fetches[fetch.stream]
        if (count_bytes := fetch.end_piece(now_s)) and fetch.measured and fetch.stream.source == self._origin:
            self._origin_bytes += count_bytes

    def _conclude(self, fetch: PacedFetch, now_s: float) -> None:
        caches, site, obj = self._caches, fetch.stream.site, fetch.stream.obj
        caches.joinable[site].pop(obj, None)
        if fetch.failed or fetch.stream.state == "rejected":
            self._turn_away(fetch.requests, FAILED if fetch.failed else REJECTED)
            if fetch.placed and fetch.began_by is None:
                self._placement_bytes -= round(fetch.size_bytes * fetch.left_s / fetch.length_s)
            return
        fetch.pieces = fetch.pieces or [(now_s, now_s)]
        for request in fetch.requests:
            self._record(request, fetch)
        if fetch.placed:
            caches.place(site, obj, now_s)
        else:
            caches.offer(site, obj, fetch.viewer, fetch.source, now_s)

    def _turn_away(self, requests: list[int], served: int) -> None:
        self._served[requests], self._source[requests] = served, -1
        for name in _TIMES:
            self._columns[name][requests] = math.nan

    def _record(self, request: int, fetch: PacedFetch) -> None:
        fetched = ORIGIN if fetch.source == self._origin else PEER
        self._served[request] = fetched if request == fetch.began_by and not fetch.joined else DELAYED
        self._source[request] = fetch.source
        due_s, columns = float(self._experiment.requests.time_s[request]), self._columns
        columns["ttfb_s"][request], play = fetch.playback(
            due_s, self._daemons.hit_time_s, self._experiment.buffer_s
        )
        for name in _TIMES[1:]:
            columns[name][request] = getattr(play, name)
        if len(fetch.pieces) > 1:
            self._stalls[request], columns["stall_s"][request] = play.stalls, play.stall_s
        columns["wait_s"][request] = max(0.0, fetch.admitted_s - due_s)
        columns["hops"][request] = fetch.hops

    def _round_trip_s(self, stream: Stream) -> float:
        network = self._experiment.network
        return 2 * max(
            sum(network.links[network.link_index[pair]].delay_s for pair in pairwise(path.sites))
            for path in stream.paths
        )

    def _busy(self) -> bool:
        return bool(self._fetches)

    def _meet_event(self, event: Event, network: Network) -> None:
        now_s = event.at_s
        broken = [fetch for fetch in self._fetches.values() if self._breaks(event, fetch)]
        sources = [self._other_source(event, fetch.stream.site, fetch.stream.obj) for fetch in broken]
        for fetch, source in zip(broken, sources, strict=True):
            self._end_piece(fetch, now_s)
            self._queue.withdraw(fetch.stream)
            fetch.failed = source is None
            self._caches.joinable[fetch.stream.site].pop(fetch.stream.obj, None)
        self._start(self._queue.change_network(network, now_s), now_s)
        for fetch, source in zip(broken, sources, strict=True):
            if source is None:
                self._conclude(fetch, now_s)
                continue
            site, obj = fetch.stream.site, fetch.stream.obj
            fetch.stream, decided = self._queue.ask(site, obj, now_s, from_origin=source == self._origin)
            self._fetches[fetch.stream] = fetch
            if self._joins:
                self._caches.joinable[site].setdefault(obj, fetch)
            self._start(decided, now_s)
        for fetch, source in zip(broken, sources, strict=True):
            if fetch.placed and source is None:
                self._placed(fetch.stream.site, now_s)

    def _breaks(self, event: Event, fetch: PacedFetch) -> bool:
        """A stream from a relay breaks with the relay's own."""
        stream = fetch.stream
        if event.stops_daemon and stream.site in event.sites:
            return True
        if stream.state != "admitted":
            return False
        return self._loses_source(event, stream.site, stream.source) or bool(
            fetch.feed and self._breaks(event, fetch.feed)
        )

    def _fetch_for_plan(self, site: int, obj: int, now_s: float) -> bool:
        return self._miss(site, obj, now_s, None)
