"""Open-loop Poisson arrivals over Zipf-Mandelbrot popularity."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from solvers.arrays.names import RankNames
from solvers.model import Catalogue, Floats, Ints, Requests
from solvers.planning.demand import RankedDemand
from testbed.scenario.keys.workload import PoissonWorkload, ZipfWorkload
from testbed.scenario.model import Scenario
from testbed.workload.base import Continuation, Workload, drawn_sizes, scaled_catalogue
from testbed.workload.generated.crowds import crowds_of, with_crowds
from testbed.workload.generated.rankings import apply_shifts, draw_shifts, draw_tastes
from testbed.workload.generated.releases import draw_releases
from testbed.workload.generated.timing import Timing, timing_of
from testbed.workload.sampling import (
    EARLIER,
    Source,
    Stream,
    pick,
    pick_sites,
    poisson_times,
    poisson_within,
    source,
    uniforms,
    uniforms_for,
    viewer_shares,
)


def zipf_popularity(objects: int, alpha: float, q: float) -> Floats:
    """p(i) in proportion to 1 / (i + q)^alpha, for ranks i from 1."""
    # Relative to the first rank, so that a large q and alpha cannot underflow every weight.
    weights = ((1 + q) / (np.arange(1, objects + 1) + q)) ** alpha
    popularity: Floats = weights / weights.sum()
    return popularity


def written_objects(scenario: Scenario) -> int:
    assert scenario.catalogue.objects is not None, "checked on loading"
    return scenario.catalogue.objects


def numbered_catalogue(scenario: Scenario, objects: int, requested: Ints) -> Catalogue:
    return scaled_catalogue(scenario, RankNames(objects), drawn_sizes(scenario, objects), requested)


def ranked_requests(
    scenario: Scenario, section: PoissonWorkload, timing: Timing
) -> tuple[Requests, RankedDemand]:
    """Requests whose objects are still ranks, and their demand."""
    seed, (day, warmup, measured, _) = scenario.seed, timing
    count, rate_per_s = warmup + measured, section.rate_per_s / scenario.scale
    time_s = day.time_s(poisson_times(uniforms(seed, Stream.TIMES, count), rate_per_s))
    popularity = zipf_popularity(written_objects(scenario), section.alpha, section.q)
    demand = RankedDemand(rate_per_s * viewer_shares(scenario), popularity, float(time_s[-1]), day=day)
    site = pick_sites(scenario, uniforms(seed, Stream.SITES, count))
    rank = pick(popularity, uniforms(seed, Stream.OBJECTS, count))
    return Requests(time_s, site, rank, warmup), demand


def poisson_continuation(
    scenario: Scenario,
    section: PoissonWorkload,
    demand: RankedDemand,
    timing: Timing,
    for_objects: Callable[[Requests], Requests],
) -> Continuation:
    """`for_objects` turns ranks into objects. The later requests are those that a longer run would have."""
    rate_per_s, seed, day = section.rate_per_s / scenario.scale, scenario.seed, demand.day
    end_s = float(day.steady_s(demand.length_s))

    def drawn(draws: Callable[[Stream], Source], length_s: float) -> tuple[Floats, Ints, Ints]:
        """In steady time."""
        count = len(time_s := poisson_within(draws(Stream.TIMES), rate_per_s, length_s))
        site = pick_sites(scenario, draws(Stream.SITES)(count))
        return time_s, site, pick(demand.popularity, draws(Stream.OBJECTS)(count))

    def earlier(length_s: float) -> Requests:
        time_s, site, rank = drawn(
            lambda stream: source(seed, stream, EARLIER), -float(day.steady_s(-length_s))
        )
        return for_objects(Requests(day.time_s(-time_s[::-1]), site[::-1], rank[::-1]))

    def later(length_s: float) -> Requests:
        time_s, site, rank = drawn(
            partial(source, seed, skip=timing.warmup + timing.measured),
            float(day.steady_s(demand.length_s + length_s)) - end_s,
        )
        return for_objects(Requests(day.time_s(end_s + time_s), site, rank))

    return Continuation(
        rate_per_s, int(np.count_nonzero(demand.site_rates_per_s)), earlier, later, timing.span_s
    )


def zipf_workload(scenario: Scenario, section: ZipfWorkload) -> Workload:
    requests, demand = ranked_requests(scenario, section, timing := timing_of(scenario, section))
    objects, length_s = len(demand.popularity), demand.length_s
    notes: list[str] = []
    demand = replace(
        demand,
        tastes=draw_tastes(scenario, section.taste, objects, notes),
        shifts=draw_shifts(scenario, section.shift, objects, length_s, notes),
        crowds=crowds_of(scenario, section.flash or (), objects, length_s, notes),
        releases=draw_releases(scenario, section.releases, requests, demand.day, objects),
    )

    def for_objects(ranked: Requests) -> Requests:
        if demand.tastes is not None:
            demand.tastes.apply(ranked.site, ranked.obj)
        if demand.shifts is not None:
            apply_shifts(demand.shifts, ranked.time_s, ranked.obj)
        if demand.releases is not None:
            new = demand.releases.chosen(ranked.time_s, uniforms_for(scenario, Stream.RELEASES, ranked))
            ranked.obj[new >= 0] = objects + new[new >= 0]
        is_later = len(ranked) and ranked.time_s[-1] > length_s
        return with_crowds(scenario, ranked, demand.crowds, length_s if is_later else 0.0)

    more = poisson_continuation(scenario, section, demand, timing, for_objects)
    requests, new = for_objects(requests), len(demand.releases.times_s) if demand.releases else 0
    catalogue = numbered_catalogue(scenario, objects + new, requests.obj)
    return Workload(
        catalogue, requests, demand, tuple(notes), continuation=more, own_titles=objects if new else None
    )
