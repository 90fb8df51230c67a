"""The simulator's one event loop: requests, transfers, events, epochs and measurements, in order of time."""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from functools import partial
from typing import TYPE_CHECKING, Protocol, cast

import numpy as np

from solvers.agenda import Agenda
from solvers.arrays.computed import scalars
from solvers.cache.commands import SERVE, Asker
from solvers.cache.rules import CacheRules
from solvers.model import Floats, Ints
from solvers.net.events import Event
from solvers.net.frames import PAYLOAD_SHARE
from solvers.online.adaptive import AdaptiveStrategy, Meter
from solvers.planning.epochs import Planning, Step
from testbed.experiment import Experiment
from testbed.netsim.transfers import Transfers
from testbed.netsim.viewer import Viewers
from testbed.progress import Progress
from testbed.simulator.caches import Caches
from testbed.simulator.cross_traffic import Source
from testbed.simulator.fetches import Fetches
from testbed.simulator.gates import Gate, PacedGate, UsualPathGate
from testbed.simulator.link_use import LinkSampler
from testbed.simulator.log import Log
from testbed.simulator.misses import DownloadMiss
from testbed.simulator.planner import Planner
from testbed.simulator.staleness import Staleness
from testbed.simulator.transit import TransitSampler

if TYPE_CHECKING:
    from testbed.netsim.flows.model import FlowNetwork
    from testbed.netsim.network import SimulatedNetwork

#: Few enough requests that a batch stays in the processor's cache.
BATCH = 2000


class Replay(Protocol):
    def replay(self, progress: Progress) -> None: ...

    def stores(self) -> list[Ints]: ...


class Engine:
    """If it is `instant`, fetches take no time, and only sessions need the `network`."""

    def __init__(
        self,
        experiment: Experiment,
        rules: CacheRules,
        planning: Planning | None,
        network: "SimulatedNetwork | None",
        instant: bool,
    ) -> None:
        self.network, self.agenda, self.log = network, Agenda(), Log(experiment.arrivals)
        self._transfers: Transfers | None = network.transfers if network else None
        self.caches = caches = Caches(rules, experiment.seed, rules.is_paced and not instant)
        self._experiment, self._until_s, self.events_met = experiment, experiment.arrivals.start_s, 0
        self._meter = meter = (
            Meter(rules.strategy, self._until_s) if isinstance(rules.strategy, AdaptiveStrategy) else None
        )
        self.fetches, self._rules, self.is_instant = Fetches(caches, meter, self.agenda), rules, instant
        if (timed_from_s := experiment.timed_from_s) <= self._until_s:
            self.take_time()
        elif experiment.audience:
            self.agenda.at(timed_from_s, lambda _: self.take_time())
        self.bitrate_bps: Sequence[float] = scalars(experiment.catalogue.files.bitrate_bps)
        #: Of downloads that wait for admission: how long, and the links that they then cross.
        self.waits = np.zeros((len(experiment.arrivals), 2)) if caches.is_paced else None
        #: If there is one, it stands in for the cores.
        self.compiled: Replay | None = None
        self.viewers: Viewers | None = None
        #: Told of each site whose daemon stops.
        self.on_stop: Callable[[int, float], None] | None = None
        self._instant_link_bytes = np.zeros(len(experiment.network.links))
        for event in experiment.events:
            self.agenda.at(event.at_s, partial(self._handle, event))
        self.planner = Planner(experiment, planning, caches, self.log) if planning else None
        if planning:
            # The first plan's copies are in place before the clock starts.
            self._replan(None, self._until_s)
            for step in planning.steps():
                self.agenda.at(step.at_s, partial(self._replan, step))
        self.transit = TransitSampler(experiment, self._origin_bytes, self.agenda)
        self.link_use: LinkSampler | None = None
        self._traffic: list[Source] = []
        if network and not instant:
            self.link_use = LinkSampler(experiment, network.frame_bytes, self.agenda)
            self._traffic = [Source(each, network, self.agenda) for each in experiment.traffic]
        if meter:
            self.agenda.at(self._until_s + meter.strategy.interval_s, partial(self._adapt, meter))

    def take_time(self) -> None:
        """From now on, fetches go over the network, unless the simulation is instant."""
        if self.network is not None and not self.is_instant and self.fetches.network is None:
            self.fetches.take_time(self.network, self._new_gate(self._rules))
            # Streams that wait have their sources chosen by the controller itself.
            if self._rules.strategy.uses_directory and not self._rules.is_paced:
                control_s = self._experiment.scenario.simulator.control_time_s
                self.caches.staleness = Staleness(self._experiment.network, control_s) if control_s else None

    def replay(self, progress: Progress) -> None:
        """Make the requests that have yet to be made, each at its time whatever became of earlier ones."""
        arrivals, first_timed = self._experiment.arrivals, self._experiment.first_timed
        if (made := len(self.log.sources)) < first_timed:
            self._make(made, first_timed, progress)
        self.take_time()
        self._make(len(self.log.sources), arrivals.measured.stop, progress)
        self.fetches.await_all()
        self._make(len(self.log.sources), len(arrivals), progress)
        self._is_awaited_at(math.inf)
        self.end_measuring()
        while self.fetches.under_way and self._step():
            pass

    def end_measuring(self) -> None:
        self.transit.stop()
        if self.link_use and self.network is not None:
            self.link_use.stop(self.network.now_s)

    def _make(self, begin: int, stop: int, progress: Progress) -> None:
        arrivals, transfers, fetches = self._experiment.arrivals, self._transfers, self.fetches
        cores, sources, agenda = self.caches.cores, self.log.sources, self.agenda
        askers = {each: [Asker(site, each) for site in range(len(cores))] for each in ("measured", "warmup")}
        is_later: bool = begin >= arrivals.measured.stop
        for first, end in arrivals.batches(BATCH, begin, stop):
            progress("simulating", min(first, arrivals.measured.stop))
            asking = askers["measured" if arrivals.is_measured(first) else "warmup"]
            times_s: list[float] = arrivals.time_s[first:end].tolist()
            sites: list[int] = arrivals.site[first:end].tolist()
            keys: list[int] = arrivals.obj[first:end].tolist()
            for now_s, site, key, part in zip(times_s, sites, keys, self._parts(first, end)):  # noqa: B905
                if is_later and not self._is_awaited_at(now_s):
                    return
                if agenda.next_s <= now_s:
                    self.run_agenda(now_s)
                while transfers is not None and transfers.step(now_s):
                    pass
                core = cores[site]
                answer = core.asked(key, asking[site], now_s, part)
                if answer is not SERVE:
                    fetches.answer(core, answer, DownloadMiss(self, now_s, part), now_s)
                    continue
                sources.append(site)
                if core.commands:
                    fetches.obey(core, now_s)

    def _is_awaited_at(self, time_s: float) -> bool:
        """Go on until then, or until no fetch is awaited any more."""
        while self.fetches.awaited and self._step(time_s):
            pass
        return self.fetches.awaited > 0

    def stores(self) -> list[Ints]:
        """By site, the keys that it holds."""
        if self.compiled:
            return self.compiled.stores()
        return [np.array(sorted(core.contents.policy.sizes), np.int64) for core in self.caches.cores]

    def run_agenda(self, until_s: float) -> float:
        """Go through it up to then, and return the time of its next entry."""
        self._until_s = until_s
        while self.agenda.next_s <= until_s:
            self._step()
        return self.agenda.next_s

    def expect(self, time_s: float) -> None:
        """No request that is not yet on the agenda comes before then."""
        self._until_s = time_s

    def run_while(self, more_to_come: Callable[[], bool]) -> None:
        """And for as long as a fetch is awaited."""
        while (self.fetches.awaited or more_to_come()) and self._step():
            pass

    def _step(self, until_s: float = math.inf) -> bool:
        """Do whatever is next, in the network or on the agenda. False if there is nothing by then."""
        next_s = self.agenda.next_s
        if self._transfers is not None and self._transfers.step(min(next_s, until_s)):
            return True
        if next_s == math.inf or next_s > until_s:
            return False
        self.agenda.do_next()
        return True

    def _origin_bytes(self) -> float:
        network = self.fetches.network
        return self.fetches.at_once_bytes + (network.origin_bytes() if network else 0.0)

    def _parts(self, first: int, end: int) -> list[range | None]:
        if (ranges := self._experiment.arrivals.ranges) is None:
            return [None] * (end - first)
        return [
            range(start, stop) if stop - start < size else None
            for start, stop, size in ranges[first:end].tolist()
        ]

    def _new_gate(self, rules: CacheRules) -> Gate | None:
        if rules.is_paced:
            below_bitrate = self._experiment.scenario.strategy.below_bitrate
            return PacedGate(self.caches, cast("FlowNetwork", self.network), below_bitrate)
        if rules.admission == "off":
            return None
        return UsualPathGate(self.caches, rules.admission == "wait", self._retry_at)

    def _retry_at(self, time_s: float) -> None:
        self.agenda.at(time_s, self.fetches.retry)

    def _handle(self, event: Event, now_s: float) -> None:
        self.events_met += 1
        original = self._experiment.network
        self.caches.handle(event, event.network(original))
        if not event.is_fault:
            self.caches.strategy.rates_changed(original.with_rates(event.rates_bps), now_s)
        if self.planner:
            self.planner.follower.handle(event)
            self.agenda.at(now_s, partial(self._replan, Step(now_s, "outage")))
        for site in event.sites if event.starts_daemon else ():
            self.fetches.obey(self.caches.cores[site], now_s)
        self.fetches.handle(event)
        for site in event.sites if event.stops_daemon and self.network else ():
            cast("SimulatedNetwork", self.network).hang_up(site)
            if self.on_stop:
                self.on_stop(site, now_s)
        for source in self._traffic:
            source.follow_network()

    def _replan(self, step: Step | None, now_s: float) -> None:
        assert self.planner
        caches, fetches = self.caches, self.fetches
        orders, sources = self.planner.take(step), self.planner.sources
        for site, order in orders.items():
            core = caches.cores[site]
            if (step is None or self.is_instant) and caches.can_serve(caches.network.origin, site):
                for key in core.filled(order, now_s):
                    fetches.placement_bytes += caches.size_bytes[key]
                    if not sources or (site, caches.object_of[key]) not in sources:
                        fetches.at_once_bytes += caches.size_bytes[key]
            else:
                core.ordered(order, now_s)
        for site in orders:
            fetches.obey(caches.cores[site], now_s)

    def _adapt(self, meter: Meter, now_s: float) -> None:
        interval_s = meter.strategy.interval_s
        moved = meter.read(now_s, self._frame_bytes(meter), self.caches.network)
        # A trace may be silent for days.
        next_s = min(self._until_s, self.agenda.next_s)
        idle_until_s = now_s if moved or self.fetches.under_way else next_s // interval_s * interval_s
        self.agenda.at(max(now_s + interval_s, idle_until_s), partial(self._adapt, meter))

    def _frame_bytes(self, meter: Meter) -> Floats:
        """With no network for them, it counts the fetches that the meter is about to take."""
        if self.fetches.network is not None:
            return self._instant_link_bytes + self.fetches.network.frame_bytes()
        sent: Counter[tuple[int, int]] = Counter()
        for fetched in meter.fetches:
            sent[fetched.source, fetched.site] += fetched.size_bytes
        for (source, site), count_bytes in sent.items():
            self._instant_link_bytes[self._experiment.network.path_links(source, site)] += (
                count_bytes / PAYLOAD_SHARE
            )
        return self._instant_link_bytes.copy()
