"""What the controller process is told when it starts."""

from collections.abc import Mapping
from dataclasses import dataclass

from controller.epochs import Planning
from controller.wiring import Wiring
from solvers.model import Catalogue


@dataclass(frozen=True, eq=False)
class ControllerConfig:
    """`planning` is None for an online strategy."""

    wiring: Wiring
    catalogue: Catalogue
    control_sockets: Mapping[int, str]
    planning: Planning | None
