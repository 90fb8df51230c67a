"""Takes the engine's list of requests through the compiled caches."""

import math
from array import array

import numpy as np

from solvers.model import Ints
from testbed.experiment import Experiment
from testbed.netsim.compiling import Table, machine_code
from testbed.netsim.interface import NONE
from testbed.netsim.network import SimulatedNetwork, doubled
from testbed.progress import Progress
from testbed.results.record import DELAYED
from testbed.simulator.engine import Engine
from testbed.simulator.replay import loops, tables
from testbed.simulator.replay.state import FETCH, FIXED, Fetches

#: Python handles no signal, and shows no progress, during a batch.
_BATCH = 200_000


class CompiledReplay:
    def __init__(self, engine: Engine, experiment: Experiment) -> None:
        self._engine, self._experiment = engine, experiment
        self._state = tables.build(engine.caches, engine.planner)
        self._rules = self._state.rules[0]

    def replay(self, progress: Progress) -> None:
        requests, fetches, log = self._experiment.requests, self._engine.fetches, self._engine.log
        log.sources = array("i", [0]) * len(requests)
        self._listed = (
            _read_only(requests.time_s, np.float64),
            *(_read_only(column, np.int64) for column in (requests.site, requests.obj)),
            np.frombuffer(log.sources, np.int32),
        )
        if fetches.network:
            self._run_timed(fetches.network, progress)
        else:
            at_once = machine_code(loops.at_once, self._state, self._listed, 0, 0, True)
            for first, end in requests.batches(_BATCH):
                progress("simulating", first)
                at_once((self._state, self._listed, first, end, first >= requests.warmup))
        fetches.origin_bytes, fetches.last_end_s = self._rules[["origin_bytes", "last_end_s"]].item()
        progress("simulating", len(requests))

    def stores(self) -> list[Ints]:
        return tables.stores(self._state)

    def _run_timed(self, flows: SimulatedNetwork, progress: Progress) -> None:
        """Whenever something on the agenda is due, all that ends by then has been dealt with here."""
        engine, requests, self._flows = self._engine, self._experiment.requests, flows
        self._fetches = self._new_fetches()
        self._timed = machine_code(
            loops.timed, self._state, self._fetches, flows.state, self._listed, (0, 0, True), 0.0, 0.0
        )
        due_s = engine.run_agenda(-math.inf)
        for start, end in requests.batches(_BATCH):
            progress("simulating", first := start)
            while (stop := max(first, int(np.searchsorted(requests.time_s, due_s)))) < end:
                self._make(first, stop, due_s)
                first, due_s = stop, engine.run_agenda(due_s)
            self._make(first, end, float(requests.time_s[end - 1]))
        while True:
            self._make(len(requests), len(requests), due_s)
            if not self._rules["under_way"]:
                break
            due_s = engine.run_agenda(due_s)
        engine.log.mark_all(np.flatnonzero(self._fetches.delayed), DELAYED)

    def _make(self, first: int, end: int, until_s: float) -> None:
        measured, arrived = first >= self._experiment.requests.warmup, False
        while not arrived:
            self._make_room()
            given = self._state, self._fetches, self._flows.state, self._listed
            first, arrived = self._timed((*given, (first, end, measured), until_s, self._experiment.buffer_s))

    def _new_fetches(self) -> Fetches:
        experiment, sites, flows = self._experiment, self._state.sites, self._flows
        network, is_fixed = experiment.network, self._rules["routing"] == FIXED
        paths = np.zeros((len(sites), 1 if is_fixed else len(sites)), np.int64)
        for site in network.outwards():
            for source in [int(sites["above"][site])] if is_fixed else range(len(sites)):
                if source != site:
                    paths[site, 0 if is_fixed else source] = flows.path(source, site)
        return Fetches(
            rows=np.zeros(len(flows.state.transfers), FETCH),
            by_cell=np.zeros((len(sites), len(experiment.catalogue)), np.int32),
            paths=paths,
            bitrate_bps=np.array(experiment.catalogue.bitrate_bps, np.float64),
            delayed=np.zeros(len(experiment.requests), np.bool_),
        )

    def _make_room(self) -> None:
        flows = self._flows
        while flows.state.clock["free_rows"][0] < len(self._state.way):
            flows.add_transfers()
        while len(self._fetches.rows) < len(flows.state.transfers):
            self._fetches = self._fetches._replace(rows=doubled(self._fetches.rows))
        if flows.state.clock["first_free_viewer"][0] == NONE:
            flows.add_viewers()


def _read_only(column: Table, kind: type) -> Table:
    """Each kind of array would be compiled for anew."""
    view: Table = np.ascontiguousarray(column, kind).view()
    view.flags.writeable = False
    return view
