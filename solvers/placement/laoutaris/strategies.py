"""`greedy`, `igreedy` and `tree-optimal`: each shares a storage budget out over a tree, to save hops."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import ClassVar

import numpy as np

from solvers.model import Bools, Plan, Problem
from solvers.placement.laoutaris.allocation import Allocation
from solvers.placement.laoutaris.copies import best_places
from solvers.placement.laoutaris.relaxation import relax
from solvers.placement.laoutaris.routing import on_path_routes
from solvers.placement.laoutaris.sharing import best_copies
from solvers.placement.laoutaris.tree import Tree
from solvers.placement.packing import shared_out
from solvers.strategy import NotApplicableError, PlannedStrategy


@dataclass
class Greedy(PlannedStrategy):
    """Place the copy that saves most hops, until the budget is spent."""

    objective_name = "hops"
    sizes_caches = True
    _removes_barren: ClassVar[bool] = False

    def solve(self, problem: Problem) -> Plan:
        return next(self.solve_budgets(problem, [problem.network.budget_bytes]))

    def solve_budgets(self, problem: Problem, budgets_bytes: Iterable[int]) -> Iterator[Plan]:
        """A plan for each budget in place of the network's, each grown or shrunk from the one before."""
        tree = Tree(problem)
        uncredited = _without_credit(tree)
        allocation_for = cache(partial(Allocation, removes_barren=self._removes_barren))
        for budget_bytes in map(int, budgets_bytes):
            if budget_bytes < 0:
                raise NotApplicableError(f"a budget must be at least 0 bytes, not {budget_bytes}")
            allocation = allocation_for(uncredited)
            allocation.resize(budget_bytes)
            # Credit reorders the iterations, which can move copies even under steady demand. So the paper's
            # plan stands unless it drops a stored copy.
            if problem.stored is not None and (problem.stored[tree.sites] & ~allocation.held()).any():
                allocation = allocation_for(tree)
                allocation.resize(budget_bytes)
            least_hops = relax(uncredited, budget_bytes).hops
            plan, _ = _plan(tree, allocation.held(), budget_bytes, least_hops)
            yield replace(plan, details={"iterations": allocation.iterations, **plan.details})


@dataclass
class IGreedy(Greedy):
    """Greedy, but a copy is taken back once all the children of its cache hold the object too."""

    _removes_barren = True


@dataclass
class TreeOptimal(PlannedStrategy):
    """Find each object's best places for every number of copies, then the best number for each."""

    objective_name = "hops"
    sizes_caches = True

    def solve(self, problem: Problem) -> Plan:
        tree, budget_bytes = Tree(problem), problem.network.budget_bytes
        uncredited = _without_credit(tree)
        relaxed = relax(tree, budget_bytes)
        copies, proven = best_copies(tree, budget_bytes, relaxed)
        least_hops = (relaxed if uncredited is tree else relax(uncredited, budget_bytes)).hops
        plan, routes_cut = _plan(tree, best_places(tree, copies), budget_bytes, least_hops)
        exact = proven and not routes_cut and uncredited is tree
        return replace(plan, details={"exact": exact, **plan.details})


def _without_credit(tree: Tree) -> Tree:
    stored = tree.problem.stored
    return Tree(replace(tree.problem, stored=None)) if stored is not None and stored.any() else tree


def _plan(tree: Tree, held: Bools, budget_bytes: int, least_hops: float) -> tuple[Plan, bool]:
    """The plan for `held[node, object]`, and whether its routes were cut back."""
    problem = tree.problem
    placement = np.zeros(problem.demand.shape, dtype=bool)
    placement[tree.sites] = held
    used_bytes = np.array([tree.size_bytes[row].sum() for row in placement])
    routes, routes_cut = on_path_routes(tree, held)
    notes = tree.adaptations()
    if routes_cut:
        notes["peer_limits"] = "routes are cut back to the peer limits and upload caps after placing"
    details = {
        "bytes_by_depth": np.bincount(tree.depth, used_bytes[tree.sites])[1:].astype(np.int64).tolist(),
        "spare_bytes": budget_bytes - int(used_bytes.sum()),
        "bound_for": "on-path routing",
        "adaptations": notes,
    }
    bound = max(least_hops, 0.0) / (float(problem.demand.sum()) or 1.0)
    capacities = shared_out(used_bytes, problem.network.caches, budget_bytes)
    return Plan(placement, routes, bound, details, capacities), routes_cut
