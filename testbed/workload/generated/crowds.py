"""Flash crowds: extra requests for one object, laid over a request list that stays as it was."""

from collections.abc import Sequence

import numpy as np

from solvers.model import Floats, Ints, Requests
from solvers.planning.demand import Crowd
from testbed.scenario.keys.changes import FlashSection
from testbed.scenario.keys.workload import MAX_REQUESTS
from testbed.scenario.model import Scenario
from testbed.units import format_duration
from testbed.workload.sampling import (
    Stream,
    pick,
    poisson_within,
    sites_by_name,
    source,
    uniforms,
    viewer_shares,
)


def crowds_of(
    scenario: Scenario, sections: Sequence[FlashSection], objects: int, length_s: float, notes: list[str]
) -> tuple[Crowd, ...]:
    """Those that come before the run ends, with `scale` applied."""
    if not sections:
        return ()
    index = {name: position for position, name in enumerate(scenario.network.site_names)}
    every_site = sites_by_name(scenario)
    by_weight = viewer_shares(scenario)[every_site]
    crowds = []
    for number, section in enumerate(sections):
        start_s, end_s = section.start_s * scenario.scale, section.end_s * scenario.scale
        if start_s >= length_s:
            notes.append(
                f"workload.flash.{number} has no effect: the run ends after {format_duration(length_s)}."
            )
            continue
        sites, shares = every_site, by_weight
        if section.sites:
            sites = np.array([index[name] for name in sorted(set(section.sites))])
            shares = np.full(len(sites), 1 / len(sites))
        obj, rate_per_s = (section.obj or objects) - 1, section.rate_per_s / scenario.scale
        crowds.append(Crowd(obj, start_s, end_s, rate_per_s, sites, shares))
    return tuple(crowds)


def with_crowds(
    scenario: Scenario, requests: Requests, crowds: Sequence[Crowd], since_s: float = 0.0
) -> Requests:
    """The list ends, and so does its warm-up, at the same request as before."""
    if not (crowds and len(requests)) or (length_s := float(requests.time_s[-1])) < 0:
        return requests
    if len(requests) + sum(_expected(crowd, length_s) for crowd in crowds) > MAX_REQUESTS:
        raise scenario.error(
            ("workload", "flash"),
            f"this takes the run past {MAX_REQUESTS:,} requests. Lower a crowd's rate, or shorten it.",
        )
    drawn = [_draw(scenario.seed, number, crowd, since_s, length_s) for number, crowd in enumerate(crowds)]
    time_s = np.concatenate([times_s for times_s, _ in drawn])
    site = np.concatenate([sites for _, sites in drawn])
    obj = np.repeat([crowd.obj for crowd in crowds], [len(sites) for _, sites in drawn])
    order = np.argsort(time_s, kind="stable")
    before = np.searchsorted(requests.time_s, time_s[order])
    return Requests(
        np.insert(requests.time_s, before, time_s[order]),
        np.insert(requests.site, before, site[order]),
        np.insert(requests.obj, before, obj[order]),
        requests.warmup + int((before < requests.warmup).sum()),
    )


def _expected(crowd: Crowd, length_s: float) -> float:
    return crowd.rate_per_s * (min(crowd.end_s, length_s) - crowd.start_s)


def _draw(seed: int, number: int, crowd: Crowd, since_s: float, length_s: float) -> tuple[Floats, Ints]:
    lasts_s = min(crowd.end_s, length_s) - crowd.start_s
    time_s = crowd.start_s + poisson_within(
        source(seed, Stream.CROWD_TIMES, number), crowd.rate_per_s, lasts_s
    )
    site = crowd.sites[pick(crowd.shares, uniforms(seed, Stream.CROWD_SITES, len(time_s), number))]
    return time_s[time_s >= since_s], site[time_s >= since_s]
