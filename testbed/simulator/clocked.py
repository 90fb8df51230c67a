"""What the replays in which fetches take time share: epochs, events, and the filling of caches."""

import math
from abc import ABC, abstractmethod
from collections import deque

from nodes.protocol import PLACEMENTS_AT_ONCE
from solvers.events import Event
from solvers.network import Network
from testbed.experiment import Experiment
from testbed.simulator.caches import Caches
from testbed.simulator.planner import Planner
from testbed.simulator.timeline import Timeline


class ClockedReplay(ABC):
    def __init__(self, experiment: Experiment, caches: Caches, timeline: Timeline) -> None:
        self._experiment = experiment
        self._origin = experiment.network.origin
        self._caches = caches
        self._joins = caches.strategy.joins_fetches
        self._timeline = timeline
        self._to_place: dict[int, deque[int]] = {}
        self._placing = 0
        self._placement_bytes = timeline.planner.run_epoch_at_once() if timeline.planner else 0

    @abstractmethod
    def _advance(self, until_s: float) -> None:
        """End the fetches that end by then."""

    @abstractmethod
    def _busy(self) -> bool:
        """Whether any fetch is under way."""

    @abstractmethod
    def _meet_event(self, event: Event, network: Network) -> None: ...

    @abstractmethod
    def _fetch_for_plan(self, site: int, obj: int, now_s: float) -> bool:
        """Start a fetch, or join one and return False. When it ends, `_placed` must be called."""

    def _catch_up(self, until_s: float) -> float:
        """Go through the epochs and events up to then, and return the time of the next."""
        timeline = self._timeline
        while (now_s := timeline.next_s) <= until_s:
            self._advance(now_s)
            if event := timeline.take_event():
                self._meet_event(event, timeline.network)
            elif timeline.planner:
                self._replan(timeline.planner, now_s)
        return now_s

    def _run_out(self) -> None:
        """After the last request, events still happen for as long as anything is being fetched."""
        while (next_s := self._timeline.next_s) < math.inf:
            self._advance(next_s)
            if not self._busy():
                break
            self._catch_up(next_s)
        self._advance(math.inf)

    def _loses_source(self, event: Event, site: int, sender: int) -> bool:
        """Whether a fetch that `site` has from `sender` breaks off, at either end or between them."""
        stopped = event.stops_daemon and (sender in event.sites or site in event.sites)
        return stopped or not self._caches.can_serve(sender, site)

    def _other_source(self, event: Event, site: int, obj: int) -> int | None:
        """Where a fetch that broke off goes on, as in `nodes.upstream`: the origin, or else a holder."""
        caches = self._caches
        if event.stops_daemon and site in event.sites:
            return None
        if caches.can_serve(self._origin, site):
            return self._origin
        source = caches.redirect(site, obj, caches.holders.of(obj) - {site} if caches.holders else ())
        return source if caches.can_serve(source, site) and obj in caches.policies[source] else None

    def _placed(self, site: int, now_s: float) -> None:
        self._placing -= 1
        self._place_next(site, now_s)

    def _replan(self, planner: Planner, now_s: float) -> None:
        if self._placing:
            planner.skip_epoch()
            return
        self._to_place = {site: deque(objects) for site, objects in planner.start_epoch().items()}
        self._placing = sum(map(len, self._to_place.values()))
        for site in self._to_place:
            for _ in range(PLACEMENTS_AT_ONCE):
                self._place_next(site, now_s)

    def _place_next(self, site: int, now_s: float) -> None:
        if not self._caches.can_serve(self._origin, site):
            self._placing -= len(self._to_place[site])
            self._to_place[site].clear()
        if self._to_place[site]:
            obj = self._to_place[site].popleft()
            if self._fetch_for_plan(site, obj, now_s):
                self._placement_bytes += self._caches.size_bytes[obj]
