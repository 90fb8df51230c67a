"""How one request ended."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple, TypeAlias

from solvers.model import Requests

Served: TypeAlias = Literal["local", "delayed", "peer", "origin", "failed", "rejected", "cancelled"]


class BrowserReadings(NamedTuple):
    """`own_s` is the part of the startup that went on no request, and `lag_s` how late 95% of timers were."""

    own_s: float | None
    lag_s: float
    frames: int
    dropped: int


@dataclass(frozen=True)
class Outcome:
    """One line of the load generator's output. Times count from the moment the request was due.

    A time is None if the request failed before reaching it. `body_ok` is False only for wrong bytes.
    `wait_s` and `hops` are known only where admission makes requests wait.
    """

    index: int
    served: Served
    source: int | None = None
    received_bytes: int = 0
    late_s: float = 0.0
    ttfb_s: float | None = None
    startup_s: float | None = None
    finish_s: float | None = None
    smooth_start_s: float | None = None
    stalls: int = 0
    stall_s: float = 0.0
    body_ok: bool = True
    error: str | None = None
    wait_s: float = 0.0
    hops: float = 0.0
    #: What the player ran out of, if the machine and not the network made it fail.
    fault: str | None = None
    #: Of one of our players' requests, whose `index` is the session's: its file, when it was due, and how
    #: long the cache waited for it.
    key: int | None = None
    time_s: float = 0.0
    upstream_s: float = 0.0
    #: Where the response began in the file, and the site that was asked in place of the viewer's own.
    start_bytes: int = 0
    fallback: int | None = None
    #: A session's last request has the fields of its `Experience`.
    experience: list[Any] | None = None
    #: And, if the browser played it, those of its `BrowserReadings`.
    browser: Sequence[Any] | None = None

    def cache(self, arrivals: Requests) -> int:
        """The site that it asked."""
        return int(arrivals.site[self.index]) if self.fallback is None else self.fallback


def ended(outcomes: Iterable[Outcome]) -> set[int]:
    """The requests of the list that these complete. A session ends with its last line."""
    return {each.index for each in outcomes if each.key is None or each.experience}
