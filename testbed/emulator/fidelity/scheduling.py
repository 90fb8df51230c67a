"""How long the testbed's own threads waited for a processor while other programs had it."""

import os
import time
from contextlib import suppress
from pathlib import Path

import numpy as np

from solvers.model import Floats
from testbed.emulator.fidelity.kernel_counters import programs_time_s

#: Other programs' work, in processors, from which waiting begins to count and at which all of it does.
_SOME_WORK, _MUCH_WORK = 0.15, 0.6


class WaitMeter:
    """It must run in the sandbox, where every process that it sees is the testbed's."""

    def __init__(self) -> None:
        self._threads: dict[str, tuple[int, int]] = {}
        self._ran_s: dict[int, float] = {}
        self._all_s, self._read_s = programs_time_s(), time.monotonic()

    def read(self) -> float:
        """The waiting since the last call, summed over the threads.

        A thread's counts end with it, so those that have ended are taken to have waited as the others did.
        """
        threads, ran_s = {}, {}
        for pid in (int(name) for name in os.listdir("/proc") if name.isdecimal()):  # noqa: PTH208
            with suppress(OSError, ValueError):
                # The clock of a process's time on a processor, as clock_getcpuclockid gives it.
                ran_s[pid] = time.clock_gettime(~pid << 3 | 2)
                for thread in os.listdir(f"/proc/{pid}/task") if pid != os.getpid() else ():  # noqa: PTH208
                    with suppress(OSError):
                        ran_ns, waited_ns, _ = map(
                            int, Path(f"/proc/{pid}/task/{thread}/schedstat").read_bytes().split()
                        )
                        threads[thread] = ran_ns, waited_ns
        changes = [np.subtract(now, self._threads.get(thread, (0, 0))) for thread, now in threads.items()]
        seen_s, waited_s = np.reshape(changes, (-1, 2)).sum(axis=0).clip(0) / 1e9
        ours_s = sum(each - self._ran_s.get(pid, 0.0) for pid, each in ran_s.items())
        own_s = ran_s[os.getpid()] - self._ran_s.get(os.getpid(), 0.0)
        all_s, now_s = programs_time_s(), time.monotonic()
        others = (all_s - self._all_s - ours_s) / (now_s - self._read_s)
        self._threads, self._ran_s, self._all_s, self._read_s = threads, ran_s, all_s, now_s
        share = float(np.interp(others, (_SOME_WORK, _MUCH_WORK), (0, 1)))
        return float(share * waited_s * max(1.0, (ours_s - own_s) / max(seen_s, 1e-3)))


def possible_delays_s(edges_s: Floats, waited_s: Floats, busy_s: Floats, spans_s: Floats) -> Floats:
    """The most that the waiting in each interval may have added to each of the spans.

    It is spread over `busy_s`, when some request was under way. Both have rows of a start and an end.
    """
    starts_s, ends_s = busy_s[np.argsort(busy_s[:, 0])].T
    ends_s = np.maximum.accumulate(ends_s)
    starts_s = np.maximum(starts_s, np.append(-np.inf, ends_s[:-1]))
    corners_s = np.column_stack([starts_s, ends_s]).ravel()
    totals_s = np.cumsum(np.column_stack([np.zeros(len(ends_s)), ends_s - starts_s]))
    shares = np.minimum(1, waited_s / np.maximum(np.diff(np.interp(edges_s, corners_s, totals_s)), 1e-9))
    before_s, after_s = np.interp(spans_s.T, edges_s, np.append(0.0, np.cumsum(shares * np.diff(edges_s))))
    delays_s: Floats = after_s - before_s
    return delays_s
