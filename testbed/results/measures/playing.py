"""The measured time, with everyone who is playing in it: `streams`, and the timeline of sessions."""

import math
from typing import Any

import numpy as np

from solvers.model import Catalogue, Floats, Ints
from testbed.experiment import Experiment
from testbed.results.record import CANCELLED, FAILED, Outcomes, Record, Sessions, Unmeasured

_FEWEST_BINS, _MOST_BINS, _VIEWERS_A_BIN = 8, 60, 40


def last_end_s(outcomes: Outcomes) -> float:
    """When the last of these requests was over, as far as is known."""
    finish_s = outcomes.finish_s
    if finish_s.strides == (0,):
        return float(outcomes.time_s[-1])
    return float(np.fmax(outcomes.time_s + finish_s, outcomes.time_s).max())


def playing_s(files: Catalogue, outcomes: Outcomes, sessions: Sessions | None) -> Floats:
    """A row for each viewer that started, with when it began and ended playing."""
    viewers = sessions or outcomes
    started = ~np.isnan(viewers.startup_s) & (True if sessions else outcomes.completed)
    if sessions:
        lengths_s = sessions.watched_s[started]
    else:
        lengths_s = (8 * files.size_bytes / files.bitrate_bps)[viewers.obj[started]]
    start_s = viewers.time_s[started] + viewers.startup_s[started]
    return np.column_stack([start_s, start_s + lengths_s + viewers.stall_s[started]])


def unhindered_s(experiment: Experiment, rows: slice | Ints) -> Floats:
    """The same for these arrivals, which have no outcomes, if they had never waited."""
    arrivals, audience, titles = experiment.arrivals, experiment.audience, experiment.catalogue.titles
    lengths_s = (8 * titles.size_bytes / titles.bitrate_bps)[arrivals.obj[rows]]
    lengths_s = np.minimum(lengths_s, audience.watch_s[rows]) if audience else lengths_s
    return np.column_stack([arrivals.time_s[rows], arrivals.time_s[rows] + lengths_s])


def unmeasured(
    experiment: Experiment, measured: Outcomes, others: Outcomes, sessions: Sessions | None, earlier_s: Floats
) -> Unmeasured:
    since_s, end_s = experiment.measured_s[0], last_end_s(measured)
    until_s = end_s if experiment.arrivals.later else math.inf
    if experiment.audience and experiment.audience.window_s:
        until_s = experiment.measured_s[1]
    playing = np.vstack([earlier_s, playing_s(experiment.catalogue.files, others, sessions)])
    playing = playing[(playing[:, 1] > since_s) & (playing[:, 0] < until_s)].clip(since_s, until_s)
    rows = np.flatnonzero((others.time_s >= since_s) & (others.time_s <= end_s) & (sessions is not None))
    return Unmeasured([until_s], playing, others.only(rows))


def simultaneous_streams(experiment: Experiment, record: Record) -> dict[str, float | None]:
    """The viewers who are playing: the most at once, and the mean over the time that any is."""
    viewers = record.sessions or record.outcomes
    if viewers.startup_s.strides == (0,) or not len(
        playing := playing_s(experiment.catalogue.files, record.outcomes, record.sessions)
    ):
        return {"mean": None, "max": None}
    if others := record.unmeasured:
        until_s = np.take(others.until_s, np.searchsorted(others.until_s, playing[:, 0]), mode="clip")
        playing = np.vstack([np.minimum(playing, until_s[:, None]), others.playing_s])
    start_s, end_s = np.sort(playing.T)
    idle_s = np.maximum(start_s[1:] - end_s[:-1], 0).sum()
    most = (np.arange(1, len(start_s) + 1) - np.searchsorted(end_s, start_s, side="right")).max()
    busy_s = end_s[-1] - start_s[0] - idle_s
    return {"mean": float((end_s - start_s).sum() / busy_s) if busy_s > 0 else None, "max": max(1, int(most))}


def bin_edges_s(first_s: float, last_s: float, viewers: int) -> Floats:
    bins = int(np.clip(viewers // _VIEWERS_A_BIN, min(_FEWEST_BINS, viewers), _MOST_BINS))
    return np.linspace(first_s, last_s if last_s > first_s else first_s + 1, bins + 1)


def timeline_rows(experiment: Experiment, record: Record, sessions: Sessions) -> list[dict[str, Any]]:
    """Segments and chunks count by when any viewer asked for them, and startups only if measured."""
    tables = [record.outcomes, *([record.unmeasured.outcomes] if record.unmeasured else [])]
    edges_s = bin_edges_s(record.outcomes.time_s[0], record.outcomes.time_s[-1], len(sessions.time_s))

    def sums(time_s: Floats, amounts: Floats | None = None) -> Floats:
        return np.histogram(time_s, edges_s, weights=amounts)[0].astype(float)

    hit_bytes, all_bytes, lost, requests = np.zeros((4, len(edges_s) - 1))
    for rows in tables:
        size_bytes = rows.bytes_of(experiment.catalogue.files).astype(float)
        hit_bytes += sums(rows.time_s, size_bytes * rows.hits(experiment.network.origin))
        all_bytes += sums(rows.time_s, size_bytes)
        lost += sums(rows.time_s[(rows.served >= FAILED) & (rows.served != CANCELLED)])
        requests += sums(rows.time_s)
    # A session's first request may be the only one, and at the very edge.
    time_s, started = sessions.time_s.clip(edges_s[0], edges_s[-1]), ~np.isnan(sessions.startup_s)
    shares = {
        "byte_hit_rate": (hit_bytes, all_bytes),
        "not_completed": (lost, requests),
        "startup_mean_s": (sums(time_s[started], sessions.startup_s[started]), sums(time_s[started])),
    }
    return [
        {"start_s": float(edges_s[at]), "end_s": float(edges_s[at + 1])}
        | {name: float(part[at] / whole[at]) if whole[at] else None for name, (part, whole) in shares.items()}
        for at in range(len(edges_s) - 1)
    ]
