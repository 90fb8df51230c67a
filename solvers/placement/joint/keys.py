"""What `joint` may be told."""

from dataclasses import dataclass
from typing import Literal, get_args, get_type_hints

from solvers.model import Problem
from solvers.planning.link_room import check_link_load
from solvers.strategy import NotApplicableError

_GAP, _ROUTINE_GAP = 0.0005, 0.01


@dataclass
class JointKeys:
    #: What it plans for.
    objective: Literal["origin-bytes", "cost", "hops", "supported", "latency", "tail", "transit"] = (
        "origin-bytes"
    )
    #: Whether any holder may serve a site, or only those between it and the origin.
    routing: Literal["any", "on-path"] = "any"
    #: Whether `origin-bytes`, `cost` and `hops` keep within links and radios.
    link_limits: bool = True
    time_limit_s: float = 60.0
    #: Stop once the plan is this near its bound. The default is 0.0005, or 0.01 when replanning from a
    #: forecast.
    gap: float | None = None
    max_link_load: float | None = None

    def __post_init__(self) -> None:
        for key in ("objective", "routing"):
            if getattr(self, key) not in (choices := get_args(get_type_hints(JointKeys)[key])):
                raise NotApplicableError(
                    f"{key} must be one of {', '.join(choices)}, not {getattr(self, key)!r}"
                )
        if not self.time_limit_s > 0:
            raise NotApplicableError(f"time_limit must be above 0, not {self.time_limit_s:g} s")
        if self.gap is not None and not 0 <= self.gap < 1:
            raise NotApplicableError(f"gap must be at least 0 and below 1, not {self.gap:g}: 0.01 is 1%")
        check_link_load(self.max_link_load)

    def gap_for(self, problem: Problem) -> float:
        return self.gap if self.gap is not None else _ROUTINE_GAP if problem.is_routine else _GAP
