"""Seeded draws. Each purpose has its own stream, so that a change to one leaves the others as they were."""

from collections.abc import Callable
from enum import IntEnum
from typing import TypeAlias

import numpy as np

from solvers.model import Floats, Ints, Requests
from solvers.net.addresses import MAX_SITES
from testbed.scenario.model import Scenario
from testbed.scenario.sites import site_weights


class Stream(IntEnum):
    """The numbers decide every stored scenario's requests. Add to them; never change them."""

    TIMES = 0
    SITES = 1
    OBJECTS = 2
    SIZES = 3
    BITRATES = 4
    TASTE_RANKS = 5
    TASTES = 6
    SHIFT_RANKS = 7
    SHIFTS = 8
    CROWD_TIMES = 9
    CROWD_SITES = 10
    OVERLAP_RANKS = 11
    ASSOCIATIONS = 12
    FRIENDS = 13
    LOCAL_OBJECTS = 14
    ITEMS = 15
    SHARES = 16
    DURATIONS = 17
    VIEWERS = 18
    RELEASE_SIZES = 19
    RELEASES = 20
    CHANNELS = 21


#: Gives the next so many numbers from [0, 1).
Source: TypeAlias = Callable[[int], Floats]


#: The branch of a stream that is for the time before 0. Its draws go backwards.
EARLIER = 1 << 30


def source(seed: int, stream: Stream, *branch: int, skip: int = 0) -> Source:
    """The generator is named because NumPy's default one may change."""
    bits = np.random.PCG64(np.random.SeedSequence(seed, spawn_key=(int(stream), *branch)))
    return np.random.Generator(bits.advance(skip)).random


def uniforms(seed: int, stream: Stream, count: int, *branch: int) -> Floats:
    return source(seed, stream, *branch)(count)


def uniforms_for(scenario: Scenario, stream: Stream, arrivals: Requests) -> Floats:
    """One for each, from its time and site alone. So it does not depend on what comes before or after it."""
    ticks = np.rint(arrivals.time_s / scenario.scale * 1e6).astype(np.int64)
    rank = np.argsort(sites_by_name(scenario))[arrivals.site]
    bits = (ticks * MAX_SITES + rank).view(np.uint64) ^ np.uint64(source(scenario.seed, stream)(1)[0] * 2**53)
    # SplitMix64's finaliser.
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        bits = (bits ^ (bits >> np.uint64(shift))) * np.uint64(factor)
    uniform: Floats = ((bits ^ (bits >> np.uint64(31))) >> np.uint64(11)) / 2.0**53
    return uniform


def poisson_times(uniform: Floats, rate_per_s: float) -> Floats:
    gaps_s: Floats = -np.log1p(-uniform) / rate_per_s
    return np.cumsum(gaps_s)


def poisson_within(draw: Source, rate_per_s: float, length_s: float) -> Floats:
    expected = rate_per_s * length_s
    # Too few less than once in 10^20 times.
    time_s = poisson_times(draw(int(expected + 10 * expected**0.5) + 30), rate_per_s)
    return time_s[: np.searchsorted(time_s, length_s)]


def pick(weights: Floats, uniform: Floats) -> Ints:
    """An index for each uniform number, in proportion to `weights`. One of weight 0 is never picked."""
    bounds = np.cumsum(weights)
    return np.searchsorted(bounds / bounds[-1], uniform, side="right").astype(np.int64, copy=False)


def viewer_shares(scenario: Scenario) -> Floats:
    """Each site's share of the viewers."""
    weights = np.array(list(site_weights(scenario).values()))
    if not weights.any():
        raise scenario.error(("sites",), "every weight is 0, so there are no viewers. Raise a site's weight.")
    shares: Floats = weights / weights.sum()
    return shares


def sites_by_name(scenario: Scenario) -> Ints:
    """Draws take the sites in this order, so that the order of the links has no effect."""
    names = scenario.network.site_names
    return np.array(sorted(range(len(names)), key=names.__getitem__), dtype=np.int64)


def viewing_sites(scenario: Scenario) -> Ints:
    """The sites with viewers, in order of name."""
    by_name = sites_by_name(scenario)
    return by_name[viewer_shares(scenario)[by_name] > 0]


def pick_sites(scenario: Scenario, uniform: Floats) -> Ints:
    """A site for each uniform number, by weight."""
    by_name = sites_by_name(scenario)
    return by_name[pick(viewer_shares(scenario)[by_name], uniform)]
