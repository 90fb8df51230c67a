"""The controller's work: install paths, make plans and carry them out, and keep the directory."""

import logging
import threading
import time

import numpy as np

from controller.caches import Daemons
from controller.config import ControllerConfig
from controller.directory import Directory
from controller.epochs import DemandEstimate, Epoch, Planning, transition
from controller.flows import Flows, base_flows, difference, route_flows
from controller.notices import Notices
from controller.solving import solve_epoch
from controller.switches import Switches
from solvers.loading import blame
from solvers.model import Floats, Plan, Problem, Routes
from solvers.strategy import NotApplicableError

log = logging.getLogger(__name__)


class Controller:
    """The testbed calls the public methods in turn. None runs on os-ken's event thread."""

    def __init__(self, config: ControllerConfig, switches: Switches) -> None:
        self._config = config
        self._network = config.wiring.network
        self._switches = switches
        self._daemons = Daemons(config.control_sockets, self._network)
        self._installed: dict[int, Flows] = {}
        self._epochs: list[Epoch] = []
        self._faults: list[str] = []
        self._replanning: threading.Thread | None = None
        self._notices: Notices | None = None

    def ping(self) -> None:
        """Answers once the controller is listening."""

    def install_paths(self, timeout_s: float) -> None:
        sites = range(len(self._network.sites))
        self._switches.wait_for(len(sites), timeout_s)
        self._switches.apply(difference({}, {site: base_flows(self._config.wiring, site) for site in sites}))
        config = self._config
        self._switches.apply(config.redirects.changes())
        if config.directory_socket:
            directory = Directory(config.online, self._network, config.redirects)
            self._notices = Notices(config.directory_socket, directory, self._switches.apply)

    def place(self) -> None:
        """Make and carry out the first plan, if the strategy has one."""
        if planning := self._config.planning:
            self._start_epoch(planning, 0.0, planning.demand)

    def start_clock(self) -> None:
        """The replay starts now."""
        if planning := self._config.planning:
            self._replanning = threading.Thread(target=self._replan, args=(planning, time.monotonic()))
            self._replanning.start()

    def finish(self) -> tuple[list[Epoch], list[str]]:
        """Wait for the last plan to be carried out. Return every plan, and all that went wrong."""
        if self._replanning:
            self._replanning.join()
        faults = [*self._switches.faults(), *self._faults]
        if self._notices:
            self._notices.log_lag()
            if error := self._notices.error:
                _raise_if_the_strategy_erred(error)
                faults.append(f"the directory stopped: {error}")
        return self._epochs, faults

    def carry_out(self, plan: Plan) -> None:
        held = np.zeros_like(plan.placement)
        for site in self._network.caches:
            held[site, self._daemons.get(site, "/control/objects")["objects"]] = True
        steps = transition(held, plan)
        self._install(steps.interim)
        for route, objects in (("/control/drop", steps.drop), ("/control/fetch", steps.fetch)):
            self._daemons.post(route, {site: {"objects": listed} for site, listed in objects.items()})
        self._install(plan.routes)

    def _install(self, routes: Routes) -> None:
        wanted = route_flows(routes)
        self._switches.apply(difference(self._installed, wanted))
        self._installed = wanted

    def _start_epoch(self, planning: Planning, start_s: float, demand: Floats) -> None:
        problem = Problem(self._network, self._config.catalogue, demand)
        try:
            epoch = solve_epoch(planning.strategy, problem, start_s)
        except Exception as error:
            _raise_if_the_strategy_erred(error)
            raise
        self._epochs.append(epoch)
        plan = epoch.plan
        log.info("plan at %.1f s: %d copies, %d routes", start_s, plan.placement.sum(), len(plan.routes))
        self.carry_out(plan)

    def _replan(self, planning: Planning, zero: float) -> None:
        estimate = DemandEstimate(planning.demand.shape)
        counted_s = 0.0
        try:
            for start_s in planning.replan_times_s():
                if start_s < time.monotonic() - zero:
                    log.warning("no plan at %.1f s: the last one was still being carried out", start_s)
                    continue
                time.sleep(max(0.0, zero + start_s - time.monotonic()))
                demand = planning.demand
                if planning.observed:
                    demand = estimate.update(self._collect_counts(demand.shape), start_s - counted_s)
                    counted_s = start_s
                self._start_epoch(planning, start_s, demand)
        except Exception as error:
            log.exception("replanning stopped")
            self._faults.append(f"replanning stopped: {error}")

    def _collect_counts(self, shape: tuple[int, ...]) -> Floats:
        counts = np.zeros(shape)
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
