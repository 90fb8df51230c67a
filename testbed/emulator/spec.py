"""What goes into a sandbox, and what comes back."""

from dataclasses import dataclass, field
from typing import Any

from controller.epochs import Planning
from controller.findings import Findings
from controller.redirects import Redirects
from controller.wiring import Wiring
from solvers.admission.queue import Admission
from solvers.events import Event
from solvers.loading import WithPlugins
from solvers.model import Catalogue
from solvers.strategy import OnlineStrategy
from testbed.emulator.readings import Readings
from testbed.emulator.shaping import Reading

#: Where the controller's metrics are, on each host's loopback, in a testbed that stays up.
METRICS_PORT = 9653


@dataclass(frozen=True, eq=False)
class Spec:
    """Caches follow `online`. Under a planned strategy, that keeps nothing by itself."""

    wiring: Wiring
    catalogue: Catalogue
    online: OnlineStrategy
    planning: Planning | None
    seed: int
    buffer_s: float
    timeout_s: float
    queue_s: float
    admission: Admission = "off"
    events: tuple[Event, ...] = ()
    verbose: bool = False
    start_timeout_s: float = 120.0
    redirects: Redirects = field(default_factory=Redirects)

    def __reduce__(self) -> tuple[Any, ...]:
        """The strategy's class may be a plug-in's, which the sandbox has yet to load."""
        return _spec_of, (WithPlugins(vars(self)),)


def _spec_of(fields: dict[str, Any]) -> Spec:
    return Spec(**fields)


@dataclass(frozen=True)
class Machine:
    """How this machine turned out to emulate."""

    datapath: str
    delay: str
    congestion_control: str
    openvswitch: str


@dataclass(frozen=True, eq=False)
class Report:
    """`statistics` are the daemons' own, by site, and empty if one of them did not answer.

    `stored` are the objects that some cache holds at the end.
    """

    findings: Findings
    statistics: dict[int, dict[str, Any]]
    shapers: list[Reading]
    faults: list[str]
    stored: list[int] = field(default_factory=list)
    #: For each event that happened, the time from when it was due until it had been carried out.
    events_took_s: list[float] = field(default_factory=list)
    readings: Readings | None = None

    def total_bytes(self, counter: str, *purposes: str, sites: list[int] | None = None) -> int:
        """A byte counter added up over purposes and sites, all of them unless some are named."""
        return sum(
            count
            for site, statistics in self.statistics.items()
            for purpose, count in statistics[counter].items()
            if (sites is None or site in sites) and (not purposes or purpose in purposes)
        )
