"""Whole files under `--instant`, five times faster than by the cores' commands.

Each request ends before the next and no fetch fails, so there is nothing to join, pass on or fall back from.
"""

from solvers.cache.commands import Asker
from solvers.cache.keeper import standing_verdict
from solvers.online.adaptive import AdaptiveStrategy
from testbed.experiment import Experiment
from testbed.progress import Progress
from testbed.simulator.engine import BATCH, Engine


def can_go_at_once(engine: Engine, experiment: Experiment) -> bool:
    is_plain = not (engine.network or experiment.has_faults) and experiment.requests.ranges is None
    return is_plain and not isinstance(engine.caches.strategy, AdaptiveStrategy)


def replay_at_once(engine: Engine, experiment: Experiment, progress: Progress) -> None:
    requests, caches, fetches, agenda = experiment.requests, engine.caches, engine.fetches, engine.agenda
    cores, origin, fixed, size_bytes = (
        caches.cores,
        caches.network.origin,
        caches.fixed_sources,
        caches.size_bytes,
    )
    peers = [Asker(site, "measured", True, site) for site in range(len(cores))]
    asks, offers = ([getattr(core.contents, name) for core in cores] for name in ("request", "offer"))
    verdict, decide, note_source = (
        standing_verdict(caches.strategy),
        caches.keeper.decide,
        engine.log.sources.append,
    )
    for first, end in requests.batches(BATCH):
        progress("simulating", first)
        origin_bytes = 0
        columns = (column[first:end].tolist() for column in (requests.time_s, requests.site, requests.obj))
        for now_s, viewer, key in zip(*columns, strict=True):
            if agenda.next_s <= now_s:
                engine.run_agenda(now_s)
            if asks[viewer](key, now_s):
                note_source(viewer)
                continue
            way: list[int] = [site := viewer]
            while (source := fixed[site] if fixed else caches.source(site, key, way)) != origin:
                if hit := cores[source].look_up(key, peers[site], now_s):
                    break
                if hit is None:
                    source = origin
                    break
                way.append(site := source)
            for site in reversed(way):
                offers[site](key, verdict.keep if verdict else decide(site, key, viewer, source), now_s)
                if cores[site].commands:
                    fetches.obey(cores[site], now_s)
            if source == origin:
                origin_bytes += size_bytes[key]
            note_source(source)
        fetches.origin_bytes += origin_bytes * (first >= requests.warmup)
    progress("simulating", len(requests))
