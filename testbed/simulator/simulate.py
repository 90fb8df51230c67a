"""Runs one strategy through the simulator."""

import time
from importlib.metadata import version

from testbed.experiment import Choice, Experiment
from testbed.planning import cache_rules, planning_for
from testbed.progress import Progress, silent
from testbed.results.record import Record
from testbed.simulator.caches import Caches
from testbed.simulator.instant import replay_instantly
from testbed.simulator.paced import PacedReplay
from testbed.simulator.planner import Planner
from testbed.simulator.timeline import Timeline


def simulate(
    experiment: Experiment, choice: Choice, instant: bool = False, progress: Progress = silent
) -> Record:
    began = time.monotonic()
    rules = cache_rules(experiment, choice)
    waits = experiment.scenario.strategy.admission == "wait" and not instant
    caches = Caches(experiment.network, experiment.catalogue, rules, experiment.seed, waits)
    planning = planning_for(experiment, choice)
    planner = Planner(experiment, planning, caches) if planning else None
    timeline = Timeline(experiment, caches, planner)
    setup_s = time.monotonic() - began
    if instant:
        replayed = replay_instantly(experiment, caches, timeline, progress)
    elif waits:
        replayed = PacedReplay(experiment, caches, timeline).run(progress)
    else:
        # Numba takes half a second to import.
        from testbed.simulator.interrupted import InterruptedReplay
        from testbed.simulator.timed import TimedReplay

        progress("compiling", 0)
        replay = InterruptedReplay if experiment.has_faults else TimedReplay
        replayed = replay(experiment, caches, timeline).run(progress)
    return Record(
        mode="simulate",
        outcomes=replayed.outcomes,
        origin_bytes=replayed.origin_bytes,
        placement_bytes=replayed.placement_bytes,
        setup_s=setup_s,
        checks=[],
        epochs=planner.plans.epochs if planner else [],
        stored=caches.stored(),
        events_took_s=[0.0] * timeline.happened,
        details=rules.details(),
        admission=replayed.admission,
        link_use=replayed.link_use,
        versions={} if instant or waits else {"numba": version("numba")},
        extras={"instant": instant, "kernel": None, "datapath": None, "congestion_control": None},
    )
