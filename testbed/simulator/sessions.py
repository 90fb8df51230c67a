"""Plays a run's sessions through the engine, and turns what their viewers saw into outcomes."""

from array import array
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from solvers.cache.commands import SERVE, Pass
from solvers.viewer.audience import Audience
from testbed.netsim.interface import NONE
from testbed.netsim.viewer import ROW, Viewer, Viewers
from testbed.progress import Progress
from testbed.results.measures.sessions import split_sessions
from testbed.results.record import CANCELLED, FAILED, Outcomes, Played
from testbed.simulator.engine import Engine
from testbed.simulator.log import NO_SOURCE
from testbed.simulator.misses import SessionMiss

_RECHECK_S = 0.05


def play(engine: Engine, audience: Audience, progress: Progress) -> tuple[Played, Played]:
    """The measured sessions, and the others."""
    viewers = _Sessions(engine, audience, progress).play()
    outcomes = _outcomes(engine, viewers)
    if engine.fetches.network is None:
        outcomes.ttfb_s[:] = outcomes.finish_s[:] = np.nan
        viewers.experiences = {
            at: each._replace(startup_s=np.nan) for at, each in viewers.experiences.items()
        }
    return split_sessions(audience, outcomes, viewers.experiences)


class _Sessions:
    def __init__(self, engine: Engine, audience: Audience, progress: Progress) -> None:
        assert engine.network
        self._engine, self._audience, self._progress, self._started = engine, audience, progress, 0
        self._viewers = Viewers(
            audience,
            engine.network,
            engine.agenda,
            self._ask,
            audience.window_s[0] if audience.window_s else audience.starts.measured_from_s,
        )
        self._sites, self._keys = engine.log.start_empty()
        self._shares = None if audience.starts.ranges is None or audience.chunks else array("d")
        self._times_s = array("d") if engine.planner and engine.planner.observed else None
        if self._times_s is not None:
            engine.log.time_s = self._times_s
        self._count, self._in_chunks = int(audience.starts.measured.stop), audience.chunks is not None
        self._is_over, engine.viewers = False, self._viewers
        self._viewers.down = engine.caches.down
        engine.log.shares, engine.on_stop = self._shares, self._break_off

    def play(self) -> Viewers:
        self._engine.agenda.at(float(self._audience.starts.time_s[0]), partial(self._start, 0))
        if window_s := self._audience.window_s:
            self._engine.agenda.at(window_s[1], self._end_window)
        self._engine.run_while(self._has_more)
        self._engine.end_measuring()
        self._viewers.stop()
        return self._viewers

    def _ask(self, viewer: Viewer, key: int, part: range | None, now_s: float) -> None:
        engine, site = self._engine, viewer.site
        viewer.request = len(self._keys)
        self._sites.append(site)
        self._keys.append(key)
        if self._times_s is not None:
            self._times_s.append(now_s)
        if self._shares is not None:
            self._shares.append(1.0 if part is None else len(part) / engine.caches.size_bytes[key])
        core, asker = engine.caches.cores[site], viewer.asker
        asker.stop_key = viewer.last_key + 1 if self._in_chunks else None
        if (fallback := viewer.fallback) is not None:
            viewer.miss = relayed = SessionMiss(engine, now_s, viewer)
            whole = range(engine.caches.size_bytes[key])
            return engine.fetches.relay(
                Pass(key, asker, whole if part is None else part), fallback, relayed, now_s
            )
        answer = core.asked(key, asker, now_s, part)
        if answer is SERVE:
            engine.log.sources.append(site)
            viewer.serve(now_s)
            if core.commands:
                engine.fetches.obey(core, now_s)
        else:
            viewer.miss = miss = SessionMiss(engine, now_s, viewer)
            engine.fetches.answer(core, answer, miss, now_s)

    def _end_window(self, now_s: float) -> None:
        """Once the startups that began in it are over."""
        self._is_over = not any(viewer.is_starting for viewer in self._viewers.under_way.values())
        if not self._is_over:
            self._engine.agenda.at(now_s + _RECHECK_S, self._end_window)

    def _has_more(self) -> bool:
        if self._audience.window_s:
            return not self._is_over
        return self._started < self._count or self._viewers.measured_under_way > 0

    def _start(self, index: int, now_s: float) -> None:
        if index % 100 == 0 and index < self._count:
            self._progress("simulating", index)
        self._started = index + 1
        self._viewers.start(index)
        if self._started < len(self._audience.starts):
            self._engine.expect(next_s := float(self._audience.starts.time_s[self._started]))
            self._engine.agenda.at(next_s, partial(self._start, self._started))

    def _break_off(self, site: int, now_s: float) -> None:
        """The responses that a daemon was sending end with it."""
        for viewer in list(self._viewers.under_way.values()):
            if viewer.site == site and viewer.request != NONE and viewer.fallback is None:
                if not viewer.fails_over:
                    self._engine.log.mark(viewer.request, FAILED)
                viewer.turn_away(now_s)


def _outcomes(engine: Engine, viewers: Viewers) -> Outcomes:
    """The viewers' rows are let go, since there may be tens of millions."""
    table, viewers.rows = np.frombuffer(viewers.rows).reshape(-1, len(ROW)), bytearray()
    order = np.lexsort((table[:, ROW.index("session")], table[:, ROW.index("time_s")]))

    def column(name: str) -> NDArray[Any]:
        values: NDArray[Any] = table[order, ROW.index(name)]
        return values if name.endswith("_s") else values.round(out=values).astype(np.int64)

    # A request that never reached the cache has the index -1.
    request, ttfb_s = column("request"), column("ttfb_s")
    served, source = engine.log.served_and_source(engine.caches.network.origin)
    served, source = np.append(served, np.int8(CANCELLED))[request], np.append(source, np.int32(0))[request]
    del request
    unanswered, upstream_s, session = ~np.isfinite(ttfb_s), column("upstream_s"), column("session")
    served[unanswered & (served < FAILED)] = CANCELLED
    source[unanswered] = NO_SOURCE
    ttfb_s[unanswered] = upstream_s[unanswered] = np.nan
    unknown = np.broadcast_to(np.nan, len(order))
    return Outcomes(
        **{name: column(name) for name in ("time_s", "finish_s", "size_bytes")},
        **dict.fromkeys(("startup_s", "smooth_start_s", "stall_s"), unknown),
        site=viewers.audience.starts.site[session],
        obj=column("key"),
        served=served,
        source=source,
        ttfb_s=ttfb_s,
        stalls=np.broadcast_to(0, len(order)),
        wait_s=column("wait_s") if engine.fetches.gate and engine.fetches.gate.report() else None,
        session=session,
        upstream_s=upstream_s,
    )
