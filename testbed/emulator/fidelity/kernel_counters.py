"""The kernel's own counts, in the network namespace of the calling thread."""

import json
import os
from pathlib import Path
from typing import NamedTuple

from testbed.emulator.sandbox.programs import run

_NET = Path("/proc/thread-self/net")


class Device(NamedTuple):
    received_bytes: int = 0
    received_frames: int = 0
    sent_bytes: int = 0
    sent_frames: int = 0


def devices() -> dict[str, Device]:
    rows = (line.replace(":", " ").split() for line in (_NET / "dev").read_text().splitlines()[2:])
    return {row[0]: Device(int(row[1]), int(row[2]), int(row[9]), int(row[10])) for row in rows}


def protocol_counts() -> dict[str, int]:
    """By the names that nstat uses, such as TcpRetransSegs."""
    rows = [line.split() for name in ("snmp", "netstat") for line in (_NET / name).read_text().splitlines()]
    return {
        names[0].rstrip(":") + name: int(count)
        for names, counts in zip(rows[::2], rows[1::2], strict=True)
        for name, count in zip(names[1:], counts[1:], strict=True)
    }


def frames_kept_by_shapers() -> int:
    """Those dropped or still queued. A root's counts include its child's."""
    qdiscs = json.loads(run("tc", "-json", "-statistics", "qdisc", "show"))
    shapers = (each for each in qdiscs if each.get("root") and each["kind"] in ("tbf", "netem"))
    return sum(each["drops"] + each["qlen"] for each in shapers)


def processor_times_s() -> tuple[float, float]:
    """Time idle and time stolen by a hypervisor, as means over the processors that this process may use."""
    rows = _processors()
    ticks_a_second = os.sysconf("SC_CLK_TCK") * len(rows)
    idle, waiting, stolen = (sum(int(row[column]) for row in rows) for column in (4, 5, 8))
    return (idle + waiting) / ticks_a_second, stolen / ticks_a_second


def programs_time_s() -> float:
    """What all programs have had of those processors together. The kernel's work on frames is left out."""
    return sum(int(ticks) for row in _processors() for ticks in row[1:4]) / os.sysconf("SC_CLK_TCK")


def available_memory_bytes() -> int:
    [line] = (
        line for line in Path("/proc/meminfo").read_text().splitlines() if line.startswith("MemAvailable")
    )
    return int(line.split()[1]) * 1024


def _processors() -> list[list[str]]:
    ours = {f"cpu{number}" for number in os.sched_getaffinity(0)}
    rows = [line.split() for line in Path("/proc/stat").read_text().splitlines() if line.startswith("cpu")]
    # A container may number its processors afresh.
    return [row for row in rows if row[0] in ours] or rows[1:]
