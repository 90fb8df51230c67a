"""Replays over the flow-level network: fetches take time, share links, and can be joined."""

import math
from array import array
from collections import deque
from dataclasses import dataclass

import numpy as np

from nodes.protocol import PLACEMENTS_AT_ONCE
from solvers.admission import Reservations
from testbed.experiment import Experiment
from testbed.progress import Progress
from testbed.results.record import DELAYED, LOCAL, ORIGIN, PEER, REJECTED, Outcomes
from testbed.simulator.caches import Caches
from testbed.simulator.flows import NONE, FlowNetwork
from testbed.simulator.planner import Planner
from testbed.simulator.replay import Replayed, batches


@dataclass(slots=True)
class _Fetch:
    """An object on its way into `site`, because of a request at `viewer`. `source` holds the bytes."""

    site: int
    obj: int
    viewer: int
    source: int
    transfer: int
    placed: bool = False
    #: The stretch on which the object's bitrate is reserved, if any.
    reserved: list[int] | None = None


class TimedReplay:
    def __init__(self, experiment: Experiment, caches: Caches, planner: Planner | None, joins: bool) -> None:
        self._experiment = experiment
        self._origin = experiment.network.origin
        self._caches = caches
        self._planner = planner
        self._joins = joins
        daemons = experiment.scenario.simulator
        self._flows = FlowNetwork(
            experiment.network,
            experiment.queue_s,
            experiment.buffer_s,
            len(experiment.requests),
            daemons.hit_time_s,
            daemons.fetch_time_s,
        )
        self._bitrate_bps = array("d", experiment.catalogue.bitrate_bps.tobytes())
        admits = experiment.scenario.strategy.admission != "off"
        self._reservations = Reservations(experiment.network) if admits else None
        self._fetches: dict[int, _Fetch] = {}
        self._to_place: dict[int, deque[int]] = {}
        self._placing = 0
        self._placement_bytes = planner.run_epoch_at_once() if planner else 0

    def run(self, progress: Progress) -> Replayed:
        requests, planner, flows = self._experiment.requests, self._planner, self._flows
        policies, size_bytes = self._caches.policies, self._caches.size_bytes
        bitrate_bps, reservations = self._bitrate_bps, self._reservations
        served, sources = array("b"), array("i")
        origin_bytes = 0
        for batch in batches(requests, progress):
            for now_s, site, obj in batch:
                while planner and planner.next_epoch_s <= now_s:
                    self._replan(planner)
                self._advance(now_s)
                if policies[site].request(obj, now_s):
                    served.append(LOCAL)
                    sources.append(site)
                    continue
                index = len(served)
                fetch, how = self._join_or_fetch(site, obj, now_s, reservations)
                served.append(how)
                if fetch is None:
                    sources.append(NONE)
                    flows.turn_away(index)
                    continue
                flows.watch(fetch.transfer, index, size_bytes[obj], bitrate_bps[obj])
                sources.append(fetch.source)
                if how == ORIGIN and index >= requests.warmup:
                    origin_bytes += size_bytes[obj]
        self._advance(math.inf)
        measured = slice(requests.warmup, None)
        times = flows.outcomes[measured]
        outcomes = Outcomes(
            served=np.frombuffer(served, np.int8)[measured],
            source=np.frombuffer(sources, np.int32)[measured],
            **{name: times[name] for name in times.dtype.names or ()},
        )
        return Replayed(outcomes, origin_bytes, self._placement_bytes)

    def _join_or_fetch(
        self, site: int, obj: int, now_s: float, reservations: Reservations | None = None
    ) -> tuple[_Fetch | None, int]:
        """The fetch that brings a missed object to `site`, and how that serves the request."""
        joinable = self._caches.joinable
        if fetch := joinable[site].get(obj):
            return fetch, DELAYED
        fetchers, answerer = self._caches.follow_miss(site, obj, now_s)
        if reservations and not reservations.reserve([*fetchers, answerer], self._bitrate_bps[obj]):
            return None, REJECTED
        joined = joinable[answerer].get(obj)
        source, parent = (joined.source, joined.transfer) if joined else (answerer, NONE)
        transfers = self._flows.open(fetchers, answerer, self._caches.size_bytes[obj], parent)
        for fetcher, transfer in zip(fetchers, transfers, strict=False):
            self._fetches[transfer] = fetch = _Fetch(fetcher, obj, site, source, transfer)
            if self._joins:
                joinable[fetcher][obj] = fetch
        if reservations:
            for step, transfer in enumerate(transfers):
                self._fetches[transfer].reserved = [*fetchers, answerer][step : step + 2]
        return self._fetches[transfers[0]], DELAYED if joined else ORIGIN if source == self._origin else PEER

    def _advance(self, until_s: float) -> None:
        caches = self._caches
        for transfer, now_s in self._flows.advance(until_s):
            fetch = self._fetches.pop(transfer)
            caches.joinable[fetch.site].pop(fetch.obj, None)
            if fetch.reserved and self._reservations:
                self._reservations.release(fetch.reserved, self._bitrate_bps[fetch.obj])
            if fetch.placed:
                caches.place(fetch.site, fetch.obj, now_s)
                self._placing -= 1
                self._place_next(fetch.site, now_s)
            else:
                caches.offer((fetch.site,), fetch.obj, fetch.viewer, fetch.source, now_s)

    def _replan(self, planner: Planner) -> None:
        now_s = planner.next_epoch_s
        self._advance(now_s)
        if self._placing:
            planner.skip_epoch()
            return
        self._to_place = {site: deque(objects) for site, objects in planner.start_epoch().items()}
        self._placing = sum(map(len, self._to_place.values()))
        for site in self._to_place:
            for _ in range(PLACEMENTS_AT_ONCE):
                self._place_next(site, now_s)

    def _place_next(self, site: int, now_s: float) -> None:
        if self._to_place[site]:
            obj = self._to_place[site].popleft()
            fetch, how = self._join_or_fetch(site, obj, now_s)
            assert fetch
            fetch.placed = True
            if how != DELAYED:
                self._placement_bytes += self._caches.size_bytes[obj]
