"""The fields that both models' tables have. Bytes are TCP payload, with the response's headers first."""

from dataclasses import fields
from typing import Any, TypeAlias

import numpy as np

from solvers.viewer.playback import Playback
from testbed.netsim.compiling import record

#: Either model's State.
Tables: TypeAlias = Any

#: What Python does to a transfer, a path or a limit at an event.
REROUTE, PAUSE, RESUME, ABANDON, HANG_UP, RESHARE, SEND_STEADILY = range(7)


def clock_row(floats: str = "", ints: str = "") -> np.dtype[np.void]:
    """Free rows form lists. `opened` and `fetches` count the connections and transfers that are measured."""
    shared_ints = "first_free free_rows first_free_viewer opened fetches"
    return record(f"now_s hit_s fetch_s {floats}", f"{shared_ints} {ints}", "restarts_when_idle")


def limit_row(floats: str = "", ints: str = "", flags: str = "") -> np.dtype[np.void]:
    """One that follows a trace has `steps` from `first_step` on, and is `offset_s` into them at time 0."""
    return record(f"queue_bytes offset_s {floats}", f"first_step steps {ints}", flags)


def path_row(floats: str = "", ints: str = "", flags: str = "") -> np.dtype[np.void]:
    """Its idle connections form a list, and are kept for `keep_s`. One that `is_access` leads to a viewer."""
    return record(f"keep_s sent_bytes {floats}", f"first_idle {ints}", f"is_access {flags}")


def transfer_row(floats: str = "", ints: str = "", flags: str = "") -> np.dtype[np.void]:
    """A connection and its present response, of which `done_bytes` had come at `updated_s`.

    It goes no further than `allowed_bytes`. One out of a cache that is still fetching the file has that fetch
    as its `parent`, and cannot overtake it. Its own bytes begin `skip_bytes` into the parent's.
    """
    return record(
        f"size_bytes done_bytes updated_s first_s allowed_bytes skip_bytes mark_bytes idle_since_s {floats}",
        f"path life next_idle parent first_child next_sibling first_viewer {ints}",
        f"is_reused {flags}",
    )


#: A rate in bytes a second, which holds until `end_s`. By then `end_bytes` have passed.
STEP = record(floats="rate end_s end_bytes")
#: A plain download. It plays what follows the first `skip_bytes` of the `carried_bytes`, and `arrived_bytes`
#: count from there.
VIEWER = record(
    floats=" ".join(field.name for field in fields(Playback))
    + " due_s ttfb_s skip_bytes carried_bytes arrived_bytes",
    ints="request next",
)
OUTCOME = record(floats="ttfb_s startup_s finish_s smooth_start_s stall_s", ints="stalls")
