"""Runs one strategy through the emulator, from outside its sandbox."""

import math
import pickle
import platform
import re
import shutil
import tempfile
import time
from collections import Counter
from collections.abc import Callable, Sized
from dataclasses import asdict, replace
from importlib.metadata import version
from pathlib import Path

import cloudpickle
import numpy as np

from controller.openflow.wiring import Wiring
from controller.routing.redirects import Redirects, redirects_for
from nodes.config import BrowserConfig
from nodes.counters import PEER_COUNTERS
from nodes.viewer.browser import find_chromium, find_hls_js
from nodes.viewer.outcome import Outcome, ended
from solvers.model import Floats, Ints, Requests
from solvers.net.addresses import MAX_SLOTS
from solvers.strategy import NotApplicableError
from solvers.viewer.audience import Audience
from testbed.emulator import windows
from testbed.emulator.captures import captures_of
from testbed.emulator.fidelity.checks import run_checks
from testbed.emulator.fidelity.kernel_counters import available_memory_bytes
from testbed.emulator.fidelity.slowed_tcp import algorithm_for, slowed_tcp
from testbed.emulator.interruption import Interruption
from testbed.emulator.network.access import Slots
from testbed.emulator.outcomes import as_columns
from testbed.emulator.sandbox.handle import Sandbox
from testbed.emulator.spec import Machine, Report, Spec
from testbed.emulator.windows import Window
from testbed.errors import EmulatorError
from testbed.experiment import Choice, Experiment, choose_strategy
from testbed.planning import planning_for
from testbed.progress import Progress, silent
from testbed.results.measures.playing import last_end_s, unhindered_s, unmeasured
from testbed.results.measures.transit import spread, transit_edges_s
from testbed.results.record import ORIGIN, Connections, LinkUse, Record
from testbed.scenario.sites import servers_of
from testbed.simulator.simulate import warm_start
from testbed.units import format_size

MAX_SITES = 500
_POLL_S = 0.2


class TooBusyError(Exception):
    pass


def spec_for(
    experiment: Experiment, choice: Choice, verbose: bool = False, possible: Requests | None = None
) -> Spec:
    """Hosts and rules cover the `possible` requests, which by default are the experiment's own."""
    network = experiment.network
    requests = experiment.arrivals if possible is None else possible
    require_bootable(experiment, is_whole=possible is not None)
    # Every port slows the userspace datapath, so a site that only forwards gets a host only for `exec`.
    hosts = {network.origin, *network.caches, *np.unique(requests.site).tolist()}
    hosts.update(range(len(network.sites)) if possible else ())
    hosts.update(site for each in experiment.traffic for site in (each.source, each.site))
    online = choice.rules.strategy
    wiring = Wiring(network, tuple(sorted(hosts)))
    # A paced stream gets rules of its own.
    steered = online is choice.strategy and not choice.rules.is_paced
    redirects = (
        redirects_for(online, wiring, possible or _objects_asked_for(experiment)) if steered else Redirects()
    )
    _require_picklable(choice.strategy)
    return Spec(
        wiring=wiring,
        rules=choice.rules,
        planning=planning_for(experiment, choice, possible),
        seed=experiment.seed,
        buffer_s=experiment.buffer_s,
        timeout_s=experiment.timeout_s,
        queue_s=experiment.queue_s,
        below_bitrate=experiment.scenario.strategy.below_bitrate,
        events=experiment.events,
        traffic=experiment.traffic,
        verbose=verbose,
        redirects=redirects,
        audience=None if possible else experiment.audience,
        servers=servers_of(experiment.scenario, network),
        chunk_bytes=experiment.scenario.caches.chunk_bytes or 0,
        browser=None if possible else _browser(experiment),
        captures=captures_of(experiment),
        congestion_control=network.tcp.congestion_control,
        daemon_times_s=(experiment.scenario.simulator.hit_time_s, experiment.scenario.simulator.fetch_time_s),
    )


def _browser(experiment: Experiment) -> BrowserConfig | None:
    player, chromium, hls_js = experiment.scenario.player, find_chromium(), find_hls_js()
    if player.kind != "chromium":
        return None
    assert chromium, "checked with the strategies"
    assert hls_js
    return BrowserConfig(chromium, hls_js, 1.0 if player.browsers is None else player.browsers)


def _objects_asked_for(experiment: Experiment) -> Requests:
    """A session may ask for any rendition and range of its title, and for any file that its script lists."""
    requests, parts, audience = experiment.arrivals, experiment.catalogue.parts, experiment.audience
    if not parts:
        return _with_fallbacks(requests.site, requests.obj, audience)
    site, title = np.unique(np.column_stack([requests.site, requests.obj]), axis=0).T
    first, end = np.searchsorted(parts.of.title_of, [title, title + 1])
    pairs = [
        np.column_stack([np.repeat(site, end - first), np.concatenate(list(map(np.arange, first, end)))])
    ]
    if audience and audience.videos:
        for own, keys in zip(site.tolist(), map(audience.videos.borrowed.get, title.tolist()), strict=True):
            pairs += (
                [np.column_stack([np.full(len(keys), own), parts.objects_of(np.array(keys))])] if keys else []
            )
    if audience and audience.scripts:
        session, key = audience.scripts.listed_files()
        pairs.append(np.column_stack([requests.site[session], parts.objects_of(key)]))
    site, obj = np.unique(np.vstack(pairs), axis=0).T
    return _with_fallbacks(site, obj, audience)


def _with_fallbacks(site: Ints, obj: Ints, audience: Audience | None) -> Requests:
    """A viewer who fails over asks as the other cache's own do."""
    sites, objects = [site], [obj]
    for own, fallbacks in audience.fallbacks.items() if audience else ():
        objects += [asked := obj[site == own]] * len(fallbacks[:-1])
        sites += [np.full(len(asked), each) for each in fallbacks[:-1]]
    return Requests(np.zeros(sum(map(len, sites))), np.concatenate(sites), np.concatenate(objects))


def require_bootable(experiment: Experiment, is_whole: bool = True) -> None:
    """Not all of a whole experiment's sessions need be emulated."""
    if (
        (audience := experiment.audience)
        and not is_whole
        and max(Slots(audience).of_session.values(), default=0) >= MAX_SLOTS
    ):
        problem = f"the emulator shapes at most {MAX_SLOTS:,} access links at a site. Use fewer sessions."
        raise experiment.scenario.error(("viewers", "access"), problem)
    captures_of(experiment)
    require_memory(experiment)
    if (sites := len(experiment.network.sites)) > MAX_SITES:
        problem = f"{sites} sites are more than the {MAX_SITES} that the emulator can boot."
        raise experiment.scenario.error(("network",), problem)


def _require_picklable(strategy: object, dumps: Callable[[object], bytes] = pickle.dumps) -> None:
    try:
        dumps(strategy)
    except (pickle.PicklingError, AttributeError, TypeError) as error:
        raise NotApplicableError(
            f"it cannot be copied to the emulator's processes ({error}). "
            "Keep lambdas, local classes and open files out of its attributes."
        ) from None


def require_memory(experiment: Experiment) -> None:
    """Varnish's store is memory."""
    sites, all_bytes = experiment.network.sites, int(experiment.catalogue.size_bytes.sum())
    servers = servers_of(experiment.scenario, experiment.network)
    needed_bytes = sum(
        min(sites[at].capacity_bytes, all_bytes) for at, (name, _) in servers.items() if name == "varnish"
    )
    if needed_bytes and needed_bytes > (free_bytes := available_memory_bytes()):
        raise experiment.scenario.error(
            ("caches", "capacity"),
            f"Varnish keeps its cache in memory, so it may need {format_size(needed_bytes)}, and "
            f"{format_size(free_bytes)} is available. Lower this, or use nginx.",
        )


def require_disk(experiment: Experiment, requested_bytes: Ints, most_bytes: float = math.inf) -> None:
    """Each cache may fill up, to `most_bytes` in all, and the largest object requested must be spooled
    besides.
    """
    all_bytes = int(experiment.catalogue.size_bytes.sum())
    stored_bytes = sum(min(site.capacity_bytes, all_bytes) for site in experiment.network.sites)
    needed_bytes = int(min(stored_bytes, most_bytes)) + int(requested_bytes.max())
    folder = tempfile.gettempdir()
    if needed_bytes > (free_bytes := shutil.disk_usage(folder).free):
        raise experiment.scenario.error(
            ("emulator", "window"),
            f"the caches may need {format_size(needed_bytes)}, and {folder} has {format_size(free_bytes)} "
            'free. Measure a short window, such as "30s", or point TMPDIR at a larger disk.',
        )


def _window_spec(
    whole: Experiment, choice: Choice, window: Window, progress: Progress, verbose: bool
) -> tuple[Spec, Experiment, Ints]:
    """With the part of the experiment that it replays, and the rows of that part's arrivals."""
    warm, most_bytes = None, math.inf
    if window.warm:
        choice = choose_strategy(whole, choice.name)
        warm = warm_start(windows.measured_over(whole, window.span_s), choice, window.start_s, progress)
        _require_picklable(warm.caches, cloudpickle.dumps)
    rows = windows.rows_of(whole, window, list(warm.sessions) if warm else ())
    part = windows.part_of(whole, window, rows)
    warm = warm and replace(warm, sessions=dict(enumerate(warm.sessions[at] for at in sorted(warm.sessions))))
    objects = _objects_asked_for(part).obj
    requested_bytes = part.catalogue.size_bytes[objects]
    if parts := part.catalogue.parts:
        requested_bytes = requested_bytes // np.diff(parts.first)[objects]
    algorithm = window.algorithm or algorithm_for(part, window.slowdown, requested_bytes.max(initial=0))
    spec = replace(
        spec_for(part, choice, verbose),
        slowdown=window.slowdown,
        start_s=window.start_s,
        warm=warm,
        congestion_control=algorithm,
    )
    replans = spec.planning and (
        part.has_faults or any(window.start_s <= step.at_s for step in spec.planning.steps())
    )
    if warm and not replans:
        # What a request fetches is stored or spooled at each cache on its way.
        network, files = part.network, part.catalogue.files
        hops = [
            network.hops(site, network.origin) if spec.online.relays else 1
            for site in np.unique(part.arrivals.site).tolist()
        ]
        copies = [key for state in warm.caches.values() for key in state.to_copy]
        asked_bytes = whole.titles.size_bytes[part.arrivals.obj]
        if window.span_s and part.audience and part.audience.videos:
            held_s = min(each.player.max_buffer_s for each in part.audience.classes)
            fetched_s = window.end_s - window.start_s + held_s
            asked_bytes = np.minimum(asked_bytes, whole.titles.bitrate_bps[part.arrivals.obj] * fetched_s / 8)
        most_bytes = float(asked_bytes.sum() * max(hops) + files.size_bytes[copies].sum())
    require_disk(part, requested_bytes, most_bytes)
    return spec, part, rows


def emulate(
    whole: Experiment,
    choice: Choice,
    logs: Path,
    progress: Progress = silent,
    verbose: bool = False,
    interruption: Interruption | None = None,
    window: Window | None = None,
    gives_up: bool = False,
) -> Record:
    """With an `interruption`, a signal during the replay ends it early, and the record is partial.

    One that `gives_up` raises TooBusyError as soon as the `processor` check is bound to fail.
    """
    window = window or windows.whole(whole)
    spec, experiment, rows = _window_spec(whole, choice, window, progress, verbose)
    is_by_clock = bool(experiment.audience and experiment.audience.window_s)
    earlier_rows = np.arange(window.measured) if is_by_clock else np.setdiff1d(np.arange(window.first), rows)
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
        sandbox.call("start_replay", experiment.arrivals)
        if interruption:
            interruption.hold()

        def follow(stage: str, done: int) -> None:
            progress(stage, window.end - len(experiment.requests) + done)
            if interruption and interruption.pending:
                return
            if gives_up and sandbox.call("busiest_of_late") > experiment.scenario.checks.busy:
                raise TooBusyError

        outcomes = await_outcomes(sandbox, follow, interruption, experiment.requests)
        if not any(experiment.arrivals.is_measured(each.index) for each in outcomes):
            raise EmulatorError("interrupted before any measured request had ended")
        report = sandbox.call("report", ended(outcomes).issuperset(range(len(experiment.requests))))
    record = record_of(
        experiment,
        choice,
        machine,
        setup_s,
        outcomes,
        report,
        window.start_s,
        unhindered_s(whole, earlier_rows),
    )
    earlier, lasting = (
        sum(event.at_s < window.start_s for event in each.events) for each in (whole, experiment)
    )
    return replace(
        record,
        placement_bytes=record.placement_bytes + (spec.warm.placement_bytes if spec.warm else 0),
        events_took_s=[0.0] * earlier + list(record.events_took_s[lasting:]),
        ended=None if record.ended is None else rows[record.ended],
    )


def await_outcomes(
    sandbox: Sandbox,
    progress: Progress = silent,
    interruption: Interruption | None = None,
    needed: Sized = (),
) -> list[Outcome]:
    """How the requests of the replay under way ended, in the order they were due: all, unless interrupted.

    Once the `needed` ones have ended, the rest is soon over, and is waited for.
    """
    outcomes: list[Outcome] = []
    done: set[int] = set()
    while True:
        new, over = sandbox.call("poll_replay")
        outcomes += new
        done |= ended(new)
        progress("replaying", count := sum(index < len(needed) for index in done))
        if over or (interruption and interruption.pending and count < len(needed)):
            return sorted(
                (each for each in outcomes if each.index in done), key=lambda outcome: outcome.index
            )
        time.sleep(_POLL_S)


def record_of(
    experiment: Experiment,
    choice: Choice,
    machine: Machine,
    setup_s: float,
    outcomes: list[Outcome],
    report: Report,
    start_s: float,
    earlier_s: Floats,
) -> Record:
    """`earlier_s` has when each viewer from before the replay began and ended playing."""
    origin = experiment.network.origin
    sites = experiment.network.sites
    measured = [outcome for outcome in outcomes if experiment.arrivals.is_measured(outcome.index)]
    finished = sorted(index for index in ended(outcomes) if index < len(experiment.requests))
    readings = report.readings
    assert readings
    environment = asdict(machine)
    edges_s = start_s + np.append(0.0, readings.end_s) / report.slowdown
    checks = run_checks(report, outcomes, experiment, start_s)
    checks += slowed_tcp(report, machine.congestion_control, experiment)
    (columns, sessions), others = as_columns(outcomes, experiment, report)
    origin_bytes = sum(report.delivered_bytes(to, "measured", sites=[origin]) for to in ("caches", "viewers"))
    from_origin = [
        *report.from_origin,
        *(
            (each.time_s + each.ttfb_s, each.time_s + (each.finish_s or each.ttfb_s), each.received_bytes)
            for each in outcomes
            if each.fallback == origin and each.ttfb_s
        ),
    ]
    if not len(columns.time_s):
        raise EmulatorError("no measured request was made")
    is_partial, audience = len(finished) < len(experiment.requests), experiment.audience
    if is_partial or (audience and audience.window_s):
        # The origin's own count has the requests that had not ended, too.
        origin_bytes = int(columns.bytes_of(experiment.catalogue.files)[columns.served == ORIGIN].sum())
    after = np.searchsorted(edges_s, experiment.measured_s[0], "right")
    first = int(np.clip(after - 1, 0, len(edges_s) - 2))
    within = slice(first, max(first + 1, int(np.searchsorted(edges_s, last_end_s(columns)))))
    return Record(
        mode="run",
        outcomes=columns,
        sessions=sessions,
        unmeasured=unmeasured(experiment, columns, *others, earlier_s),
        origin_bytes=origin_bytes,
        placement_bytes=report.delivered_bytes("caches", "placement"),
        unclaimed_bytes=report.total_bytes("unclaimed", "measured"),
        connections=Connections(*(report.total_bytes(name, "measured") for name in PEER_COUNTERS)),
        transit=spread(transit_edges_s(experiment), *np.reshape(from_origin, (-1, 3)).T),
        setup_s=setup_s,
        checks=checks,
        notes=[f"Under {choice.name}, {each.detail}." for each in checks if each.name == "directory"],
        epochs=report.findings.epochs,
        skipped_epochs_s=report.findings.skipped_epochs_s,
        stored=None if servers_of(experiment.scenario, experiment.network) else report.stored,
        events_took_s=report.events_took_s,
        details=report.findings.details or {},
        admission=report.findings.admission,
        link_use=LinkUse(
            *(each[within] for each in (edges_s[:-1], edges_s[1:], readings.sent_bytes, readings.rates_bps))
        ),
        ended=np.array(finished) if is_partial else None,
        versions={
            "openvswitch": environment.pop("openvswitch"),
            **{name: version(name) for name in ("mininet", "os-ken", "flask", "gunicorn")},
        },
        extras={
            "kernel": platform.release(),
            **environment,
            "slowdown": report.slowdown,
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
        re.sub(r"\b0x\w+|\d+(?= (more|bytes))|\d{4,}|(?<=object )\d+", "N", each.error)
        for each in outcomes
        if each.error
    )
    return dict(Counter(reasons).most_common(10))
