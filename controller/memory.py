"""What a controller hands to its successor, as one that kept a journal would."""

from dataclasses import dataclass, field

from controller.directory import Directory
from controller.flows import Flows
from controller.plan_routes import PlanRoutes
from controller.solving import Plans
from solvers.events import Event
from solvers.strategy import OnlineStrategy


@dataclass(eq=False)
class Memory:
    """`tables` mirror the switches, `event` is the latest, and `zero_s` is when the replay started."""

    online: OnlineStrategy
    directory: Directory
    routes: PlanRoutes
    plans: Plans | None
    tables: dict[int, Flows] = field(default_factory=dict)
    event: Event = field(default_factory=lambda: Event(0.0, "set-rate"))
    zero_s: float | None = None
    faults: list[str] = field(default_factory=list)
