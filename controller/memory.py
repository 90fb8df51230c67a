"""What a controller hands to its successor, as one that kept a journal would."""

from dataclasses import dataclass, field

from controller.openflow.flows import Flows
from controller.routing.directory import Directory
from controller.routing.plan_routes import PlanRoutes
from solvers.cache.keeper import Keeper
from solvers.net.events import Event
from solvers.online.adaptive import Meter
from solvers.planning.epochs import Seen
from solvers.planning.follower import PlanFollower
from solvers.strategy import OnlineStrategy


@dataclass(eq=False)
class Memory:
    """`flows` mirror the switches, `event` is the latest, and `zero_s` is the scenario's time 0."""

    online: OnlineStrategy
    directory: Directory
    keeper: Keeper
    meter: Meter | None
    routes: PlanRoutes
    follower: PlanFollower | None
    flows: dict[int, Flows] = field(default_factory=dict)
    event: Event = field(default_factory=lambda: Event(0.0, "set-rate"))
    zero_s: float | None = None
    #: Requests that a simulated warm-up made since the last plan.
    seen: Seen | None = None
    skipped_epochs_s: list[float] = field(default_factory=list)
    faults: list[str] = field(default_factory=list)
