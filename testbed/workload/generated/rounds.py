"""Rounds, as in Ghandeharizadeh and Shayandeh: every site asks for one clip, and the order rotates."""

import math

import numpy as np

from solvers.model import Ints, Requests
from solvers.planning.demand import RankedDemand
from testbed.scenario.keys.workload import MAX_REQUESTS, RoundsWorkload
from testbed.scenario.model import Scenario
from testbed.units import format_duration
from testbed.workload.base import Continuation, Workload
from testbed.workload.generated.synthetic import numbered_catalogue, written_objects, zipf_popularity
from testbed.workload.sampling import (
    EARLIER,
    Source,
    Stream,
    pick,
    source,
    uniforms,
    viewer_shares,
    viewing_sites,
)


def rounds_workload(scenario: Scenario, section: RoundsWorkload) -> Workload:
    sites, objects = viewing_sites(scenario), written_objects(scenario)
    rounds = section.warmup + section.rounds
    if rounds * len(sites) > MAX_REQUESTS:
        fix = f"Use at most {MAX_REQUESTS // len(sites):,}, with workload.warmup."
        fault = f"at {len(sites):,} requests a round, this takes the run past {MAX_REQUESTS:,}"
        raise scenario.error(("workload", "rounds"), f"{fault}. {fix}")
    popularity = zipf_popularity(objects, section.alpha, section.q)
    obj = pick(popularity, uniforms(scenario.seed, Stream.OBJECTS, rounds * len(sites)))
    catalogue = numbered_catalogue(scenario, objects, obj)
    stagger_s = section.stagger_s * scenario.scale
    if section.period_s is None:
        longest_s = float((8 * catalogue.size_bytes / catalogue.bitrate_bps).max())
        period_s = len(sites) * (longest_s + stagger_s)
    else:
        period_s = section.period_s * scenario.scale
    if stagger_s * (len(sites) - 1) > period_s:
        most = format_duration(period_s / scenario.scale / (len(sites) - 1))
        raise scenario.error(
            ("workload", "stagger"), f"a round would outlast its period. Use at most {most}."
        )

    def from_round(first: int, asked: Ints, warmup: int = 0) -> Requests:
        number, turn = np.divmod(first * len(sites) + np.arange(len(asked)), len(sites))
        time_s = np.maximum.accumulate(number * period_s + turn * stagger_s)
        return Requests(time_s, sites[(number + turn) % len(sites)], asked, warmup)

    def drawn(draw: Source, length_s: float) -> Ints:
        return pick(popularity, draw(math.ceil(length_s / period_s) * len(sites)))

    def earlier(length_s: float) -> Requests:
        asked = drawn(source(scenario.seed, Stream.OBJECTS, EARLIER), length_s)[::-1]
        return from_round(-len(asked) // len(sites), asked)

    def later(length_s: float) -> Requests:
        return from_round(rounds, drawn(source(scenario.seed, Stream.OBJECTS, skip=len(obj)), length_s))

    requests = from_round(0, obj, section.warmup * len(sites))
    shares = viewer_shares(scenario)
    notes = ("In a round, every site with viewers asks once, whatever its weight.",) * bool(
        np.ptp(shares[sites])
    )
    demand = RankedDemand((shares > 0) / period_s, popularity, rounds * period_s)
    more = Continuation(len(sites) / period_s, len(sites), earlier, later)
    return Workload(catalogue, requests, demand, notes, continuation=more)
