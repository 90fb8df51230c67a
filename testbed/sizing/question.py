"""What is asked: the range of a key, and the requirements on a summary."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from testbed import units
from testbed.errors import InputError
from testbed.scenario.overrides import Change, split_override
from testbed.sweep.grid import Value
from testbed.sweep.measures import KNOWN, check_measure, measure_of
from testbed.wording import dotted, shown, suggestion

#: Each value that may be tried is about this many times the one before.
STEP = 1.03
#: A range from 0 goes on from this share of its top.
_LEAST_SHARE = 1e-3
_PARSERS: dict[str, Callable[[object], float]] = {
    "B": units.parse_size,
    "bit/s": units.parse_rate,
    "s": units.parse_duration,
}
_FORMATS = {"B": units.format_size, "bit/s": units.format_rate, "s": units.format_duration}
_REQUIREMENT = re.compile(r"\s*([^<>=≤≥]+?)\s*(<=?|>=?|≤|≥)\s*(.+?)\s*")


def written(amount: float | None, unit: str) -> str:
    if amount is None:
        return "none"
    if unit == "%":
        return f"{amount * 100:.4g}%"
    return _FORMATS[unit](amount) if unit in _FORMATS and amount >= 0 else f"{amount:,.4g}"


@dataclass(frozen=True)
class Span:
    """The `amounts` that a key may be given, in rising order."""

    parts: tuple[str, ...]
    unit: str
    amounts: tuple[float, ...]

    @property
    def key(self) -> str:
        return dotted(self.parts)

    def text(self, index: int) -> str:
        return written(self.amounts[index], self.unit)

    def value(self, index: int) -> Value:
        amount = self.amounts[index]
        exact = f"{amount:f}".rstrip("0").rstrip(".") + self.unit.removesuffix("/s")
        return Value(
            self.text(index).replace(" ", ""), Change(self.parts, exact if self.unit else amount, "--vary")
        )


@dataclass(frozen=True)
class Requirement:
    field: str
    is_upper: bool
    limit: float

    @property
    def unit(self) -> str:
        return measure_of(self.field).unit

    @property
    def words(self) -> str:
        words = measure_of(self.field).words
        return words[:1].lower() + words[1:]

    def __str__(self) -> str:
        return f"{self.words} {'at most' if self.is_upper else 'at least'} {written(self.limit, self.unit)}"

    def excess(self, figure: float | None) -> float:
        """How far it is on the wrong side, as a share of the limit. At 0 or less, it is met."""
        if figure is None:
            return math.inf
        return (figure - self.limit if self.is_upper else self.limit - figure) / (abs(self.limit) or 1)


#: Failed requests have no startup and cause no transit, so failing would otherwise meet a requirement.
SERVED = Requirement("availability", is_upper=False, limit=0.99)


def read_span(text: str, catalogue_bytes: Callable[[], float]) -> Span:
    try:
        parts, ends = split_override(text)
        low, high = (each.strip(" \"'") for each in ends.split(".."))
    except ValueError:
        fix = "write a key and a range, such as caches.capacity=1GB..64GB."
        raise InputError(f"--vary {shown(text)}: {fix}") from None
    try:
        (least, low_unit), (most, unit) = (_quantity(each, catalogue_bytes) for each in (low, high))
    except ValueError as error:
        raise InputError(f"--vary {shown(text)}: {error}") from None
    if least and low_unit != unit:
        raise InputError(f"--vary {shown(text)}: give both ends a unit of the same kind, as in 1GB..64GB.")
    if least >= most:
        raise InputError(f"--vary {shown(text)}: the range is empty. Its first end must be below its second.")
    first = least or most * _LEAST_SHARE
    count = math.ceil(math.log(most / first, STEP))
    between = [float(f"{each:.3g}") for each in np.geomspace(first, most, count + 1)[1:-1]]
    amounts = [least, first, *(each for each in between if first < each < most), most]
    is_whole = unit == "B" or (low.isdecimal() and high.isdecimal())
    return Span(parts, unit, tuple(sorted(set(map(round, amounts) if is_whole else amounts))))


def read_requirement(text: str) -> Requirement:
    if not (found := _REQUIREMENT.fullmatch(text)):
        fix = "write a field, <= or >= and a limit, in quotes, such as 'startup_s.p95<=1s'."
        raise InputError(f"--require {shown(text)}: {fix}")
    field, sign, limit = found.groups()
    check_measure(field, "--require")
    try:
        return Requirement(field, sign[0] in "<≤", _limit(limit, measure_of(field).unit))
    except ValueError as error:
        hint = "" if field in KNOWN else f" Or the field is mistyped. {suggestion(field, KNOWN)}"
        raise InputError(f"--require {shown(text)}: {error}{hint}") from None


def _limit(text: str, unit: str) -> float:
    if unit in _PARSERS:
        return _PARSERS[unit](text)
    number = _number(text.removesuffix("%"))
    if number is None:
        raise ValueError(f"{shown(text)} is not a plain number or a share, which this field is.")
    if text.endswith("%"):
        return number / 100
    if unit == "%" and number > 1:
        raise ValueError(f"{shown(text)} has no unit. Write a share as {text}% or {number / 100:g}.")
    return number


def _quantity(text: str, catalogue_bytes: Callable[[], float]) -> tuple[float, str]:
    if (number := _number(text.removesuffix("%"))) is not None:
        if number < 0:
            raise ValueError(f"{shown(text)} is negative.")
        return (number / 100 * catalogue_bytes(), "B") if text.endswith("%") else (number, "")
    suffix = text.lower()
    unit = "bit/s" if re.search("bit|bps|b/s", suffix) else "B" if suffix.endswith("b") else "s"
    if unit == "s" and suffix.lstrip("0123456789. ") not in units.TIME_UNITS:
        raise ValueError(f"{shown(text)} is not a size, a rate or a time, such as 1GB, 50Mbit or 10min.")
    return _PARSERS[unit](text), unit


def _number(text: str) -> float | None:
    return float(text) if re.fullmatch(r"-?\d{0,30}\.?\d{1,30}(e-?\d\d?)?\s*", text) else None
