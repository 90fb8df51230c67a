"""A testbed that stays up for the user's own programs, seen from outside its sandbox."""

import os
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import NoReturn

import numpy as np

from controller.redirects import MAX_RULES
from nodes.files import FolderCatalogue
from solvers.model import Requests
from solvers.strategy import NotApplicableError, OnlineStrategy
from testbed.emulator.emulate import require_disk, spec_for
from testbed.emulator.rendezvous import Entry, claim
from testbed.emulator.sandbox import Sandbox
from testbed.emulator.spec import Spec
from testbed.errors import EmulatorError
from testbed.experiment import Choice, Experiment
from testbed.scenario.sites import site_weights

#: For observed demand with no warm-up. A run's default is a share of its length, and this has none.
DEFAULT_EPOCH_S = 10.0
_WATCH_S = 1.0


def keep_up(
    experiment: Experiment,
    choice: Choice,
    name: str,
    logs: Path | None,
    verbose: bool,
    announce: Callable[[Spec], None],
) -> NoReturn:
    """Ends only by an exception: a signal's, or an EmulatorError if part of the testbed stops."""
    spec = live_spec(experiment, choice, verbose)
    require_disk(experiment, experiment.catalogue.size_bytes)
    with claim(name) as publish, Sandbox(logs) as sandbox:
        sandbox.call("boot", spec)
        sandbox.call("place")
        sandbox.call("shape")
        inner = sandbox.call("go_live")
        sites = {
            site.name: sandbox.outer_path(inner[index]) if index in inner else None
            for index, site in enumerate(experiment.network.sites)
        }
        user_namespace = sandbox.outer_path("/proc/1/ns/user") if os.geteuid() else None
        publish(Entry(name, os.getpid(), user_namespace, sites))
        announce(spec)
        while not (faults := sandbox.call("faults")):
            time.sleep(_WATCH_S)
        raise EmulatorError("; ".join(faults))


def live_spec(experiment: Experiment, choice: Choice, verbose: bool = False) -> Spec:
    scenario = experiment.scenario
    if isinstance(experiment.catalogue, FolderCatalogue) and scenario.scale != 1:
        raise scenario.error(("scale",), "it would change the files that are played. Add --set scale=1.")
    spec = spec_for(experiment, choice, verbose, _possible_requests(experiment, choice))
    planning = spec.planning
    if planning is None or not planning.observed or planning.epoch_s is None:
        return spec
    return replace(
        spec, planning=replace(planning, epoch_s=experiment.epoch_s or DEFAULT_EPOCH_S, endless=True)
    )


def _possible_requests(experiment: Experiment, choice: Choice) -> Requests:
    """Every site that may ask, with every object if the switches need to know of each beforehand."""
    weights = site_weights(experiment.scenario).values()
    viewing = [site for site, weight in enumerate(weights) if weight]
    sites = np.union1d(experiment.requests.site, [*viewing, *experiment.network.caches]).astype(np.int64)
    strategy, waits = choice.strategy, experiment.scenario.strategy.admission == "wait"
    by_object = isinstance(strategy, OnlineStrategy) and not strategy.one_source_a_site and not waits
    objects = len(experiment.catalogue) if by_object else 1
    if len(sites) * objects > MAX_RULES:
        raise NotApplicableError(
            f"to stay up it needs a rule for each of {len(sites):,} sites and {objects:,} objects, and the "
            f"switches take {MAX_RULES:,} in all. Use at most {MAX_RULES // len(sites):,} objects."
        )
    obj = np.tile(np.arange(objects), len(sites))
    return Requests(np.zeros(len(obj)), np.repeat(sites, objects), obj)
