"""The keys that give each object or viewer a value of its own, and the values that they stand for."""

import math
from abc import abstractmethod
from typing import Annotated, Any, Generic, Self, TypeVar

import numpy as np
from pydantic import PlainSerializer, PlainValidator, TypeAdapter, model_validator

from solvers.model import Floats
from testbed.scenario.keys.section import Section
from testbed.scenario.keys.values import Duration, PositiveDuration, PositiveSize, Rate, number
from testbed.scenario.keys.written import WrittenAs
from testbed.wording import BadKeyError, shown, suggestion

Amount = TypeVar("Amount", bound=float)


class Distribution(Section):
    #: `"lognormal"`, `"pareto"`, `"uniform"`, `"choice"` or `"cycle"`. A plain list is a cycle.
    kind: str

    @abstractmethod
    def draw(self, uniform: Floats) -> Floats:
        """A value for each number from [0, 1)."""


def drawn(written: float | Distribution, uniform: Floats) -> Floats:
    return written.draw(uniform) if isinstance(written, Distribution) else np.full(len(uniform), written)


class Lognormal(Distribution, Generic[Amount]):
    """`sigma` is the standard deviation of the natural logarithm. `min` and `max` truncate."""

    #: A lognormal's mean, before truncation.
    mean: Amount | None = None
    #: Its median, in place of that.
    median: Amount | None = None
    #: The standard deviation of its natural logarithm.
    sigma: Annotated[float, number(1e-6, 10)] = 1.0
    #: Truncates it below.
    min: Amount | None = None
    #: Truncates it above.
    max: Amount | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        centre = self.mean or self.median
        if not centre or (self.mean and self.median):
            raise ValueError("a lognormal needs either mean or median. Give one of the two.")
        if self.min and self.min > centre:
            raise BadKeyError(("min",), "this is above the mean or median. Lower it.")
        if self.max and self.max < centre:
            raise BadKeyError(("max",), "this is below the mean or median. Raise it.")
        return self

    def draw(self, uniform: Floats) -> Floats:
        from scipy.special import ndtr, ndtri  # Slow to import, and most scenarios do without.

        mu = math.log(self.mean) - self.sigma**2 / 2 if self.mean else math.log(self.median or 1)
        low, high = ndtr((np.log([self.min or 1e-300, self.max or math.inf]) - mu) / self.sigma)
        values: Floats = np.exp(mu + self.sigma * ndtri(low + uniform * (high - low)))
        return values


class Pareto(Distribution, Generic[Amount]):
    """The chance of a value above x is (min / x)^shape. `max` truncates."""

    #: A Pareto distribution's least value.
    min: Amount
    #: Truncates it.
    max: Amount | None = None
    #: A share `(min/x)^shape` of its values lie above x.
    shape: Annotated[float, number(0.1, 100)] = 1.2

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not self.min:
            raise BadKeyError(("min",), "0 is not allowed here. Write a larger value.")
        _check_order(self.min, self.max or math.inf)
        return self

    def draw(self, uniform: Floats) -> Floats:
        beyond = (self.min / (self.max or math.inf)) ** self.shape
        values: Floats = self.min * (1 - uniform * (1 - beyond)) ** (-1 / self.shape)
        return values


class Uniform(Distribution, Generic[Amount]):
    #: A uniform distribution's least value.
    min: Amount
    #: Its greatest.
    max: Amount

    @model_validator(mode="after")
    def _check(self) -> Self:
        _check_order(self.min, self.max)
        return self

    def draw(self, uniform: Floats) -> Floats:
        return self.min + uniform * (self.max - self.min)


class Cycle(Distribution, Generic[Amount]):
    """The values in turn. A plain list is short for this."""

    #: What a cycle takes in turn, or a choice at random.
    values: tuple[Amount, ...]

    @model_validator(mode="after")
    def _check_values(self) -> Self:
        if not self.values:
            raise ValueError("the list of values is empty. Give at least one.")
        return self

    def draw(self, uniform: Floats) -> Floats:
        return np.array(self.values, dtype=np.float64)[np.arange(len(uniform)) % len(self.values)]


class Choice(Cycle[Amount], Generic[Amount]):
    #: The relative chance of each.
    weights: tuple[Annotated[float, number(0, 1e12)], ...] | None = None

    @model_validator(mode="after")
    def _check_weights(self) -> Self:
        if self.weights is not None and (len(self.weights) != len(self.values) or not any(self.weights)):
            raise BadKeyError(("weights",), f"give {len(self.values)}, one for each value, and not all 0.")
        return self

    def draw(self, uniform: Floats) -> Floats:
        bounds = np.cumsum(self.weights or np.ones(len(self.values)))
        chosen = np.searchsorted(bounds / bounds[-1], uniform, side="right")
        return np.array(self.values, dtype=np.float64)[chosen]


KINDS: dict[str, Any] = {
    "lognormal": Lognormal,
    "pareto": Pareto,
    "uniform": Uniform,
    "choice": Choice,
    "cycle": Cycle,
}


def _check_order(least: float, most: float) -> None:
    if most < least:
        raise BadKeyError(("max",), "this is below min. Raise it, or swap the two.")


def _reader(amount: Any) -> PlainValidator:
    one, several = TypeAdapter(amount), TypeAdapter(tuple[amount, ...])

    def read(value: object) -> Any:
        if isinstance(value, list):
            several.validate_python(value)  # So that a mistake is reported under the key that was written.
            value = {"kind": "cycle", "values": value}
        if not isinstance(value, dict):
            return one.validate_python(value)
        kind = value.get("kind")
        if not isinstance(kind, str) or kind not in KINDS:
            fault = "missing" if kind is None else f"{shown(kind)} is not a kind of distribution"
            raise BadKeyError(("kind",), f"{fault}. {suggestion(str(kind or ''), KINDS)}")
        return KINDS[kind][amount].model_validate(value)

    return PlainValidator(read)


def _writer(amount: Any) -> PlainSerializer:
    one = TypeAdapter(amount)

    def write(value: object) -> Any:
        if isinstance(value, Distribution):
            return value.model_dump(exclude_none=True)
        return one.dump_python(value)

    return PlainSerializer(write)


def _marks(amount: Any) -> tuple[Any, ...]:
    written = WrittenAs(lambda: (amount, list[amount], *(kind[amount] for kind in KINDS.values())))
    return _reader(amount), _writer(amount), written


Sizes = Annotated[int | Distribution, *_marks(PositiveSize)]
Rates = Annotated[float | Distribution, *_marks(Rate)]
Durations = Annotated[float | Distribution, *_marks(PositiveDuration)]
Delays = Annotated[float | Distribution, *_marks(Duration)]
Shares = Annotated[float | Distribution, *_marks(Annotated[float, number(1e-9, 1)])]
