"""Open-loop Poisson arrivals over Zipf-Mandelbrot popularity."""

from collections.abc import Sequence
from typing import overload

import numpy as np

from solvers.model import Floats, Requests
from testbed.scenario.model import Scenario, ZipfWorkload
from testbed.workload.base import Workload, scaled_catalogue
from testbed.workload.sampling import Stream, pick, pick_sites, uniforms, viewer_shares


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


def poisson_times(seed: int, rate_per_s: float, count: int) -> Floats:
    gaps_s: Floats = -np.log1p(-uniforms(seed, Stream.TIMES, count)) / rate_per_s
    return np.cumsum(gaps_s)


def zipf_workload(scenario: Scenario, section: ZipfWorkload) -> Workload:
    objects, size_bytes = scenario.catalogue.objects, scenario.catalogue.size_bytes
    assert objects is not None, "checked on loading"
    count = section.warmup + section.requests
    rate_per_s = section.rate_per_s / scenario.scale
    shares = viewer_shares(scenario)
    popularity = zipf_popularity(objects, section.alpha, section.q)
    requests = Requests(
        time_s=poisson_times(scenario.seed, rate_per_s, count),
        site=pick_sites(scenario, uniforms(scenario.seed, Stream.SITES, count)),
        obj=pick(popularity, uniforms(scenario.seed, Stream.OBJECTS, count)),
        warmup=section.warmup,
    )
    sizes = np.full(objects, size_bytes, dtype=np.int64)
    catalogue = scaled_catalogue(scenario, RankNames(objects), sizes, requests.obj)
    return Workload(catalogue, requests, lambda: np.outer(rate_per_s * shares, popularity))
