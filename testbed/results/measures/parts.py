"""From the rows of chunks and segments: whole responses, and the bytes that nobody watched."""

from dataclasses import replace

import numpy as np

from solvers.model import RANGES, Floats, Ints
from solvers.viewer.video import BESIDE
from testbed.experiment import Experiment
from testbed.results.record import CANCELLED, FAILED, ORIGIN, PEER, SERVED, Outcomes, Record, Sessions

_SESSIONS_AT_ONCE = 10_000


def responses(experiment: Experiment, record: Record) -> Outcomes:
    """A row an HTTP request, for one of `Catalogue.served`. One in chunks was served as its worst was."""
    rows, sessions = record.outcomes, record.sessions
    if not (experiment.catalogue.chunks and sessions and rows.session is not None):
        return rows
    order, begins = _by_session(rows.session)
    first, last = order[begins], order[np.append(begins[1:], len(order)) - 1]
    size_bytes = rows.bytes_of(experiment.catalogue.files)
    counts = (size_bytes > 0) | (rows.served == FAILED)
    hits = rows.hits(experiment.network.origin)
    rank = np.where(counts, rows.served + len(SERVED) * ~hits, -1)
    worst = np.lexsort((-rank, rows.session))[begins]
    finish_s = rows.time_s[last] + rows.finish_s[last] - rows.time_s[first]
    hit_bytes = np.add.reduceat((size_bytes * hits)[order], begins)
    columns = {name: column[first] for name, column in vars(rows).items() if column is not None}
    return replace(
        Outcomes(**columns),
        obj=sessions.obj,
        served=rows.served[worst],
        source=rows.source[worst],
        finish_s=finish_s,
        size_bytes=np.add.reduceat(size_bytes[order], begins),
        hit_bytes=hit_bytes,
    )


def unwatched_bytes(experiment: Experiment, record: Record) -> int:
    """What viewers' caches fetched for sessions that never played it, cancelled requests included."""
    rows, sessions = record.outcomes, record.sessions
    assert sessions
    assert rows.session is not None
    # Some sessions at a time, to save memory.
    batch = rows.session // _SESSIONS_AT_ONCE
    batches = (rows.only(np.flatnonzero(batch == each)) for each in range(batch.max() + 1))
    return (
        round(sum(_unplayed_bytes(experiment, each, sessions) for each in batches)) + record.unclaimed_bytes
    )


def _unplayed_bytes(experiment: Experiment, rows: Outcomes, sessions: Sessions) -> float:
    catalogue = experiment.catalogue
    assert rows.session is not None
    assert rows.size_bytes is not None
    bytes_per_s, watched_s = catalogue.files.bitrate_bps[rows.obj] / 8, sessions.watched_s[rows.session]
    if experiment.audience and experiment.audience.jumps and catalogue.parts:
        # What a seek threw away counts as if it had come last.
        track = catalogue.parts.of.slot_of.take(catalogue.objects_of(rows.obj), mode="clip") // RANGES
        lanes = rows.session * catalogue.parts.of.slots + np.where(track < BESIDE, 0, track)
        start_s = _sum_before(lanes, rows.size_bytes / bytes_per_s)
    elif catalogue.parts and not catalogue.chunks:
        # A browser may ask for a file that is on no ladder.
        starts_s = catalogue.parts.of.start_s
        start_s = np.where(rows.obj < len(starts_s), starts_s[np.minimum(rows.obj, len(starts_s) - 1)], 0)
    else:
        start_s = _sum_before(rows.session, rows.size_bytes) / bytes_per_s
    played_bytes: Floats = ((watched_s - start_s) * bytes_per_s).clip(0, rows.size_bytes)
    fetched = np.isin(rows.served, (PEER, ORIGIN, CANCELLED))
    # The rest of a file that is asked for in ranges is other sessions' to play.
    in_ranges = experiment.requests.ranges is not None and not catalogue.parts
    fetched_bytes = rows.size_bytes if in_ranges else catalogue.files.size_bytes[rows.obj]
    return float((fetched_bytes - played_bytes)[fetched].sum())


def _by_session(session: Ints) -> tuple[Ints, Ints]:
    """The rows by session and then time, and where each session begins among them."""
    order = np.argsort(session, kind="stable")
    return order, np.flatnonzero(np.diff(session[order], prepend=-1))


def _sum_before(session: Ints, amounts: Ints | Floats) -> Floats:
    order, begins = _by_session(session)
    before = np.cumsum(amounts[order]) - amounts[order]
    own = np.empty(len(order))
    own[order] = before - np.repeat(before[begins], np.diff(begins, append=len(order)))
    return own
