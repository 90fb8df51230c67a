"""What the controller process is told when it starts."""

from collections.abc import Mapping
from dataclasses import dataclass

from controller.epochs import Planning
from controller.memory import Memory
from controller.redirects import Redirects
from controller.wiring import Wiring
from solvers.model import Catalogue
from solvers.strategy import OnlineStrategy


@dataclass(frozen=True, eq=False)
class ControllerConfig:
    """`planning` is None for an online strategy, and a socket if caches have no use for it.

    `waits` says whether admission makes a fetch wait for room, rather than rejecting it.
    With `expects_faults`, a daemon that does not answer costs an epoch and not the run. A controller that
    replaces another is given its `memory`.
    """

    wiring: Wiring
    catalogue: Catalogue
    control_sockets: Mapping[int, str]
    planning: Planning | None
    online: OnlineStrategy
    redirects: Redirects
    directory_socket: str | None
    admission_socket: str | None
    group_socket: str | None
    waits: bool
    seed: int
    expects_faults: bool = False
    memory: Memory | None = None
