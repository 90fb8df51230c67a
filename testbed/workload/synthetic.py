"""Open-loop Poisson arrivals over Zipf-Mandelbrot popularity."""

from collections.abc import Sequence
from typing import overload

import numpy as np

from solvers.demand import RankedDemand
from solvers.model import Floats, Requests
from testbed.scenario.model import Scenario, ZipfWorkload
from testbed.workload.base import Workload, drawn_sizes, scaled_catalogue
from testbed.workload.crowds import crowds_of, with_crowds
from testbed.workload.rankings import apply_shifts, draw_shifts, draw_tastes
from testbed.workload.sampling import Stream, pick, pick_sites, poisson_times, uniforms, viewer_shares


class RankNames(Sequence[str]):
    """The names "1" to "N", each made when it is asked for."""

    def __init__(self, count: int) -> None:
        self._ranks = range(1, count + 1)

    def __len__(self) -> int:
        return len(self._ranks)

    @overload
    def __getitem__(self, index: int) -> str: ...

    @overload
    def __getitem__(self, index: slice) -> list[str]: ...

    def __getitem__(self, index: int | slice) -> str | list[str]:
        if isinstance(index, slice):
            return [str(rank) for rank in self._ranks[index]]
        return str(self._ranks[index])


def zipf_popularity(objects: int, alpha: float, q: float) -> Floats:
    """p(i) in proportion to 1 / (i + q)^alpha, for ranks i from 1."""
    # Relative to the first rank, so that a large q and alpha cannot underflow every weight.
    weights = ((1 + q) / (np.arange(1, objects + 1) + q)) ** alpha
    popularity: Floats = weights / weights.sum()
    return popularity


def zipf_workload(scenario: Scenario, section: ZipfWorkload) -> Workload:
    seed, objects = scenario.seed, scenario.catalogue.objects
    assert objects is not None, "checked on loading"
    count = section.warmup + section.requests
    rate_per_s = section.rate_per_s / scenario.scale
    time_s = poisson_times(uniforms(seed, Stream.TIMES, count), rate_per_s)
    length_s = float(time_s[-1])
    notes: list[str] = []
    demand = RankedDemand(
        site_rates_per_s=rate_per_s * viewer_shares(scenario),
        popularity=zipf_popularity(objects, section.alpha, section.q),
        length_s=length_s,
        tastes=draw_tastes(scenario, section.taste, objects, notes),
        shifts=draw_shifts(scenario, section.shift, objects, length_s, notes),
        crowds=crowds_of(scenario, section.flash or (), objects, length_s, notes),
    )
    site = pick_sites(scenario, uniforms(seed, Stream.SITES, count))
    obj = pick(demand.popularity, uniforms(seed, Stream.OBJECTS, count))
    if demand.tastes is not None:
        demand.tastes.apply(site, obj)
    if demand.shifts is not None:
        apply_shifts(demand.shifts, time_s, obj)
    requests = with_crowds(scenario, Requests(time_s, site, obj, section.warmup), demand.crowds)
    catalogue = scaled_catalogue(scenario, RankNames(objects), drawn_sizes(scenario, objects), requests.obj)
    return Workload(catalogue, requests, demand, tuple(notes))
