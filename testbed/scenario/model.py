"""Every key of a scenario, with its type and default. Values are as written: `scale` is not applied."""

from collections.abc import Mapping, Sequence
from fnmatch import fnmatchcase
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

from solvers.bandwidth.queue import Admission
from solvers.net.addresses import MAX_OBJECTS, MAX_SITES
from solvers.viewer.video import MAX_RUNGS
from testbed.errors import InputError
from testbed.plugins import plugin_advice
from testbed.scenario.keys.changes import Daily, Flashes, ReleasesSection, ShiftSection
from testbed.scenario.keys.distributions import Durations, Rates, Sizes
from testbed.scenario.keys.emulator import EmulatorSection
from testbed.scenario.keys.events import EventSection
from testbed.scenario.keys.logs import CacheKeySection, SegmentNames
from testbed.scenario.keys.network import CachesSection, ListedNetwork, NetworkSection, SiteSection
from testbed.scenario.keys.section import HOMES, Section
from testbed.scenario.keys.thresholds import ChecksSection
from testbed.scenario.keys.traffic import TrafficSection
from testbed.scenario.keys.values import (
    AUTO,
    Duration,
    DurationOrAuto,
    File,
    Flag,
    Hours,
    PositiveDuration,
    PositiveSize,
    Rate,
    Seconds,
    Text,
    TimeOfDay,
    TraceColumn,
    count_or_time,
    number,
    whole_number,
)
from testbed.scenario.keys.viewers import AccessSection, ClassSection, ViewersSection, laid_over
from testbed.scenario.presets import network_class
from testbed.wording import BadKeyError, Key, dotted, shown, suggestion

FORMAT = 1
MAX_REQUESTS = 100_000_000
MAX_CHANNELS = 10_000
MAX_PERIODS = 10_000
MAX_PERIOD_REQUESTS = 10_000_000
USERS_A_SITE = 10
#: The catalogue of Ghandeharizadeh and Shayandeh: two hours, one hour and half an hour at 4 Mbit/s.
CLIPS = {"objects": 864, "size": ["3.6GB", "1.8GB", "0.9GB"]}
Warmup = Annotated[int | Seconds | Literal["auto"], *count_or_time(MAX_REQUESTS)]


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


class WorkloadSection(Section):
    #: `"zipf"`, `"overlap"`, `"sans"`, `"maws"`, `"rounds"` or `"trace"`. The default is `"trace"` if there
    #: is a `file`, and otherwise `"zipf"`.
    kind: str
    #: What comes first and is not measured: a count, a time, or `"auto"`, until the caches are steady. That
    #: is the default but for a trace, or for one request.
    written_warmup: Warmup = Field(default=0, alias="warmup")
    #: For how long unmeasured requests may keep coming while measured ones are under way.
    cooldown_s: DurationOrAuto = Field(default=AUTO, alias="cooldown")
    #: The time of day when measuring starts. The default is midnight, or a log's own time in UTC.
    clock_s: TimeOfDay | None = Field(default=None, alias="clock")

    @property
    def warmup(self) -> int:
        """One that is not written as a count is counted out once the requests have been made."""
        return self.written_warmup if isinstance(self.written_warmup, int) else 0

    @classmethod
    def explain_unknown(cls, key: str) -> str:
        if kinds := [shown(kind) for kind, section in WORKLOADS.items() if key in section.written_keys()]:
            return f"applies only to kind = {' or '.join(kinds)}. Remove it, or change workload.kind."
        return super().explain_unknown(key)


class SyntheticWorkload(WorkloadSection):
    written_warmup: Warmup = Field(default=AUTO, alias="warmup")
    #: The skew: title i is requested in proportion to `1/(i + q)^alpha`. For rounds, the default is 0.73.
    alpha: Annotated[float, number(0, 100)] = 0.8
    #: Flattens the most popular ranks.
    q: Annotated[float, number(0, 1e9)] = 0.0


class PoissonWorkload(SyntheticWorkload):
    #: Requests a second, all sites together.
    rate_per_s: Annotated[float, number(1e-9, 1e9)] = Field(default=1.0, alias="rate")
    #: Measured requests. The default is 100.
    written_requests: Annotated[int, whole_number(1, MAX_REQUESTS)] | None = Field(
        default=None, alias="requests"
    )
    #: The measured time, in place of `requests`.
    duration_s: PositiveDuration | None = Field(default=None, alias="duration")
    #: `"evening"`, or 24 weights, one an hour from midnight. `rate` stays the mean.
    daily: Daily | None = None

    @property
    def requests(self) -> int:
        """Those of a `duration` are counted out before the requests are made."""
        return self.written_requests or 0

    @model_validator(mode="before")
    @classmethod
    def _one_length(cls, table: Any) -> Any:
        if not isinstance(table, dict):
            return table
        if "duration" in table and "requests" in table:
            raise BadKeyError(
                ("requests",), "workload.duration takes the place of this. Remove one of the two."
            )
        if table.get("requests") == 1:
            # One request has no steady state, and asks what a lone viewer gets.
            return {"warmup": 0, "cooldown": 0, **table}
        return table if "duration" in table else {"requests": 100, **table}


class ZipfWorkload(PoissonWorkload):
    kind: Literal["zipf"] = "zipf"
    #: Regional popularity: the share of the ranks that each site shuffles among themselves.
    taste: Annotated[float, number(0, 1)] = 0.0
    #: Popularity that changes at intervals, at all sites.
    shift: ShiftSection | None = None
    #: A flash crowd, or a list of them.
    flash: Flashes | None = None
    #: New titles that appear, draw a crowd and fade.
    releases: ReleasesSection | None = None


class OverlapWorkload(PoissonWorkload):
    kind: Literal["overlap"] = "overlap"
    #: The share of each site's `catalogue.objects` that all sites have in common.
    overlap: Annotated[float, number(0, 1)] = 0.5


class UsersWorkload(SyntheticWorkload):
    """No `users` stands for USERS_A_SITE at each site with viewers."""

    #: Users, all sites together. The default is 10 for each site with viewers.
    users: Annotated[int, whole_number(1, MAX_PERIOD_REQUESTS)] | None = None
    #: The mean number of different titles that a user picks.
    items: Annotated[int, whole_number(1, MAX_OBJECTS)] = 10
    #: The chance that a pick or a friend is a local one. For `maws`, the default is 0.7.
    locality: Annotated[float, number(0, 1)] = 0.0
    #: The chance that a title is drawn again after a period.
    churn: Annotated[float, number(0, 1)] = 0.05
    #: How long users keep their picks, and the default for `strategy.epoch`.
    period_s: PositiveDuration = Field(default=60.0, alias="period")
    #: The length of the run.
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
    #: For `maws`, the mean number of sites that a user visits.
    associations: Annotated[int, whole_number(1, MAX_SITES)] = 2
    #: The titles that each user shares.
    shares: Annotated[int, whole_number(0, MAX_OBJECTS)] = 3
    #: The other users who ask for each of those.
    friends: Annotated[int, whole_number(0, MAX_PERIOD_REQUESTS)] = 3


class RoundsWorkload(SyntheticWorkload):
    """`warmup` counts rounds. No `period_s` stands for long enough that rounds never overlap."""

    kind: Literal["rounds"] = "rounds"
    alpha: Annotated[float, number(0, 100)] = 0.73
    #: Measured rounds. In each, every site with viewers asks for one title.
    rounds: Annotated[int, whole_number(1, MAX_REQUESTS)] = 100
    #: From one round to the next. By default rounds never overlap.
    period_s: PositiveDuration | None = Field(default=None, alias="period")
    #: Between the requests of a round. The emulator needs a few milliseconds to keep their order.
    stagger_s: Duration = Field(default=0.0, alias="stagger")


class TraceWorkload(WorkloadSection):
    kind: Literal["trace"] = "trace"
    #: The log or trace.
    file: File
    #: Which column has which role, as in `{ object = "film", size = 4, site = "-" }`.
    columns: Mapping[str, TraceColumn] | None = None
    #: Keep the requests from this time, counted from the first.
    start_s: Duration | None = Field(default=None, alias="start")
    #: Keep them until just before this time.
    end_s: PositiveDuration | None = Field(default=None, alias="end")
    #: Then keep this share of the titles, with all their requests. Shrink the caches likewise.
    sample: Annotated[float, number(1e-9, 1)] | None = None
    #: Cut larger files down to this size.
    max_size_bytes: PositiveSize | None = Field(default=None, alias="max_size")
    #: Then keep this many of the first requests, warm-up included.
    limit: Annotated[int, whole_number(1, MAX_REQUESTS)] | None = None
    #: Then shorten longer pauses to this.
    max_gap_s: Duration | None = Field(default=None, alias="max_gap")
    #: Then squeeze or stretch the times so that the last request comes at this time.
    duration_s: PositiveDuration | None = Field(default=None, alias="duration")
    #: The size of files that have none, or a distribution.
    default_size_bytes: Sizes | None = Field(default=None, alias="default_size")
    #: `"whole"` replays a request for part of a file as one for all of it.
    ranges: Literal["exact", "whole"] | None = None
    #: A log of HLS or DASH is by default replayed as viewings. `"requests"` replays each row.
    replay: Literal["viewings", "requests"] | None = None
    #: What of a URL is no part of its cache key, in place of the defaults.
    key: CacheKeySection | None = None
    #: A regular expression for segments' names, with the groups `title`, `track` and `number`.
    segments: SegmentNames | None = None

    @field_validator("written_warmup")
    @classmethod
    def _not_automatic(cls, warmup: object) -> object:
        if warmup == AUTO:
            raise ValueError("a trace has no requests before its first. Give a count, or a time.")
        return warmup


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
