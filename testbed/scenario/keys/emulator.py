"""The keys that let one machine emulate a scenario of real size."""

from typing import Annotated, Any, Final, Literal, Self

from pydantic import Field, PlainSerializer, PlainValidator, TypeAdapter, model_validator

from testbed.scenario.keys.section import Section
from testbed.scenario.keys.values import Duration, PositiveDuration, Text, number, whole_number
from testbed.scenario.keys.written import WrittenAs
from testbed.wording import BadKeyError, shown

MAX_SLOWDOWN = 1000
BUSIEST: Final = "busiest"
_TIME: TypeAdapter[float] = TypeAdapter(Duration)
_Factor = Annotated[float, number(1, MAX_SLOWDOWN)]


def _slowdown(value: object) -> float | str:
    if isinstance(value, str) and value != "auto":
        raise ValueError(f'{shown(value)} is not allowed. Write "auto", or a number without quotes.')
    return value if isinstance(value, str) else TypeAdapter(_Factor).validate_python(value)


def _read_place(value: object) -> Any:
    if isinstance(value, str) and value != BUSIEST and value[:1].isalpha():
        raise ValueError(f'{shown(value)} is not allowed. Write "busiest", or a time such as "20h".')
    return value if value == BUSIEST else _TIME.validate_python(value)


def _write_place(value: Any) -> Any:
    return value if value == BUSIEST else _TIME.dump_python(value)


_Place = Annotated[
    Duration | Literal["busiest"],
    PlainValidator(_read_place),
    PlainSerializer(_write_place),
    WrittenAs(lambda: (Duration, Literal["busiest"])),
]
_Slowdown = Annotated[
    _Factor | Literal["auto"], PlainValidator(_slowdown), WrittenAs(lambda: (_Factor, Literal["auto"]))
]


class EmulatorSection(Section):
    #: Run this many times slower than the scenario's time, or `"auto"`.
    slowdown: _Slowdown = 1.0
    #: Whether the warm-up is replayed, or the caches start as simulating it leaves them. That is the default
    #: with a window or an automatic warm-up.
    warmup: Literal["replayed", "simulated"] | None = None
    #: Measure only this much of the scenario's time.
    window_s: PositiveDuration | None = Field(default=None, alias="window")
    #: How many windows, one in each equal part of the measured time.
    windows: Annotated[int, whole_number(1, 1000)] = 1
    #: When the window begins: a time, or `"busiest"`. The default is in the middle.
    window_at: _Place | None = None
    #: Links whose frames are written to pcap files, as for `--capture`.
    capture: tuple[Text, ...] | None = None

    @property
    def starts_warm(self) -> bool:
        return self.warmup == "simulated" or self.window_s is not None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.windows > 1 and isinstance(self.window_at, float):
            raise BadKeyError(("window_at",), 'several windows cannot begin at one time. Write "busiest".')
        if (self.windows > 1 or self.window_at is not None) and not self.window_s:
            raise BadKeyError(("window",), 'missing. Say how long each window is, such as window = "60s".')
        if self.window_s and self.warmup == "replayed":
            raise BadKeyError(
                ("warmup",), 'a window starts from a simulation. Write "simulated", or remove this key.'
            )
        return self
