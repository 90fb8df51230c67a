"""Algorithm PA of Devi, Chetlur and Kalyanaraman, "Object Placement for Cooperative Caches with Bandwidth
Constraints". Line numbers are those of its Fig. 1.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial
from itertools import chain

import numpy as np

from solvers.model import Bools, Floats, Ints, Plan, Problem
from solvers.placement.devi.cluster import Cluster, adaptations, find_cluster
from solvers.placement.devi.draft import Draft
from solvers.placement.devi.exact import Program
from solvers.placement.devi.replanning import thrifty_drafts
from solvers.placement.packing import first_fit, ranked
from solvers.planning.bounds import byte_hit_rate_bound
from solvers.planning.limits import PeerLimits, check_headroom, tightened
from solvers.planning.link_room import by_peer_limits, check_link_load
from solvers.strategy import NotApplicableError, PlannedStrategy

#: Shares of phase 1's shared room that are tried when caches, sizes or demand are unequal. Sharing no room
#: is always tried, so that `pa` never does worse than `popular`.
_ROOM_SHARES = (1, 0.5, 0.25, 0)


@dataclass(frozen=True, eq=False)
class _Selection:
    """Phase 1's answer. `top` is the L objects that leave O_C, and `inc` those that this brings in."""

    replicated: Ints
    at_parents: Ints
    shared: Ints
    top: Ints
    inc: Ints


@dataclass
class Pa(PlannedStrategy):
    """Replicate the most popular objects, and share one copy each of as many more as peer limits allow."""

    #: Use leftover peer bandwidth to serve part of a site's requests for an object.
    partial_borrowing: bool = True
    #: The share of each peer limit, upload cap and link that cooperation leaves unused.
    headroom: float = 0.0
    #: Also solve the integer program, of up to 50,000 variables, and return the better plan.
    exact: bool = False
    #: How long the search may take for each plan.
    time_limit_s: float = 60.0
    #: Plan within the links with room for bursts, within the peer limits as given, as the papers do, or
    #: within the whole of each site's links.
    peer_limits: PeerLimits = "auto"
    #: The share of each link that a plan may fill. The default leaves room for bursts, and the papers' is 1.
    max_link_load: float | None = None

    def __post_init__(self) -> None:
        check_headroom(self.headroom)
        check_link_load(self.max_link_load)
        if not self.time_limit_s > 0:
            raise NotApplicableError(f"time_limit must be above 0, not {self.time_limit_s:g} s")

    def solve(self, problem: Problem) -> Plan:
        solve = partial(self._solve, problem)
        return (
            by_peer_limits(problem, self.max_link_load, solve)
            if self.peer_limits == "auto"
            else solve(problem)
        )

    def _solve(self, whole: Problem, problem: Problem) -> Plan:
        """The bound is for the `whole` limits."""
        bound, problem = byte_hit_rate_bound(whole), tightened(problem, self.peer_limits)
        program = Program(problem, self.headroom, partly=self.partial_borrowing) if self.exact else None
        draft, details = self._place(problem, None)
        stored = problem.stored
        if stored is not None and stored.any() and (draft.placement != stored).any():
            draft, details = self._replan(problem, stored, draft, details)
        if program is not None:
            solution = program.solve(draft, self.time_limit_s)
            best = _worthiest([draft, solution.draft])
            details["exact"] = {"optimal": solution.optimal, "improved_on_pa": best is not draft}
            draft = best
            # A bound on whole borrowing, or on smaller limits, would cut off plans that are feasible.
            if (
                self.partial_borrowing
                and not self.headroom
                and problem.network.sites == whole.network.sites
                and draft.demand_bps.any()
            ):
                bound = min(bound, solution.bound_bps / float(draft.demand_bps.sum()))
        return Plan(draft.placement, draft.routes(), bound, details)

    def _place(self, problem: Problem, holders: Bools | None) -> tuple[Draft, dict[str, object]]:
        """Algorithm PA, or our fallback if that is better. Shared objects stay at `holders` if they can."""
        draft = Draft(problem, self.headroom)
        cluster = find_cluster(problem, draft)
        selection = _select(cluster, draft.size_bytes)
        _replicate(draft, cluster, selection.replicated)
        _fill_parents(draft, cluster, selection.at_parents)
        unshared = _distribute(draft, cluster, selection.shared, holders)
        self._finish(draft)
        notes = adaptations(problem, cluster)
        unequal = notes.keys() & {"unequal_caches", "unequal_sizes", "unequal_demand"}
        top_bytes = draft.size_bytes[selection.top].sum()
        for shared_bytes in sorted({int(share * top_bytes) for share in (_ROOM_SHARES if unequal else (0,))}):
            other = Draft(problem, self.headroom)
            other_unshared = _place_by_own_demand(other, problem, cluster, shared_bytes, holders)
            self._finish(other)
            if holders is None:
                better = other.missed_bps.sum() < draft.missed_bps.sum() * (1 - 1e-9)
            else:
                better = _worthiest([draft, other]) is other
            if better:
                draft, unshared = other, other_unshared
                notes["own_favourites"] = (
                    f"each member keeps its own site's favourites in all but {shared_bytes} bytes, "
                    "which beat the placement of phase 1"
                )
        return draft, {
            "N": len(cluster.members),
            "K": len(selection.replicated) + len(selection.top),
            "L": len(selection.top),
            "B_top_bps": float(cluster.bandwidth_bps[selection.top].sum()),
            "B_inc_bps": float(cluster.bandwidth_bps[selection.inc].sum()),
            "unshared_objects": unshared,
            "approximation_ratio": None if notes else _approximation_ratio(cluster, selection),
            "adaptations": notes,
        }

    def _replan(
        self, problem: Problem, stored: Bools, fresh: Draft, details: dict[str, object]
    ) -> tuple[Draft, dict[str, object]]:
        """The plan that serves most once its fetches are paid for. Ties go to the more sparing kind."""
        proposal, proposed = self._place(problem, stored)
        thrifty = thrifty_drafts(problem, proposal.placement, self.headroom, partly=self.partial_borrowing)
        best = _worthiest(chain(thrifty, [proposal, fresh]))
        if best is fresh:
            return fresh, details
        notes = proposed["adaptations"]
        assert isinstance(notes, dict)
        notes["stored_copies"] = (
            "copies stay where they are, unless a change gains more than its fetches cost"
        )
        return best, proposed | {"approximation_ratio": None}

    def _finish(self, draft: Draft) -> None:
        """Use the storage that is left (3.4), then the peer bandwidth (the end of 3.2's example)."""
        for site in np.flatnonzero(draft.room_bytes).tolist():
            draft.top_up(site)
        draft.serve_all(draft.placement, partly=self.partial_borrowing)


def _worthiest(drafts: Iterable[Draft]) -> Draft:
    """The first draft that no later one beats by more than rounding."""
    rest = iter(drafts)
    best = next(rest)
    for draft in rest:
        if draft.worth_bps() > best.worth_bps() * (1 + 1e-9):
            best = draft
    return best


def _select(cluster: Cluster, size_bytes: Ints) -> _Selection:
    """Phase 1 (lines 7-27): the smallest L that brings in the most bandwidth within constraint (C2).

    In order of popularity come K - L replicated objects, the parents' (3.4), and shared objects that take
    N times the bytes of the L (C1, and 3.4 for unequal sizes). Every L from 0 to K is tried at once.
    """
    count = len(cluster.members)
    o_c = first_fit(cluster.objects, size_bytes, cluster.capacity_bytes)
    order = np.append(o_c, cluster.objects[~np.isin(cluster.objects, o_c)])
    stored = np.append(0, np.cumsum(size_bytes[order]))
    served = np.append(0, np.cumsum(cluster.bandwidth_bps[order]))

    def reach(totals: Floats | Ints, start: Ints, amount: Ints | float) -> Ints:
        # Bytes past the end of the catalogue could overflow.
        goal: Floats | Ints = totals[start] + np.minimum(amount, totals[-1] - totals[start] + 1)
        return np.searchsorted(totals, goal, side="right") - 1

    replicated_end = np.arange(len(o_c), -1, -1)
    parents_end = np.minimum(
        reach(stored, replicated_end, cluster.parent_bytes), reach(served, replicated_end, cluster.parent_bps)
    )
    freed_bytes = np.minimum(stored[len(o_c)] - stored[replicated_end], stored[-1] // max(count, 1) + 1)
    shared_end = reach(stored, parents_end, count * freed_bytes)
    limit_bps = np.clip(cluster.down_bps - (served[parents_end] - served[replicated_end]), 0, cluster.up_bps)
    allowed = (count - 1) * (served[shared_end] - served[parents_end]) <= count * limit_bps
    best = np.argmax(np.where(allowed, shared_end, -1))
    return _Selection(
        replicated=order[: replicated_end[best]],
        at_parents=order[replicated_end[best] : parents_end[best]],
        shared=order[parents_end[best] : shared_end[best]],
        top=order[parents_end[best] : parents_end[best] + best],
        inc=order[parents_end[best] + best : shared_end[best]],
    )


def _replicate(draft: Draft, cluster: Cluster, objects: Ints) -> None:
    """Rule 2: every member holds the most popular objects, unless its site never asks for them."""
    for site in cluster.members.tolist():
        draft.store(site, objects[draft.demand_bps[site, objects] > 0])


def _fill_parents(draft: Draft, cluster: Cluster, objects: Ints) -> Ints:
    """Section 3.4: parents hold one copy each of the next objects. Returns those that found no room."""
    for site in cluster.parents:
        wanted_bps = np.cumsum(draft.missed_bps[:, objects].sum(axis=0))
        taken = draft.fill(site, objects[wanted_bps <= draft.up_bps[site]], int(draft.room_bytes[site]))
        draft.serve(site, taken, partly=False)
        objects = objects[~np.isin(objects, taken)]
    return objects


def _distribute(draft: Draft, cluster: Cluster, objects: Ints, holders: Bools | None) -> int:
    """Phase 2 (lines 29-34): give each shared object to one member. Returns how many are left unshared."""
    members = cluster.members
    missed_bps = draft.missed_bps[:, objects]
    total_bps = missed_bps.sum(axis=0)
    order = np.argsort(-total_bps, kind="stable")
    objects, size_bytes = objects[order], draft.size_bytes[objects[order]]
    own_bps = missed_bps[members].T[order]
    upload_bps = total_bps[order, None] - own_bps
    room_bytes, unused_bps = draft.room_bytes[members], draft.up_bps[members]
    holder = np.full(len(objects), -1)
    if holders is not None:
        present = holders[np.ix_(members, objects)].T
        holder = _balanced_fit(size_bytes, np.where(present, upload_bps, np.inf), room_bytes, unused_bps)
        # An object that nobody can serve in full has no reason to move either.
        own_bps = own_bps + present * total_bps[order, None]
    rest = holder < 0
    holder[rest] = _balanced_fit(size_bytes[rest], upload_bps[rest], room_bytes, unused_bps)
    shared = holder >= 0
    holder[~shared] = _any_fit(size_bytes[~shared], own_bps[~shared], room_bytes)
    for index, site in enumerate(members.tolist()):
        draft.store(site, objects[holder == index])
    for index, site in enumerate(members.tolist()):
        draft.serve(site, objects[shared & (holder == index)], partly=False)
    return int(np.count_nonzero(~shared & (holder >= 0)))


def _balanced_fit(size_bytes: Ints, upload_bps: Floats, room_bytes: Ints, unused_bps: Floats) -> Ints:
    """Lines 29-32: each object's holder is the member with room that is left with most upload, or -1.

    `upload_bps[object, member]` is what sharing would cost that member. Room and upload are drawn down.
    """
    holder = np.full(len(size_bytes), -1)
    for index, size in enumerate(size_bytes.tolist()):
        left_bps = np.where(room_bytes >= size, unused_bps - upload_bps[index], -1)
        member = left_bps.argmax()
        if left_bps[member] >= 0:
            holder[index] = member
            room_bytes[member] -= size
            unused_bps[member] = left_bps[member]
    return holder


def _any_fit(size_bytes: Ints, own_bps: Floats, room_bytes: Ints) -> Ints:
    """Line 34: each unshared object's holder is the member with room that asks for it most, or -1."""
    holder = np.full(len(size_bytes), -1)
    for index, size in enumerate(size_bytes.tolist()):
        gain_bps = own_bps[index] * (room_bytes >= size)
        member = gain_bps.argmax()
        if gain_bps[member] > 0:
            holder[index] = member
            room_bytes[member] -= size
    return holder


def _place_by_own_demand(
    draft: Draft, problem: Problem, cluster: Cluster, shared_bytes: int, holders: Bools | None
) -> int:
    """Our fallback: members keep their own favourites, and share what the cluster then misses most."""
    for site in cluster.members.tolist():
        draft.fill(site, ranked(problem.demand[site]), int(draft.room_bytes[site]) - shared_bytes)
    missed = draft.missed_bps.sum(axis=0) / np.maximum(draft.size_bytes, 1)
    objects = _fill_parents(draft, cluster, ranked(missed * ~draft.placement.any(axis=0)))
    objects = objects[draft.size_bytes[objects] <= shared_bytes]
    return _distribute(
        draft, cluster, first_fit(objects, draft.size_bytes, len(cluster.members) * shared_bytes), holders
    )


def _approximation_ratio(cluster: Cluster, selection: _Selection) -> float | None:
    """Theorem 2: the optimal gain over `popular` is at most this times PA's. None where it says nothing."""
    n, top = len(cluster.members), len(selection.top)
    k = len(selection.replicated) + top
    rank_times_bps = cluster.bandwidth_bps[cluster.objects] * np.arange(1, len(cluster.objects) + 1)
    steeper_than_zipf = (rank_times_bps[1:] < rank_times_bps[:-1] * (1 - 1e-9)).any()
    if n < 2 or top == 0 or steeper_than_zipf:
        return None
    largest_bps = cluster.bandwidth_bps[selection.shared].max()
    r = math.floor(min(cluster.up_bps, cluster.down_bps) / (n - 1) / largest_bps)
    kappa = math.log((k + (n - 1) * top) / (k + 1)) / math.log((k + 1) / max(k - top, 1))
    return (top + 1) / top * (r + 1) * kappa / (r * kappa - 1) if r * kappa > 1 else None
