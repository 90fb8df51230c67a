"""Every key of a scenario, with its type and default. Values are as written: `scale` is not applied."""

from collections.abc import Mapping, Sequence
from fnmatch import fnmatchcase
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import (
    ConfigDict,
    Field,
    PrivateAttr,
    SerializeAsAny,
    ValidationInfo,
    field_validator,
    model_validator,
)

from solvers.bandwidth.queue import Admission
from solvers.net.addresses import MAX_OBJECTS
from solvers.viewer.video import MAX_RUNGS
from testbed.errors import InputError
from testbed.plugins import plugin_advice
from testbed.scenario.keys.distributions import Durations, Rates, Sizes
from testbed.scenario.keys.emulator import EmulatorSection
from testbed.scenario.keys.events import EventSection
from testbed.scenario.keys.logs import CacheKeySection
from testbed.scenario.keys.network import CachesSection, ListedNetwork, NetworkSection, SiteSection
from testbed.scenario.keys.section import HOMES, Section
from testbed.scenario.keys.thresholds import ChecksSection
from testbed.scenario.keys.traffic import TrafficSection
from testbed.scenario.keys.values import (
    Duration,
    File,
    Flag,
    Hours,
    PositiveDuration,
    Rate,
    Text,
    number,
    whole_number,
)
from testbed.scenario.keys.viewers import AccessSection, ClassSection, ViewersSection, laid_over
from testbed.scenario.keys.workload import (
    WORKLOADS,
    MawsWorkload,
    OverlapWorkload,
    RoundsWorkload,
    SansWorkload,
    TraceWorkload,
    WorkloadSection,
    ZipfWorkload,
)
from testbed.scenario.presets import network_class
from testbed.wording import BadKeyError, Key, dotted, shown, suggestion

FORMAT = 1
MAX_CHANNELS = 10_000
#: The catalogue of Ghandeharizadeh and Shayandeh: two hours, one hour and half an hour at 4 Mbit/s.
CLIPS = {"objects": 864, "size": ["3.6GB", "1.8GB", "0.9GB"]}


class LiveSection(Section):
    #: How many there are. Channel i draws viewers in proportion to 1/i.
    channels: Annotated[int, whole_number(1, MAX_CHANNELS)] = 1
    #: The share of the sessions that join a channel.
    share: Annotated[float, number(0, 1)]
    #: How far behind the edge a viewer joins. The default is three segments.
    latency_s: PositiveDuration | None = Field(default=None, alias="latency")
    #: How long a viewer stays. The default is as long as with a title of median length.
    watch_s: Durations | None = Field(default=None, alias="watch")


class CatalogueSection(Section):
    #: Your own files or videos as the catalogue.
    folder: File | None = None
    #: How many titles there are. They are named 1 to N, most popular first.
    objects: Annotated[int, whole_number(1, MAX_OBJECTS)] | None = None
    #: The size of each, or a distribution.
    size_bytes: Sizes | None = Field(default=None, alias="size")
    #: The rate at which a plain file plays, or a distribution.
    bitrate_bps: Rates = Field(default=4e6, alias="bitrate")
    #: How long each title plays, or a distribution, in place of its size.
    duration_s: Durations | None = Field(default=None, alias="duration")
    #: Makes each title a video in segments of this length.
    segment_s: PositiveDuration | None = Field(default=None, alias="segment")
    #: The rates of each video's renditions. The default is one, at `bitrate`.
    ladder_bps: tuple[Rate, ...] | None = Field(default=None, alias="ladder")
    #: A movie in Sabre's JSON, for real segment sizes. With `duration`, each video is a stretch of it.
    manifest: File | None = None
    #: Live channels, besides the titles.
    live: LiveSection | None = None

    @field_validator("ladder_bps")
    @classmethod
    def _rising(cls, ladder_bps: tuple[float, ...]) -> tuple[float, ...]:
        if not 0 < len(ladder_bps) <= MAX_RUNGS or len(set(ladder_bps)) < len(ladder_bps):
            raise ValueError(f"give 1 to {MAX_RUNGS} rates, all different.")
        return tuple(sorted(ladder_bps))


class PlayerSection(Section):
    #: Media to hold before playback starts or resumes.
    buffer_s: Duration = Field(default=0.5, alias="buffer")
    #: A transfer that makes no progress for this long has failed.
    timeout_s: PositiveDuration = Field(default=30.0, alias="timeout")
    #: The bitrate rule. The default is `"bola"`, or for a log's viewings `"logged"`: what they fetched.
    abr: Text | None = None
    #: Stop fetching this far ahead. The default is 25 s for videos, and otherwise no limit.
    max_buffer_s: PositiveDuration | None = Field(default=None, alias="max_buffer")
    #: The highest rendition that a player may choose. The lowest is always allowed.
    max_bitrate_bps: Rate | None = Field(default=None, alias="max_bitrate")
    #: Who plays in the emulator: our own player by default, or Chromium with hls.js.
    kind: Literal["model", "chromium"] | None = None
    #: The share of the sessions that Chromium plays. The default is all.
    browsers: Annotated[float, number(0, 1)] | None = None


class SimulatorSection(Section):
    """The times are what benchmarks/daemon_times.py measures on an idle emulator."""

    #: Follow every frame, or only each transfer's rate. `"auto"` takes packets unless the run is too large.
    model: Literal["auto", "packets", "flows"] = "auto"
    #: What every request costs its own cache. `benchmarks/daemon_times.py` measures it.
    hit_time_s: Duration = Field(default=0.0045, alias="hit_time")
    #: What each fetch costs its two ends.
    fetch_time_s: Duration = Field(default=0.0065, alias="fetch_time")
    #: How long a change in a cache takes to reach the switches.
    control_time_s: Duration = Field(default=0.003, alias="control_time")


class StrategySection(Section):
    model_config = ConfigDict(extra="allow")

    #: The strategy, unless `--strategy` is given.
    name: Text = "local"
    #: Replan this often. Every strategy's results and caps go by these epochs.
    epoch_s: PositiveDuration | None = Field(default=None, alias="epoch")
    #: Whether plans know the true demand, or forecast it. `"observed"` is the default for traces and
    #: releases.
    demand: Literal["known", "observed"] | None = None
    #: What turns observed requests into demand. The default is `"fitted"`.
    forecast: Text | None = None
    #: The weight that older counts keep at each epoch, in place of the fitted memories.
    smoothing: Annotated[float, number(0, 1)] | None = None
    #: Whether a plan's copies are fetched at once, or kept when a viewer at their site asks.
    fill: Literal["ahead", "on-request"] = "ahead"
    #: The hours in which a plan's copies move, such as `"02:00-06:00"`.
    fill_window_s: Hours | None = Field(default=None, alias="fill_window")
    #: Whether room that a plan leaves is an ordinary cache. It is by default with observed demand or a
    #: `fill_window`.
    spare_room: Literal["empty", "cache"] | None = None
    #: Admission control on links, not to caches: at a full link, turn a request away or make it wait.
    admission: Admission = "off"
    #: A waiting stream may take less than its bitrate, with a head start, if it then starts sooner.
    below_bitrate: Flag = False

    @property
    def options(self) -> Mapping[str, object]:
        """The keys that belong to one strategy or another, as written."""
        return self.model_extra or {}

    @property
    def eviction(self) -> str:
        """The policy of a plan's spare room. It is the key that online strategies have."""
        return str(self.options.get("eviction", "lru"))


class Scenario(Section):
    #: The version of the file format.
    format: int = FORMAT
    #: The same seed gives the same requests.
    seed: Annotated[int, whole_number(0, 2**63 - 1)] = 1
    #: Multiplies sizes, capacities and the workload's times, and divides request rates, so links keep their
    #: load. Link rates, delays and playing times stay, so latencies change.
    scale: Annotated[float, number(1e-9, 1e6)] = 1.0
    #: Sites and links: `links`, a `preset`, a topology `file` or `topohub`.
    network: SerializeAsAny[NetworkSection]
    #: Settings for every site but the origin.
    caches: CachesSection = Field(default_factory=CachesSection)
    #: Settings for single sites, by name.
    sites: Mapping[str, SiteSection] = Field(default_factory=dict)
    #: What viewers ask for.
    catalogue: CatalogueSection = Field(default_factory=CatalogueSection)
    #: When they ask: synthetic, or a trace.
    workload: (
        ZipfWorkload | OverlapWorkload | SansWorkload | MawsWorkload | RoundsWorkload | TraceWorkload
    ) = Field(default_factory=ZipfWorkload)
    #: How they connect and watch. With it, each request starts a session.
    viewers: ViewersSection | None = None
    #: How they play.
    player: PlayerSection = Field(default_factory=PlayerSection)
    #: How `run` emulates a scenario of real size.
    emulator: EmulatorSection | None = None
    #: The limits within which a run is valid.
    checks: ChecksSection = Field(default_factory=ChecksSection)
    #: The simulator's model.
    simulator: SimulatorSection = Field(default_factory=SimulatorSection)
    #: How content is placed and found.
    strategy: StrategySection = Field(default_factory=StrategySection)
    #: Faults and changes during the run.
    events: tuple[EventSection, ...] | None = None
    #: Cross traffic. Plans and admission do not know of it, and `--instant` ignores it.
    traffic: tuple[TrafficSection, ...] | None = None

    _path: Path = PrivateAttr(Path("scenario"))

    @property
    def path(self) -> Path:
        """The file that this was read from."""
        return self._path

    @cached_property
    def site_settings(self) -> Mapping[str, SiteSection]:
        """A preset's keys, then those of each table that matches the site, and then its own."""
        settings = dict(self.network.site_defaults())
        for table, own in sorted(self.sites.items(), key=lambda item: item[1].match is None):
            for name in [table] if own.match is None else self.sites_matching(own.match):
                settings[name] = laid_over(settings.get(name, own), own)
        return settings

    def sites_matching(self, patterns: Sequence[str]) -> list[str]:
        """Never the origin."""
        return [
            name
            for name in self.network.site_names
            if name != self.network.origin
            and any(name == each or fnmatchcase(name, each) for each in patterns)
        ]

    @cached_property
    def viewers_by_site(self) -> list[ViewersSection]:
        """Sites whose viewers are alike share one object."""
        shared = self.viewers or ViewersSection()
        own = [site and site.viewers for site in map(self.site_settings.get, self.network.site_names)]
        merged = {repr(each): laid_over(shared, each) for each in {id(each): each for each in own}.values()}
        return [merged[repr(each)] for each in own]

    @cached_property
    def viewer_groups(self) -> list[tuple[ViewersSection, list[int]]]:
        """Each of those objects once, with its sites."""
        groups: dict[int, tuple[ViewersSection, list[int]]] = {}
        for site, keys in enumerate(self.viewers_by_site):
            groups.setdefault(id(keys), (keys, []))[1].append(site)
        return list(groups.values())

    @cached_property
    def viewer_classes(self) -> list[ClassSection]:
        """Those of every site."""
        return [keys for table, _ in self.viewer_groups for keys in table.by_class().values()]

    @property
    def titles_change(self) -> bool:
        """Whether new titles appear, which no real plan could know of."""
        keys = self.workload
        return isinstance(keys, TraceWorkload) or (
            isinstance(keys, ZipfWorkload) and keys.releases is not None
        )

    @property
    def demand(self) -> Literal["known", "observed"]:
        is_observed = self.titles_change or self.strategy.forecast
        return self.strategy.demand or ("observed" if is_observed else "known")

    @property
    def spare_room(self) -> Literal["empty", "cache"]:
        is_needed = self.demand == "observed" or self.strategy.fill_window_s
        return self.strategy.spare_room or ("cache" if is_needed else "empty")

    @property
    def has_sessions(self) -> bool:
        """Whether any key for viewers who watch is written. Without one, a request is a plain download."""
        catalogue, player = self.catalogue, self.player
        written = (
            self.viewers,
            catalogue.segment_s,
            catalogue.manifest,
            player.abr,
            player.max_buffer_s,
            player.max_bitrate_bps,
            player.kind if player.kind != "model" else None,
        )
        return any(key is not None for key in (*written, *(site.viewers for site in self.sites.values())))

    def error(self, key: Key, message: str) -> InputError:
        return InputError(f"{self.path}: {dotted(key)}: {message}{plugin_advice(self.path, key)}")

    def model_post_init(self, context: Any, /) -> None:
        if context:
            self._path = context["path"]

    @model_validator(mode="before")
    @classmethod
    def _refuse_other_formats(cls, table: Any) -> Any:
        """Comes first, because another format's keys would otherwise be reported as unknown."""
        found = table.get("format", FORMAT) if isinstance(table, dict) else FORMAT
        if type(found) is not int or found != FORMAT:
            fix = f"Write format = {FORMAT}, or upgrade cachebed if a later version wrote this file."
            raise BadKeyError(("format",), f"{shown(found)} is not a known format. {fix}")
        return table

    @model_validator(mode="before")
    @classmethod
    def _default_to_clips(cls, table: Any) -> Any:
        match table:
            case {"catalogue": {"folder": _}}:
                pass
            case {"workload": {"kind": "rounds"}, "catalogue": {"duration": _} | {"manifest": _}}:
                return {**table, "catalogue": {"objects": CLIPS["objects"]} | table["catalogue"]}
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
            fix = suggestion(shown(kind), WORKLOADS)
            raise BadKeyError(("kind",), f"{shown(kind)} is not a kind of workload. {fix}")
        return WORKLOADS[kind].model_validate(table, context=info.context)


HOMES.extend(
    [
        ("the top level, above the first section", Scenario),
        ("[network]", ListedNetwork),
        ("[caches]", CachesSection),
        ("[sites.NAME]", SiteSection),
        ("[catalogue]", CatalogueSection),
        *(("[workload]", section) for section in WORKLOADS.values()),
        ("workload.key", CacheKeySection),
        ("[viewers]", ViewersSection),
        ("viewers.access", AccessSection),
        ("[viewers.classes.NAME]", ClassSection),
        ("[player]", PlayerSection),
        ("[emulator]", EmulatorSection),
        ("[checks]", ChecksSection),
        ("[simulator]", SimulatorSection),
        ("[strategy]", StrategySection),
        ("[[events]]", EventSection),
        ("[[traffic]]", TrafficSection),
    ]
)
