"""One solve: the search for a plan, a bound that holds for every feasible plan, and the advice."""

from dataclasses import replace
from functools import partial

import numpy as np

from solvers.model import Plan, Problem, Routes
from solvers.net.network import Network
from solvers.placement.joint.advice import bottlenecks
from solvers.placement.joint.building import build_model
from solvers.placement.joint.keys import JointKeys
from solvers.placement.joint.plans import plan_of
from solvers.placement.joint.search import Search
from solvers.placement.joint.spreading import spread
from solvers.placement.joint.tail import TailSearch
from solvers.planning.evaluate import evaluate
from solvers.strategy import Watch

#: The share of the time that the plan gets, if its bound may need a search of its own.
_PLAN_SHARE = 0.7
#: For the plan of least mean latency, from which that for the tail starts.
_FIRST_GAP = 0.01


def solve(problem: Problem, whole: Network, keys: JointKeys, watch: Watch) -> Plan:
    """The evaluator asks for neither link limits nor thrift, so the bound must do without them.

    The problem has the rates that a plan may use, and loads are evened out over the `whole` ones.
    """
    began_s, gap = watch.now_s(), keys.gap_for(problem)
    if not problem.demand.any():
        return _idle_plan(problem, keys.objective)
    if keys.objective == "tail":
        return _solve_tail(problem, keys, watch)
    build = partial(build_model, problem, keys.objective, on_path=keys.routing == "on-path")

    def left_s(share: float = 1.0) -> float:
        return began_s + share * keys.time_limit_s - watch.now_s()

    def report(search: Search) -> None:
        watch.report(search.measure(search.cost - model.tie_break), search.measure(search.floor), search.gap)

    model = build(links=keys.link_limits, credit=True)
    own_links = keys.objective not in ("supported", "latency")
    optional = np.array([own_links and limit.kind in ("link", "radio") for limit in model.limits.each], bool)
    share = _PLAN_SHARE if model.credit or optional.any() else 1.0
    search = proof = Search(model, gap, partial(left_s, share), report)
    search.run()
    timed_out = left_s(share) <= 0
    if model.credit or (optional.any() and (search.branched or search.prices[optional].any())):
        proof = Search(build(links=False, credit=False), gap, left_s)
        proof.run()
    has_ties = keys.link_limits and keys.objective not in ("hops", "latency")
    best = spread(search, whole, keys.routing == "on-path", left_s) if has_ties else search.best
    timed_out = timed_out or left_s() <= 0
    plan = replace(plan_of(model, best), bound=proof.measure(proof.floor))
    result = evaluate(problem, plan, keys.objective).objective
    watch.report(result.value, result.bound, result.gap)
    details = {
        "stopped": "time_limit" if timed_out else "gap" if search.gap <= max(gap, 1e-6) else "stalled",
        "search_gap": search.gap,
        "bound_for": f"{keys.routing} routing",
        "bottlenecks": bottlenecks(model, plan, search.prices, keys.objective),
    }
    return replace(plan, details=details)


def _solve_tail(problem: Problem, keys: JointKeys, watch: Watch) -> Plan:
    ends_s, on_path = watch.now_s() + keys.time_limit_s, keys.routing == "on-path"
    mean = build_model(problem, "latency", on_path=on_path, links=True, credit=True)
    first = Search(mean, _FIRST_GAP, lambda: ends_s - watch.now_s() - _PLAN_SHARE * keys.time_limit_s)
    first.run(is_draft=True)
    tail = TailSearch(mean, on_path, lambda: ends_s - watch.now_s())
    plan, search = tail.run(
        first, lambda value, bound: watch.report(value, bound, 1 - bound / value if value else 0.0)
    )
    details = {
        "stopped": "time_limit" if tail.timed_out else "stalled",
        "bound_for": f"{keys.routing} routing",
        "bottlenecks": bottlenecks(search.model, plan, search.prices, "tail"),
    }
    return replace(plan, details=details)


def _idle_plan(problem: Problem, objective: str) -> Plan:
    """With no demand, nothing is fetched. What is stored stays if it all fits."""
    held = np.zeros(problem.demand.shape, dtype=bool)
    plan = Plan(
        held if problem.stored is None else problem.stored, Routes.of(), float(objective == "supported")
    )
    return replace(plan, placement=held) if evaluate(problem, plan, objective).violations else plan
