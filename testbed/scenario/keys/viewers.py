"""The keys that describe viewers: their access links, and how long they wait and watch."""

from typing import Annotated, Any, NamedTuple, Self

from pydantic import Field, PlainSerializer, PlainValidator, TypeAdapter, model_validator

from testbed.scenario.keys.distributions import Distribution, Durations, Shares
from testbed.scenario.keys.section import Section
from testbed.scenario.keys.values import Duration, File, Flag, Rate, number
from testbed.wording import BadKeyError

_TIMES: TypeAdapter[Any] = TypeAdapter(Durations)
_SHARES: TypeAdapter[Any] = TypeAdapter(Shares)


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


class AccessSection(Section):
    """None stands for a key that is not set."""

    rate_bps: Rate | None = Field(default=None, alias="rate")
    reverse_rate_bps: Rate | None = Field(default=None, alias="reverse_rate")
    delay_s: Duration | None = Field(default=None, alias="delay")
    loss: Annotated[float, number(0, 0.99)] | None = None
    shared: Flag | None = None
    trace: File | None = None
    columns: tuple[str, ...] | None = None
    start_s: Duration | None = Field(default=None, alias="start")

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.rate_bps and self.trace:
            raise BadKeyError(("trace",), "a trace stands in place of rate. Give one of the two.")
        return self


class ViewersSection(Section):
    access: AccessSection | None = None
    watch: Annotated[Watched, PlainValidator(_read_watch), PlainSerializer(_write_watch)] | None = None
    patience_s: Durations | None = Field(default=None, alias="patience")
    use_upstream_cache: Flag | None = None

    def under(self, own: "ViewersSection | None") -> "ViewersSection":
        """With a site's own keys laid over these. Its rate takes the place of a trace, and the reverse."""
        if own is None:
            return self
        written = {name: value for name, value in own if value is not None}
        if own.access and self.access:
            replaced = (
                dict.fromkeys(("rate_bps", "trace", "columns"))
                if own.access.rate_bps or own.access.trace
                else {}
            )
            own_access = {name: value for name, value in own.access if value is not None}
            written["access"] = self.access.model_copy(update=replaced | own_access)
        return self.model_copy(update=written)
