"""The types of a scenario's values: how each is checked, and how it is written back without loss."""

import datetime
import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Final, Literal, TypeVar

from pydantic import (
    AfterValidator,
    BeforeValidator,
    PlainSerializer,
    PlainValidator,
    TypeAdapter,
    ValidationInfo,
    WithJsonSchema,
)

from solvers.planning.day import DAY_S
from testbed import units
from testbed.scenario.keys.written import Bounded, WrittenAs, quantity
from testbed.wording import shown

Amount = TypeVar("Amount", int, float)

AUTO: Final = "auto"


def number(least: float, most: float) -> BeforeValidator:
    def check(value: object) -> float:
        if isinstance(value, bool) or not isinstance(value, int | float) or not least <= value <= most:
            raise ValueError(_out_of_range(value, f"a number from {least:g} to {most:g}"))
        return float(value)

    return Bounded(check, least=least, most=most)


def whole_number(least: int, most: int) -> BeforeValidator:
    def check(value: object) -> int:
        # TOML reads 1e6 as a float.
        whole = int(value) if isinstance(value, float) and value.is_integer() else value
        if isinstance(whole, bool) or not isinstance(whole, int) or not least <= whole <= most:
            raise ValueError(_out_of_range(value, f"a whole number from {least:,} to {most:,}"))
        return whole

    return Bounded(check, least=least, most=most)


def _out_of_range(value: object, wanted: str) -> str:
    quotes = ", without quotes or a unit" if isinstance(value, str) else ""
    return f"{shown(value)} is not allowed. Write {wanted}{quotes}."


def _text(value: object) -> str:
    if not isinstance(value, str):
        raise ValueError(f"{shown(value)} is not text. Write it in quotes.")
    if not value:
        raise ValueError("the text is empty. Write a name.")
    return value


def _trace_column(value: object) -> str | int:
    if isinstance(value, bool) or not isinstance(value, str | int):
        raise ValueError(
            f"{shown(value)} is not a column. Write its heading in quotes, or its number from 1."
        )
    return value


def _file(value: object, info: ValidationInfo) -> Path:
    """An absolute path, from one that is relative to the scenario."""
    name = _text(value)
    if "\0" in name:
        raise ValueError(f"{shown(name)} is not a file name. Remove the null character.")
    scenario: Path = info.context["path"] if info.context else Path()
    return (scenario.parent / (Path(name).expanduser() if name.startswith("~/") else name)).absolute()


def _above_zero(amount: Amount) -> Amount:
    if not amount:
        raise ValueError("0 is not allowed here. Write a larger value.")
    return amount


def _written(
    parse: Callable[[object], float], readable: Callable[[float], str], base_unit: str
) -> PlainSerializer:
    """The readable form if it reads back as the same amount, and otherwise every digit."""

    def write(amount: float) -> str:
        text = readable(amount).replace(" ", "")
        # Rounding can take an amount past its limit.
        with suppress(ValueError):
            if parse(text) == amount:
                return text
        return f"{amount!r}{base_unit}"

    return PlainSerializer(write)


def read_time_of_day(value: object) -> float:
    """In seconds after midnight. TOML has a type for one that is written without quotes."""
    text = value.isoformat("seconds") if isinstance(value, datetime.time) else value
    found = isinstance(text, str) and re.fullmatch(r"\s*(\d\d?):([0-5]\d)(?::([0-5]\d))?\s*", text)
    if not found or (time_s := int(found[1]) * 3600 + int(found[2]) * 60 + int(found[3] or 0)) > DAY_S:
        raise ValueError(f'{shown(value)} is not a time of day. Write it on a 24-hour clock, as "18:00".')
    return time_s % DAY_S


def write_time_of_day(time_s: float) -> str:
    minutes, seconds = divmod(round(time_s), 60)
    return f"{minutes // 60 % 24:02}:{minutes % 60:02}" + f":{seconds:02}" * bool(seconds)


def read_hours(value: object) -> tuple[float, float]:
    """They may pass midnight."""
    ends = re.split("[-\u2013]", value) if isinstance(value, str) else []
    if len(ends) != 2:
        raise ValueError(f'{shown(value)} is not two times of day. Write them as "02:00-06:00".')
    start_s, end_s = map(read_time_of_day, ends)
    if start_s == end_s and "24" not in ends[1][:3]:
        raise ValueError(f'{shown(value)} ends when it begins. For the whole day, write "00:00-24:00".')
    return start_s, end_s


def _write_hours(hours_s: tuple[float, float]) -> str:
    return f"{write_time_of_day(hours_s[0])}-{write_time_of_day(hours_s[1]) if hours_s[1] else '24:00'}"


def _flag(value: object) -> bool:
    if not isinstance(value, bool):
        raise ValueError(f"{shown(value)} is not allowed. Write true or false, without quotes.")
    return value


@dataclass(frozen=True)
class Percent:
    """Of the catalogue's bytes."""

    amount: float


@dataclass(frozen=True)
class Seconds:
    """Where a count may stand instead."""

    amount: float


def read_storage(value: object) -> int | Percent:
    if not (isinstance(value, str) and value.rstrip().endswith("%")):
        return units.parse_size(value)
    with suppress(ValueError):
        if 0 <= (amount := float(value.rstrip()[:-1])) <= 1e6:
            return Percent(amount) if amount else 0
    raise ValueError(f'{shown(value)} is not a share of the catalogue. Write it as "5%".')


def _write_storage(value: int | Percent) -> Any:
    return f"{value.amount:.15g}%" if isinstance(value, Percent) else TypeAdapter(Size).dump_python(value)


def _time_or_auto(value: object) -> float | str:
    return AUTO if value == AUTO else units.parse_duration(value)


def _write_time_or_auto(value: float | str) -> Any:
    return value if isinstance(value, str) else TypeAdapter(Duration).dump_python(value)


def count_or_time(most: int) -> Any:
    """Or "auto"."""
    count = TypeAdapter(Annotated[int, whole_number(0, most)])

    def read(value: object) -> int | Seconds | str:
        if value == AUTO:
            return AUTO
        is_time = isinstance(value, str) and not value.strip().isdecimal()
        return Seconds(units.parse_duration(value)) if is_time else count.validate_python(value)

    def write(value: int | Seconds | str) -> Any:
        return TypeAdapter(Duration).dump_python(value.amount) if isinstance(value, Seconds) else value

    written = WrittenAs(lambda: (Annotated[int, whole_number(0, most)], Duration, Literal["auto"]))
    return PlainValidator(read), PlainSerializer(write), written


Flag = Annotated[bool, BeforeValidator(_flag)]
Text = Annotated[str, BeforeValidator(_text)]
TraceColumn = Annotated[str | int, BeforeValidator(_trace_column)]
File = Annotated[Path, BeforeValidator(_file), PlainSerializer(str, return_type=str)]
Size = Annotated[
    int,
    BeforeValidator(units.parse_size),
    _written(units.parse_size, units.format_size, "B"),
    quantity(units.SIZE_UNITS, "20MB"),
]
Rate = Annotated[
    float,
    BeforeValidator(units.parse_rate),
    _written(units.parse_rate, units.format_rate, "bit/s"),
    quantity(units.RATE_UNITS, "5Mbit", may_be_zero=False),
]
Duration = Annotated[
    float,
    BeforeValidator(units.parse_duration),
    _written(units.parse_duration, units.format_duration, "s"),
    quantity(units.TIME_UNITS, "30s"),
]
PositiveSize = Annotated[Size, AfterValidator(_above_zero)]
PositiveDuration = Annotated[Duration, AfterValidator(_above_zero)]
DurationOrAuto = Annotated[
    Duration | Literal["auto"],
    PlainValidator(_time_or_auto),
    PlainSerializer(_write_time_or_auto),
    WrittenAs(lambda: (Duration, Literal["auto"])),
]
TimeOfDay = Annotated[
    float,
    PlainValidator(read_time_of_day),
    PlainSerializer(write_time_of_day),
    WithJsonSchema({"type": "string", "pattern": r"^\s*[0-9]{1,2}(:[0-5][0-9]){1,2}\s*$"}),
]
Hours = Annotated[
    tuple[float, float],
    PlainValidator(read_hours),
    PlainSerializer(_write_hours),
    WithJsonSchema({"type": "string", "examples": ["02:00-06:00"]}),
]
Storage = Annotated[
    int | Percent,
    PlainValidator(read_storage),
    PlainSerializer(_write_storage),
    WrittenAs(lambda: (Size, Annotated[str, quantity(["%"], "5%")])),
]
