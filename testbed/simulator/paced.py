"""Replays in which requests wait for admission. A stream then flows at its bitrate, and shares nothing."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from heapq import heappop, heappush
from itertools import count, pairwise

import numpy as np

from solvers.admission.queue import AdmissionQueue, Stream
from solvers.network import Network
from solvers.online.chain import candidate_chains
from solvers.playback import Playback, receive
from testbed.experiment import Experiment
from testbed.progress import Progress
from testbed.results.record import DELAYED, LOCAL, ORIGIN, PEER, REJECTED, Outcomes
from testbed.simulator.caches import Caches
from testbed.simulator.clocked import ClockedReplay
from testbed.simulator.replay import Replayed, batches
from testbed.simulator.timeline import Timeline

_TIMES = ("ttfb_s", "startup_s", "finish_s", "smooth_start_s")


@dataclass(eq=False)
class _Fetch:
    """An object on its way into a site. `requests` watch it, and `began_by` is the one that caused it."""

    stream: Stream
    viewer: int
    began_by: int | None = None
    requests: list[int] = field(default_factory=list)
    placed: bool = False
    #: Known once it has been admitted. `joined` is whether a relay on its way was fetching already.
    first_byte_s: float = math.nan
    source: int = -1
    hops: float = 0.0
    joined: bool = False


class PacedReplay(ClockedReplay):
    def __init__(self, experiment: Experiment, caches: Caches, timeline: Timeline) -> None:
        super().__init__(experiment, caches, timeline)
        self._daemons = experiment.scenario.simulator
        self._queue = AdmissionQueue(experiment.network, experiment.catalogue, self._ways, self._joins)
        self._fetches: dict[Stream, _Fetch] = {}
        self._endings: list[tuple[float, int, _Fetch]] = []
        self._order = count()
        total = len(experiment.requests)
        self._served = np.full(total, LOCAL, np.int8)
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
                if not policies[site].request(obj, now_s):
                    self._miss(site, obj, now_s, request)
        self._run_out()
        measured = slice(requests.warmup, None)
        served = self._served[measured]
        columns = {name: column[measured] for name, column in self._columns.items()}
        outcomes = Outcomes(served, self._source[measured], stalls=np.zeros(len(served), np.int64), **columns)
        origin_bytes = self._experiment.catalogue.size_bytes[requests.obj[measured][served == ORIGIN]].sum()
        return Replayed(outcomes, int(origin_bytes), self._placement_bytes, self._queue.report())

    def _ways(self, site: int, obj: int) -> Iterable[Sequence[int]]:
        caches = self._caches
        if self._timeline.planner:
            source = caches.redirect(site, obj, ())
            return [[source if obj in caches.policies[source] else self._origin]]
        assert caches.holders
        return candidate_chains(caches.strategy, self._experiment.network, caches.holders, site, obj)

    def _miss(self, site: int, obj: int, now_s: float, request: int | None) -> bool:
        """Join a fetch and return False, or ask for a stream. No `request` stands for a plan's copy."""
        decided: list[Stream] = []
        fetch = joined = self._caches.joinable[site].get(obj)
        if fetch is None:
            stream, decided = self._queue.ask(site, obj, now_s)
            fetch = self._open(stream, site, request)
        if request is None:
            fetch.placed = True
        else:
            fetch.requests.append(request)
        self._start(decided, now_s)
        return joined is None

    def _open(self, stream: Stream, viewer: int, request: int | None) -> _Fetch:
        fetch = self._fetches[stream] = _Fetch(stream, viewer, request)
        if self._joins:
            self._caches.joinable[stream.site][stream.obj] = fetch
        return fetch

    def _start(self, decided: list[Stream], now_s: float) -> None:
        for stream in decided:
            fetch = self._fetches[stream]
            if stream.state == "admitted":
                self._connect(fetch, now_s)
            else:
                heappush(self._endings, (now_s, next(self._order), fetch))

    def _connect(self, fetch: _Fetch, now_s: float) -> None:
        """Start an admitted fetch, and before it those that feed it, unless it has been started."""
        if not math.isnan(fetch.first_byte_s):
            return
        stream, caches = fetch.stream, self._caches
        sender, obj = stream.source, stream.obj
        fetch.first_byte_s = now_s + 2 * self._round_trip_s(stream) + self._daemons.fetch_time_s
        fetch.source, fetch.hops = sender, stream.hops
        if sender != self._origin and not caches.lends[sender](obj, now_s):
            feed = caches.joinable[sender].get(obj)
            fetch.joined = feed is not None
            if feed is None:
                feed = self._open(self._queue.ask(sender, obj, now_s)[0], fetch.viewer, None)
            self._connect(feed, now_s if fetch.joined else fetch.first_byte_s)
            fetch.first_byte_s = max(fetch.first_byte_s, feed.first_byte_s)
            fetch.source, fetch.hops = feed.source, fetch.hops + feed.hops
            fetch.joined |= feed.joined
        heappush(self._endings, (fetch.first_byte_s + self._length_s(obj), next(self._order), fetch))

    def _advance(self, until_s: float) -> None:
        caches = self._caches
        while self._endings and self._endings[0][0] <= until_s:
            now_s, _, fetch = heappop(self._endings)
            stream = fetch.stream
            del self._fetches[stream]
            caches.joinable[stream.site].pop(stream.obj, None)
            for request in fetch.requests:
                self._record(request, fetch)
            if stream.state == "admitted" and fetch.placed:
                caches.place(stream.site, stream.obj, now_s)
            elif stream.state == "admitted":
                caches.offer(stream.site, stream.obj, fetch.viewer, fetch.source, now_s)
            elif fetch.placed and fetch.began_by is None:
                self._placement_bytes -= caches.size_bytes[stream.obj]
            self._start(self._queue.end(stream, now_s), now_s)
            if fetch.placed:
                self._placed(stream.site, now_s)

    def _record(self, request: int, fetch: _Fetch) -> None:
        stream, columns = fetch.stream, self._columns
        self._source[request] = fetch.source
        if stream.state == "rejected":
            self._served[request] = REJECTED
            for name in _TIMES:
                columns[name][request] = math.nan
            return
        fetched = ORIGIN if fetch.source == self._origin else PEER
        self._served[request] = fetched if request == fetch.began_by and not fetch.joined else DELAYED
        due_s, hit_s = float(self._experiment.requests.time_s[request]), self._daemons.hit_time_s
        size_bytes, length_s = self._caches.size_bytes[stream.obj], self._length_s(stream.obj)
        play = Playback(size_bytes, size_bytes * 8 / length_s, self._experiment.buffer_s)
        # A request that joins a stream under way gets what has arrived at once.
        ahead_s = fetch.first_byte_s - due_s
        first_s, arrived_bytes = max(0.0, ahead_s) + hit_s, size_bytes * max(0.0, -ahead_s) / length_s
        receive(play, arrived_bytes, first_s, first_s)
        receive(play, size_bytes - arrived_bytes, first_s, ahead_s + length_s + hit_s)
        columns["ttfb_s"][request] = first_s
        for name in _TIMES[1:]:
            columns[name][request] = getattr(play, name)
        columns["wait_s"][request] = max(0.0, stream.admitted_s - due_s)
        columns["hops"][request] = fetch.hops

    def _length_s(self, obj: int) -> float:
        return self._caches.size_bytes[obj] * 8 / float(self._experiment.catalogue.bitrate_bps[obj])

    def _round_trip_s(self, stream: Stream) -> float:
        network = self._experiment.network
        return 2 * max(
            sum(network.links[network.link_index[pair]].delay_s for pair in pairwise(path.sites))
            for path in stream.paths
        )

    def _busy(self) -> bool:
        return bool(self._fetches)

    def _change_network(self, network: Network, now_s: float) -> None:
        self._start(self._queue.change_network(network, now_s), now_s)

    def _fetch_for_plan(self, site: int, obj: int, now_s: float) -> bool:
        return self._miss(site, obj, now_s, None)
