"""The keys of `[workload]`, for each kind."""

from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Literal

from pydantic import (
    Field,
    field_validator,
    model_validator,
)

from solvers.net.addresses import MAX_OBJECTS, MAX_SITES
from testbed.scenario.keys.changes import Daily, Flashes, ReleasesSection, ShiftSection
from testbed.scenario.keys.distributions import Sizes
from testbed.scenario.keys.logs import CacheKeySection, SegmentNames
from testbed.scenario.keys.section import Section
from testbed.scenario.keys.values import (
    AUTO,
    Duration,
    DurationOrAuto,
    File,
    PositiveDuration,
    PositiveSize,
    Seconds,
    TimeOfDay,
    TraceColumn,
    count_or_time,
    number,
    whole_number,
)
from testbed.wording import BadKeyError, shown

MAX_REQUESTS = 100_000_000
MAX_PERIODS = 10_000
MAX_PERIOD_REQUESTS = 10_000_000
USERS_A_SITE = 10
Warmup = Annotated[int | Seconds | Literal["auto"], *count_or_time(MAX_REQUESTS)]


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


WORKLOADS: dict[str, type[WorkloadSection]] = {
    "zipf": ZipfWorkload,
    "overlap": OverlapWorkload,
    "sans": SansWorkload,
    "maws": MawsWorkload,
    "rounds": RoundsWorkload,
    "trace": TraceWorkload,
}
