"""SANS and MAWS: a population of users who make the same requests in each period, but for churn."""

import math

import numpy as np

from solvers.model import Floats, Ints, Requests
from solvers.planning.demand import PeriodicDemand
from testbed.scenario.keys.workload import MAX_PERIOD_REQUESTS, MAX_REQUESTS, MawsWorkload, SansWorkload
from testbed.scenario.model import Scenario
from testbed.workload.base import Continuation, Workload
from testbed.workload.generated.population import Population
from testbed.workload.generated.synthetic import numbered_catalogue, written_objects, zipf_popularity
from testbed.workload.sampling import EARLIER, Source, Stream, source, viewer_shares, viewing_sites


def users_workload(scenario: Scenario, section: SansWorkload | MawsWorkload) -> Workload:
    sites, objects = viewing_sites(scenario), written_objects(scenario)
    _check_population(scenario, section, len(sites), objects)
    popularity = zipf_popularity(objects, section.alpha, section.q)
    population = Population(section, viewer_shares(scenario)[sites], popularity, scenario.seed)
    site = sites[population.site]
    _check_requests(scenario, section, len(site))
    obj = np.empty((section.periods, len(site)), dtype=np.int64)
    for period in range(section.periods):
        obj[period] = population.objects()
        population.churn(section.churn)
    period_s = section.period_s * scenario.scale
    part = source(scenario.seed, Stream.TIMES)(obj.size).reshape(obj.shape)
    requests = _requests(site, obj, part, 0, period_s, section.warmup)
    demand = _demand(site, obj, period_s, (len(scenario.network.site_names), objects))
    first, last = obj[0].copy(), obj[-1].copy()

    def parts(draw: Source, length_s: float) -> Floats:
        return draw(math.ceil(length_s / period_s) * len(site)).reshape(-1, len(site))

    def earlier(length_s: float) -> Requests:
        part = parts(source(scenario.seed, Stream.TIMES, EARLIER), length_s)[::-1]
        return _requests(site, np.broadcast_to(first, part.shape), part, -len(part), period_s)

    def later(length_s: float) -> Requests:
        part = parts(source(scenario.seed, Stream.TIMES, skip=len(requests)), length_s)
        return _requests(site, np.broadcast_to(last, part.shape), part, section.periods, period_s)

    more = Continuation(len(site) / period_s, len(sites), earlier, later)
    return Workload(numbered_catalogue(scenario, objects, requests.obj), requests, demand, continuation=more)


def _requests(site: Ints, obj: Ints, part: Floats, first: int, period_s: float, warmup: int = 0) -> Requests:
    """A row a period, from the `first` on. Each request comes when its `part` of the period has passed."""
    order = np.argsort(part, axis=1, kind="stable")
    time_s = (
        np.take_along_axis(part, order, axis=1) + np.arange(first, first + len(obj))[:, np.newaxis]
    ) * period_s
    return Requests(
        time_s.ravel(), site[order].ravel(), np.take_along_axis(obj, order, axis=1).ravel(), warmup
    )


def _demand(site: Ints, obj: Ints, period_s: float, shape: tuple[int, int]) -> PeriodicDemand:
    cells, changes = [], []
    before = np.empty(0, dtype=np.int64)
    for row in obj:
        now = site * shape[1] + row
        cell, position = np.unique(np.concatenate([now, before]), return_inverse=True)
        change = np.bincount(position, np.repeat([1, -1], [len(now), len(before)])).astype(np.int64)
        cells.append(cell[change != 0])
        changes.append(change[change != 0])
        before = now
    since = np.repeat(np.arange(len(obj)), [len(cell) for cell in cells])
    return PeriodicDemand(shape, period_s, len(obj), since, np.concatenate(cells), np.concatenate(changes))


def _check_population(
    scenario: Scenario, section: SansWorkload | MawsWorkload, sites: int, objects: int
) -> None:
    users = section.user_count(sites)
    for key, asked, most, what in (
        ("items", section.items, objects, "objects"),
        ("shares", section.shares, objects, "objects"),
        ("associations", section.associations, sites, "sites with viewers"),
        ("friends", section.friends, users - 1, "other users"),
    ):
        if asked > most:
            fix = f"Set it to {most:,}{' or less' if most > 1 else ''}."
            raise scenario.error(("workload", key), f"{asked:,} is more than the number of {what}. {fix}")
    requests = section.items + section.shares * section.friends
    each, what = max(
        (requests, "requests a period"),
        (section.associations, "associations"),
        (section.friends, "friends"),
        (section.shares, "shares"),
    )
    if users * each > MAX_PERIOD_REQUESTS:
        raise scenario.error(
            ("workload", "users"),
            f"{users:,} users with {each:,} {what} each make more than {MAX_PERIOD_REQUESTS:,}. "
            "Lower either.",
        )


def _check_requests(scenario: Scenario, section: SansWorkload | MawsWorkload, a_period: int) -> None:
    total = a_period * section.periods
    if total > MAX_REQUESTS:
        raise scenario.error(
            ("workload", "periods"),
            f"at {a_period:,} requests a period, this takes the run past {MAX_REQUESTS:,}. "
            f"Use at most {MAX_REQUESTS // a_period:,}.",
        )
    if section.warmup >= total:
        raise scenario.error(
            ("workload", "warmup"),
            f"{section.warmup:,} leaves none of the {total:,} requests to measure. Lower it, or add periods.",
        )
