"""The search for a plan and a bound, until they meet, nothing improves or the time is up."""

from collections.abc import Callable

import numpy as np

from solvers.evaluate import evaluate
from solvers.model import Bools, Floats
from solvers.placement.joint.exact import FullProgram, variables
from solvers.placement.joint.filling import Filling, fill_alone
from solvers.placement.joint.model import Model, Solution
from solvers.placement.joint.plans import plan_of
from solvers.placement.joint.routing import route

#: With up to so many variables, HiGHS alone solves the full program, or takes over where pricing ends.
TINY, SMALL = 400, 6_000
_NODES = 200
_ROUNDS, _SWEEPS = 10, 12


class Search:
    """`best` is always feasible. `prices` are those of the best bound that prices gave."""

    def __init__(
        self, model: Model, gap: float, left_s: Callable[[], float], report: Callable[["Search"], None]
    ) -> None:
        self.model, self._goal, self._left_s, self._report = model, gap, left_s, report
        self.bound = self._priced_bound = 0.0
        held, rents = fill_alone(model)
        self.prices = np.pad(rents, (0, len(model.limits) - len(rents)))
        self.best, self._own_prices = route(model, held, self.prices, left_s())
        self.cost = self._cost_of(self.best)
        self.branched = False

    def measure(self, cost: float) -> float:
        """A cost in the objective's own terms."""
        value = max(cost, 0.0) * self.model.unit
        return 1 - value if self.model.objective == "supported" else value

    @property
    def floor(self) -> float:
        """The bound, less what the tie-break and rounding may have added."""
        return self.bound * (1 - 1e-9) - self.model.tie_break

    @property
    def gap(self) -> float:
        value, bound = self.measure(self.cost - self.model.tie_break), self.measure(self.floor)
        return abs(value - bound) / (max(value, bound) or 1)

    def run(self) -> None:
        self._report(self)
        size = variables(self.model)
        if size > TINY:
            self._price()
        if size <= TINY or (size <= SMALL and not self._done()):
            self._branch(0.0 if size <= TINY else self._goal)

    def _done(self) -> bool:
        return self.gap <= self._goal or self._left_s() <= 0

    def _price(self) -> None:
        # Numba takes a while to load.
        from solvers.placement.joint.pricing import Pricing

        self._polish()
        pricing = Pricing(self.model, self.best, self._own_prices, lambda: self._left_s() <= 0)
        slack = max(self._goal, 1e-4) / 4
        self._prove(pricing.bound(self._own_prices, slack), self._own_prices)
        stalled = 0
        for turn in range(_ROUNDS):
            if self._done() or stalled == 2:
                break
            before = self.cost - self.bound
            prices = pricing.settle(_SWEEPS, 1.0)
            self._prove(pricing.bound(prices, slack), prices)
            if not self._done():
                self._offer(pricing.rounded(prices, 1.0), prices, loyalty=0.05)
            stalled = stalled + 1 if self.cost - self.bound > 0.9 * before else 0
        self._polish()

    def _branch(self, gap: float) -> None:
        full = FullProgram(self.model)
        relaxed = full.program.solve(self._left_s())
        if relaxed.prices is not None:
            self._prove(relaxed.bound, relaxed.prices)
        elif not len(full.program.cost):
            self._prove(self.cost, self.prices)
        if full.copies:
            answer = full.program.solve(self._left_s(), full.copies, gap, _NODES if gap else 50 * _NODES)
            self.branched = True
            self.bound = max(self.bound, answer.bound)
            if answer.values is not None:
                self._offer(full.held(answer.values), self.prices, loyalty=None)
                self._polish(until_done=False)

    def _polish(self, until_done: bool = True) -> None:
        """Refill the caches at the prices of the best plan's own routes, while that helps."""
        for _ in range(3):
            before = self.cost
            if self._left_s() <= 0 or (until_done and self.bound and self._done()):
                return
            self._offer(self.best.held, self._own_prices, loyalty=0.0)
            if self.cost > before * (1 - 1e-3):
                return

    def _offer(self, held: Bools, prices: Floats, loyalty: float | None) -> None:
        """Refill and route a placement, and keep it if it is the best. With no `loyalty`, only repair it."""
        model = self.model
        used_bytes = model.problem.catalogue.size_bytes[model.objects] @ held
        filling = Filling(model, held, prices)
        for pool, room_bytes in enumerate(model.room_bytes):
            if used_bytes[model.costs.pool == pool].sum() > room_bytes or (
                loyalty is not None and self._left_s() > 0
            ):
                filling.refill(pool, loyalty or 0.0)
        if (filling.held == self.best.held).all() and prices is self._own_prices:
            return
        solution, prices = route(
            model, filling.held, np.append(filling.rents, prices[len(filling.rents) :]), self._left_s()
        )
        cost = self._cost_of(solution)
        if cost < self.cost:
            self.best, self.cost, self._own_prices = solution, cost, prices
        self._report(self)

    def _prove(self, bound: float, prices: Floats) -> None:
        if bound >= self._priced_bound:
            self._priced_bound, self.prices = bound, prices
        self.bound = max(self.bound, bound)
        self._report(self)

    def _cost_of(self, solution: Solution) -> float:
        """A plan cannot reject: its misses crowd the links, so `supported` may fall short of the model's."""
        model, cost = self.model, solution.cost(self.model)
        if model.objective != "supported":
            return cost
        rejected = solution.way >= model.ways - len(model.viewers)
        planned = solution.requests_per_s(model) @ (model.costs.size[solution.obj] * rejected)
        if not planned:
            return cost
        supported = evaluate(model.problem, plan_of(model, solution), "supported").objective.value
        return float(cost + 1 - supported - planned / (model.costs.size @ model.costs.demand).sum())
