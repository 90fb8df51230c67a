"""The overlap degree of Laoutaris, Zissimopoulos and Stavrakakis: sites share only some of their objects."""

from dataclasses import replace

import numpy as np

from solvers.model import Requests
from solvers.net.addresses import MAX_OBJECTS
from solvers.planning.demand import OverlapDemand
from testbed.scenario.keys.workload import OverlapWorkload
from testbed.scenario.model import Scenario
from testbed.workload.base import Workload
from testbed.workload.generated.synthetic import (
    numbered_catalogue,
    poisson_continuation,
    ranked_requests,
    written_objects,
)
from testbed.workload.generated.timing import timing_of
from testbed.workload.sampling import Stream, source, viewing_sites

MAX_RANKS = 20_000_000


def overlap_workload(scenario: Scenario, section: OverlapWorkload) -> Workload:
    """The common objects come first in the catalogue, and then each site's own."""
    sites, each = viewing_sites(scenario), written_objects(scenario)
    common = round(section.overlap * each)
    own = each - common
    objects = common + own * len(sites)
    _check_size(scenario, len(sites), each, objects)
    uniform = source(scenario.seed, Stream.OVERLAP_RANKS)
    rankings = np.empty((len(sites), each), dtype=np.int64)
    for row in range(len(sites)):
        order = np.argsort(uniform(each), kind="stable")
        rankings[row] = np.where(order < common, order, order + row * own)
    by_rank, ranked = ranked_requests(scenario, section, timing := timing_of(scenario, section))
    row_of = np.zeros(len(ranked.site_rates_per_s), dtype=np.int64)
    row_of[sites] = np.arange(len(sites))

    def for_objects(asked: Requests) -> Requests:
        return replace(asked, obj=rankings[row_of[asked.site], asked.obj])

    requests = for_objects(by_rank)
    note = f"The catalogue has {objects:,} objects: {common:,} common ones, and {own:,} more for each site."
    return Workload(
        numbered_catalogue(scenario, objects, requests.obj),
        requests,
        OverlapDemand(ranked, sites, rankings, objects),
        (note,) if objects != each else (),
        continuation=poisson_continuation(scenario, section, ranked, timing, for_objects),
    )


def _check_size(scenario: Scenario, sites: int, each: int, objects: int) -> None:
    if sites * each > MAX_RANKS:
        raise scenario.error(
            ("catalogue", "objects"),
            f"{sites:,} sites with viewers would rank more than {MAX_RANKS:,} objects together. "
            f"Use at most {MAX_RANKS // sites:,}.",
        )
    if objects > MAX_OBJECTS:
        raise scenario.error(
            ("catalogue", "objects"),
            f"with each site's own, there would be {objects:,} objects, and at most {MAX_OBJECTS:,} are "
            "allowed. Lower this, or raise workload.overlap.",
        )
