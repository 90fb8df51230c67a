"""Workloads: the catalogue and the request list that a scenario describes, with `scale` applied."""

from dataclasses import replace
from functools import partial

import numpy as np

from testbed.scenario.keys.strategy import cuts_files
from testbed.scenario.keys.values import Seconds
from testbed.scenario.keys.workload import (
    OverlapWorkload,
    PoissonWorkload,
    RoundsWorkload,
    SyntheticWorkload,
    TraceWorkload,
    UsersWorkload,
    ZipfWorkload,
)
from testbed.scenario.model import Scenario
from testbed.traces import Trace
from testbed.units import format_duration
from testbed.workload.audience import check_sessions
from testbed.workload.base import Workload
from testbed.workload.chunks import in_chunks
from testbed.workload.folder.catalogue import folder_workload
from testbed.workload.generated.overlap import overlap_workload
from testbed.workload.generated.rounds import rounds_workload
from testbed.workload.generated.synthetic import zipf_workload
from testbed.workload.generated.users import users_workload
from testbed.workload.logged.replay import (
    in_segments,
    read_workload_trace,
    replay_workload,
    with_ranges_joined,
)
from testbed.workload.logged.stretches import ranges_as_stretches
from testbed.workload.logged.viewings import viewings_workload
from testbed.workload.sampling import viewing_sites
from testbed.workload.videos import video_workload

__all__ = ["Workload", "build_workload", "remembered_workload"]

_last: dict[str, Workload] = {}


def build_workload(scenario: Scenario, stays_up: bool = False) -> Workload:
    """A testbed that `stays_up` serves a folder's live streams too."""
    if (scenario.has_sessions or cuts_files(scenario)) and isinstance(scenario.workload, SyntheticWorkload):
        check_sessions(scenario, _fewest_requests(scenario, scenario.workload))
    return in_chunks(scenario, _by_catalogue(scenario, stays_up))


def remembered_workload(scenario: Scenario) -> Workload:
    """The last one again, if only room, events or the strategy's name differ. Its files must not change."""
    key = repr(
        scenario.model_dump(
            exclude={"caches": {"capacity_bytes", "budget_bytes"}, "strategy": {"name"}, "events": True},
            warnings=False,
        )
    )
    if key not in _last:
        _last.clear()
        _last[key] = build_workload(scenario)
    return _last[key]


def _fewest_requests(scenario: Scenario, section: SyntheticWorkload) -> int:
    """As far as the keys tell, so that too many are refused before they take memory."""
    if isinstance(section, PoissonWorkload):
        warmup = section.written_warmup
        length_s = (section.duration_s or 0) + (warmup.amount if isinstance(warmup, Seconds) else 0)
        return section.requests + section.warmup + int(length_s * section.rate_per_s)
    sites = len(viewing_sites(scenario))
    if isinstance(section, RoundsWorkload):
        return (section.warmup + section.rounds) * sites
    assert isinstance(section, UsersWorkload)
    return section.user_count(sites) * section.items * section.periods


def _by_catalogue(scenario: Scenario, stays_up: bool) -> Workload:
    section, trace, note = scenario.workload, None, None
    if isinstance(section, TraceWorkload):
        trace = read_workload_trace(scenario, section)
        if isinstance(note := viewings_workload(scenario, section, trace, _with_warmup), Workload):
            return note
        trace = replace(trace, notes=(*trace.notes, *filter(None, [note])))
        trace = with_ranges_joined(trace) if in_segments(scenario) else trace
    build = partial(_with_warmup, trace=trace)
    if scenario.catalogue.folder:
        return folder_workload(scenario, build, stays_up)
    return ranges_as_stretches(video_workload(scenario, build)) if in_segments(scenario) else build(scenario)


def _with_warmup(scenario: Scenario, trace: Trace | None) -> Workload:
    """A warm-up that is a time takes the requests due before then. Poisson ones come besides the measured."""
    section = scenario.workload
    if isinstance(section, PoissonWorkload) or not isinstance(section.written_warmup, Seconds):
        return _by_kind(scenario, trace)
    length_s = section.written_warmup.amount
    workload = _by_kind(scenario, trace)
    time_s = workload.requests.time_s[: workload.requests.measured.stop]
    if (count := int(np.searchsorted(time_s, length_s * scenario.scale))) == len(time_s):
        last = format_duration(time_s[-1] / scenario.scale)
        raise scenario.error(
            ("workload", "warmup"),
            f"it leaves nothing to measure: the last request is at {last}. Shorten it.",
        )
    return replace(workload, requests=replace(workload.requests, warmup=count))


def _by_kind(scenario: Scenario, trace: Trace | None) -> Workload:
    section = scenario.workload
    if isinstance(section, TraceWorkload):
        assert trace is not None
        return replay_workload(scenario, section, trace)
    if isinstance(section, ZipfWorkload):
        return zipf_workload(scenario, section)
    if isinstance(section, OverlapWorkload):
        return overlap_workload(scenario, section)
    if isinstance(section, RoundsWorkload):
        return rounds_workload(scenario, section)
    return users_workload(scenario, section)
