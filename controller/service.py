"""The controller: installs paths, answers caches, and keeps the switches in step with the strategy."""

import logging
import threading
import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from prometheus_client import Metric

from controller.admission import gate_for
from controller.caches import DaemonClient
from controller.channel import Conversation, Handler, serve_caches
from controller.config import ControllerConfig
from controller.errors import ControllerError
from controller.findings import Findings
from controller.memory import Memory
from controller.metrics import describe
from controller.notices import Notices
from controller.openflow.flows import Changes, base_flows, difference, rerouting
from controller.openflow.tables import SwitchConnections, Tables
from controller.replanning import Replanner
from controller.routing.directory import Directory
from controller.routing.plan_routes import PlanRoutes
from solvers.answers import is_plugin_code
from solvers.cache.keeper import Keeper
from solvers.loading import blame
from solvers.messages import AskToFetch, AskToKeep, Notice, Verdict
from solvers.model import Plan
from solvers.net.events import Event
from solvers.online.adaptive import AdaptiveStrategy, Meter
from solvers.online.chain import candidate_chains
from solvers.planning.follower import PlanFollower
from solvers.strategy import NotApplicableError, Watch

log = logging.getLogger(__name__)

_TURN_S = 0.002
_UNANNOUNCED = (
    "the strategy's source() changed its answers unannounced, so the switches followed older ones. It may "
    "depend on holders, on what keeps() did with the same object, and on what adapt() was told"
)


class Controller:
    """The testbed calls the public methods in turn. None runs on os-ken's event thread."""

    def __init__(self, config: ControllerConfig, switches: SwitchConnections) -> None:
        self._config, self._switches = config, switches
        self._memory = memory = config.memory or _new_memory(config)
        self._network = memory.event.network(config.wiring.network)
        self._online, self._directory, self._follower = memory.online, memory.directory, memory.follower
        self._tables = Tables(switches, memory.flows)
        self._daemons = DaemonClient(config.control_sockets, config.wiring.network)
        self._daemons.down = memory.event.down
        #: Keeps changes of routes in the order they were worked out.
        self._routing = threading.Lock()
        #: Guards the directory and the online strategy. It is never held while the switches are waited for.
        self._consulting = threading.Lock()
        self._gate = gate_for(config, self._network, self._tables, self._online_ways)
        self._replanner = Replanner(config, memory, self._daemons, self._change)
        self._notices = Notices(self._follow, partial(self._note_error, "the directory"))
        self._errors: list[tuple[str, Exception]] = []
        self._replanning: threading.Thread | None = None
        self._finished = threading.Event()

    def ping(self) -> None:
        """Answers once the controller is listening."""

    def install_paths(self, timeout_s: float) -> None:
        config, sites = self._config, range(len(self._network.sites))
        self._switches.wait_for(len(sites), timeout_s)
        if config.memory:
            self._gate.take_over()
        else:
            self._tables.apply(difference({}, {site: base_flows(config.wiring, site) for site in sites}))
            self._tables.apply(config.redirects.changes(self._online))
        handlers: dict[type, Handler] = {
            Notice: self._notices.read,
            AskToKeep: self._decide,
            AskToFetch: self._gate.answer,
        }
        serve_caches(config.channel, handlers, partial(self._note_error, "answering a cache"))

    def place(self) -> None:
        """Make and carry out the first plan, or bring the switches in step with warm caches."""
        try:
            if self._config.warm and self._follower and self._follower.plan:
                self._replanner.adopt(self._follower.routes, self._follower.copies, self._follower.partners)
            elif self._config.warm:
                self._follow(
                    [Notice(site, held, whole=True) for site, held in self._replanner.held().items()]
                )
            elif self._follower:
                self._replanner.place_first(self._follower)
        except Exception as error:
            _raise_if_the_strategy_erred(error)
            raise

    def carry_out(self, plan: Plan) -> None:
        """Returns once the plan's copies and routes are in place."""
        self._replanner.carry_out(plan)

    def start_clock(self, zero_s: float | None = None) -> None:
        """The replay starts, with the scenario's time 0 at `zero_s`, or goes on after a restart."""
        memory, planning = self._memory, self._config.planning
        memory.zero_s = zero_s = memory.zero_s if zero_s is None else zero_s
        assert zero_s is not None
        self._daemons.expects_faults = self._config.expects_faults
        self._gate.guarding = True
        if planning and self._follower:
            self._replanning = self._start(
                "replanning", partial(self._replanner.run, planning, self._follower, zero_s)
            )
        if memory.meter:
            self._start("adapting", partial(self._adapt, memory.meter, zero_s))

    def note_event(self, event: Event) -> None:
        wiring = self._config.wiring
        before, self._network = self._network, event.network(wiring.network)
        self._memory.event, self._daemons.down = event, event.down
        if before.cut != event.cut:
            self._tables.apply(
                rerouting(replace(wiring, network=before), replace(wiring, network=self._network))
            )
        if event.kind == "set-rate":
            whole = wiring.network.with_rates(event.rates_bps)
            with self._consulting:
                self._online.rates_changed(whole, event.at_s)
            if is_plugin_code(self._online.source):
                self._steer_all()
        if self._follower:
            self._follower.handle(event)
            self._replanner.wake()
        self._gate.change_network(self._network)

    def hand_over(self) -> Memory:
        """This controller is about to be killed. It changes no table from now on."""
        self._memory.faults = self.faults()
        self._routing.acquire()
        self._tables.freeze()
        self._consulting.acquire()
        return self._memory

    def finish(self, wait: bool = True) -> Findings:
        """With `wait`, only once the last plan has been carried out."""
        self._finished.set()
        self._replanner.wake(for_good=True)
        if self._replanning and wait:
            self._replanning.join()
            try:
                self._replanner.await_copies()
            except ControllerError as error:
                self._note_error("filling the caches", error)
        if is_plugin_code(self._online.source) and not self._memory.meter and self._steer_all():
            self._memory.faults.append(_UNANNOUNCED)
        self._notices.log_lag()
        epochs = self._follower.epochs if self._follower else []
        return Findings(
            epochs, self.faults(), self._online.details(), self._gate.report(), self._memory.skipped_epochs_s
        )

    def faults(self) -> list[str]:
        for _, error in self._errors:
            _raise_if_the_strategy_erred(error)
        faults = dict.fromkeys(f"{what} stopped: {error}" for what, error in self._errors)
        return [*self._memory.faults, *self._switches.faults(), *faults]

    def metrics(self) -> list[Metric]:
        return describe(self._network, self._tables.flows, self._tables.changes, self._follower)

    def _follow(self, notices: list[Notice]) -> bool:
        def update() -> Changes:
            if meter := self._memory.meter:
                meter.fetches += [fetched for notice in notices for fetched in notice.fetched]
            return (self._memory.routes if self._follower else self._directory).update(notices)

        changed = self._consult(update)
        self._gate.retry()
        return changed

    def _decide(self, asked: AskToKeep, cache: Conversation) -> None:
        def decide() -> Changes:
            # The verdict may refer to the directory's own sets, so it is sent before they can change.
            cache.send(Verdict(self._memory.keeper.decide(asked.site, asked.key, asked.viewer, asked.source)))
            objects = [self._online.catalogue.object_of[asked.key]]
            return self._directory.steer(objects) if is_plugin_code(self._online.source) else {}

        self._consult(decide)

    def _adapt(self, meter: Meter, zero_s: float) -> None:
        wiring, interval_s = self._config.wiring, meter.strategy.interval_s
        ports = [(link.tail, wiring.port(link.tail, link.head)) for link in wiring.network.links]

        def adapt(now_s: float, sent_bytes: dict[tuple[int, int], int]) -> Changes:
            meter.read(now_s, np.array([sent_bytes.get(port, 0) for port in ports], float), self._network)
            return {}

        clock = self._config.clock
        while not self._finished.wait(clock.real_s(interval_s - (clock.now_s() - zero_s) % interval_s)):
            sent_bytes = self._switches.sent_bytes()
            self._consult(partial(adapt, clock.now_s() - zero_s, sent_bytes))
            self._steer_all()

    def _steer_all(self) -> bool:
        """A few objects at a time, with pauses in which caches get their verdicts."""
        changed, waiting = self._consult(self._directory.steer_defaults), self._directory.objects

        def steer_some() -> Changes:
            changes: Changes = defaultdict(list)
            until_s = time.perf_counter() + _TURN_S
            while waiting and time.perf_counter() < until_s:
                for site, steps in self._directory.steer([waiting.pop()]).items():
                    changes[site] += steps
            return changes

        while waiting:
            changed |= self._consult(steer_some)
            time.sleep(_TURN_S if waiting else 0)
        return changed

    def _online_ways(self, site: int, key: int) -> Iterable[Sequence[int]]:
        with self._consulting:
            others, obj = self._directory.holders.of(key) - {site}, self._online.catalogue.object_of[key]
            return list(candidate_chains(self._online, self._network, others, site, obj, self._daemons.down))

    def _consult(self, work_out: Callable[[], Changes]) -> bool:
        def guarded() -> Changes:
            with self._consulting:
                return work_out()

        return self._change(guarded)

    def _change(self, work_out: Callable[[], Changes]) -> bool:
        """Returns whether there were any changes, once the switches have made them."""
        with self._routing:
            confirm = self._tables.send(changes := work_out())
        confirm()
        return bool(changes)

    def _start(self, what: str, work: Callable[[], None]) -> threading.Thread:
        def run() -> None:
            try:
                work()
            except Exception as error:
                self._note_error(what, error)

        (thread := threading.Thread(target=run, daemon=True)).start()
        return thread

    def _note_error(self, what: str, error: Exception) -> None:
        log.error("%s stopped", what, exc_info=error)
        self._errors.append((what, error))


def _new_memory(config: ControllerConfig) -> Memory:
    online, network, planning = config.online, config.wiring.network, config.planning
    directory, warm = Directory(online, config.redirects), config.warm
    follower = (
        PlanFollower(planning, network, online.catalogue, Watch(time.perf_counter)) if planning else None
    )
    return Memory(
        online,
        directory,
        Keeper(online, config.seed, config.prefixes, directory.holders),
        Meter(online, config.start_s) if isinstance(online, AdaptiveStrategy) else None,
        PlanRoutes(len(network.sites), online.catalogue),
        warm.follower if warm else follower,
        seen=warm.seen if warm else None,
    )


def _raise_if_the_strategy_erred(error: Exception) -> None:
    """A traceback does not reach the user's process, so a plug-in's line is named here."""
    if isinstance(error, NotApplicableError):
        raise error
    if message := blame(error):
        raise NotApplicableError(message) from error
