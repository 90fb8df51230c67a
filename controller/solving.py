"""Calls a solver, and times it."""

import time

from controller.epochs import Epoch
from solvers.model import Problem
from solvers.strategy import PlannedStrategy


def solve_epoch(strategy: PlannedStrategy, problem: Problem, start_s: float) -> Epoch:
    began = time.perf_counter()
    plan = strategy.solve(problem)
    return Epoch(start_s, problem.demand, plan, time.perf_counter() - began)
