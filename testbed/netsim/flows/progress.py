"""A transfer's progress between its events."""

from testbed.netsim.compiling import Row, compiled
from testbed.netsim.delivery import Wanted, add_viewer, deliver
from testbed.netsim.flows.state import State


@compiled
def settle(state: State, transfer: Row) -> None:
    """Bring a transfer up to the present, at the rate it has had since it was last settled."""
    elapsed_s = state.clock[0].now_s - transfer.updated_s
    if elapsed_s > 0:
        deliver(state, transfer, min(transfer.done_bytes + transfer.rate * elapsed_s, goal_bytes(transfer)))


@compiled
def goal_bytes(transfer: Row) -> float:
    """Where the transfer's present round ends, or something else is due."""
    goal: float = min(
        transfer.size_bytes, transfer.round_end_bytes, transfer.allowed_bytes, transfer.mark_bytes
    )
    return goal


@compiled
def watch(state: State, transfer: int, request: int, wanted: Wanted) -> bool:
    settle(state, state.transfers[transfer])
    return add_viewer(state, transfer, request, wanted)
