"""What viewers experienced: sessions.csv, and its part of the summary."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from solvers.model import Bools, Floats, Ints
from solvers.viewer.audience import Audience
from solvers.viewer.experience import Experience
from testbed.experiment import Experiment
from testbed.results.fields import Quality
from testbed.results.measures.distribution import distribution
from testbed.results.record import Outcomes, Played, Sessions
from testbed.results.request_table import as_text


def split_sessions(
    audience: Audience, outcomes: Outcomes, experiences: Mapping[int, Experience]
) -> tuple[Played, Played]:
    """The measured and the others. Sessions go by their index among the arrivals, and are renumbered."""
    starts, session, halves = audience.starts, outcomes.session, []
    assert session is not None
    for is_measured in (True, False):
        rows = np.array(sorted(at for at in experiences if starts.is_measured(at) == is_measured), np.int64)
        chosen = np.flatnonzero(np.isin(session, rows))
        if audience.window_s:
            chosen = chosen[_in_window(audience, outcomes.only(chosen), experiences) & is_measured]
            rows = np.unique(session[chosen])
        sessions = _sessions(audience, rows, experiences)
        own = replace(outcomes.only(chosen), session=np.searchsorted(rows, session[chosen]))
        if not audience.videos:
            # A session is one request, which has its playback too.
            names = ("startup_s", "stalls", "stall_s")
            own = replace(own, **{name: getattr(sessions, name)[own.session] for name in names})
        halves.append(Played(own, sessions))
    return halves[0], halves[1]


def write_sessions(path: Path, experiment: Experiment, sessions: Sessions) -> None:
    titles = experiment.catalogue.titles
    asked_for, place = np.unique(sessions.obj, return_inverse=True)
    figures = (
        "startup_s",
        "watched_s",
        "bitrate_bps",
        "stalls",
        "stall_s",
        "switches",
        "left",
        "seeks",
        "seek_s",
    )
    columns = {
        "time_s": sessions.time_s,
        "site": as_text(site.name for site in experiment.network.sites).gather(sessions.site),
        "object": as_text(titles.names[index] for index in asked_for.tolist()).gather(place),
        **{name: getattr(sessions, name) for name in figures},
        "class": as_text(sessions.viewer_class.tolist()),
        "live_latency_s": sessions.live_latency_s,
        **({"in_progress": sessions.in_progress} if sessions.in_progress.any() else {}),
        **({} if sessions.browser_s is None else {"browser_s": sessions.browser_s}),
    }
    pl.DataFrame(columns, nan_to_null=True).write_csv(path, float_precision=6)


def quality(sessions: Sessions) -> Quality:
    played = sessions.watched_s > 0
    watched_s = sessions.watched_s[played]
    return {
        "bitrate_bps": float(sessions.bitrate_bps[played] @ watched_s / watched_s.sum())
        if played.any()
        else None,
        "stall_share": float(sessions.stall_s.sum() / watched_s.sum()) if played.any() else None,
        "switches": _mean(sessions.switches[played].astype(float)),
        "seeks": _mean(sessions.seeks[played].astype(float)),
        "seek_s": float(sessions.seek_s.sum() / sessions.seeks.sum()) if sessions.seeks.any() else None,
        "live_latency_s": _mean(sessions.live_latency_s),
        "left_share": _mean(sessions.left[~sessions.in_progress].astype(float)) or 0.0,
        "failed_share": float(sessions.failed.mean()),
        "score": _mean(sessions.score),
    }


def class_rows(sessions: Sessions) -> dict[str, dict[str, Any]]:
    """For each class that has a session."""
    classes = {
        name: sessions.only(sessions.viewer_class == name)
        for name in np.unique(sessions.viewer_class).tolist()
    }
    return {
        name: {"sessions": len(own.time_s), "startup_s": distribution(own.startup_s), "qoe": quality(own)}
        for name, own in classes.items()
    }


def _in_window(audience: Audience, outcomes: Outcomes, experiences: Mapping[int, Experience]) -> Bools:
    """The requests that are due in it, and those for the startups that begin in it.

    A file that is played as it arrives is one request, so it counts only for a session that begins there.
    """
    assert audience.window_s
    assert outcomes.session is not None
    (from_s, to_s), began_s = audience.window_s, audience.starts.time_s[outcomes.session]
    startup_s = np.array([experiences[each].startup_s for each in outcomes.session.tolist()])
    begins, is_due = (
        (began_s >= from_s) & (began_s < to_s),
        (outcomes.time_s >= from_s) & (outcomes.time_s < to_s),
    )
    counts: Bools = (is_due & (begins | bool(audience.videos))) | (
        begins & ~(outcomes.time_s >= began_s + startup_s - 1e-9)
    )
    return counts


def _sessions(audience: Audience, rows: Ints, experiences: Mapping[int, Experience]) -> Sessions:
    # The blank one gives each column its type, even if there is no session.
    columns = zip(*(experiences[row] for row in rows.tolist()), Experience(), strict=True)
    seen = {name: np.array(each)[:-1] for name, each in zip(Experience._fields, columns, strict=True)}
    starts, latency_s = audience.starts.only(rows), np.full(len(rows), np.nan)
    if audience.videos and (channels := audience.videos.channels):
        # A player does not catch up, so whatever it waits for adds to its latency.
        waited_s = np.nan_to_num(seen["startup_s"]) + seen["stall_s"]
        is_live = (starts.obj >= channels.first) & (seen["watched_s"] > 0) & ~seen["in_progress"]
        latency_s[is_live] = (channels.behind_s(starts.time_s) + waited_s)[is_live]
    access_bps, delay_s = audience.access_at_start(rows, np.fmax(seen["startup_s"], 1e-3))
    return Sessions(
        *(starts.time_s, starts.site, starts.obj),
        **seen,
        viewer_class=np.array([each.name for each in audience.classes])[audience.drawn["kind"][rows]],
        live_latency_s=latency_s,
        access_bps=access_bps,
        access_delay_s=delay_s,
    )


def _mean(values: Floats) -> float | None:
    known = values[np.isfinite(values)]
    return float(known.mean()) if len(known) else None
