"""Runs one strategy through the simulator."""

import math
import time
from contextlib import suppress
from importlib.metadata import version
from typing import TYPE_CHECKING

import numpy as np

from solvers.arrays.tally import stretches
from solvers.warm_start import WarmStart
from testbed.experiment import Choice, Experiment
from testbed.planning import planning_for
from testbed.progress import Progress, silent
from testbed.results.measures.playing import unhindered_s, unmeasured
from testbed.results.record import FAILED, ORIGIN, Connections, Outcomes, Played, Record
from testbed.simulator.accuracy import model_for, warnings
from testbed.simulator.at_once import can_go_at_once, replay_at_once
from testbed.simulator.engine import Engine
from testbed.simulator.replay.scope import can_be_compiled
from testbed.simulator.sessions import play

if TYPE_CHECKING:
    from testbed.netsim.network import SimulatedNetwork

_TIMES = ("ttfb_s", "startup_s", "finish_s", "smooth_start_s")
#: Fewer requests are through the general path before Numba has been imported.
_COMPILED_FROM = 100_000


def simulate(
    experiment: Experiment, choice: Choice, instant: bool = False, progress: Progress = silent
) -> Record:
    return run_engine(experiment, choice, instant, progress)[1]


def run_engine(
    experiment: Experiment,
    choice: Choice,
    instant: bool = False,
    progress: Progress = silent,
    compiled_from: float = _COMPILED_FROM,
) -> tuple[Engine, Record]:
    began_s, model = time.monotonic(), model_for(experiment, instant)
    engine = _engine(experiment, choice, model, progress)
    if len(experiment.requests) >= compiled_from and can_be_compiled(experiment, choice, model):
        progress("compiling", 0)
        from testbed.simulator.replay.driver import CompiledReplay

        engine.compiled = CompiledReplay(engine, experiment)
    setup_s, fetches = time.monotonic() - began_s, engine.fetches
    ((outcomes, sessions), others), network = _play(engine, experiment, progress), fetches.network
    progress("simulating", len(experiment.requests))
    notes = list(warnings(experiment, model, network))
    return engine, Record(
        mode="simulate",
        outcomes=outcomes,
        sessions=sessions,
        unmeasured=None
        if (instant and not sessions) or not len(outcomes.time_s)
        else unmeasured(
            experiment, outcomes, *others, unhindered_s(experiment, slice(experiment.first_timed))
        ),
        origin_bytes=fetches.origin_bytes,
        placement_bytes=fetches.placement_bytes,
        unclaimed_bytes=fetches.unclaimed_bytes,
        connections=Connections(*network.connections) if network else None,
        transit=engine.transit.result(),
        setup_s=setup_s,
        checks=[],
        epochs=engine.planner.follower.epochs if engine.planner else [],
        stored=np.flatnonzero(np.bincount(np.concatenate(engine.stores()))).tolist(),
        notes=notes,
        events_took_s=[0.0] * engine.events_met,
        details=engine.caches.strategy.details(),
        admission=fetches.gate.report() if fetches.gate else None,
        link_use=engine.link_use.result() if engine.link_use else None,
        versions={"numba": version("numba")} if engine.network else {},
        extras={
            **{"instant": instant, "model": model, "accurate": not notes},
            **dict.fromkeys(("kernel", "datapath", "congestion_control")),
        },
    )


class _StopError(Exception):
    pass


def warm_start(experiment: Experiment, choice: Choice, at_s: float, progress: Progress = silent) -> WarmStart:
    """Simulate up to then. The choice's strategy is left as it then is, for the emulation to go on with."""

    def stop(now_s: float) -> None:
        raise _StopError

    engine = _engine(experiment, choice, model_for(experiment, False), progress)
    # An event or an epoch of that very moment is the emulation's.
    engine.agenda.at(math.nextafter(at_s, -math.inf), stop)
    with suppress(_StopError):
        _play(engine, experiment, progress)
    caches, planner = engine.caches, engine.planner
    states = {site: caches.down.get(site, core).hand_over() for site, core in enumerate(caches.cores)}
    follower, seen = (planner.follower, planner.take_seen()) if planner else (None, None)
    sessions = engine.viewers.hand_over(at_s) if engine.viewers else {}
    return WarmStart(at_s, states, follower, seen, engine.fetches.placement_bytes, sessions)


def _engine(experiment: Experiment, choice: Choice, model: str, progress: Progress) -> Engine:
    network = None
    if model != "instant" or experiment.audience:
        progress("compiling", 0)
        network = _network(experiment, model)
    return Engine(experiment, choice.rules, planning_for(experiment, choice), network, model == "instant")


def _network(experiment: Experiment, model: str) -> "SimulatedNetwork":
    # Numba takes half a second to import.
    from testbed.netsim.flows.model import FlowNetwork
    from testbed.netsim.network import Settings
    from testbed.netsim.packets.model import PacketNetwork

    daemons = experiment.scenario.simulator
    hit_s, fetch_s = (0.0, 0.0) if model == "instant" else (daemons.hit_time_s, daemons.fetch_time_s)
    downloads = 0 if experiment.audience else len(experiment.arrivals)
    settings = Settings(
        experiment.queue_s,
        experiment.buffer_s,
        downloads,
        hit_s,
        fetch_s,
        experiment.timeout_s,
        experiment.seed,
        experiment.arrivals.start_s,
    )
    return (PacketNetwork if model == "packets" else FlowNetwork)(experiment.network, settings)


def _play(engine: Engine, experiment: Experiment, progress: Progress) -> tuple[Played, Played]:
    """What was measured, and the rest."""
    if experiment.audience:
        return play(engine, experiment.audience, progress)
    if at_once := not engine.compiled and can_go_at_once(engine, experiment):
        replay_at_once(engine, experiment, progress)
    (engine.compiled or engine).replay(progress)
    outcomes, measured = _outcomes(engine, experiment), experiment.arrivals.measured
    if engine.is_instant and (at_once or engine.compiled):
        for rows in stretches(len(outcomes.time_s)):
            missed = outcomes.only(rows).only(np.flatnonzero(outcomes.served[rows] == ORIGIN))
            engine.transit.add(missed.time_s, experiment.catalogue.size_bytes[missed.obj].astype(float))
    others = np.r_[experiment.first_timed : measured.start, measured.stop : len(outcomes.time_s)]
    return Played(outcomes.only(measured), None), Played(
        outcomes.only(others[: len(others) * bool(engine.network)]), None
    )


def _outcomes(engine: Engine, experiment: Experiment) -> Outcomes:
    """Of all the requests that were made."""
    served, source = engine.log.served_and_source(experiment.network.origin)
    made, network = slice(len(served)), engine.network
    requests = experiment.arrivals.only(made)
    times = {name: network.outcomes[name][made] for name in network.outcomes.dtype.names} if network else {}
    if engine.waits is not None:
        times["wait_s"], times["hops"] = engine.waits[made].T
    for name in _TIMES if times else ():
        times[name][served >= FAILED] = np.nan
    unknown, none = (np.broadcast_to(value, len(served)) for value in (np.nan, 0))
    columns = {**dict.fromkeys((*_TIMES, "stall_s"), unknown), "stalls": none, **times}
    return Outcomes(
        requests.time_s,
        requests.site,
        requests.obj,
        served,
        source,
        size_bytes=requests.range_bytes,
        **columns,
    )
