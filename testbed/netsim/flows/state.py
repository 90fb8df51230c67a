"""The flow model's tables. Bytes and rates here are TCP payload, and rates are in bytes a second."""

from typing import NamedTuple

from testbed.netsim.compiling import Table, record
from testbed.netsim.tables import clock_row, limit_row, path_row, transfer_row

#: A directed link or a peer limit. The transfers that are sending on it form a list from `first_member`.
#: `full` means that they use all of its rate, which holds `until_s`. `put_off` counts the changes since it
#: was last shared out. The remaining fields are scratch space for sharing it out.
LIMIT = limit_row(
    floats="rate until_s burst_bytes idle_since_s spare",
    ints="reverse first_member members put_off unfrozen touched_in opened_in",
    flags="full",
)
#: The limits from a source to a site. Loss holds the window to `lossy_window_bytes` after `lossless_bytes`.
#: A connection keeps a window of at most `kept_window_bytes`. One of `ample_window_bytes` never holds it
#: back.
PATH = path_row(
    floats="round_trip_s lossless_bytes lossy_window_bytes kept_window_bytes ample_window_bytes",
    ints="length slowest",
)
#: It sends until `round_end_bytes`, and its connection had `carried_bytes` before this response. It is
#: `parked` while its parent has yet to reach it, so that a long chain of idle relays costs sharing nothing.
#: While rates are shared out, `ceiling` is the rate of a parent that it follows and that will not change.
#: It `continues` its round if it was allowed further the moment that it stopped.
TRANSFER = transfer_row(
    floats="rate window_bytes first_window_bytes carried_bytes round_end_bytes round_start_s event_s ceiling",
    ints="bottleneck heap_place grouped_in",
    flags="sending frozen catches_up changes_rate parked continues",
)
#: A transfer's place in one limit's list. Row `transfer * stride + hop` is for that hop of its path.
MEMBER = record(ints="transfer previous next")
#: Of the fetches that were `begun`, those `at_full_queues` would have lost frames from the start.
CLOCK = clock_row(ints="heap_size sharing grouped touched begun at_full_queues")


class State(NamedTuple):
    """`clock` has one row. `group`, `touched` and `stack` are scratch space."""

    clock: Table
    limits: Table
    steps: Table
    paths: Table
    path_limits: Table
    transfers: Table
    members: Table
    viewers: Table
    outcomes: Table
    heap: Table
    group: Table
    touched: Table
    stack: Table
