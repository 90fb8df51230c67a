"""`joint` with no ranges: a cache holds all of a video's rendition, or none of it."""

import numpy as np

from solvers.model import RANGES, Catalogue
from solvers.placement.joint.strategy import Joint
from solvers.plugin import Plan, Problem, Routes, register_strategy
from solvers.strategy import Watch


@register_strategy("joint-whole")
class WholeJoint(Joint):
    def solve_watched(self, problem: Problem, watch: Watch) -> Plan:
        ranges = problem.catalogue
        assert ranges.parts
        is_first = ranges.parts.of.slot_of % RANGES == 0
        firsts, track = np.flatnonzero(is_first), np.cumsum(is_first) - 1
        size_bytes = np.add.reduceat(ranges.size_bytes, firsts)
        tracks = Catalogue([str(first) for first in firsts], size_bytes, ranges.bitrate_bps[firsts])
        demand = np.add.reduceat(problem.demand * ranges.size_bytes, firsts, axis=1) / size_bytes
        plan = super().solve_watched(
            Problem(problem.network, tracks, demand, buffer_s=problem.buffer_s), watch
        )
        routes, counts = plan.routes, np.bincount(track)[plan.routes.obj]
        row = np.repeat(np.arange(len(routes)), counts)
        obj = firsts[routes.obj[row]] + np.arange(len(row)) - (np.cumsum(counts) - counts)[row]
        return Plan(
            plan.placement[:, track],
            Routes(routes.site[row], obj, routes.source[row], routes.share[row]),
            0.0,
        )
