"""How long a fetch takes on an idle path. Every planner and the evaluator use this formula."""

import numpy as np

from solvers.model import Floats, Ints
from solvers.net.frames import INITIAL_WINDOW_FRAMES, PAYLOAD_BYTES
from solvers.net.tcp import Tcp

_WINDOWS_BYTES = INITIAL_WINDOW_FRAMES * PAYLOAD_BYTES * 2.0 ** np.arange(64)


def first_round_trips(tcp: Tcp) -> int:
    """Until the first byte: the request's, after the handshake's if no connection is kept."""
    return 1 if tcp.keepalive_s else 2


def later_windows(tcp: Tcp, size_bytes: Floats) -> Ints:
    """How many more windows these bytes take. A connection that is kept warm has left slow start behind."""
    if tcp.keepalive_s and not tcp.slow_start_after_idle:
        return np.zeros(len(size_bytes), np.int64)
    return np.searchsorted(np.cumsum(_WINDOWS_BYTES), size_bytes)


def pauses_s(tcp: Tcp, windows: Ints, round_trip_s: Floats, s_per_byte: Floats) -> Floats:
    """By [later windows, path], the time that a fetch takes besides its bytes' own at the slowest limit.

    That is its first round trips, and then the wait until each later window is due.
    """
    waits_s = (round_trip_s - _WINDOWS_BYTES[: windows.max(initial=0), None] * s_per_byte).clip(0)
    return np.cumsum(np.vstack([first_round_trips(tcp) * round_trip_s, waits_s]), axis=0)
