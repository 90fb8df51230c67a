"""Replays over the flow-level network: fetches take time, share links, and can be joined."""

from array import array
from dataclasses import dataclass

import numpy as np

from solvers.admission.reservations import Path, Reservations
from solvers.events import Event
from solvers.network import Network
from testbed.experiment import Experiment
from testbed.progress import Progress
from testbed.results.record import DELAYED, FAILED, LOCAL, ORIGIN, PEER, REJECTED, Outcomes
from testbed.simulator.caches import Caches
from testbed.simulator.clocked import ClockedReplay
from testbed.simulator.flows import NONE, FlowNetwork
from testbed.simulator.link_totals import whole_run_use
from testbed.simulator.replay import Replayed, batches
from testbed.simulator.timeline import Timeline


@dataclass(slots=True)
class Fetch:
    """An object on its way into `site`, because of a request at `viewer`. `source` holds the bytes."""

    site: int
    obj: int
    viewer: int
    source: int
    transfer: int
    placed: bool = False
    #: The path on which the object's bitrate is reserved, if any.
    reserved: Path | None = None


class TimedReplay(ClockedReplay):
    def __init__(self, experiment: Experiment, caches: Caches, timeline: Timeline) -> None:
        super().__init__(experiment, caches, timeline)
        daemons = experiment.scenario.simulator
        self._flows = FlowNetwork(
            experiment.network,
            experiment.queue_s,
            experiment.buffer_s,
            len(experiment.requests),
            daemons.hit_time_s,
            daemons.fetch_time_s,
            detours=any(event.cut for event in experiment.events),
        )
        self._bitrate_bps = array("d", experiment.catalogue.bitrate_bps.tobytes())
        admits = experiment.scenario.strategy.admission != "off"
        self._reservations = Reservations(experiment.network) if admits else None
        self._served = array("b")
        self._fetches: dict[int, Fetch] = {}

    def run(self, progress: Progress) -> Replayed:
        requests, flows = self._experiment.requests, self._flows
        policies, size_bytes = self._caches.policies, self._caches.size_bytes
        bitrate_bps, reservations = self._bitrate_bps, self._reservations
        served, sources = self._served, array("i")
        origin_bytes = 0
        next_s = self._timeline.next_s
        for batch in batches(requests, progress):
            for now_s, site, obj in batch:
                if next_s <= now_s:
                    next_s = self._catch_up(now_s)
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
        self._run_out()
        measured = slice(requests.warmup, None)
        times = flows.outcomes[measured]
        outcomes = Outcomes(
            served=np.frombuffer(served, np.int8)[measured],
            source=np.frombuffer(sources, np.int32)[measured],
            **{name: times[name] for name in times.dtype.names or ()},
        )
        link_use = whole_run_use(self._experiment, flows.link_bytes(), flows.last_end_s)
        return Replayed(outcomes, origin_bytes, self._placement_bytes, link_use=link_use)

    def _join_or_fetch(
        self, site: int, obj: int, now_s: float, reservations: Reservations | None = None
    ) -> tuple[Fetch | None, int]:
        """The fetch that brings a missed object to `site`, and how that serves the request."""
        joinable = self._caches.joinable
        if fetch := joinable[site].get(obj):
            return fetch, DELAYED
        fetchers, answerer = self._caches.follow_miss(site, obj, now_s)
        if self._timeline.happened and not self._caches.can_serve(answerer, fetchers[-1]):
            return None, FAILED
        paths = reservations and reservations.reserve([*fetchers, answerer], self._bitrate_bps[obj])
        if reservations and not paths:
            return None, REJECTED
        joined = joinable[answerer].get(obj)
        source, parent = (joined.source, joined.transfer) if joined else (answerer, NONE)
        transfers = self._flows.open(fetchers, answerer, self._caches.size_bytes[obj], parent)
        for step, transfer in enumerate(transfers):
            fetcher = fetchers[step]
            self._fetches[transfer] = fetch = Fetch(fetcher, obj, site, source, transfer)
            if self._joins:
                joinable[fetcher][obj] = fetch
            if paths:
                fetch.reserved = paths[step]
        return self._fetches[transfers[0]], DELAYED if joined else ORIGIN if source == self._origin else PEER

    def _advance(self, until_s: float) -> None:
        caches, advance = self._caches, self._flows.advance
        while True:
            transfer, now_s = advance(until_s)
            if transfer == NONE:
                return
            fetch = self._fetches.pop(transfer)
            caches.joinable[fetch.site].pop(fetch.obj, None)
            if fetch.reserved and self._reservations:
                self._reservations.release([fetch.reserved], self._bitrate_bps[fetch.obj])
            if fetch.placed:
                caches.place(fetch.site, fetch.obj, now_s)
                self._placed(fetch.site, now_s)
            else:
                caches.offer(fetch.site, fetch.obj, fetch.viewer, fetch.source, now_s)

    def _busy(self) -> bool:
        return bool(self._fetches)

    def _meet_event(self, event: Event, network: Network) -> None:
        self._flows.change_network(network)
        if self._reservations:
            self._reservations.network = network

    def _fetch_for_plan(self, site: int, obj: int, now_s: float) -> bool:
        fetch, how = self._join_or_fetch(site, obj, now_s)
        assert fetch
        fetch.placed = True
        return how != DELAYED
