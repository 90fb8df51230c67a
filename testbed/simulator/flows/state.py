"""The flow model's tables. Bytes and rates here are TCP payload, and rates are in bytes a second."""

from typing import NamedTuple

from testbed.simulator.compiling import Table, record

#: A directed link or a peer limit. The transfers that are sending on it form a list from `first_member`.
#: `full` means that they use all of its rate. `put_off` counts the changes since it was last shared out.
#: The remaining fields are scratch space for sharing it out.
LIMIT = record(
    floats="rate burst_bytes queue_bytes idle_since_s spare",
    ints="reverse first_member members put_off unfrozen touched_in opened_in",
    flags="full",
)
#: The limits from a source to a site. Loss holds the window to `lossy_window_bytes` after `lossless_bytes`.
PATH = record(floats="round_trip_s lossless_bytes lossy_window_bytes", ints="length slowest")
#: One connection. It carries `done_bytes` at `updated_s`, and sends until `round_end_bytes`. A transfer out
#: of a cache that is still fetching the object has that fetch as its `parent`, and cannot overtake it.
#: It is `parked` while that has yet to begin, so that a long chain of idle relays costs sharing nothing.
#: While rates are shared out, `ceiling` is the rate of a parent that it follows and that will not change.
TRANSFER = record(
    floats="size_bytes done_bytes updated_s rate window_bytes round_end_bytes round_start_s event_s ceiling",
    ints="path bottleneck parent first_child next_sibling first_viewer heap_place grouped_in",
    flags="sending frozen catches_up parked",
)
#: A transfer's place in one limit's list. Row `transfer * stride + hop` is for that hop of its path.
MEMBER = record(ints="transfer previous next")
#: Of the connections that were `opened`, those `at_full_queues` would have lost frames from the start.
CLOCK = record(
    floats="now_s hit_s fetch_s", ints="heap_size sharing grouped touched opened at_full_queues turns"
)


class State(NamedTuple):
    """`clock` has one row. `group`, `touched` and `stack` are scratch space."""

    clock: Table
    limits: Table
    paths: Table
    path_limits: Table
    transfers: Table
    members: Table
    viewers: Table
    outcomes: Table
    turns: Table
    heap: Table
    group: Table
    touched: Table
    stack: Table
