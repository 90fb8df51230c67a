"""Whole files that take no time, five times faster than by the cores' commands.

Each request ends before the next and no fetch fails, so there is nothing to join, pass on or fall back from.
"""

from solvers.cache.commands import Asker
from solvers.cache.core import Cache
from solvers.cache.keeper import standing_verdict
from solvers.online.adaptive import AdaptiveStrategy
from testbed.experiment import Experiment
from testbed.progress import Progress
from testbed.simulator.engine import BATCH, Engine


def can_go_at_once(engine: Engine, experiment: Experiment) -> bool:
    is_plain = experiment.requests.ranges is None and not (experiment.has_faults and engine.is_instant)
    return is_plain and not isinstance(engine.caches.strategy, AdaptiveStrategy)


def replay_at_once(engine: Engine, experiment: Experiment, progress: Progress) -> None:
    """All of an instant simulation, and of any other the requests that take no time."""
    requests, fetches, note_source = experiment.requests, engine.fetches, engine.log.sources.append
    caches, origin = _Caches(engine), engine.caches.network.origin
    for first, end in requests.batches(BATCH, 0, None if engine.is_instant else experiment.first_timed):
        progress("simulating", first)
        origin_bytes = 0
        columns = [column[first:end].tolist() for column in (requests.time_s, requests.site, requests.obj)]
        for now_s, viewer, key in zip(*columns, strict=True):
            if engine.agenda.next_s <= now_s:
                engine.run_agenda(now_s)
            note_source(source := caches.serve(viewer, key, now_s))
            if source == origin:
                origin_bytes += engine.caches.size_bytes[key]
        fetches.origin_bytes += origin_bytes * (first >= requests.warmup)


class _Caches:
    def __init__(self, engine: Engine) -> None:
        self._caches, self._fetches = engine.caches, engine.fetches
        self._origin: int = engine.caches.network.origin
        self._peers = [Asker(site, "measured", True, site) for site in range(len(engine.caches.cores))]
        self._verdict = standing_verdict(engine.caches.strategy)

    def serve(self, viewer: int, key: int, now_s: float) -> int:
        """Returns the source."""
        caches, cores, verdict = self._caches, self._caches.cores, self._verdict
        hit: bool | None = cores[viewer].contents.request(key, now_s)
        source = viewer
        way: list[int] = []
        while True:
            self._obey(cores[source], now_s)
            if hit:
                break
            if hit is None:
                source = self._origin
                break
            way.append(site := source)
            if (source := caches.source(site, key, way, now_s)) == self._origin:
                break
            hit = cores[source].look_up(key, self._peers[site], now_s)
        for site in reversed(way):
            keep = verdict.keep if verdict else caches.keeper.decide(site, key, viewer, source)
            cores[site].contents.offer(key, keep, now_s)
            self._obey(cores[site], now_s)
        return source

    def _obey(self, core: Cache, now_s: float) -> None:
        """Even a look-up may drop a copy, which the directory must know before the next step."""
        if core.commands:
            self._fetches.obey(core, now_s)
