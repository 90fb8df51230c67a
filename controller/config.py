"""What the controller process is told when it starts."""

import time
from collections.abc import Mapping
from dataclasses import dataclass

from controller.memory import Memory
from controller.openflow.wiring import Wiring
from controller.routing.redirects import Redirects
from solvers.bandwidth.queue import Admission
from solvers.cache.prefix import Prefixes
from solvers.clock import Clock
from solvers.planning.epochs import Planning
from solvers.strategy import OnlineStrategy
from solvers.warm_start import WarmStart

_REAL_TIME = Clock(time.monotonic, time.sleep)


@dataclass(frozen=True, eq=False)
class ControllerConfig:
    """`planning` is None for an online strategy. Caches connect to the Unix socket `channel`.

    With `expects_faults`, a daemon that does not answer misses a plan, and the run goes on. A controller that
    replaces another is given its `memory`.
    """

    wiring: Wiring
    control_sockets: Mapping[int, str]
    planning: Planning | None
    online: OnlineStrategy
    redirects: Redirects
    channel: str
    admission: Admission
    seed: int
    expects_faults: bool = False
    memory: Memory | None = None
    clock: Clock = _REAL_TIME
    warm: WarmStart | None = None
    prefixes: Prefixes | None = None
    below_bitrate: bool = False
    start_s: float = 0.0
