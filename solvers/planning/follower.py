"""Makes one plan after another, and turns each into orders. The controller and the simulator both use it."""

import json
import math
from collections.abc import Iterable
from dataclasses import replace
from numbers import Real

import numpy as np

from solvers.answers import NotApplicableError, wrong_answer
from solvers.forecast.observer import Observer
from solvers.messages import Order
from solvers.model import Bools, Catalogue, Ints, Objective, Plan, Problem, QuietHours, Routes
from solvers.net.events import Event
from solvers.net.network import Network
from solvers.planning.epochs import Epoch, Observed, Outlook, Planning, Seen, Step, pack
from solvers.planning.evaluate import evaluate
from solvers.planning.fill import Copy, Fill, Turn
from solvers.planning.outage import Outage
from solvers.planning.peers import Partners, Peers
from solvers.strategy import PlannedStrategy, Watch

#: With no window, peers send the copies that their links can carry in this share of an epoch.
_FILL_SHARE = 0.25


def orders_for(
    network: Network, catalogue: Catalogue, plan: Plan, stored: Bools, copies: Iterable[Copy] | None = None
) -> dict[int, Order]:
    """By cache. It fetches the `copies`, by default all that are new, and keeps the rest if they come by."""
    planned = plan.placement[:, : catalogue.storable].astype(bool)
    awaited = planned & ~stored[:, : catalogue.storable]
    fetched: dict[int, list[int]] = {site: [] for site in network.caches}
    for site, obj, *_ in np.argwhere(awaited).tolist() if copies is None else copies:
        fetched.setdefault(site, []).append(obj)
        awaited[site, obj] = False
    return {
        site: Order(
            catalogue.keys_of(np.flatnonzero(planned[site]).tolist()),
            catalogue.keys_of(np.flatnonzero(awaited[site]).tolist()),
            catalogue.keys_of(fetched[site]),
            None if plan.capacities is None else int(plan.capacities[site]),
        )
        for site in network.caches
    }


class PlanFollower:
    """The switches are to hold `routes`. Until a copy arrives, its source in `copies` stands in for it.

    An object with no route at a site goes to the first of its `partners` that has it.
    """

    def __init__(self, planning: Planning, network: Network, catalogue: Catalogue, watch: Watch) -> None:
        self._planning, self._catalogue, self._watch = planning, catalogue, watch
        self.network, self.shape = network, (len(network.sites), len(catalogue))
        self.epochs: list[Epoch] = []
        self.plan: Plan | None = None
        self.routes = Routes.of()
        self.copies: list[Copy] = []
        self.partners: Partners = {}
        #: How many plans it has made, and its latest step that was due by the clock.
        self.made, self.last_step = 0, Step(0.0, "epoch")
        self._outage = self._planned_outage = Outage()
        self._observer: Observer | None = None
        self._fill: Fill | None = None

    def handle(self, event: Event) -> None:
        self.network = self.network.with_rates(event.rates_bps)
        self._outage = Outage(event.down - {self.network.origin}, event.cut)

    @property
    def is_outdated(self) -> bool:
        """Whether caches or links have failed or returned since the last plan."""
        return self._outage != self._planned_outage

    def start(self) -> dict[int, Order]:
        """Make the first plan, and return each cache's order."""
        if isinstance(source := self._planning.demand, Observed):
            self._observer = Observer(self._planning, source, self.network, self._catalogue)
        self._look_ahead(0.0, None)
        return self._replan(self.last_step, None)

    def can_skip(self, step: Step) -> bool:
        """Whether it is a turn with nothing to copy, or an outage that is over."""
        if step.kind == "turn":
            return not (self.copies or (self._fill and self._fill.has_more))
        return step.kind == "outage" and not self.is_outdated

    def take(self, step: Step, stored: Bools, seen: Seen | None = None) -> dict[int, Order]:
        """Returns the orders for a later step. An epoch is given the requests `seen` since the last."""
        if step.kind != "outage":
            self.last_step = step
        if step.kind == "turn":
            return self._take_turn(step, stored)
        if step.kind == "epoch":
            if self._observer and seen:
                self._observer.observe(seen, step.at_s)
            self._look_ahead(step.at_s, stored)
        try:
            return self._replan(step, stored)
        except NotApplicableError:
            # A solver may need a shape that the outage has broken. The last plan then stands.
            if self._outage == Outage():
                raise
            return {}

    def _look_ahead(self, start_s: float, stored: Bools | None) -> None:
        source, epoch_s = self._planning.demand, self._planning.epoch_s
        if isinstance(source, Observed):
            assert self._observer
            self._outlook = self._observer.outlook(stored)
        else:
            demand = source.between(start_s, None if epoch_s is None else start_s + epoch_s)
            self._outlook = Outlook(start_s, demand, demand > 0, self._planning.day)

    def _replan(self, step: Step, stored: Bools | None) -> dict[int, Order]:
        planning, outage = self._planning, self._outage
        self._planned_outage, reserve_bytes = outage, self._reserve_bytes()
        problem, peak = self._problem(outage, reserve_bytes, stored)
        began_s = self._watch.now_s()
        plan = _checked(planning.strategy.solve_watched(problem, self._watch), planning.strategy)
        solve_s = self._watch.now_s() - began_s
        evaluation = evaluate(problem, plan, planning.strategy.objective_name)
        empty_share = _empty_share(problem, plan)
        if plan.capacities is not None:
            plan = replace(plan, capacities=plan.capacities + reserve_bytes)
        unseen_per_s = float(problem.unseen.rates_per_s.sum()) if problem.unseen else 0.0
        held = np.zeros(self.shape, bool) if stored is None else stored
        self._order([], held)
        self.epochs.append(
            Epoch(
                start_s=step.at_s,
                length_s=planning.length_s,
                solve_s=solve_s,
                evaluation=evaluation,
                details=dict(plan.details),
                copied_bytes=np.zeros(self.shape[0], np.int64),
                sent_bytes=np.zeros(self.shape[0], np.int64),
                peak=peak,
                cause=step.kind,
                unseen_share=unseen_per_s and unseen_per_s / (unseen_per_s + float(problem.demand.sum())),
                empty_share=empty_share,
                packed=pack(plan),
            )
        )
        self.made += 1
        if planning.endless:
            del self.epochs[:-1]
        self.plan = plan
        usable = replace(plan, routes=Routes.of()) if evaluation.violations else plan
        peers = Peers(problem, usable)
        self.partners = peers.partners() if planning.has_spare_room else {}
        live = range(self._catalogue.storable, len(self._catalogue))
        more = [outage.kept_routes(self.network, self.routes)]
        more += [peers.live_routes(self.partners, live)] if live else []
        self.routes = Routes.merged([plan.routes, *more], self.shape) if any(map(len, more)) else plan.routes
        if self._observer:
            self._observer.share(self.partners)
        self._start_filling(problem, usable, held, peers)
        orders = orders_for(problem.network, self._catalogue, plan, held, self.copies)
        return {site: replace(order, new_titles=self._outlook.new_titles) for site, order in orders.items()}

    def _problem(self, outage: Outage, reserve_bytes: Ints, stored: Bools | None) -> tuple[Problem, float]:
        """For the epoch's busiest hour, which is so many times its mean."""
        planning, outlook = self._planning, self._outlook
        day, span_s = outlook.day, (outlook.start_s, outlook.start_s + planning.length_s)
        mean, quiet = day.mean(*span_s) or 1.0, None
        peak = max(1.0, day.peak(*span_s) / mean)
        demand = outlook.demand * peak
        unseen = outlook.unseen and replace(outlook.unseen, rates_per_s=outlook.unseen.rates_per_s * peak)
        for rates_per_s in (demand, *([unseen.rates_per_s] if unseen else [])):
            outage.move_viewers(self.network, rates_per_s, planning.fail_over)
        if window := planning.window:
            load = day.peak(window.first_s, window.first_s + window.length_s) / mean / peak
            quiet = QuietHours(window.length_s, load)
        network = outage.left_of(self.network, reserve_bytes)
        if stored is not None:
            stored = stored & np.isin(np.arange(len(stored)), network.caches)[:, None]
        problem = Problem(
            *(network, self._catalogue, demand, planning.length_s, stored, planning.buffer_s, unseen),
            payback_s=planning.period_s(network) / peak,
            quiet=quiet,
        )
        return problem, peak

    def _reserve_bytes(self) -> Ints:
        """By site, at the caches that have viewers."""
        Outage().move_viewers(self.network, viewers := self._outlook.asked.any(axis=1).astype(float), False)
        capacity_bytes = np.array([site.capacity_bytes for site in self.network.sites]) * (viewers > 0)
        reserve_bytes: Ints = (capacity_bytes * self._outlook.reserve).astype(np.int64)
        return reserve_bytes

    def _start_filling(self, problem: Problem, plan: Plan, stored: Bools, peers: Peers) -> None:
        """A copy for other sites' sake has no first request to wait for."""
        planning = self._planning
        wanted = (
            plan.placement.astype(bool) & np.isin(np.arange(len(stored)), problem.network.caches)[:, None]
        )
        wanted[:, self._catalogue.storable :] = False
        if not planning.fill_ahead:
            Outage().move_viewers(self.network, asked := self._outlook.asked.astype(float), False)
            wanted &= asked == 0
        self._fill = Fill(problem, plan, wanted, peers)
        if self.made == 1:
            origin = self.network.origin
            self._order([Copy(site, obj, origin) for site, obj in np.argwhere(wanted).tolist()], stored)
        elif not planning.window:
            self._order(self._next_copies(Turn(planning.length_s * _FILL_SHARE), stored), stored)

    def _take_turn(self, step: Step, stored: Bools) -> dict[int, Order]:
        window, outlook, before = self._planning.window, self._outlook, self.copies
        assert window
        length_s = window.length_s / window.turns
        busiest = outlook.day.peak(outlook.start_s, outlook.start_s + self._planning.length_s) or 1.0
        load = outlook.day.peak(step.at_s, step.at_s + length_s) / busiest
        turn = Turn(length_s, load, window.turns, step.left)
        self._order(self._next_copies(turn, stored) if step.left >= 0 else [], stored)
        fetched: dict[int, list[int]] = {copy.site: [] for copy in (*before, *self.copies)}
        for copy in self.copies:
            fetched[copy.site].append(copy.obj)
        return {site: Order(None, fetch=self._catalogue.keys_of(each)) for site, each in fetched.items()}

    def _next_copies(self, turn: Turn, stored: Bools) -> list[Copy]:
        assert self._fill
        assert self.plan
        holders = (
            stored.copy() if self._planning.has_spare_room else stored & self.plan.placement.astype(bool)
        )
        holders[[*self._outage.down, *self._outage.cut_off(self.network)]] = False
        return self._fill.next_copies(stored, holders, turn, self.copies)

    def _order(self, copies: list[Copy], stored: Bools) -> None:
        """A copy that has not arrived is charged to the step that orders it again, and not twice."""
        missing = [copy for copy in self.copies if not stored[copy.site, copy.obj]]
        for sign, each in ((-1, missing), (1, copies)):
            if each:
                site, obj, source = np.array(each).T
                size_bytes = sign * self._catalogue.size_bytes[obj]
                np.add.at(self.epochs[-1].copied_bytes, site, size_bytes)
                np.add.at(self.epochs[-1].sent_bytes, source, size_bytes)
        self.copies = copies


def _empty_share(problem: Problem, plan: Plan) -> float:
    given = plan.capacities
    room_bytes = sum(
        [site.capacity_bytes for site in problem.network.sites] if given is None else given.tolist()
    )
    used_bytes = np.count_nonzero(plan.placement, axis=0) @ problem.catalogue.size_bytes.astype(float)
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
