"""Every key of a scenario, with its type and default. Values are as written: `scale` is not applied."""

from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal

from pydantic import (
    ConfigDict,
    Field,
    PrivateAttr,
    SerializeAsAny,
    ValidationInfo,
    field_validator,
    model_validator,
)

from solvers.addresses import MAX_OBJECTS
from solvers.admission.queue import Admission
from testbed.errors import InputError
from testbed.scenario.changes import Flashes, ShiftSection
from testbed.scenario.distributions import Rates, Sizes
from testbed.scenario.events import EventSection
from testbed.scenario.network_keys import MAX_SITES, CachesSection, ListedNetwork, NetworkSection, SiteSection
from testbed.scenario.presets import network_class
from testbed.scenario.section import HOMES, Section
from testbed.scenario.thresholds import ChecksSection
from testbed.scenario.values import (
    Duration,
    File,
    PositiveDuration,
    PositiveSize,
    Text,
    TraceColumn,
    number,
    whole_number,
)
from testbed.scenario.wording import BadKeyError, Key, dotted, shown, suggestion

FORMAT = 1
MAX_REQUESTS = 100_000_000
MAX_PERIODS = 10_000
MAX_PERIOD_REQUESTS = 10_000_000
USERS_A_SITE = 10
#: The catalogue of Ghandeharizadeh and Shayandeh: two hours, one hour and half an hour at 4 Mbit/s.
CLIPS = {"objects": 864, "size": ["3.6GB", "1.8GB", "0.9GB"]}


class CatalogueSection(Section):
    folder: File | None = None
    objects: Annotated[int, whole_number(1, MAX_OBJECTS)] | None = None
    size_bytes: Sizes | None = Field(default=None, alias="size")
    bitrate_bps: Rates = Field(default=4e6, alias="bitrate")


class WorkloadSection(Section):
    default_demand: ClassVar[Literal["known", "observed"]]

    kind: str
    warmup: Annotated[int, whole_number(0, MAX_REQUESTS)] = 0

    @classmethod
    def explain_unknown(cls, key: str) -> str:
        if kinds := [shown(kind) for kind, section in WORKLOADS.items() if key in section.written_keys()]:
            return f"applies only to kind = {' or '.join(kinds)}. Remove it, or change workload.kind."
        return super().explain_unknown(key)


class SyntheticWorkload(WorkloadSection):
    default_demand = "known"

    alpha: Annotated[float, number(0, 100)] = 0.8
    q: Annotated[float, number(0, 1e9)] = 0.0


class PoissonWorkload(SyntheticWorkload):
    rate_per_s: Annotated[float, number(1e-9, 1e9)] = Field(default=1.0, alias="rate")
    requests: Annotated[int, whole_number(1, MAX_REQUESTS)] = 100


class ZipfWorkload(PoissonWorkload):
    kind: Literal["zipf"] = "zipf"
    taste: Annotated[float, number(0, 1)] = 0.0
    shift: ShiftSection | None = None
    flash: Flashes | None = None


class OverlapWorkload(PoissonWorkload):
    kind: Literal["overlap"] = "overlap"
    overlap: Annotated[float, number(0, 1)] = 0.5


class UsersWorkload(SyntheticWorkload):
    """No `users` stands for USERS_A_SITE at each site with viewers."""

    users: Annotated[int, whole_number(1, MAX_PERIOD_REQUESTS)] | None = None
    items: Annotated[int, whole_number(1, MAX_OBJECTS)] = 10
    locality: Annotated[float, number(0, 1)] = 0.0
    churn: Annotated[float, number(0, 1)] = 0.05
    period_s: PositiveDuration = Field(default=60.0, alias="period")
    periods: Annotated[int, whole_number(1, MAX_PERIODS)] = 3

    def user_count(self, viewing_sites: int) -> int:
        return self.users or USERS_A_SITE * viewing_sites


class SansWorkload(UsersWorkload):
    kind: Literal["sans"] = "sans"
    associations: ClassVar[int] = 1
    shares: ClassVar[int] = 0
    friends: ClassVar[int] = 0


class MawsWorkload(UsersWorkload):
    kind: Literal["maws"] = "maws"
    locality: Annotated[float, number(0, 1)] = 0.7
    associations: Annotated[int, whole_number(1, MAX_SITES)] = 2
    shares: Annotated[int, whole_number(0, MAX_OBJECTS)] = 3
    friends: Annotated[int, whole_number(0, MAX_PERIOD_REQUESTS)] = 3


class RoundsWorkload(SyntheticWorkload):
    """`warmup` counts rounds. No `period_s` stands for long enough that rounds never overlap."""

    kind: Literal["rounds"] = "rounds"
    alpha: Annotated[float, number(0, 100)] = 0.73
    rounds: Annotated[int, whole_number(1, MAX_REQUESTS)] = 100
    period_s: PositiveDuration | None = Field(default=None, alias="period")
    stagger_s: Duration = Field(default=0.0, alias="stagger")


class TraceWorkload(WorkloadSection):
    default_demand = "observed"

    kind: Literal["trace"] = "trace"
    file: File
    columns: Mapping[str, TraceColumn] | None = None
    start_s: Duration | None = Field(default=None, alias="start")
    end_s: PositiveDuration | None = Field(default=None, alias="end")
    sample: Annotated[float, number(1e-9, 1)] | None = None
    max_size_bytes: PositiveSize | None = Field(default=None, alias="max_size")
    limit: Annotated[int, whole_number(1, MAX_REQUESTS)] | None = None
    max_gap_s: Duration | None = Field(default=None, alias="max_gap")
    duration_s: PositiveDuration | None = Field(default=None, alias="duration")
    default_size_bytes: PositiveSize | None = Field(default=None, alias="default_size")


class PlayerSection(Section):
    buffer_s: Duration = Field(default=0.5, alias="buffer")
    timeout_s: PositiveDuration = Field(default=30.0, alias="timeout")


class SimulatorSection(Section):
    """The defaults are what benchmarks/daemon_times.py measures on an idle emulator."""

    hit_time_s: Duration = Field(default=0.0045, alias="hit_time")
    fetch_time_s: Duration = Field(default=0.0065, alias="fetch_time")


class StrategySection(Section):
    model_config = ConfigDict(extra="allow")

    name: Text = "local"
    epoch_s: PositiveDuration | None = Field(default=None, alias="epoch")
    demand: Literal["known", "observed"] | None = None
    smoothing: Annotated[float, number(0, 1)] = 0.8
    fill: Literal["ahead", "on-request"] = "ahead"
    admission: Admission = "off"

    @property
    def options(self) -> Mapping[str, object]:
        """The keys that belong to one strategy or another, as written."""
        return self.model_extra or {}


class Scenario(Section):
    format: int = FORMAT
    seed: Annotated[int, whole_number(0, 2**63 - 1)] = 1
    scale: Annotated[float, number(1e-9, 1e6)] = 1.0
    network: SerializeAsAny[NetworkSection]
    caches: CachesSection = Field(default_factory=CachesSection)
    sites: Mapping[str, SiteSection] = Field(default_factory=dict)
    catalogue: CatalogueSection = Field(default_factory=CatalogueSection)
    workload: (
        ZipfWorkload | OverlapWorkload | SansWorkload | MawsWorkload | RoundsWorkload | TraceWorkload
    ) = Field(default_factory=ZipfWorkload)
    player: PlayerSection = Field(default_factory=PlayerSection)
    checks: ChecksSection = Field(default_factory=ChecksSection)
    simulator: SimulatorSection = Field(default_factory=SimulatorSection)
    strategy: StrategySection = Field(default_factory=StrategySection)
    events: tuple[EventSection, ...] | None = None

    _path: Path = PrivateAttr(Path("scenario"))

    @property
    def path(self) -> Path:
        """The file that this was read from."""
        return self._path

    @cached_property
    def site_settings(self) -> Mapping[str, SiteSection]:
        """The keys of `[sites.NAME]`, laid over a preset's."""
        settings = dict(self.network.site_defaults())
        for name, own in self.sites.items():
            written = {field: value for field, value in own if value is not None}
            settings[name] = settings.get(name, own).model_copy(update=written)
        return settings

    def error(self, key: Key, message: str) -> InputError:
        return InputError(f"{self.path}: {dotted(key)}: {message}")

    def model_post_init(self, context: Any, /) -> None:
        if context:
            self._path = context["path"]

    @model_validator(mode="before")
    @classmethod
    def _refuse_other_formats(cls, table: Any) -> Any:
        """Comes first, because another format's keys would otherwise be reported as unknown."""
        found = table.get("format", FORMAT) if isinstance(table, dict) else FORMAT
        if type(found) is not int or found != FORMAT:
            mend = f"Write format = {FORMAT}, or upgrade cachebed if a later version wrote this file."
            raise BadKeyError(("format",), f"{shown(found)} is not a known format. {mend}")
        return table

    @model_validator(mode="before")
    @classmethod
    def _default_to_clips(cls, table: Any) -> Any:
        match table:
            case {"catalogue": {"folder": _}}:
                pass
            case {"workload": {"kind": "rounds"}} if isinstance(written := table.get("catalogue", {}), dict):
                return {**table, "catalogue": CLIPS | written}
        return table

    @field_validator("network", mode="before")
    @classmethod
    def _choose_network(cls, table: Any, info: ValidationInfo) -> NetworkSection:
        return network_class(table).model_validate(table, context=info.context)

    @field_validator("workload", mode="before")
    @classmethod
    def _choose_workload(cls, table: Any, info: ValidationInfo) -> WorkloadSection:
        kind = "zipf"
        if isinstance(table, dict):
            kind = table.get("kind", "trace" if "file" in table else kind)
        if not isinstance(kind, str) or kind not in WORKLOADS:
            mend = suggestion(shown(kind), WORKLOADS)
            raise BadKeyError(("kind",), f"{shown(kind)} is not a kind of workload. {mend}")
        return WORKLOADS[kind].model_validate(table, context=info.context)


WORKLOADS: dict[str, type[WorkloadSection]] = {
    "zipf": ZipfWorkload,
    "overlap": OverlapWorkload,
    "sans": SansWorkload,
    "maws": MawsWorkload,
    "rounds": RoundsWorkload,
    "trace": TraceWorkload,
}
HOMES.extend(
    [
        ("the top level, above the first section", Scenario),
        ("[network]", ListedNetwork),
        ("[caches]", CachesSection),
        ("[sites.NAME]", SiteSection),
        ("[catalogue]", CatalogueSection),
        *(("[workload]", section) for section in WORKLOADS.values()),
        ("[player]", PlayerSection),
        ("[checks]", ChecksSection),
        ("[simulator]", SimulatorSection),
        ("[strategy]", StrategySection),
        ("[[events]]", EventSection),
    ]
)
