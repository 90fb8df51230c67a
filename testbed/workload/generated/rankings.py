"""Rankings that differ from site to site, and from time to time."""

from itertools import pairwise

import numpy as np

from solvers.model import Floats, Ints
from solvers.planning.demand import Shifts
from solvers.planning.shuffles import DRAWS, Shuffles
from testbed.scenario.keys.changes import ShiftSection
from testbed.scenario.model import Scenario
from testbed.units import format_duration
from testbed.workload.sampling import Stream, sites_by_name, uniforms

MAX_SHIFTS = 100_000
MAX_MOVES = 1_000_000_000


def draw_tastes(scenario: Scenario, share: float, objects: int, notes: list[str]) -> Shuffles | None:
    """A shuffle for each site."""
    if not (moved := _moved("workload.taste", share, objects, notes)):
        return None
    by_name = sites_by_name(scenario)
    for_sites = np.empty((len(by_name), DRAWS))
    for_sites[by_name] = uniforms(scenario.seed, Stream.TASTES, for_sites.size).reshape(-1, DRAWS)
    return Shuffles.drawn(moved, uniforms(scenario.seed, Stream.TASTE_RANKS, objects), for_sites)


def draw_shifts(
    scenario: Scenario, section: ShiftSection | None, objects: int, length_s: float, notes: list[str]
) -> Shifts | None:
    if section is None or not (moved := _moved("workload.shift", section.share, objects, notes)):
        return None
    every_s = section.every_s * scenario.scale
    most = min(MAX_SHIFTS, MAX_MOVES // moved)
    if length_s >= every_s * (most + 1):
        raise scenario.error(
            ("workload", "shift", "every"),
            f"a run of {format_duration(length_s)} would have more than {most:,} shifts of {moved:,} ranks. "
            "Lengthen it.",
        )
    if not (count := int(length_s // every_s)):
        notes.append(f"workload.shift has no effect: the run ends after {format_duration(length_s)}.")
        return None
    for_ranks = uniforms(scenario.seed, Stream.SHIFT_RANKS, objects)
    shuffles = Shuffles.drawn(moved, for_ranks, uniforms(scenario.seed, Stream.SHIFTS, count * DRAWS))
    return Shifts(np.arange(1, count + 1, dtype=np.float64) * every_s, shuffles)


def apply_shifts(shifts: Shifts, time_s: Floats, rank: Ints) -> None:
    """Replace each request's rank by the object that holds it at the time."""
    firsts = np.searchsorted(time_s, shifts.times_s).tolist()
    for made, (first, end) in enumerate(pairwise([*firsts, len(rank)]), start=1):
        rank[first:end] = shifts.ranking_after(made)[rank[first:end]]


def _moved(key: str, share: float, objects: int, notes: list[str]) -> int:
    """How many ranks a shuffle picks, or 0 if that is too few to change anything."""
    moved = round(share * objects)
    if moved >= 2:
        return moved
    if share:
        notes.append(f"{key} has no effect: a share of {share:g} is fewer than two of the objects.")
    return 0
