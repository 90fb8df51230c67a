"""How the hosts of a network use TCP, and the traffic that is not the CDN's."""

import math
from dataclasses import dataclass
from typing import Literal, TypeAlias

CongestionControl: TypeAlias = Literal["cubic", "bbr"]


@dataclass(frozen=True)
class Tcp:
    """A cache keeps an idle connection to a source for `keepalive_s`. With 0, each fetch opens one."""

    keepalive_s: float = 60.0
    slow_start_after_idle: bool = False
    congestion_control: CongestionControl = "cubic"


@dataclass(frozen=True)
class CrossTraffic:
    """From `source` to `site`: a steady `rate_bps` of datagrams, in whole frames, or greedy `flows`."""

    source: int
    site: int
    rate_bps: float = 0.0
    flows: int = 0
    start_s: float = 0.0
    end_s: float = math.inf
