"""Replays with no bandwidth and no delay: each request ends before the next."""

from array import array

import numpy as np

from testbed.experiment import Experiment
from testbed.progress import Progress
from testbed.results.record import LOCAL, ORIGIN, PEER, Outcomes
from testbed.simulator.caches import Caches
from testbed.simulator.planner import Planner
from testbed.simulator.replay import Replayed, batches


def replay_instantly(
    experiment: Experiment, caches: Caches, planner: Planner | None, progress: Progress
) -> Replayed:
    requests = experiment.requests
    placement_bytes = 0
    sources = array("i")
    policies, follow_miss, offer = caches.policies, caches.follow_miss, caches.offer
    for batch in batches(requests, progress):
        for now_s, site, obj in batch:
            while planner and planner.next_epoch_s <= now_s:
                placement_bytes += planner.run_epoch_at_once()
            if policies[site].request(obj, now_s):
                sources.append(site)
                continue
            fetchers, source = follow_miss(site, obj, now_s)
            sources.append(source)
            offer(fetchers, obj, site, source, now_s)
    measured = slice(requests.warmup, None)
    source_of = np.frombuffer(sources, np.int32)[measured]
    served = np.full(len(source_of), PEER, np.int8)
    served[source_of == requests.site[measured]] = LOCAL
    served[source_of == experiment.network.origin] = ORIGIN
    origin_bytes = int(experiment.catalogue.size_bytes[requests.obj[measured][served == ORIGIN]].sum())
    return Replayed(Outcomes.untimed(served, source_of), origin_bytes, placement_bytes)
