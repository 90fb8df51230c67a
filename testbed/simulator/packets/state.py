"""The packet model's tables. A response is cut into segments, of which the first is its headers."""

from typing import NamedTuple

from testbed.simulator.compiling import Table, record

#: What a frame is. The first two cross no link.
TIMER, WAKE, DATA, ACK, SYN, SYN_ACK, REQUEST, OTHER = range(8)
#: How far a connection is. A relay's is PARKED until it has been asked.
CLOSED, PARKED, CONNECTING, ASKING, WORKING, SENDING, TIMED_OUT = range(7)
#: The sender's state of congestion.
OPEN, RECOVERY, LOSS = range(3)

#: A token bucket with its queue, then a wire. By `clear_s`, all that it has taken will have been paid for.
LIMIT = record(floats="s_per_byte burst_s queue_bytes delay_s loss clear_s")
#: Where the limits of each direction begin in `hops`. `frame_s` is a full frame's time on the slowest.
PATH = record(floats="frame_s timeout_s", ints="out back")
#: Every DATA frame of a connection has a new `number`, and has left when the segments below `count` had.
#: An ACK has the last number that arrived, their `count`, and the first `segment` that is missing.
FRAME = record(floats="stamp_s", ints="kind transfer life hop size_bytes segment number count")
#: Rows beyond the heap's size name the frames that are free.
EVENT = record(floats="time_s", ints="order frame")
#: A segment that the receiver lacks. The sender knows that once the frame numbered `due` is acknowledged.
HOLE = record(ints="segment due next")

_BOTH = "path life stage segments parent first_child next_sibling first_viewer"
#: A transfer is `starved` once its parent has been given up.
#: The receiver has the segments below `in_order`, and all but the holes below `seen`.
_RECEIVER = "in_order seen first_hole last_hole last_number arrived unacknowledged quick_acks duplicate_acks"
#: Its window is `offered`, out of the buffer's `room`. It is taken never to hold the sender back.
_BUFFER = "offered room most_read read_from"
#: Of the frames `sent`, it has heard of those up to `heard_of`: how many were `delivered`, and how many
#: `lost`. After a timeout, those up to `written_off` no longer count as in flight.
_SENDER = "acknowledged next_segment sent heard_of delivered lost repaired written_off backoffs round_end"
_CONGESTION = "phase recover most_out usage_end train_end samples recovery_delivered recovery_sent"
TRANSFER = record(
    floats="size_bytes done_bytes updated_s heard_s timer_s deadline_s ack_s stamp_s read_since_s "
    "rtt_s deviation_s round_deviation_s margin_s least_rtt_s round_rtt_s train_start_s train_last_s "
    "window threshold prior_window prior_threshold credit peak plateau plateau_s epoch_s reno_window",
    ints=f"{_BOTH} {_RECEIVER} {_BUFFER} {_SENDER} {_CONGESTION}",
    flags="starved woken probes probed window_limited",
)
CLOCK = record(floats="now_s hit_s fetch_s", ints="heap_size events random first_free_hole free_holes turns")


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
    turns: Table
