"""Open-loop Poisson arrivals over Zipf-Mandelbrot popularity."""

from dataclasses import replace

import numpy as np

from solvers.model import Catalogue, Floats, Ints, Requests
from solvers.names import RankNames
from solvers.planning.demand import RankedDemand
from testbed.scenario.model import PoissonWorkload, Scenario, ZipfWorkload
from testbed.workload.base import Workload, drawn_sizes, scaled_catalogue
from testbed.workload.generated.crowds import crowds_of, with_crowds
from testbed.workload.generated.rankings import apply_shifts, draw_shifts, draw_tastes
from testbed.workload.sampling import Stream, pick, pick_sites, poisson_times, uniforms, viewer_shares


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


def ranked_requests(scenario: Scenario, section: PoissonWorkload) -> tuple[Requests, RankedDemand]:
    """Requests whose objects are still ranks, and their demand."""
    seed = scenario.seed
    count = section.warmup + section.requests
    rate_per_s = section.rate_per_s / scenario.scale
    time_s = poisson_times(uniforms(seed, Stream.TIMES, count), rate_per_s)
    popularity = zipf_popularity(written_objects(scenario), section.alpha, section.q)
    demand = RankedDemand(rate_per_s * viewer_shares(scenario), popularity, float(time_s[-1]))
    site = pick_sites(scenario, uniforms(seed, Stream.SITES, count))
    rank = pick(popularity, uniforms(seed, Stream.OBJECTS, count))
    return Requests(time_s, site, rank, section.warmup), demand


def zipf_workload(scenario: Scenario, section: ZipfWorkload) -> Workload:
    requests, demand = ranked_requests(scenario, section)
    objects, length_s = len(demand.popularity), demand.length_s
    notes: list[str] = []
    demand = replace(
        demand,
        tastes=draw_tastes(scenario, section.taste, objects, notes),
        shifts=draw_shifts(scenario, section.shift, objects, length_s, notes),
        crowds=crowds_of(scenario, section.flash or (), objects, length_s, notes),
    )
    if demand.tastes is not None:
        demand.tastes.apply(requests.site, requests.obj)
    if demand.shifts is not None:
        apply_shifts(demand.shifts, requests.time_s, requests.obj)
    requests = with_crowds(scenario, requests, demand.crowds)
    return Workload(numbered_catalogue(scenario, objects, requests.obj), requests, demand, tuple(notes))
