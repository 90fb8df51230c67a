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
        engine, arrivals = self._engine, self._experiment.arrivals
        sources, made = array("i", [0]) * len(arrivals), arrivals.measured.stop
        self._listed = (
            _read_only(arrivals.time_s, np.float64),
            *(_read_only(column, np.int64) for column in (arrivals.site, arrivals.obj)),
            np.frombuffer(sources, np.int32),
        )
        if untimed := self._experiment.first_timed if engine.network else made:
            at_once = machine_code(loops.at_once, self._state, self._listed, 0, 0, True)
            for first, end in arrivals.batches(_BATCH, 0, untimed):
                progress("simulating", first)
                at_once((self._state, self._listed, first, end, first >= arrivals.warmup))
        if engine.network:
            engine.take_time()
            made = self._run_timed(engine.network, progress)
        del self._listed
        del sources[made:]
        engine.log.sources, engine.fetches.origin_bytes = sources, int(self._rules["origin_bytes"])

    def stores(self) -> list[Ints]:
        return tables.stores(self._state)

    def _run_timed(self, flows: SimulatedNetwork, progress: Progress) -> int:
        """Returns how many requests were made."""
        engine, arrivals, self._flows = self._engine, self._experiment.arrivals, flows
        self._fetches, self._rules["measured_end"] = self._new_fetches(), arrivals.measured.stop
        self._timed = machine_code(
            loops.timed, self._state, self._fetches, flows.state, self._listed, (0, 0, True), 0.0, 0.0
        )
        for first, end in arrivals.batches(_BATCH, self._experiment.first_timed, len(arrivals)):
            progress("simulating", min(first, arrivals.measured.stop))
            if (made := self._make(first, end, float(arrivals.time_s[end - 1]))) < end:
                break
        self._make(made, made, math.inf)
        engine.end_measuring()
        while self._rules["under_way"]:
            self._step(made, made, engine.agenda.next_s)
            if self._rules["under_way"] and flows.now_s == engine.agenda.next_s:
                engine.run_agenda(flows.now_s)
        engine.log.mark_all(np.flatnonzero(self._fetches.delayed), DELAYED)
        return made

    def _make(self, first: int, end: int, until_s: float) -> int:
        """Returns the next request. When the agenda is due, all that ends by then has been dealt with."""
        engine, time_s = self._engine, self._experiment.arrivals.time_s
        while not self._is_over(first):
            if (due_s := engine.agenda.next_s) > until_s:
                return self._step(first, end, until_s)
            first = self._step(first, min(end, max(first, int(np.searchsorted(time_s, due_s)))), due_s)
            if not self._is_over(first):
                engine.run_agenda(due_s)
        return first

    def _is_over(self, made: int) -> bool:
        return bool(made >= self._rules["measured_end"] and not self._rules["awaited"])

    def _step(self, first: int, end: int, until_s: float) -> int:
        measured, arrived = self._experiment.arrivals.is_measured(first), False
        while not arrived:
            self._make_room()
            given = self._state, self._fetches, self._flows.state, self._listed
            first, arrived = self._timed((*given, (first, end, measured), until_s, self._experiment.buffer_s))
        return first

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
            delayed=np.zeros(len(experiment.arrivals), np.bool_),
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
