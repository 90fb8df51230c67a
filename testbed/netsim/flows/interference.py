"""What Python does to transfers under way.

There are only two entries, because each takes seconds to compile.
"""

import math

from testbed.netsim.compiling import compiled
from testbed.netsim.delivery import allow, detach, detach_children, dismiss_viewers
from testbed.netsim.flows.agenda import schedule, unschedule
from testbed.netsim.flows.progress import settle
from testbed.netsim.flows.sharing import plan_next_event, reshare_limit, stop_sending
from testbed.netsim.flows.state import State
from testbed.netsim.flows.tcp import begin_round, start_again
from testbed.netsim.interface import ALLOW, NONE, SET_MARK
from testbed.netsim.pool import free, hang_up
from testbed.netsim.tables import ABANDON, HANG_UP, PAUSE, REROUTE, RESHARE


@compiled
def steer(state: State, how: int, index: int, amount: float, parent: int, skip: float) -> tuple[float, float]:
    """ALLOW a transfer that has stopped to go on, SET_MARK, or just LOOK.

    Returns its bytes and their start.
    """
    transfer, now_s = state.transfers[index], state.clock[0].now_s
    if how == ALLOW:
        allow(state, index, amount, parent, skip)
        transfer.continues = transfer.done_bytes > 0 and transfer.idle_since_s == now_s
        if not transfer.continues:
            begin_round(state, transfer)
        schedule(state, index, now_s)
        return transfer.done_bytes, transfer.first_s
    settle(state, transfer)
    if how == SET_MARK:
        transfer.mark_bytes = amount
        if transfer.sending:
            plan_next_event(state, index)
    return transfer.done_bytes, transfer.first_s


@compiled
def interfere(state: State, how: int, index: int, path: int, _amount: float) -> int:
    """RESHARE a limit that has a new rate, or HANG_UP a path. Or PAUSE or ABANDON a transfer, or move it to
    `path`, from the same source (REROUTE) or from another (RESUME).
    """
    if how == RESHARE:
        reshare_limit(state, state.limits[index])
        return NONE
    if how == HANG_UP:
        hang_up(state, index)
        return NONE
    transfer = state.transfers[index]
    settle(state, transfer)
    if transfer.sending:
        stop_sending(state, index)
    transfer.parked = False
    if how != REROUTE:
        detach(state, index)
    if how == PAUSE:
        schedule(state, index, math.inf)
    elif how == ABANDON:
        dismiss_viewers(state, transfer)
        detach_children(state, transfer)
        unschedule(state, index)
        free(state, index)
    else:
        transfer.path = path
        start_again(state, index)
    return index
