"""How one request ended."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

Served: TypeAlias = Literal["local", "delayed", "peer", "origin", "failed", "rejected"]


@dataclass(frozen=True)
class Outcome:
    """One line of the load generator's output. Times count from the moment the request was due.

    A time is None if the request failed before reaching it. `body_ok` is False only for wrong bytes.
    `wait_s` and `hops` are known only where admission makes requests wait.
    """

    index: int
    served: Served
    source: int | None
    received_bytes: int
    late_s: float
    ttfb_s: float | None
    startup_s: float | None
    finish_s: float | None
    smooth_start_s: float | None
    stalls: int
    stall_s: float
    body_ok: bool
    error: str | None
    wait_s: float = 0.0
    hops: float = 0.0
