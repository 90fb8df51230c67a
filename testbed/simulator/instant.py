"""Replays with no bandwidth and no delay: each request ends before the next."""

from array import array
from collections.abc import MutableSequence

import numpy as np

from testbed.experiment import Experiment
from testbed.progress import Progress
from testbed.results.record import FAILED, LOCAL, ORIGIN, PEER, Outcomes
from testbed.simulator.caches import Caches
from testbed.simulator.replay import Batches, Replayed, batches
from testbed.simulator.timeline import Timeline


def replay_instantly(
    experiment: Experiment, caches: Caches, timeline: Timeline, progress: Progress
) -> Replayed:
    requests = experiment.requests
    sources = array("i")
    placement_bytes = 0
    if (
        caches.fixed_chains
        and caches.keeps_everything
        and caches.strategy.counts_peers
        and not experiment.events
    ):
        _climb_chains(batches(requests, progress), caches, sources)
    else:
        placement_bytes = _follow_misses(batches(requests, progress), caches, timeline, sources)
    measured = slice(requests.warmup, None)
    source_of = np.frombuffer(sources, np.int32)[measured]
    served = np.full(len(source_of), PEER, np.int8)
    served[source_of == requests.site[measured]] = LOCAL
    served[source_of == experiment.network.origin] = ORIGIN
    served[source_of < 0] = FAILED
    origin_bytes = int(experiment.catalogue.size_bytes[requests.obj[measured][served == ORIGIN]].sum())
    return Replayed(Outcomes.untimed(served, source_of), origin_bytes, placement_bytes)


def _follow_misses(
    requests: Batches, caches: Caches, timeline: Timeline, sources: MutableSequence[int]
) -> int:
    """Notes each request's source, and returns the bytes moved for plans."""
    placement_bytes = 0
    policies, follow_miss, offer = caches.policies, caches.follow_miss, caches.offer
    next_s = timeline.next_s
    for batch in requests:
        for now_s, site, obj in batch:
            while next_s <= now_s:
                if not timeline.take_event() and timeline.planner:
                    placement_bytes += timeline.planner.run_epoch_at_once()
                next_s = timeline.next_s
            if policies[site].request(obj, now_s):
                sources.append(site)
                continue
            fetchers, source = follow_miss(site, obj, now_s) if site not in caches.down else ([site], site)
            if timeline.happened and not caches.can_serve(source, fetchers[-1]):
                sources.append(-1)
                continue
            sources.append(source)
            for fetcher in fetchers:
                offer(fetcher, obj, site, source, now_s)
    return placement_bytes


def _climb_chains(requests: Batches, caches: Caches, sources: MutableSequence[int]) -> None:
    """The same in fewer calls, where misses take a fixed way and every cache on it keeps a copy."""
    origin, size_bytes, policies = caches.network.origin, caches.size_bytes, caches.policies
    steps = [(site, policy.request, policy.insert) for site, policy in enumerate(policies)]
    chains = [[steps[site] for site in sites] for sites, _ in caches.fixed_chains]
    for batch in requests:
        for now_s, viewer, obj in batch:
            for site, request, insert in chains[viewer]:
                if request(obj, now_s):
                    sources.append(site)
                    break
                insert(obj, size_bytes[obj], now_s)
            else:
                sources.append(origin)
