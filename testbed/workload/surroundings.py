"""The unmeasured arrivals around a workload: an automatic warm-up before it, and a cooldown after it."""

from dataclasses import replace

import numpy as np

from solvers.model import Catalogue, Floats, Ints, Requests
from solvers.net.network import Network
from testbed.scenario.keys.values import AUTO
from testbed.scenario.model import Scenario
from testbed.scenario.sites import servers_of
from testbed.units import format_duration
from testbed.workload.base import MAX_LATER, Continuation, Workload, cooldown_s

#: An automatic warm-up asks for at most this many files, or segments and chunks of sessions.
MAX_WARMUP_FILES, MAX_WARMUP_PARTS, MAX_WARMUP_SESSIONS = 20_000_000, 3_000_000, 1_000_000
#: And lasts at most this long where the emulator has to replay it.
MAX_REPLAYED_S = 600.0
#: Caches are steady once a longer warm-up would turn no more than this share of the bytes into hits.
_UNSTEADY = 0.01
#: LRU is steady once it is full. Policies that count or draw take longer, so the warm-up is then doubled this
#: often, while it stays within this share of its limit.
_MORE_DOUBLINGS, _CHEAP = 3, 0.02
_FEWEST = 32
#: The lead-in has this many requests for each site with viewers, which open its connections.
LEAD_REQUESTS = 8


def with_cooldown(scenario: Scenario, workload: Workload, longest_s: float) -> Workload:
    """A trace has its next rows already."""
    more, requests = workload.continuation, workload.requests
    if more is None or not (length_s := cooldown_s(scenario, longest_s)):
        return workload
    later = more.later(min(length_s, MAX_LATER / more.rate_per_s))
    return replace(workload, requests=_joined(requests, later, requests.warmup, len(later)))


def warms_up_by_itself(scenario: Scenario) -> bool:
    return scenario.workload.written_warmup == AUTO


def replays_warmup(scenario: Scenario, network: Network) -> bool:
    """Whether the emulator goes through an automatic warm-up request by request."""
    return bool(
        servers_of(scenario, network) or (scenario.emulator and scenario.emulator.warmup == "replayed")
    )


def lead_s(workload: Workload, network: Network, busy_s: float) -> float:
    """How long before time 0 links must carry traffic, to be as busy and connections as warm as ever."""
    assert workload.continuation
    connecting_s = LEAD_REQUESTS * workload.continuation.sites / workload.continuation.rate_per_s
    return max(busy_s, min(connecting_s, network.tcp.keepalive_s))


def with_warmup(
    scenario: Scenario,
    workload: Workload,
    network: Network,
    titles: Catalogue,
    least_s: float,
    plays_s: float,
    parts: float,
) -> Workload:
    """Arrivals before time 0, for `least_s` or more. They play for `plays_s`.

    A session asks for `parts` files, and for downloads that is 0. The warm-up depends on no
    strategy, and the measured requests do not depend on it.
    """
    more = workload.continuation
    assert more
    most = min(MAX_WARMUP_PARTS / parts, MAX_WARMUP_SESSIONS) if parts else MAX_WARMUP_FILES
    most_s = most / more.rate_per_s
    cheap_s = most_s * _CHEAP
    if replays_warmup(scenario, network):
        most_s, cheap_s = min(most_s, MAX_REPLAYED_S), 0.0
    length_s, is_steady = _steady_after(
        more, network, np.array([titles.size_bytes, workload.catalogue.titles.size_bytes]), cheap_s, most_s
    )
    earlier = more.earlier(min(max(length_s, least_s, min(plays_s, cheap_s)), most_s))
    note = (
        f"Warning: the caches are still filling after {format_duration(float(f'{most_s:.2g}'))}, the longest "
        "automatic warm-up here. For a longer one, give workload.warmup."
    )
    requests = _joined(earlier, workload.requests, len(earlier), workload.requests.later)
    return replace(workload, requests=requests, notes=(*workload.notes, *[note] * (not is_steady)))


def _steady_after(
    more: Continuation, network: Network, size_bytes: Ints, cheap_s: float, most_s: float
) -> tuple[float, bool]:
    """The length, and whether it is enough."""
    length_s, doublings = _FEWEST / more.rate_per_s, 0
    while True:
        length_s = min(length_s, most_s)
        unfilled, unseen = _unsteady_shares(more.earlier(length_s), length_s, network, size_bytes)
        doublings += unfilled <= _UNSTEADY
        is_enough = doublings > _MORE_DOUBLINGS or (doublings and 2 * length_s > cheap_s)
        if is_enough or unseen <= _UNSTEADY or length_s == most_s:
            return length_s, unfilled <= _UNSTEADY
        length_s *= 2


def _unsteady_shares(
    requests: Requests, length_s: float, network: Network, size_bytes: Ints
) -> tuple[float, float]:
    """The share of bytes for titles asked for just once: at caches that have yet to fill, and at any.

    That estimates what is still to be seen (Good and Turing). Caches count alone, and then all as one.
    `size_bytes` has two rows: what one request takes of each title, and what many of them do.
    """
    sites = network.sites
    room_bytes: Floats = np.array([site.capacity_bytes * (site.ttl_s > length_s) for site in sites], float)
    cache = np.array([network.vias.get(site, site) for site in range(len(sites))])[requests.site]
    all_bytes, unfilled, unseen = max(1.0, size_bytes[0, requests.obj].sum(dtype=float)), 0.0, 0.0
    for where, room in ((cache, room_bytes), (np.zeros_like(cache), room_bytes.sum(keepdims=True))):
        pairs, counts = np.unique(where * size_bytes.shape[1] + requests.obj, return_counts=True)
        at, title = np.divmod(pairs, size_bytes.shape[1])
        one, many = size_bytes[0, title].astype(float), size_bytes.max(axis=0)[title].clip(1)
        seen_bytes = np.bincount(at, many * (1 - (1 - one / many) ** counts), len(room))
        once_bytes = np.bincount(at, one * (counts == 1), len(room))
        unfilled = max(unfilled, once_bytes[seen_bytes < room].sum() / all_bytes)
        unseen = max(unseen, once_bytes[room > 0].sum() / all_bytes)
    return unfilled, unseen


def _joined(first: Requests, second: Requests, warmup: int, later: int) -> Requests:
    time_s, site, obj = (
        np.concatenate([getattr(first, name), getattr(second, name)]) for name in ("time_s", "site", "obj")
    )
    return Requests(time_s, site, obj, warmup, later=later)
