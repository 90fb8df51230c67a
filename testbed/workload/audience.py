"""Gives each session its class, its access link, its patience and what it will watch."""

import math
from collections.abc import Iterator
from functools import cache, partial

import numpy as np

from solvers.model import Floats, Ints
from solvers.viewer.audience import LOGGED, Audience, ViewerClass, blank_draws
from solvers.viewer.session import Player
from testbed.scenario.keys.distributions import drawn
from testbed.scenario.keys.viewers import ClassSection, laid_over
from testbed.scenario.model import PlayerSection, Scenario
from testbed.scenario.video_checks import ONE_BITRATE
from testbed.units import format_duration
from testbed.wording import Key
from testbed.workload.access import AccessLinks
from testbed.workload.base import MAX_BUFFER_S, Workload
from testbed.workload.sampling import EARLIER, Stream, pick, uniforms

MAX_SESSIONS = 5_000_000
#: For the viewers of an upstream cache.
DEFAULT_FAILOVER_S = 2.0
#: The branches of the viewers' stream. Add to them; never reorder them.
_DRAWS = ("watch", "patience", "trace", "trace_at", "class", "rate", "delay", "resume", "seeks")


def check_sessions(scenario: Scenario, count: int) -> None:
    if count > MAX_SESSIONS:
        raise scenario.error(("workload",), f"there are {count:,} sessions. Use at most {MAX_SESSIONS:,}.")


def build_audience(scenario: Scenario, workload: Workload) -> tuple[Audience, list[str]]:
    """With notes for the user."""
    starts, videos, files = workload.requests, workload.videos, workload.catalogue.served
    before = int(np.searchsorted(starts.time_s, 0))
    check_sessions(scenario, starts.measured.stop - before)

    @cache
    def draws(name: str) -> Floats:
        draw = partial(uniforms, scenario.seed, Stream.VIEWERS)
        return np.append(
            draw(before, _DRAWS.index(name), EARLIER)[::-1], draw(len(starts) - before, _DRAWS.index(name))
        )

    duration_s = (videos.duration_s if videos else files.size_bytes * 8 / files.bitrate_bps)[starts.obj]
    duration_s *= starts.shares
    table, classes = blank_draws(len(starts)), list[ViewerClass]()
    table["watch_s"], notes = _watched(workload, duration_s)
    is_live = starts.obj >= (videos.channels.first if videos and videos.channels else math.inf)
    links, live = AccessLinks(scenario, workload, table, draws, notes), scenario.catalogue.live
    for name, keys, fails_over, rows in _by_class(scenario, starts.site, draws("class")):
        table["kind"][rows], channel_rows = len(classes), rows[is_live[rows]]
        if keys.watch:
            amounts_s = drawn(keys.watch.amount, draws("watch")[rows]) * (
                1 if keys.watch.is_time else duration_s[rows]
            )
            table["watch_s"][rows] = np.where(
                is_live[rows], amounts_s, np.minimum(amounts_s, table["watch_s"][rows])
            )
        if live and live.watch_s:
            table["watch_s"][channel_rows] = drawn(live.watch_s, draws("watch")[channel_rows])
        if keys.patience_s:
            table["patience_s"][rows] = drawn(keys.patience_s, draws("patience")[rows])
        if keys.resume:
            table["resume_at"][rows] = np.where(
                (share := draws("resume")[rows] / keys.resume) < 1, 1 - share, 0
            )
        if keys.seek_s:
            table["seed"][rows] = draws("seeks")[rows]
        player = laid_over(scenario.player, keys.player)
        key = ("viewers", "classes", name, "player") if keys.player else ("player",)
        failover_s = DEFAULT_FAILOVER_S * fails_over if keys.failover_s is None else keys.failover_s
        classes.append(
            ViewerClass(
                name,
                _player(scenario, key, player, workload)._replace(failover_s=failover_s or math.inf),
                player.abr or workload.abr,
                player.max_bitrate_bps or math.inf,
                links.add(keys.access, rows),
                keys.seek_s or math.inf,
            )
        )
    links.finish()
    audience = Audience(starts, files, videos, classes, table, workload.catalogue.chunks, workload.scripts)
    return audience, list(dict.fromkeys(notes))


def _by_class(
    scenario: Scenario, site: Ints, uniform: Floats
) -> Iterator[tuple[str, ClassSection, bool, Ints]]:
    """At each set of like sites: a class's name and keys, whether it fails over unasked, and its sessions."""
    may_fail_over = scenario.strategy.admission == "off" and scenario.player.kind != "chromium"
    for viewers, sites in scenario.viewer_groups:
        rows, classes = np.flatnonzero(np.isin(site, sites)), viewers.by_class()
        chosen = pick(np.array([each.share for each in classes.values()]), uniform[rows])
        for place, (name, own) in enumerate(classes.items()):
            yield name, own, may_fail_over and bool(viewers.use_upstream_cache), rows[chosen == place]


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


def _player(scenario: Scenario, key: Key, keys: PlayerSection, workload: Workload) -> Player:
    videos, is_logged = workload.videos, workload.abr == LOGGED
    if keys.abr == LOGGED and not is_logged:
        problem = (
            "only a log of HLS or DASH segments has renditions. Choose a bitrate rule, or remove this key."
        )
        raise scenario.error((*key, "abr"), problem)
    if not videos and (keys.abr or keys.max_bitrate_bps):
        raise scenario.error((*key, "abr" if keys.abr else "max_bitrate"), ONE_BITRATE)
    # In a log's title, a stretch that nobody played is one long segment, and a player may hold what it likes.
    longest_s = videos.segment_lengths_s[not is_logged] if videos else 0.0
    max_buffer_s = keys.max_buffer_s or (math.inf if is_logged or not videos else MAX_BUFFER_S)
    if max_buffer_s < max(longest_s, keys.buffer_s) - 1e-9:
        what = "player.buffer" if keys.buffer_s > longest_s else f"a segment of {format_duration(longest_s)}"
        raise scenario.error(
            (*key, "max_buffer"), f"{format_duration(max_buffer_s)} has no room for {what}. Raise it."
        )
    return Player(keys.buffer_s, max_buffer_s, keys.timeout_s)
