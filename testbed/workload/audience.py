"""Gives each session its access link, its patience and how much it will watch."""

import math
from collections import defaultdict
from collections.abc import Iterator
from functools import cache
from pathlib import Path

import numpy as np

from solvers.model import Floats
from solvers.viewer.access import AccessLink
from solvers.viewer.audience import LOGGED, Audience
from solvers.viewer.session import Player
from testbed.inputs import files_matching
from testbed.scenario.keys.distributions import Distribution
from testbed.scenario.keys.viewers import AccessSection, ViewersSection
from testbed.scenario.model import Scenario
from testbed.units import format_duration
from testbed.video.bandwidth import Bandwidth, read_bandwidth
from testbed.workload.base import MAX_BUFFER_S, Workload
from testbed.workload.sampling import EARLIER, Stream, uniforms

MAX_SESSIONS = 5_000_000
MAX_TRACES = 10_000


def viewers_by_site(scenario: Scenario) -> list[ViewersSection]:
    """Sites without keys of their own share one object."""
    shared = scenario.viewers or ViewersSection()
    return [
        shared.under(own.viewers if (own := scenario.sites.get(name)) else None)
        for name in scenario.network.site_names
    ]


def check_sessions(scenario: Scenario, count: int) -> None:
    if count > MAX_SESSIONS:
        raise scenario.error(("workload",), f"there are {count:,} sessions. Use at most {MAX_SESSIONS:,}.")


def build_audience(scenario: Scenario, workload: Workload) -> tuple[Audience, list[str]]:
    """With notes for the user."""
    starts, videos, files = workload.requests, workload.videos, workload.catalogue.served
    _check_rule(scenario, workload)
    before = int(np.searchsorted(starts.time_s, 0))
    check_sessions(scenario, starts.measured.stop - before)
    duration_s = (videos.duration_s if videos else files.size_bytes * 8 / files.bitrate_bps)[starts.obj]
    duration_s *= starts.shares
    watch_s, notes = _watched(workload, duration_s)
    patience_s, rate_bps = np.full(len(starts), math.inf), np.full(len(starts), math.nan)
    trace, trace_at_s = np.zeros(len(starts), np.int64), np.zeros(len(starts))
    watch, patience, which, when = (
        np.append(
            uniforms(scenario.seed, Stream.VIEWERS, before, branch, EARLIER)[::-1],
            uniforms(scenario.seed, Stream.VIEWERS, len(starts) - before, branch),
        )
        for branch in range(4)
    )
    groups: dict[ViewersSection, list[int]] = defaultdict(list)
    for site, keys in enumerate(viewers_by_site(scenario)):
        groups[keys].append(site)
    links: dict[int, AccessLink] = {}
    read = cache(read_bandwidth)
    for keys, sites in groups.items():
        rows = np.flatnonzero(np.isin(starts.site, sites))
        if keys.watch:
            amounts = _drawn(keys.watch.amount, watch[rows])
            watch_s[rows] = np.minimum(
                amounts * (1 if keys.watch.is_time else duration_s[rows]), watch_s[rows]
            )
        if keys.patience_s:
            patience_s[rows] = _drawn(keys.patience_s, patience[rows])
        if not (access := keys.access):
            if len(rows) and "rate_bps" in workload.details and workload.details["rate_bps"].count():
                rate_bps[rows] = workload.details["rate_bps"].to_numpy()[rows]
                usual_bps = float(np.median(rate_bps[rows]))
                links |= dict.fromkeys(sites, AccessLink(usual_bps, usual_bps))
            continue
        link = _link(access, [read(path, access.columns) for path in _trace_files(scenario, access)], notes)
        links |= dict.fromkeys(sites, link)
        if link.traces:
            # A shared link has the draws of its site's first session after time 0, and runs from then.
            ranked, drawing = np.roll(rows, -np.searchsorted(rows, before)), rows
            if link.shared:
                having, firsts = np.unique(starts.site[ranked], return_index=True)
                drawing = ranked[firsts][np.searchsorted(having, starts.site[rows])]
            trace[rows] = which[drawing] * len(link.traces)
            lengths_s = np.array([each.length_s for each in link.traces])[trace[rows]]
            trace_at_s[rows] = when[drawing] * lengths_s if access.start_s is None else access.start_s
            trace_at_s[rows] += starts.time_s[rows] * link.shared
    abr = scenario.player.abr or workload.abr
    player = _player(scenario, workload)
    if (known := ~np.isnan(rate_bps)).any():
        notes.append(
            "Access rates come from the log's sizes and times taken, with a median of "
            f"{np.median(rate_bps[known]) / 1e6:,.1f} Mbit/s and no delay. viewers.access takes their place."
        )
    columns = watch_s, patience_s, trace, trace_at_s, rate_bps
    return Audience(
        starts, files, videos, player, abr, links, *columns, workload.catalogue.chunks, workload.scripts
    ), list(dict.fromkeys(notes))


def _watched(workload: Workload, duration_s: Floats) -> tuple[Floats, list[str]]:
    """As long as the trace says, or else to the end."""
    if "watch_s" not in workload.details:
        return duration_s.copy(), []
    logged_s = workload.details["watch_s"].to_numpy().astype(float)
    if workload.scripts:
        # A viewer who seeks back may watch for longer than the title lasts. The sum was rounded.
        return np.nan_to_num(logged_s + 1, nan=math.inf), []
    cut = int((logged_s > duration_s * 1.001).sum())
    note = (
        f"{cut:,} of {len(logged_s):,} watch times are longer than their videos, which are played to "
        "the end. Check catalogue.duration, and the column's unit: name it as watch_ms or watch_s."
    )
    return np.fmin(logged_s, duration_s), [note] * bool(cut)


def trace_keys(scenario: Scenario) -> Iterator[tuple[tuple[str, ...], Path]]:
    """Each key that names bandwidth traces, with its pattern."""
    sections: dict[tuple[str, ...], ViewersSection | None] = {("viewers",): scenario.viewers}
    sections |= {("sites", name, "viewers"): site.viewers for name, site in scenario.sites.items()}
    for key, section in sections.items():
        if section and section.access and section.access.trace:
            yield (*key, "access", "trace"), section.access.trace


def _check_rule(scenario: Scenario, workload: Workload) -> None:
    abr, videos = scenario.player.abr, workload.videos
    problem = None
    if abr == LOGGED and workload.abr != LOGGED:
        problem = (
            "only a log of HLS or DASH segments has renditions. Choose a bitrate rule, or remove this key."
        )
    elif abr and not videos:
        problem = "plain files have one bitrate. Add catalogue.segment and a ladder."
    if problem:
        raise scenario.error(("player", "abr"), problem)


def _player(scenario: Scenario, workload: Workload) -> Player:
    keys, videos = scenario.player, workload.videos
    # In a log's title, a stretch that nobody played is one long segment, and a player may hold what it likes.
    is_logged = workload.abr == LOGGED
    longest_s = max((min if is_logged else max)(each.lengths_s) for each in videos.layouts) if videos else 0.0
    max_buffer_s = keys.max_buffer_s or (math.inf if is_logged or not videos else MAX_BUFFER_S)
    if max_buffer_s < max(longest_s, keys.buffer_s) - 1e-9:
        what = "player.buffer" if keys.buffer_s > longest_s else f"a segment of {format_duration(longest_s)}"
        raise scenario.error(
            ("player", "max_buffer"), f"{format_duration(max_buffer_s)} has no room for {what}. Raise it."
        )
    return Player(keys.buffer_s, max_buffer_s, keys.timeout_s)


def _trace_files(scenario: Scenario, access: AccessSection) -> list[Path]:
    if not access.trace:
        return []
    key = next(key for key, pattern in trace_keys(scenario) if pattern == access.trace)
    if not 0 < len(paths := files_matching(access.trace)) <= MAX_TRACES:
        fix = f"Name 1 to {MAX_TRACES:,}, by a path that is absolute or relative to the scenario's folder."
        raise scenario.error(key, f"{access.trace} matches {len(paths):,} files. {fix}")
    return paths


def _link(access: AccessSection, read: list[Bandwidth], notes: list[str]) -> AccessLink:
    traces = [each.trace for each in read]
    if noted := [each.notes for each in read if each.notes]:
        notes += [*noted[0], *[f"{len(noted) - 1:,} more traces have such rows."] * (len(noted) > 1)]
    rate_bps = access.rate_bps or float(np.mean([each.mean_bps for each in traces]))
    delay_s = access.delay_s or 0.0
    if access.delay_s is None and (trips_s := [each.round_trip_s for each in read if each.round_trip_s]):
        delay_s = round(float(np.mean(trips_s)) / 2, 4)
        notes.append(
            f"Access links follow their traces' rates, with a fixed delay of {format_duration(delay_s)} each "
            "way: half of the traces' mean latency. Set access.delay for another."
        )
    return AccessLink(
        rate_bps,
        access.reverse_rate_bps or rate_bps,
        delay_s,
        access.loss or 0.0,
        bool(access.shared),
        traces,
    )


def _drawn(written: float | Distribution, uniform: Floats) -> Floats:
    return written.draw(uniform) if isinstance(written, Distribution) else np.full(len(uniform), written)
