"""Runs one strategy through the emulator, from outside its sandbox."""

import pickle
import platform
import re
import shutil
import tempfile
import time
from collections import Counter
from dataclasses import asdict
from importlib.metadata import version
from pathlib import Path

import numpy as np

from controller.redirects import Redirects, redirects_for
from controller.wiring import Wiring
from nodes.outcome import Outcome
from solvers.model import Floats, Ints, Requests
from solvers.strategy import NotApplicableError, Strategy
from testbed.emulator.checks import applicable, run_checks
from testbed.emulator.interruption import Interruption
from testbed.emulator.sandbox import Sandbox
from testbed.emulator.spec import Machine, Report, Spec
from testbed.errors import EmulatorError
from testbed.experiment import Choice, Experiment
from testbed.planning import cache_rules, planning_for
from testbed.progress import Progress, silent
from testbed.results.record import SERVED, LinkUse, Outcomes, Record
from testbed.scenario.units import format_size

MAX_SITES = 250
_POLL_S = 0.2


def spec_for(
    experiment: Experiment, choice: Choice, verbose: bool = False, possible: Requests | None = None
) -> Spec:
    """Hosts and rules cover the `possible` requests, which by default are the experiment's own."""
    network = experiment.network
    requests = experiment.requests if possible is None else possible
    require_bootable(experiment)
    # Every port slows the userspace datapath, so a site that only forwards gets no host.
    hosts = {network.origin, *network.caches, *np.unique(requests.site).tolist()}
    online = cache_rules(experiment, choice)
    wiring = Wiring(network, tuple(sorted(hosts)))
    admission = experiment.scenario.strategy.admission
    # A stream that waits for admission gets rules of its own.
    steered = online is choice.strategy and admission != "wait"
    redirects = redirects_for(online, wiring, requests) if steered else Redirects()
    _require_picklable(choice.strategy)
    return Spec(
        wiring=wiring,
        catalogue=experiment.catalogue,
        online=online,
        planning=planning_for(experiment, choice),
        seed=experiment.seed,
        buffer_s=experiment.buffer_s,
        timeout_s=experiment.timeout_s,
        queue_s=experiment.queue_s,
        admission=admission,
        events=experiment.events,
        verbose=verbose,
        redirects=redirects,
    )


def require_bootable(experiment: Experiment) -> None:
    if (sites := len(experiment.network.sites)) > MAX_SITES:
        problem = f"{sites} sites are more than the {MAX_SITES} that the emulator can boot."
        raise experiment.scenario.error(("network",), problem)


def _require_picklable(strategy: Strategy) -> None:
    try:
        pickle.dumps(strategy)
    except (pickle.PicklingError, AttributeError, TypeError) as error:
        raise NotApplicableError(
            f"it cannot be copied to the emulator's processes ({error}). "
            "Keep lambdas, local classes and open files out of its attributes."
        ) from None


def require_disk(experiment: Experiment, requested_bytes: Ints) -> None:
    """Each cache may fill up, and the largest object requested must be spooled besides."""
    size_bytes = experiment.catalogue.size_bytes
    all_bytes = int(size_bytes.sum())
    needed_bytes = sum(min(site.capacity_bytes, all_bytes) for site in experiment.network.sites)
    needed_bytes += int(requested_bytes.max())
    folder = tempfile.gettempdir()
    free_bytes = shutil.disk_usage(folder).free
    if needed_bytes > free_bytes:
        scale = experiment.scenario.scale * free_bytes / needed_bytes / 2
        raise experiment.scenario.error(
            ("scale",),
            f"the caches may need {format_size(needed_bytes)}, and {folder} has {format_size(free_bytes)} "
            f"free. Set scale = {scale:.1g}, or point TMPDIR at a larger disk.",
        )


def emulate(
    experiment: Experiment,
    choice: Choice,
    logs: Path,
    progress: Progress = silent,
    verbose: bool = False,
    interruption: Interruption | None = None,
) -> Record:
    """With an `interruption`, a signal during the replay ends it early, and the record is partial."""
    spec = spec_for(experiment, choice, verbose)
    require_disk(experiment, experiment.catalogue.size_bytes[experiment.requests.obj])
    progress("booting", 0)
    began = time.monotonic()
    with Sandbox(logs) as sandbox:
        machine = sandbox.call("boot", spec)
        booted = time.monotonic()
        progress("placing", 0)
        # The first fill is not measured, so it need not crawl through the shapers.
        sandbox.call("place")
        placed = time.monotonic()
        sandbox.call("shape")
        setup_s = booted - began + time.monotonic() - placed
        sandbox.call("start_replay", experiment.requests)
        if interruption:
            interruption.hold()
        outcomes = await_outcomes(sandbox, progress, interruption)
        if not outcomes or outcomes[-1].index < experiment.requests.warmup:
            raise EmulatorError("interrupted before any measured request had ended")
        report = sandbox.call("report", len(outcomes) == len(experiment.requests))
    return _record(experiment, machine, setup_s, outcomes, report)


def await_outcomes(
    sandbox: Sandbox, progress: Progress = silent, interruption: Interruption | None = None
) -> list[Outcome]:
    """How the requests of the replay under way ended, in the order they were due: all, unless interrupted."""
    outcomes: list[Outcome] = []
    while True:
        ended, over = sandbox.call("poll_replay")
        outcomes += ended
        progress("replaying", len(outcomes))
        if over or (interruption and interruption.pending):
            return sorted(outcomes, key=lambda outcome: outcome.index)
        time.sleep(_POLL_S)


def _record(
    experiment: Experiment, machine: Machine, setup_s: float, outcomes: list[Outcome], report: Report
) -> Record:
    origin = experiment.network.origin
    sites = experiment.network.sites
    measured = [outcome for outcome in outcomes if outcome.index >= experiment.requests.warmup]
    unfinished = len(experiment.requests) - len(outcomes)
    readings = report.readings
    assert readings
    environment = asdict(machine)
    return Record(
        mode="run",
        outcomes=_columns(measured, waits=report.findings.admission is not None),
        origin_bytes=report.total_bytes("sent_to_caches", "measured", sites=[origin]),
        placement_bytes=report.total_bytes("sent_to_caches", "placement"),
        setup_s=setup_s,
        checks=applicable(
            run_checks(report, outcomes, origin, experiment.scenario.checks, unfinished),
            experiment.events[: len(report.events_took_s)],
            experiment.network,
        ),
        epochs=report.findings.epochs,
        stored=report.stored,
        events_took_s=report.events_took_s,
        details=report.findings.details or {},
        admission=report.findings.admission,
        link_use=LinkUse(readings.end_s, readings.sent_bytes, readings.rates_bps),
        ended=np.array([outcome.index for outcome in outcomes]) if unfinished else None,
        versions={
            "openvswitch": environment.pop("openvswitch"),
            **{name: version(name) for name in ("mininet", "os-ken", "flask", "gunicorn")},
        },
        extras={
            "kernel": platform.release(),
            **environment,
            "stolen": readings.stolen(),
            "failures": _failures(measured),
            "sites": [
                {"site": sites[site].name, "log": f"logs/site-{site}.log", **statistics}
                for site, statistics in report.statistics.items()
            ],
            "shapers": [
                {"name": each.label, "sent_bytes": each.sent_bytes, "dropped_frames": each.dropped_frames}
                for each in report.shapers
            ],
        },
    )


def _failures(outcomes: list[Outcome]) -> dict[str, int]:
    """The commonest reasons for which requests failed, without the byte counts that tell them apart."""
    reasons = (
        re.sub(r"\b0x\w+|\d+(?= (more|bytes))|\d{4,}", "N", each.error) for each in outcomes if each.error
    )
    return dict(Counter(reasons).most_common(10))


def _columns(outcomes: list[Outcome], waits: bool) -> Outcomes:
    def times(name: str) -> Floats:
        return np.array([getattr(outcome, name) for outcome in outcomes], dtype=np.float64)

    return Outcomes(
        served=np.array([SERVED.index(outcome.served) for outcome in outcomes], dtype=np.int8),
        source=np.array([-1 if each.source is None else each.source for each in outcomes], dtype=np.int32),
        ttfb_s=times("ttfb_s"),
        startup_s=times("startup_s"),
        finish_s=times("finish_s"),
        smooth_start_s=times("smooth_start_s"),
        stalls=np.array([outcome.stalls for outcome in outcomes], dtype=np.int64),
        stall_s=times("stall_s"),
        wait_s=times("wait_s") if waits else None,
        hops=times("hops") if waits else None,
    )
