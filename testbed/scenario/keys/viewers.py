"""The keys that describe viewers: their access links and players, and how they watch."""

from collections.abc import Mapping
from typing import Annotated, Any, NamedTuple, Self, TypeVar

from pydantic import Field, PlainSerializer, PlainValidator, TypeAdapter, model_validator

from testbed.scenario.keys.distributions import Delays, Distribution, Durations, Rates, Shares
from testbed.scenario.keys.section import Section
from testbed.scenario.keys.values import Duration, File, Flag, PositiveDuration, Rate, Text, number
from testbed.scenario.keys.written import WrittenAs
from testbed.wording import BadKeyError

#: The class of the sessions that no written class takes.
DEFAULT_CLASS = "default"
MAX_CLASSES = 100

_TIMES: TypeAdapter[Any] = TypeAdapter(Durations)
_SHARES: TypeAdapter[Any] = TypeAdapter(Shares)
Keys = TypeVar("Keys", bound=Section)


class Watched(NamedTuple):
    """Seconds, or else a share of the object."""

    is_time: bool
    amount: float | Distribution


def _has_unit(value: object) -> bool:
    if isinstance(value, dict):
        return any(_has_unit(each) for key, each in value.items() if key != "kind")
    return any(map(_has_unit, value)) if isinstance(value, list) else isinstance(value, str)


def _read_watch(value: object) -> Watched:
    return Watched(is_time := _has_unit(value), (_TIMES if is_time else _SHARES).validate_python(value))


def _write_watch(watched: Watched) -> Any:
    return (_TIMES if watched.is_time else _SHARES).dump_python(watched.amount)


_Watch = Annotated[
    Watched,
    PlainValidator(_read_watch),
    PlainSerializer(_write_watch),
    WrittenAs(lambda: (Shares, Durations)),
]


class AccessSection(Section):
    """None stands for a key that is not set."""

    #: Toward the viewer, or a distribution that is drawn for each link.
    rate_bps: Rates | None = Field(default=None, alias="rate")
    #: From the viewer. The default is `rate`, or a trace's mean.
    reverse_rate_bps: Rates | None = Field(default=None, alias="reverse_rate")
    #: One way, or a distribution.
    delay_s: Delays | None = Field(default=None, alias="delay")
    #: The share of packets lost in each direction.
    loss: Annotated[float, number(0, 0.99)] | None = None
    #: Whether a site's viewers share one link, as in a cell.
    shared: Flag | None = None
    #: Bandwidth traces in place of `rate`: a file, a folder or a pattern. Each link gets one at random.
    trace: File | None = None
    #: A heading for the traces, such as `["time_ms", "rate_kbps"]`. `""` passes over a column.
    columns: tuple[str, ...] | None = None
    #: Where in its trace a link starts. By default it is random.
    start_s: Duration | None = Field(default=None, alias="start")

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.rate_bps and self.trace:
            raise BadKeyError(("trace",), "a trace stands in place of rate. Give one of the two.")
        return self


class ClassPlayerSection(Section):
    #: As `player.buffer`.
    buffer_s: Duration | None = Field(default=None, alias="buffer")
    #: As `player.abr`.
    abr: Text | None = None
    #: As `player.max_buffer`.
    max_buffer_s: PositiveDuration | None = Field(default=None, alias="max_buffer")
    #: As `player.max_bitrate`.
    max_bitrate_bps: Rate | None = Field(default=None, alias="max_bitrate")


class Habits(Section):
    """What `[viewers]`, a site and a class may each set."""

    #: The link between a viewer and the site's cache.
    access: AccessSection | None = None
    #: How much a viewer watches: a share of the title or a time, or a distribution of either. The default is
    #: all.
    watch: _Watch | None = None
    #: A viewer leaves if playback has not started by then.
    patience_s: Durations | None = Field(default=None, alias="patience")
    #: The share of the sessions that begin in mid-title.
    resume: Annotated[float, number(0, 1)] | None = None
    #: The mean time watched between seeks. 0 is never.
    seek_s: Duration | None = Field(default=None, alias="seek")
    #: With no answer for this long, go on to the next cache toward the origin. The default is 0, for never,
    #: or 2 s with `use_upstream_cache`.
    failover_s: Duration | None = Field(default=None, alias="failover")

    @model_validator(mode="after")
    def _check_seek(self) -> Self:
        if 0 < (self.seek_s or 0) < 0.1:
            raise BadKeyError(("seek",), 'no viewer seeks so often. Write "0.1s" or more, or 0 for never.')
        return self


class ClassSection(Habits):
    #: Its share of the sessions. The rest are the class `default`.
    share: Annotated[float, number(0, 1)] | None = None
    #: Its own `buffer`, `abr`, `max_buffer` and `max_bitrate`.
    player: ClassPlayerSection | None = None


class ViewersSection(Habits):
    #: At a site without a cache, use the first on the way to the origin. Its hits count as a peer's.
    use_upstream_cache: Flag | None = None
    #: Kinds of viewer, by name. Each overrides these keys for a share of the sessions.
    classes: Mapping[Text, ClassSection] | None = None

    def by_class(self) -> dict[str, ClassSection]:
        """Each with these keys beneath its own. What their shares leave is the default class."""
        shared = ClassSection.model_construct(**{name: getattr(self, name) for name in Habits.model_fields})
        classes = {name: laid_over(shared, own) for name, own in (self.classes or {}).items()}
        if (rest := 1 - sum(each.share or 0 for each in classes.values())) > 1e-6:
            own = classes.get(DEFAULT_CLASS, shared)
            classes[DEFAULT_CLASS] = own.model_copy(update={"share": (own.share or 0) + rest})
        return classes


def laid_over(base: Keys, own: Section | None) -> Keys:
    """Table by table. A link's rate takes the place of a trace, and the reverse."""
    written = {name: value for name, value in own or () if value is not None}
    if isinstance(own, AccessSection) and (own.rate_bps or own.trace):
        written = dict.fromkeys(("rate_bps", "trace", "columns")) | written
    for name, value in written.items():
        below = getattr(base, name)
        if below and isinstance(value, Section) and not isinstance(value, Distribution):
            written[name] = laid_over(below, value)
        elif below and isinstance(value, dict):
            written[name] = below | {
                key: laid_over(below.get(key, each), each) for key, each in value.items()
            }
    return base.model_copy(update=written)
