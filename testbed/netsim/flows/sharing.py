"""Max-min fair rates, kept up to date as transfers start and stop sending.

A change can spread only through limits that are full, and from a transfer to its children. So only
the group that those connect is shared out again, within what all the others leave. If that fills one
more limit, its transfers join the group, and the sharing is repeated.

One transfer more or less hardly changes the rates in a crowd. So a crowded limit is shared out only after a
small part of its transfers have come or gone, and a backlog costs time in proportion to its length.
"""

import math

from testbed.netsim.compiling import Row, compiled, compiled_once
from testbed.netsim.flows.agenda import schedule
from testbed.netsim.flows.progress import goal_bytes, settle
from testbed.netsim.flows.state import State
from testbed.netsim.interface import NONE

_FULL_SLACK = 1e-9
#: A transfer this near its parent has caught up with it.
SLACK_BYTES = 0.5
#: A limit is shared out after one change for every so many transfers, which bounds the error in their rates.
_CROWD = 128


@compiled
def start_sending(state: State, index: int) -> None:
    transfer, stride = state.transfers[index], state.path_limits.shape[1]
    transfer.sending = True
    for hop in range(state.paths[transfer.path].length):
        limit, member = state.limits[state.path_limits[transfer.path, hop]], index * stride + hop
        state.members[member].transfer = index
        state.members[member].previous = NONE
        state.members[member].next = limit.first_member
        if limit.first_member != NONE:
            state.members[limit.first_member].previous = member
        limit.first_member = member
        limit.members += 1
    reshare(state, index)


@compiled
def stop_sending(state: State, index: int) -> None:
    transfer, stride = state.transfers[index], state.path_limits.shape[1]
    transfer.sending = False
    transfer.rate = 0.0
    for hop in range(state.paths[transfer.path].length):
        limit, member = (
            state.limits[state.path_limits[transfer.path, hop]],
            state.members[index * stride + hop],
        )
        if member.previous == NONE:
            limit.first_member = member.next
        else:
            state.members[member.previous].next = member.next
        if member.next != NONE:
            state.members[member.next].previous = member.previous
        limit.members -= 1
        limit.idle_since_s = state.clock[0].now_s
    reshare(state, index)


@compiled_once
def reshare(state: State, changed: int) -> None:
    if _can_be_put_off(state, state.transfers[changed].path):
        _give_equal_shares(state, changed)
        return
    clock = state.clock[0]
    clock.sharing += 1
    clock.grouped = clock.touched = 0
    _add(state, changed)
    _touch_path(state, state.transfers[changed].path)
    expanded = 0
    while expanded < clock.grouped:
        while expanded < clock.grouped:
            _expand(state, state.transfers[state.group[expanded]])
            expanded += 1
        _fill(state)
        for place in range(clock.touched):
            _open_if_full(state, state.limits[state.touched[place]])
    for place in range(clock.grouped):
        if state.transfers[state.group[place]].sending:
            plan_next_event(state, state.group[place])


@compiled
def reshare_limit(state: State, limit: Row) -> None:
    """It has a new rate."""
    if limit.first_member != NONE:
        limit.full, limit.put_off = True, limit.members
        reshare(state, state.members[limit.first_member].transfer)


@compiled
def plan_next_event(state: State, index: int) -> None:
    """A sending transfer's next event: the end of its round, catching up with its parent, or a new rate."""
    transfer, now_s = state.transfers[index], state.clock[0].now_s
    left_bytes = goal_bytes(transfer) - transfer.done_bytes
    after_s = 0.0 if left_bytes <= 0 else left_bytes / transfer.rate
    transfer.catches_up = False
    if transfer.rate > 0 and math.isnan(transfer.round_start_s):
        transfer.round_start_s = now_s
    if transfer.parent != NONE:
        parent = state.transfers[transfer.parent]
        settle(state, parent)
        closing_rate = transfer.rate - parent.rate
        if parent.done_bytes < parent.size_bytes and closing_rate > 0 and not _follows(state, transfer):
            catch_up_s = (parent.done_bytes - transfer.skip_bytes - transfer.done_bytes) / closing_rate
            transfer.catches_up = catch_up_s < after_s
            after_s = min(after_s, catch_up_s)
    until_s = state.limits[state.paths[transfer.path].slowest].until_s
    transfer.changes_rate = until_s < now_s + after_s
    schedule(state, index, max(now_s, until_s) if transfer.changes_rate else now_s + after_s)


@compiled
def overtakes(state: State, transfer: Row) -> bool:
    return _follows(state, transfer) and bool(transfer.rate > state.transfers[transfer.parent].rate)


@compiled
def _can_be_put_off(state: State, path: int) -> bool:
    crowded = state.limits[state.path_limits[path, 0]]
    for hop in range(1, state.paths[path].length):
        if state.limits[state.path_limits[path, hop]].members > crowded.members:
            crowded = state.limits[state.path_limits[path, hop]]
    crowded.put_off += 1
    return bool(crowded.put_off * _CROWD < crowded.members)


@compiled
def _give_equal_shares(state: State, changed: int) -> None:
    """To one transfer and its descendants, leaving all others as they are."""
    state.stack[0] = changed
    depth = 1
    while depth:
        depth -= 1
        index = state.stack[depth]
        transfer = state.transfers[index]
        if transfer.sending:
            settle(state, transfer)
            transfer.rate = math.inf
            for hop in range(state.paths[transfer.path].length):
                limit = state.limits[state.path_limits[transfer.path, hop]]
                if limit.rate < transfer.rate * limit.members:
                    transfer.rate = limit.rate / limit.members
                    transfer.bottleneck = state.path_limits[transfer.path, hop]
            if transfer.parent != NONE:
                settle(state, state.transfers[transfer.parent])
                if overtakes(state, transfer):
                    transfer.rate, transfer.bottleneck = state.transfers[transfer.parent].rate, NONE
            plan_next_event(state, index)
        child = transfer.first_child
        while child != NONE:
            if state.transfers[child].sending:
                state.stack[depth] = child
                depth += 1
            child = state.transfers[child].next_sibling


@compiled
def _add(state: State, index: int) -> None:
    clock = state.clock[0]
    if state.transfers[index].grouped_in != clock.sharing:
        state.transfers[index].grouped_in = clock.sharing
        state.group[clock.grouped] = index
        clock.grouped += 1


@compiled
def _expand(state: State, transfer: Row) -> None:
    settle(state, transfer)
    child = transfer.first_child
    while child != NONE:
        if state.transfers[child].sending:
            _add(state, child)
        child = state.transfers[child].next_sibling
    if transfer.sending:
        _touch_path(state, transfer.path)
        if transfer.parent != NONE and state.transfers[transfer.parent].sending:
            settle(state, state.transfers[transfer.parent])


@compiled
def _touch_path(state: State, path: int) -> None:
    clock = state.clock[0]
    for hop in range(state.paths[path].length):
        limit = state.limits[state.path_limits[path, hop]]
        if limit.touched_in != clock.sharing:
            limit.touched_in, limit.put_off = clock.sharing, 0
            state.touched[clock.touched] = state.path_limits[path, hop]
            clock.touched += 1
            _open_if_full(state, limit)


@compiled
def _open_if_full(state: State, limit: Row) -> None:
    if limit.full and limit.opened_in != state.clock[0].sharing:
        limit.opened_in = state.clock[0].sharing
        member = limit.first_member
        while member != NONE:
            _add(state, state.members[member].transfer)
            member = state.members[member].next


@compiled
def _fill(state: State) -> None:
    """Progressive filling: all rates rise together, and each is frozen when one of its limits fills."""
    clock = state.clock[0]
    for place in range(clock.touched):
        _take_stock(state, state.limits[state.touched[place]])
    for place in range(clock.grouped):
        transfer = state.transfers[state.group[place]]
        transfer.frozen = not transfer.sending
        transfer.ceiling = math.inf
        if transfer.sending and _follows(state, transfer):
            parent = state.transfers[transfer.parent]
            if not parent.sending or parent.grouped_in != clock.sharing:
                transfer.ceiling = parent.rate
    while _freeze_tightest(state):
        pass
    for place in range(clock.touched):
        limit = state.limits[state.touched[place]]
        limit.full = limit.spare <= limit.rate * _FULL_SLACK


@compiled
def _take_stock(state: State, limit: Row) -> None:
    limit.spare = limit.rate
    limit.unfrozen = 0
    member = limit.first_member
    while member != NONE:
        transfer = state.transfers[state.members[member].transfer]
        if transfer.grouped_in == state.clock[0].sharing:
            limit.unfrozen += 1
        else:
            limit.spare -= transfer.rate
        member = state.members[member].next


@compiled
def _freeze_tightest(state: State) -> bool:
    """Freeze the transfers on the limit that fills first, or those held below it. False if none are left."""
    tightest, level = NONE, math.inf
    for place in range(state.clock[0].touched):
        limit = state.limits[state.touched[place]]
        if limit.unfrozen and limit.spare < level * limit.unfrozen:
            tightest, level = state.touched[place], limit.spare / limit.unfrozen
    if tightest == NONE:
        return False
    held = False
    for place in range(state.clock[0].grouped):
        transfer = state.transfers[state.group[place]]
        if not transfer.frozen and transfer.ceiling <= max(0.0, level):
            _freeze(state, state.group[place], transfer.ceiling, NONE)
            held = True
    if held:
        return True
    member = state.limits[tightest].first_member
    while member != NONE:
        _freeze(state, state.members[member].transfer, max(0.0, level), tightest)
        member = state.members[member].next
    return True


@compiled
def _freeze(state: State, index: int, rate: float, bottleneck: int) -> None:
    """Fix the rate of a transfer in the group, and of the descendants that have caught up with it."""
    state.stack[0] = index
    depth = 1
    while depth:
        depth -= 1
        transfer = state.transfers[state.stack[depth]]
        if transfer.frozen or transfer.grouped_in != state.clock[0].sharing:
            continue
        transfer.frozen = True
        transfer.rate = rate
        transfer.bottleneck = bottleneck
        bottleneck = NONE
        for hop in range(state.paths[transfer.path].length):
            limit = state.limits[state.path_limits[transfer.path, hop]]
            limit.spare -= rate
            limit.unfrozen -= 1
        child = transfer.first_child
        while child != NONE:
            if _follows(state, state.transfers[child]):
                state.stack[depth] = child
                depth += 1
            child = state.transfers[child].next_sibling


@compiled
def _follows(state: State, transfer: Row) -> bool:
    """Whether the transfer has sent all that its parent has, and so can go no faster."""
    if transfer.parent == NONE:
        return False
    parent = state.transfers[transfer.parent]
    ahead_bytes = parent.done_bytes - transfer.skip_bytes - transfer.done_bytes
    return bool(parent.done_bytes < parent.size_bytes and ahead_bytes < SLACK_BYTES)
