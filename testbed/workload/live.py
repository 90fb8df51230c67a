"""Adds live channels to a workload of videos, and has a share of its sessions join them."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from solvers.arrays.names import JoinedNames
from solvers.model import Catalogue, Requests
from solvers.planning.demand import WithChannels
from solvers.viewer.channels import Channels
from solvers.viewer.films import Films
from testbed.scenario.keys.distributions import drawn
from testbed.scenario.model import LiveSection, Scenario
from testbed.units import format_duration
from testbed.workload.base import Workload
from testbed.workload.sampling import Stream, pick, uniforms_for

#: RFC 8216 has a player begin no nearer to the edge than this many segments.
_USUAL_SEGMENTS_BEHIND = 3
#: The channels run for this long besides their longest session, before the run and after it.
_MARGIN_S = 120.0
_NEARLY_ALL = np.array([0.0, 0.9999] * 50)


def with_channels(
    scenario: Scenario, keys: LiveSection, workload: Workload, films: Films
) -> tuple[Workload, Films, Channels]:
    """`workload` is over the plain titles of `films`."""
    titles, more, demand, segment_s = (
        workload.catalogue,
        workload.continuation,
        workload.true_demand,
        films.segment_s,
    )
    assert more
    assert demand
    if (latency_s := keys.latency_s or _USUAL_SEGMENTS_BEHIND * segment_s) < segment_s:
        problem = (
            f"a segment appears only once its {format_duration(segment_s)} have been recorded. Raise it."
        )
        raise scenario.error(("catalogue", "live", "latency"), problem)
    longest_s = _longest_s(scenario, keys, float(np.median(films.duration_s))) + latency_s + _MARGIN_S
    segments = math.ceil((float(workload.requests.time_s[-1]) + 3 * longest_s) / segment_s)
    channels = Channels(len(titles), -longest_s, segment_s, segments, latency_s)
    popularity = 1 / np.arange(1, keys.channels + 1)

    def joining(asked: Requests) -> Requests:
        """Those for a channel that is off the air are left out."""
        draw = uniforms_for(scenario, Stream.CHANNELS, asked)
        is_live, obj = draw < keys.share, asked.obj.copy()
        obj[is_live] = channels.first + pick(popularity, draw[is_live] / keys.share)
        on_air = (asked.time_s > channels.begins_s + latency_s + segment_s) & (asked.time_s < channels.ends_s)
        return replace(asked, obj=obj).only(on_air | ~is_live, asked.warmup)

    def joined(make: Callable[[float], Requests]) -> Callable[[float], Requests]:
        return lambda length_s: joining(make(length_s))

    names = JoinedNames(titles.names, [f"channel-{number}" for number in range(1, keys.channels + 1)])
    like_the_first = np.append(np.arange(len(titles)), np.zeros(keys.channels, np.int64))
    workload = replace(
        workload,
        catalogue=Catalogue(names, titles.size_bytes[like_the_first], titles.bitrate_bps[like_the_first]),
        requests=joining(workload.requests),
        true_demand=WithChannels(demand, keys.share * popularity / popularity.sum()),
        continuation=replace(more, earlier=joined(more.earlier), later=joined(more.later)),
        own_titles=workload.own_titles or len(titles),
    )
    films = replace(
        films,
        duration_s=np.append(films.duration_s, [segments * segment_s] * keys.channels),
        kind=films.kind[like_the_first],
        first_place=films.first_place[like_the_first],
    )
    return workload, films, channels


def _longest_s(scenario: Scenario, keys: LiveSection, usual_s: float) -> float:
    """That a viewer watches a channel."""
    written = (
        [keys.watch_s]
        if keys.watch_s
        else [
            each.watch.amount if each.watch and each.watch.is_time else usual_s
            for each in scenario.viewer_classes
        ]
    )
    return max(float(drawn(each, _NEARLY_ALL).max()) for each in written)
