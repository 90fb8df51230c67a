"""Makes one plan after another, and turns each into orders. The controller and the simulator both use it."""

import json
import math
from numbers import Real

import numpy as np

from solvers.answers import wrong_answer
from solvers.messages import Order
from solvers.model import Bools, Catalogue, Floats, Objective, Plan, Problem, Routes, Unseen
from solvers.network import Network
from solvers.planning.demand import counted_demand
from solvers.planning.epochs import Epoch, Observed, Planning, Seen, pack
from solvers.planning.estimate import DemandEstimate
from solvers.planning.evaluate import evaluate
from solvers.strategy import PlannedStrategy, Watch


def orders_for(
    network: Network, catalogue: Catalogue, plan: Plan, stored: Bools, awaited: Bools | bool = False
) -> dict[int, Order]:
    """By cache. New copies are fetched, but for those where a request is `awaited`."""
    new = np.logical_and(plan.placement, ~stored)
    copies = [
        each[:, : catalogue.storable]
        for each in (plan.placement, new & awaited, new & np.logical_not(awaited))
    ]
    orders = {}
    for site in network.caches:
        planned, keep, fetch = (catalogue.keys_of(np.flatnonzero(each[site]).tolist()) for each in copies)
        orders[site] = Order(
            planned, keep, fetch, None if plan.capacities is None else int(plan.capacities[site])
        )
    return orders


class PlanFollower:
    def __init__(self, planning: Planning, network: Network, catalogue: Catalogue, watch: Watch) -> None:
        self._watch = watch
        self.epochs: list[Epoch] = []
        self.made = 0
        self.plan: Plan | None = None
        self._orders: dict[int, Order] = {}
        self._planning = planning
        self.network = network
        self._catalogue = catalogue
        self.shape = len(network.sites), len(catalogue)
        self._estimate: DemandEstimate | None = None
        #: By [site, slot], the sessions and what they asked for, faded as the estimate's counts are.
        self._viewed: tuple[Floats, Floats] = np.zeros(1), np.zeros(1)

    def start_epoch(
        self,
        start_s: float = 0.0,
        stored: Bools | None = None,
        seen: Seen | None = None,
    ) -> dict[int, Order]:
        """Make a plan, and return each cache's order. `seen` are the requests since the last."""
        planning = self._planning
        demand, unseen, asked = self._demand(start_s, seen)
        for site, via in self.network.vias.items():
            asked[via] |= asked[site]
            for rates_per_s in (demand, *([unseen.rates_per_s] if unseen else [])):
                rates_per_s[via] += rates_per_s[site]
                rates_per_s[site] = 0
        length_s = planning.epoch_s or planning.last_request_s or 1.0
        problem = Problem(self.network, self._catalogue, demand, length_s, stored, planning.buffer_s, unseen)
        began_s = self._watch.now_s()
        self.plan = plan = _checked(planning.strategy.solve_watched(problem, self._watch), planning.strategy)
        solve_s = self._watch.now_s() - began_s
        evaluation = evaluate(problem, plan, planning.strategy.objective_name)
        stored = np.zeros(self.shape, bool) if stored is None else stored
        self._refund_missing_copies(stored)
        # A copy for other sites' sake has no first request to wait for.
        self._orders = orders_for(
            self.network, self._catalogue, plan, stored, not planning.fill_ahead and asked
        )
        copied_bytes = np.zeros(len(demand), np.int64)
        for site, order in self._orders.items():
            copied_bytes[site] = self._catalogue.files.size_bytes[list(order.fetch)].sum()
        unseen_per_s = float(unseen.rates_per_s.sum()) if unseen else 0.0
        self.epochs.append(
            Epoch(
                start_s=start_s,
                length_s=length_s,
                solve_s=solve_s,
                evaluation=evaluation,
                details=dict(plan.details),
                copied_bytes=copied_bytes,
                unseen_share=unseen_per_s and unseen_per_s / (unseen_per_s + float(demand.sum())),
                empty_share=self._empty_share(plan),
                packed=pack(plan),
            )
        )
        self.made += 1
        if planning.endless:
            del self.epochs[:-1]
        return self._orders

    def _demand(self, start_s: float, seen: Seen | None) -> tuple[Floats, Unseen | None, Bools]:
        """The demand, its unseen part, and where a request is to be expected."""
        source, epoch_s = self._planning.demand, self._planning.epoch_s
        if not isinstance(source, Observed):
            demand = source.between(start_s, None if epoch_s is None else start_s + epoch_s)
            return demand, None, demand > 0
        viewing = self._planning.viewing
        titles = viewing.titles(source.viewers) if viewing else self._catalogue
        if seen is None:
            # The warm-up is yet to be replayed, and later plans must not count it twice.
            estimate, length_s = DemandEstimate(titles, source.viewers), source.length_s
            counts = counted_demand(source.warmup, (self.shape[0], len(titles)), 1.0)
        else:
            smoothing = self._planning.smoothing
            length_s = start_s - (self.epochs[-1].start_s or source.since_s)
            estimate = self._estimate = self._estimate or DemandEstimate(titles, source.viewers, smoothing)
            if viewing:
                counts, asked = viewing.tally(*seen)
                self._viewed = (
                    smoothing * self._viewed[0] + viewing.by_slot(counts),
                    smoothing * self._viewed[1] + asked,
                )
                viewing = viewing.informed_by(*self._viewed)
            else:
                np.add.at(counts := np.zeros(self.shape), (seen.site, seen.key), seen.requests)
        demand, unseen = estimate.update(counts, length_s)
        if viewing:
            return viewing.by_object(demand), unseen, viewing.by_object(estimate.asked) > 0
        return demand, unseen, estimate.asked

    def _refund_missing_copies(self, stored: Bools) -> None:
        """A copy that has not arrived is charged to the next plan that orders it, and not twice."""
        catalogue = self._catalogue
        for site, order in self._orders.items():
            missing = [key for key in order.fetch if not stored[site, catalogue.object_of[key]]]
            self.epochs[-1].copied_bytes[site] -= catalogue.files.size_bytes[missing].sum()

    def _empty_share(self, plan: Plan) -> float:
        given = plan.capacities
        room_bytes = sum(
            [site.capacity_bytes for site in self.network.sites] if given is None else given.tolist()
        )
        used_bytes = np.count_nonzero(plan.placement, axis=0) @ self._catalogue.size_bytes.astype(float)
        return max(0.0, 1 - float(used_bytes) / room_bytes) if room_bytes > 0 else 0.0


def _checked(plan: Plan, strategy: PlannedStrategy) -> Plan:
    """The types only. The evaluator judges the rest."""
    answer: object = plan
    if not isinstance(answer, Plan):
        raise wrong_answer(answer, strategy, "solve", "a Plan")
    kinds = {"placement": np.ndarray, "routes": Routes, "bound": Real, "objective": Objective | None}
    for name, kind in kinds.items():
        if not isinstance(value := getattr(plan, name), kind):
            raise wrong_answer(value, strategy, "solve", f"a Plan whose {name} is as docs/plugins.md says")
    if (own := plan.objective) and not (
        isinstance(own.value, Real) and math.isfinite(own.value) and own.sense in ("max", "min")
    ):
        raise wrong_answer(own, strategy, "solve", 'an Objective with a finite value, and "max" or "min"')
    try:
        json.dumps(dict(plan.details), allow_nan=False)
    except (TypeError, ValueError):
        raise wrong_answer(plan.details, strategy, "solve", "details that are fit for JSON") from None
    return plan
