"""Plays a run's sessions through the engine, and turns what their viewers saw into outcomes."""

from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from solvers.agenda import Agenda
from solvers.viewer.arrival import Arrival, Watcher
from solvers.viewer.audience import Audience
from solvers.viewer.simulated import ROW, Viewers
from testbed.progress import Progress
from testbed.results.measures.sessions import sessions_of, with_playback
from testbed.results.record import CANCELLED, FAILED, Outcomes, Sessions
from testbed.simulator.engine import Engine
from testbed.simulator.log import NO_SOURCE


def play(engine: Engine, audience: Audience, hit_s: float, progress: Progress) -> tuple[Outcomes, Sessions]:
    viewers = (_in_parts if audience.videos or audience.chunks else _files)(engine, audience, hit_s, progress)
    sessions = sessions_of(audience.starts, viewers.experiences)
    outcomes = _outcomes(engine, viewers)
    if not engine.transport.takes_time:
        for column in (sessions.startup_s, outcomes.ttfb_s, outcomes.finish_s):
            column[:] = np.nan
    return outcomes if audience.videos else with_playback(outcomes, sessions), sessions


def _in_parts(engine: Engine, audience: Audience, hit_s: float, progress: Progress) -> Viewers:
    transport, cores, log, starts = engine.transport, engine.caches.cores, engine.log, audience.starts
    sites, keys = log.start_empty()
    note_source, at_once = log.sources.append, Arrival(hit_s, hit_s)

    def ask(session: int, site: int, key: int, now_s: float, watcher: Watcher) -> int:
        sites.append(site)
        keys.append(key)
        core, transport.measuring = cores[site], session >= starts.warmup
        if hit := core.request(key, now_s):
            watcher.served(at_once)
        if not core.ahead.depth:
            note_source(site if hit else transport.miss(site, key, now_s, watcher))
            return len(keys) - 1
        core.ahead.take_stale(now_s)
        note_source(site if hit else transport.miss_ahead(site, key, now_s, watcher))
        chunks = audience.chunks
        stop = chunks.covering(int(starts.obj[session]), audience.part(session)).stop if chunks else None
        for later in filter(core.lacks, core.ahead.after(key, stop)):
            transport.prefetch(site, later, now_s)
        return len(keys) - 1

    def start(index: int, now_s: float) -> None:
        if index % 100 == 0:
            progress("simulating", index)
        viewers.start(index)
        if index + 1 < len(starts):
            engine.expect(next_s := float(starts.time_s[index + 1]))
            engine.at(next_s, partial(start, index + 1))

    viewers = Viewers(audience, engine.at, hit_s, ask)
    engine.at(float(starts.time_s[0]), partial(start, 0))
    last_s = float(starts.time_s[-1])
    engine.run_while(lambda now_s: viewers.under_way > 0 or now_s <= last_s)
    progress("simulating", len(starts))
    return viewers


def _files(engine: Engine, audience: Audience, hit_s: float, progress: Progress) -> Viewers:
    """Nothing that a viewer of one file does changes a cache, so the access links are played afterwards."""
    engine.replay(progress)
    served, _ = engine.log.served_and_source(engine.network.origin)

    def ask(session: int, site: int, key: int, now_s: float, watcher: Watcher) -> int:
        if served[session] >= FAILED:
            watcher.turned_away(now_s)
        else:
            watcher.served(engine.transport.arrival(session))
        return session

    agenda = Agenda()
    viewers = Viewers(audience, agenda.at, hit_s, ask)
    for index, start_s in enumerate(audience.starts.time_s.tolist()):
        agenda.run_until(start_s)
        viewers.start(index)
    agenda.run_until(np.inf)
    return viewers


def _outcomes(engine: Engine, viewers: Viewers) -> Outcomes:
    table = np.frombuffer(viewers.rows).reshape(-1, len(ROW))
    order = np.lexsort((table[:, ROW.index("session")], table[:, ROW.index("time_s")]))
    column: dict[str, NDArray[Any]] = {name: table[order, place] for place, name in enumerate(ROW)}
    request, session, key, size_bytes = (
        column[name].round().astype(np.int64) for name in (*ROW[:3], "size_bytes")
    )
    # A request that never reached the cache has the index -1.
    all_served, all_sources = engine.log.served_and_source(engine.network.origin)
    served, source = (
        np.append(all_served, np.int8(CANCELLED))[request],
        np.append(all_sources, np.int32(0))[request],
    )
    unanswered = ~np.isfinite(column["ttfb_s"])
    served[unanswered & (served < FAILED)] = CANCELLED
    source[unanswered] = NO_SOURCE
    for name in ("ttfb_s", "upstream_s"):
        column[name][unanswered] = np.nan
    starts, unknown = viewers.audience.starts, np.broadcast_to(np.nan, len(key))
    return Outcomes(
        **{name: column[name] for name in ("time_s", "ttfb_s", "finish_s")},
        **dict.fromkeys(("startup_s", "smooth_start_s", "stall_s"), unknown),
        site=starts.site[session],
        obj=key,
        served=served,
        source=source,
        stalls=np.broadcast_to(0, len(key)),
        wait_s=column["wait_s"] if engine.transport.admission_report() else None,
        session=session - starts.warmup,
        size_bytes=size_bytes,
        upstream_s=np.maximum(column["upstream_s"], 0),
    )
