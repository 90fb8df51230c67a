"""A testbed that stays up for the user's own programs, seen from outside its sandbox."""

import os
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from controller.routing.redirects import MAX_RULES
from nodes.files import FolderCatalogue
from solvers.model import Requests
from solvers.planning.epochs import Observed
from solvers.strategy import NotApplicableError, OnlineStrategy
from testbed.emulator.emulate import require_disk, spec_for
from testbed.emulator.interruption import Interruption
from testbed.emulator.live.rendezvous import Entry, claim
from testbed.emulator.live.results import live_record
from testbed.emulator.sandbox.handle import Sandbox
from testbed.emulator.spec import Spec
from testbed.errors import EmulatorError
from testbed.experiment import Choice, Experiment
from testbed.results.record import Record
from testbed.scenario.sites import site_weights
from testbed.workload import Workload
from testbed.workload.audience import build_audience
from testbed.workload.sampling import viewing_sites

#: For observed demand with no warm-up. A run's default is a share of its length, and this has none.
DEFAULT_EPOCH_S = 10.0
_WATCH_S = 0.3


def keep_up(
    experiment: Experiment,
    choice: Choice,
    name: str,
    logs: Path | None,
    verbose: bool,
    announce: Callable[[Spec], None],
    keep: Callable[[tuple[Experiment, Record] | None], None] | None = None,
) -> None:
    """Ends only by an exception: a signal's, or an EmulatorError if part of the testbed stops.

    `keep` is first given what the viewers did.
    """
    spec, began_s = (
        replace(live_spec(experiment, choice, verbose), logs_requests=bool(keep)),
        time.monotonic(),
    )
    require_disk(experiment, experiment.catalogue.size_bytes)
    with Interruption() as interruption, claim(name) as publish, Sandbox(logs) as sandbox:
        machine = sandbox.call("boot", spec)
        sandbox.call("place")
        sandbox.call("shape")
        names = [site.name for site in experiment.network.sites]
        sites, access = (
            {names[site]: sandbox.outer_path(path) for site, path in each.items()}
            for each in sandbox.call("go_live")
        )
        user_namespace = sandbox.outer_path("/proc/1/ns/user") if os.geteuid() else None
        publish(Entry(name, os.getpid(), user_namespace, sites, access))
        setup_s = time.monotonic() - began_s
        interruption.hold()
        announce(spec)
        while not (faults := sandbox.call("faults")) and not interruption.pending:
            time.sleep(_WATCH_S)
        report = sandbox.call("report", False) if keep or spec.captures else None
        if keep and report:
            keep(live_record(experiment, choice, machine, setup_s, report))
        if faults:
            raise EmulatorError("; ".join(faults))


def live_spec(experiment: Experiment, choice: Choice, verbose: bool = False) -> Spec:
    scenario = experiment.scenario
    if isinstance(experiment.catalogue.served, FolderCatalogue) and scenario.scale != 1:
        raise scenario.error(("scale",), "it would change the files that are played. Add --set scale=1.")
    # Real players keep their own time, so [emulator] does not apply.
    spec = spec_for(experiment, choice, verbose, _possible_requests(experiment, choice))
    if experiment.audience and experiment.audience.links:
        sites = viewing_sites(scenario)
        one_each = Requests(np.zeros(len(sites)), sites, np.zeros_like(sites))
        workload = Workload(
            experiment.catalogue,
            one_each,
            videos=experiment.audience.videos,
            abr=experiment.audience.classes[0].abr,
        )
        spec = replace(spec, audience=build_audience(scenario, workload)[0])
    planning = spec.planning
    if planning is None or not isinstance(past := planning.demand, Observed):
        return spec
    # The warm-up is not replayed, so it ends when the clock starts.
    warmup = replace(past.warmup, time_s=past.warmup.time_s - past.until_s)
    past = replace(past, warmup=warmup, since_s=past.since_s - past.until_s, until_s=0.0)
    epoch_s = planning.epoch_s if planning.window else experiment.epoch_s or DEFAULT_EPOCH_S
    return replace(spec, planning=replace(planning, demand=past, epoch_s=epoch_s, endless=True))


def _possible_requests(experiment: Experiment, choice: Choice) -> Requests:
    """Every site that may ask, with every object if the switches need to know of each beforehand."""
    weights = site_weights(experiment.scenario).values()
    viewing = [site for site, weight in enumerate(weights) if weight]
    sites = np.union1d(experiment.requests.site, [*viewing, *experiment.network.caches]).astype(np.int64)
    strategy, waits = choice.strategy, choice.rules.is_paced
    by_object = isinstance(strategy, OnlineStrategy) and not strategy.one_source_a_site and not waits
    objects = len(experiment.catalogue) if by_object else 1
    if len(sites) * objects > MAX_RULES:
        raise NotApplicableError(
            f"to stay up it needs a rule for each of {len(sites):,} sites and {objects:,} objects, and the "
            f"switches take {MAX_RULES:,} in all. Use at most {MAX_RULES // len(sites):,} objects."
        )
    obj = np.tile(np.arange(objects), len(sites))
    return Requests(np.zeros(len(obj)), np.repeat(sites, objects), obj)
