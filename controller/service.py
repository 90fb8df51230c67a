"""The controller's work: install paths, make plans and carry them out, and follow what caches store."""

import logging
import threading
import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from prometheus_client import Metric

from controller.caches import Daemons
from controller.config import ControllerConfig
from controller.directory import Directory, Notice
from controller.epochs import Planning, Transition, transition
from controller.errors import ControllerError
from controller.findings import Findings
from controller.flows import Changes, apply_changes, base_flows, difference, rerouting, source_for
from controller.gate import RejectingGate, WaitingGate, planned_ways
from controller.listening import Conversation, serve_conversations
from controller.memory import Memory
from controller.metrics import describe
from controller.notices import Notices
from controller.plan_routes import PlanRoutes
from controller.solving import Plans
from controller.switches import Switches
from solvers.admission.queue import AdmissionQueue
from solvers.events import Event
from solvers.loading import blame
from solvers.model import Bools, Floats, Plan
from solvers.online.chain import candidate_chains
from solvers.strategy import GroupStrategy, NotApplicableError

log = logging.getLogger(__name__)


class Controller:
    """The testbed calls the public methods in turn. None runs on os-ken's event thread."""

    def __init__(self, config: ControllerConfig, switches: Switches) -> None:
        self._config = config
        network = config.wiring.network
        self._shape = len(network.sites), len(config.catalogue)
        self._memory = memory = config.memory or Memory(
            config.online,
            Directory(config.online, network, config.redirects),
            PlanRoutes(self._shape),
            Plans(config.planning, network, config.catalogue) if config.planning else None,
        )
        self._network = memory.event.network(network)
        self._online, self._directory = memory.online, memory.directory
        self._routes, self._plans, self._tables = memory.routes, memory.plans, memory.tables
        self._switches = switches
        self._daemons = Daemons(config.control_sockets, network)
        self._daemons.down = memory.event.down
        self._flow_changes = 0
        self._changing = threading.Lock()
        #: Guards the directory and the online strategy. It is never held while the switches are waited for.
        self._consulting = threading.Lock()
        self._gate = self._make_gate()
        self._errors: list[tuple[str, Exception]] = []
        self._replanning: threading.Thread | None = None
        self._notices: Notices | None = None

    def ping(self) -> None:
        """Answers once the controller is listening."""

    def install_paths(self, timeout_s: float) -> None:
        config, sites = self._config, range(len(self._network.sites))
        self._switches.wait_for(len(sites), timeout_s)
        if not config.memory:
            self._change(lambda: difference({}, {site: base_flows(config.wiring, site) for site in sites}))
            self._change(config.redirects.changes)
        elif isinstance(self._gate, WaitingGate):
            self._gate.guarding = True
        if config.directory_socket:
            on_error = partial(self._note_error, "the directory")
            self._notices = Notices(config.directory_socket, self._follow, on_error)
        if config.admission_socket and self._gate:
            serve_conversations(
                config.admission_socket, self._gate.answer, partial(self._note_error, "admission")
            )
        if config.group_socket:
            serve_conversations(
                config.group_socket, self._show_group, partial(self._note_error, "the directory")
            )

    def place(self) -> None:
        """Make and carry out the first plan, if the strategy has one."""
        if self._plans:
            self._start_epoch(self._plans, 0.0, None, None)

    def start_clock(self) -> None:
        """The replay starts now, or goes on after a restart."""
        zero_s = self._memory.zero_s if self._config.memory else time.monotonic()
        self._memory.zero_s = zero_s
        if isinstance(self._gate, WaitingGate):
            self._gate.guarding = True
        if self._plans:
            arguments = (self._config.planning, self._plans, zero_s)
            self._replanning = threading.Thread(target=self._replan, args=arguments)
            self._replanning.start()

    def note_event(self, event: Event) -> None:
        wiring = self._config.wiring
        before, self._network = self._network, event.network(wiring.network)
        self._memory.event, self._daemons.down = event, event.down
        if before.cut != event.cut:
            self._change(
                partial(rerouting, replace(wiring, network=before), replace(wiring, network=self._network))
            )
        if event.kind == "set-rate":
            whole = wiring.network.with_rates(event.rates_bps)
            with self._consulting:
                self._online.rates_changed(whole, event.at_s)
            if self._plans:
                self._plans.network = whole
        if self._gate:
            self._gate.change_network(self._network)

    def hand_over(self) -> Memory:
        """This controller is about to be killed. It changes no table from now on."""
        self._memory.faults = self.faults()
        self._changing.acquire()
        self._consulting.acquire()
        return self._memory

    def finish(self, wait: bool = True) -> Findings:
        """With `wait`, only once the last plan has been carried out."""
        if self._replanning and wait:
            self._replanning.join()
        if self._notices:
            self._notices.log_lag()
        return Findings(
            self._plans.epochs if self._plans else [],
            self.faults(),
            self._online.details(),
            self._gate.report() if isinstance(self._gate, WaitingGate) else None,
        )

    def faults(self) -> list[str]:
        for _, error in self._errors:
            _raise_if_the_strategy_erred(error)
        faults = dict.fromkeys(f"{what} stopped: {error}" for what, error in self._errors)
        return [*self._memory.faults, *self._switches.faults(), *faults]

    def metrics(self) -> list[Metric]:
        return describe(self._network, self._tables, self._flow_changes, self._plans)

    def carry_out(self, plan: Plan, steps: Transition | None = None) -> None:
        """Routes leave a copy before it is dropped, and reach one only when it is complete."""
        caches, keep = self._network.caches, steps.keep if steps else {}
        self._post_objects("/control/keep", {site: [] for site in caches})
        # A copy that was awaited under the last plan may have come since this one was made.
        stored = self._stored()
        self._change(partial(self._routes.adopt, plan, stored))
        now = transition(stored, plan)
        self._post_objects("/control/drop", now.drop)
        if (capacities := plan.capacities) is not None:
            self._daemons.post(
                "/control/capacity", {site: {"bytes": int(capacities[site])} for site in caches}
            )
        self._post_objects("/control/keep", keep)
        self._post_objects("/control/fetch", (steps or now).fetch)
        self._change(lambda: self._routes.adopt(plan, self._stored()))

    def _make_gate(self) -> RejectingGate | WaitingGate | None:
        config = self._config
        if not config.admission_socket:
            return None
        if not config.waits:
            return RejectingGate(self._network, config.catalogue, self._source_of)
        ways = planned_ways(self._source_of, config.seed) if self._plans else self._online_ways
        waiting = AdmissionQueue(self._network, config.catalogue, ways, self._online.joins_fetches)
        return WaitingGate(config.wiring, waiting, self._switches.apply)

    def _online_ways(self, site: int, obj: int) -> Iterable[Sequence[int]]:
        with self._consulting:
            holders, down = self._directory.holders, self._daemons.down
            return list(candidate_chains(self._online, self._network, holders, site, obj, down))

    def _follow(self, notices: list[Notice]) -> bool:
        def update() -> Changes:
            with self._consulting:
                return (self._routes if self._plans else self._directory).update(notices)

        changed = self._change(update)
        if isinstance(self._gate, WaitingGate):
            self._gate.retry()
        return changed

    def _show_group(self, cache: Conversation) -> None:
        strategy = self._online
        if (asked := cache.hear()) and isinstance(strategy, GroupStrategy):
            with self._consulting:
                held_elsewhere, replicas = strategy.view(
                    self._directory.holders, asked["site"], asked["object"]
                )
                listed = list(replicas)
            cache.say(held_elsewhere=held_elsewhere, replicas=listed)

    def _note_error(self, what: str, error: Exception) -> None:
        log.error("%s stopped", what, exc_info=error)
        self._errors.append((what, error))

    def _source_of(self, site: int, obj: int, port: int) -> int:
        return source_for(self._tables[site], obj, port)

    def _post_objects(self, route: str, objects: dict[int, list[int]]) -> None:
        self._daemons.post(route, {site: {"objects": listed} for site, listed in objects.items()})

    def _change(self, work_out: Callable[[], Changes]) -> bool:
        """Changes are sent in the order they were worked out. Returns whether there were any."""
        with self._changing:
            if changes := work_out():
                self._switches.apply(changes)
                apply_changes(self._tables, changes)
                self._flow_changes += sum(map(len, changes.values()))
            return bool(changes)

    def _stored(self) -> Bools:
        stored = np.zeros(self._shape, dtype=bool)
        for site in set(self._network.caches) - self._daemons.down:
            stored[site, self._daemons.get(site, "/control/objects")["objects"]] = True
        return stored

    def _start_epoch(self, plans: Plans, start_s: float, stored: Bools | None, counts: Floats | None) -> None:
        try:
            steps = plans.start_epoch(start_s, stored, counts)
        except Exception as error:
            _raise_if_the_strategy_erred(error)
            raise
        plan = plans.epochs[-1].plan
        log.info("plan at %.1f s: %d copies, %d routes", start_s, plan.placement.sum(), len(plan.routes))
        self.carry_out(plan, steps)

    def _replan(self, planning: Planning, plans: Plans, zero: float) -> None:
        planned_s = plans.epochs[-1].start_s
        try:
            # A restarted controller goes on from its predecessor's last plan.
            for start_s in (each for each in planning.replan_times_s() if each > planned_s):
                if start_s < time.monotonic() - zero:
                    log.warning("no plan at %.1f s: the controller was busy or restarting", start_s)
                    continue
                time.sleep(max(0.0, zero + start_s - time.monotonic()))
                try:
                    self._next_epoch(planning, plans, start_s)
                except ControllerError as error:
                    if not self._config.expects_faults:
                        raise
                    log.warning("the plan at %.1f s was not carried out in full: %s", start_s, error)
        except Exception as error:
            self._note_error("replanning", error)

    def _next_epoch(self, planning: Planning, plans: Plans, start_s: float) -> None:
        counts = self._collect_counts() if planning.observed else None
        # Nobody may watch for hours, and the estimate would fade to nothing.
        if not planning.endless or counts is None or counts.any():
            self._start_epoch(plans, start_s, self._stored(), counts)

    def _collect_counts(self) -> Floats:
        counts = np.zeros(self._shape)
        asked: dict[int, object] = {site: {} for site in self._config.wiring.cache_hosts}
        for site, answer in self._daemons.post("/control/demand", asked).items():
            for obj, count in answer["counts"]:
                counts[site, obj] = count
        return counts


def _raise_if_the_strategy_erred(error: Exception) -> None:
    """A traceback does not reach the user's process, so a plug-in's line is named here."""
    if isinstance(error, NotApplicableError):
        raise error
    if message := blame(error):
        raise NotApplicableError(message) from error
