"""The keys of `[[events]]`."""

from typing import Literal, Self

from pydantic import Field, model_validator

from testbed.scenario.section import Section
from testbed.scenario.values import Duration, Rate, Text
from testbed.scenario.wording import BadKeyError

MAX_EVENTS = 1000


class SetRateEvent(Section):
    """A direction whose rate is not given keeps the one it has."""

    at_s: Duration = Field(alias="at")
    kind: Literal["set-rate"]
    tail: Text = Field(alias="from")
    head: Text = Field(alias="to")
    rate_bps: Rate | None = Field(default=None, alias="rate")
    reverse_rate_bps: Rate | None = Field(default=None, alias="reverse_rate")

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not (self.rate_bps or self.reverse_rate_bps):
            raise BadKeyError(("rate",), 'missing. Add it, such as rate = "2Mbit", or add reverse_rate.')
        return self
