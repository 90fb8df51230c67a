"""The strategy. The solver is imported only to solve, because it is slow to load."""

import math
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np

from solvers.model import Plan, Problem
from solvers.placement.joint.keys import JointKeys
from solvers.planning.link_room import within_links
from solvers.planning.traffic import Traffic
from solvers.strategy import NotApplicableError, PlannedStrategy, Watch

MAX_PAIRS, MAX_CELLS, MAX_LOADS = 1_500_000, 1_000_000_000, 100_000_000
#: Under `transit`, a copy is given so many periods to repay its fetch, and fewer if too much then moves.
_PATIENCE = (1.0, 0.1, 0.01)


@dataclass
class Joint(JointKeys, PlannedStrategy):
    """Chooses placement and routes together, and the caches' sizes too if the network has a budget."""

    sizes_caches = True

    def __post_init__(self) -> None:
        super().__post_init__()
        self.objective_name = self.objective

    def solve(self, problem: Problem) -> Plan:
        return self.solve_watched(problem, Watch())

    def solve_watched(self, problem: Problem, watch: Watch) -> Plan:
        from solvers.placement.joint.solving import solve

        if self.objective == "transit":
            return self._solve_transit(problem, watch)
        _check_size(problem)
        if not self.link_limits or self.objective not in ("origin-bytes", "cost", "hops"):
            return solve(problem, problem.network, self, watch)
        ends_s = watch.now_s() + self.time_limit_s

        def in_time_left(usable: Problem) -> Plan:
            return solve(
                usable, problem.network, replace(self, time_limit_s=max(ends_s - watch.now_s(), 1e-9)), watch
            )

        return within_links(problem, self.max_link_load, in_time_left)

    def _solve_transit(self, problem: Problem, watch: Watch) -> Plan:
        """Copies are made for slighter gains, as long as the quiet hours stay below the peak."""
        ends_s = watch.now_s() + self.time_limit_s
        in_bits = replace(watch, report=lambda value, bound, gap: watch.report(8 * value, 8 * bound, gap))
        has_caps = any(
            site.tariff.upload_cap_bytes < math.inf for site in problem.network.sites if site.capacity_bytes
        )
        is_free = problem.quiet and problem.stored is not None and not has_caps
        found: list[tuple[float, Plan]] = []
        for patience in _PATIENCE if is_free else (1.0,):
            left_s = max(ends_s - watch.now_s(), 1e-9) / (2 if is_free and not found else 1)
            keys = replace(self, objective="origin-bytes", time_limit_s=left_s)
            plan = keys.solve_watched(replace(problem, payback_s=problem.period_s * patience), in_bits)
            traffic = Traffic(problem, plan.placement, plan.routes)
            found.append((traffic.transit_bps, plan))
            if traffic.transit_bps <= traffic.origin_bps:
                break
        plan = min(found, key=lambda each: each[0])[1]
        listed = cast("list[dict[str, Any]]", plan.details.get("bottlenecks", []))
        advice = [each | {"gain": 8 * each["gain"]} for each in listed]
        return replace(plan, bound=8 * plan.bound, details={**plan.details, "bottlenecks": advice})


def _check_size(problem: Problem) -> None:
    network, asked = problem.network, problem.demand > 0
    pairs = (len(network.caches) + 1) * int(asked.any(axis=1).sum())
    objects = int(asked.any(axis=0).sum())
    loads = objects * (len(network.sites) + int(np.isfinite(network.limit_rates_bps).sum()))
    for what, count, most in (
        ("sites x sites", len(network.sites) ** 2, 10 * MAX_PAIRS),
        ("sources x sites with viewers", pairs, MAX_PAIRS),
        ("sources x sites with viewers x objects", pairs * objects, MAX_CELLS),
        ("limits x objects", loads, MAX_LOADS),
    ):
        if count > most:
            raise NotApplicableError(f"{what} make {count:,}, and the most is {most:,}. Use fewer of them")
