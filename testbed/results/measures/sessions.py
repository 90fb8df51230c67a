"""What viewers experienced: sessions.csv, and its part of the summary."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from solvers.model import Floats
from solvers.viewer.audience import Audience
from solvers.viewer.experience import Experience
from testbed.experiment import Experiment
from testbed.results.record import Outcomes, Played, Sessions
from testbed.results.request_table import as_text

STARTUP_PARTS = ("access", "waiting", "upstream", "transfer")


def split_sessions(
    audience: Audience, outcomes: Outcomes, experiences: Mapping[int, Experience]
) -> tuple[Played, Played]:
    """The measured and the others. Sessions go by their index among the arrivals, and are renumbered."""
    starts, session, halves = audience.starts, outcomes.session, []
    assert session is not None
    for is_measured in (True, False):
        rows = np.array(sorted(at for at in experiences if starts.is_measured(at) == is_measured), np.int64)
        # The blank one gives each column its type, even if there is no session.
        columns = zip(*(experiences[row] for row in rows.tolist()), Experience(), strict=True)
        sessions = Sessions(
            starts.time_s[rows],
            starts.site[rows],
            starts.obj[rows],
            *(np.array(each)[:-1] for each in columns),
        )
        chosen = np.flatnonzero(np.isin(session, rows))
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
        **({} if sessions.browser_s is None else {"browser_s": sessions.browser_s}),
    }
    pl.DataFrame(columns, nan_to_null=True).write_csv(path, float_precision=6)


def quality(sessions: Sessions) -> dict[str, float | None]:
    played = sessions.watched_s > 0
    watched_s = sessions.watched_s[played]
    return {
        "bitrate_bps": float(sessions.bitrate_bps[played] @ watched_s / watched_s.sum())
        if played.any()
        else None,
        "stall_share": float(sessions.stall_s.sum() / watched_s.sum()) if played.any() else None,
        "switches": _mean(sessions.switches[played].astype(float)),
        "seeks": _mean(sessions.seeks[played].astype(float)),
        "left_share": float(sessions.left.mean()),
        "failed_share": float(sessions.failed.mean()),
        "score": _mean(sessions.score),
    }


def startup_parts(outcomes: Outcomes, sessions: Sessions) -> dict[str, Any]:
    """The mean over the sessions that started.

    What the other parts leave is the access link's round trips.
    """
    assert outcomes.session is not None
    assert outcomes.upstream_s is not None
    started_s = (sessions.time_s + sessions.startup_s)[outcomes.session]
    first_byte_s = outcomes.time_s + outcomes.ttfb_s
    # A file that plays as it arrives is still on its way.
    transfer_s = np.fmin(outcomes.time_s + outcomes.finish_s, started_s) - first_byte_s
    before = (outcomes.time_s < started_s - 1e-9) & (first_byte_s <= started_s + 1e-9)
    if not (count := int(np.isfinite(sessions.startup_s).sum())):
        return dict.fromkeys(STARTUP_PARTS)
    waiting, upstream, transfer = (
        0.0 if column is None else float(column[before].sum()) / count
        for column in (outcomes.wait_s, outcomes.upstream_s, transfer_s)
    )
    access = max(0.0, float(np.nanmean(sessions.startup_s)) - waiting - upstream - transfer)
    return dict(zip(STARTUP_PARTS, (access, waiting, upstream, transfer), strict=True))


def _mean(values: Floats) -> float | None:
    known = values[np.isfinite(values)]
    return float(known.mean()) if len(known) else None
