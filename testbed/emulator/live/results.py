"""The requests of the user's own players, as the record of a run."""

import math
from dataclasses import replace

import numpy as np

from nodes.cache.logs import ViewerRequest
from nodes.viewer.outcome import Outcome
from solvers.model import Catalogue, Requests
from solvers.viewer.audience import Audience
from solvers.viewer.experience import Experience
from testbed.emulator.emulate import record_of
from testbed.emulator.spec import Machine, Report
from testbed.experiment import Choice, Experiment
from testbed.results.record import Record

#: These rest on our own players, or on every transfer having ended.
_NOT_CHECKED = ("bodies", "lateness", "bytes", "counters", "drops")
_NOTE = (
    "These are the requests of players outside cachebed, as their caches saw them. Bodies are not checked, "
    "and a startup is the time until a request's first player.buffer of media had been sent."
)


def live_record(
    experiment: Experiment, choice: Choice, machine: Machine, setup_s: float, report: Report
) -> tuple[Experiment, Record] | None:
    """With the experiment that has those requests in place of its own. None if there were none."""
    if not (seen := sorted(report.requests, key=lambda each: each[1].time_s)):
        return None
    time_s, site, key, start, stop = (
        np.array(column)
        for column in zip(
            *((each.time_s, at, each.key, each.start, each.stop) for at, each in seen), strict=True
        )
    )
    files = experiment.catalogue.served
    for own, name in report.live_names.items():
        files.names[own], files.size_bytes[own] = name, stop[key == own].max(initial=1)  # type: ignore[index]
    size_bytes = files.size_bytes[key]
    ranges = np.column_stack([start, stop, size_bytes]) if (stop - start < size_bytes).any() else None
    played = replace(
        experiment,
        arrivals=Requests(time_s, site, key, 0, ranges),
        audience=None,
        lead_s=None,
        span_s=None,
        _true_demand=None,
    )
    outcomes = [
        Outcome(
            index,
            each.served,
            each.source,
            received_bytes=each.stop - each.start,
            ttfb_s=each.ttfb_s,
            startup_s=each.startup_s,
            finish_s=each.finish_s,
            start_bytes=each.start,
        )
        for index, (_, each) in enumerate(seen)
    ]
    if chunks := experiment.catalogue.chunks:
        # Each request is a session, whose chunks are counted one by one.
        indices = {each.number: index for index, (_, each) in enumerate(seen)}
        audience = replace(Audience.of_downloads(played.requests, files, experiment.buffer_s), chunks=chunks)
        logged = [
            (at, each._replace(session=indices[each.session]))
            for at, each in report.chunks
            if each.session in indices
        ]
        played, report = replace(played, audience=audience), replace(report, chunks=logged)
        outcomes = [
            replace(outcome, key=each.key, time_s=each.time_s, experience=list(_experience(each, files)))
            for outcome, (_, each) in zip(outcomes, seen, strict=True)
        ]
    record = record_of(played, choice, machine, setup_s, outcomes, report, 0.0, np.empty((0, 2)))
    checks = [check for check in record.checks if check.name not in _NOT_CHECKED]
    return played, replace(record, checks=checks, notes=[*record.notes, _NOTE])


def _experience(request: ViewerRequest, files: Catalogue) -> Experience:
    """All that was sent is taken to have been played."""
    if request.source is None:
        return Experience.never_started(failed=True)
    bitrate_bps = float(files.bitrate_bps[request.key])
    return Experience(
        request.startup_s or math.nan, 8 * (request.stop - request.start) / bitrate_bps, bitrate_bps
    )
