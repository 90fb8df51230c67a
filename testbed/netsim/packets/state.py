"""The packet model's tables. A response is cut into segments, of which the first is its headers."""

from typing import NamedTuple

from testbed.netsim.compiling import Table, record
from testbed.netsim.tables import clock_row, limit_row, path_row, transfer_row

#: What a frame is. The first two cross no link.
TIMER, WAKE, DATA, ACK, SYN, SYN_ACK, REQUEST, OTHER = range(8)
#: How far a connection is. It is PARKED until its request is due, as a relay's is until it has been asked.
#: STEADY is no connection, but a source of datagrams.
IDLE, PARKED, CONNECTING, ASKING, WORKING, SENDING, PAUSED, STEADY = range(8)
#: The sender's state of congestion.
OPEN, RECOVERY, LOSS = range(3)

#: A token bucket with its queue, then a wire. By `clear_s`, all that it has taken will have been paid for.
LIMIT = limit_row(floats="s_per_byte burst_s delay_s loss clear_s taken_bytes")
#: Where the limits of each direction begin in `hops`. `frame_s` is a full frame's time on the slowest.
#: One that `is_direct` leads to a viewer on the cache's own machine.
PATH = path_row(floats="frame_s timeout_s", ints="out back", flags="is_direct")
#: Every DATA frame of a connection has a new `number`, and has left when the segments below `count` had.
#: An ACK has the last number that arrived, their `count`, and the first `segment` that is missing.
FRAME = record(floats="stamp_s", ints="kind transfer life hop size_bytes segment number count")
#: Rows beyond the heap's size name the frames that are free.
EVENT = record(floats="time_s", ints="order frame")
#: A segment that the receiver lacks. The sender knows that once the frame numbered `due` is acknowledged.
HOLE = record(ints="segment due next")

#: The present response is the segments from `base` up to `segments`. Its request has been repeated `asks`
#: times, and the stage is to change at `ask_s`.
_BOTH = "stage base segments asks"
#: The receiver has the segments below `in_order`, and all but the holes below `seen`.
_RECEIVER = "in_order seen first_hole last_hole last_number arrived unacknowledged quick_acks duplicate_acks"
#: Its window is `offered`, out of the buffer's `room`. It is taken never to hold the sender back.
_BUFFER = "offered room most_read read_from"
#: Of the frames `sent`, it has heard of those up to `heard_of`: how many were `delivered`, and how many
#: `lost`. After a timeout, those up to `written_off` no longer count as in flight.
_SENDER = "acknowledged next_segment sent heard_of delivered lost repaired written_off backoffs round_end"
_CONGESTION = "phase recover most_out usage_end train_end samples recovery_delivered recovery_sent"
TRANSFER = transfer_row(
    floats="heard_s timer_s ask_s deadline_s ack_s stamp_s read_since_s sent_s leaves_s room_s handed_bytes "
    "rtt_s deviation_s round_deviation_s margin_s least_rtt_s round_rtt_s train_start_s train_last_s "
    "window threshold prior_window prior_threshold credit peak plateau plateau_s epoch_s reno_window",
    ints=f"{_BOTH} {_RECEIVER} {_BUFFER} {_SENDER} {_CONGESTION}",
    flags="has_wanted woken probes probed window_limited",
)
CLOCK = clock_row(ints="heap_size events random first_free_hole free_holes")


class State(NamedTuple):
    """`clock` has one row. Each run of limits in `hops` ends with NONE."""

    clock: Table
    limits: Table
    paths: Table
    hops: Table
    transfers: Table
    holes: Table
    frames: Table
    heap: Table
    viewers: Table
    outcomes: Table
    steps: Table
