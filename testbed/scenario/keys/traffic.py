"""The keys of `[[traffic]]`."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from testbed.scenario.keys.section import Section
from testbed.scenario.keys.values import Duration, Rate, Text, whole_number
from testbed.wording import BadKeyError

MAX_TRAFFIC, MAX_FLOWS = 1000, 1000


class TrafficSection(Section):
    #: The site that sends.
    source: Text = Field(alias="from")
    #: The site that receives.
    site: Text = Field(alias="to")
    #: A steady rate of UDP, which slows down for nothing.
    rate_bps: Rate | None = Field(default=None, alias="rate")
    #: Or so many TCP flows, each of which takes what it can.
    flows: Annotated[int, whole_number(1, MAX_FLOWS)] | None = None
    #: When it begins.
    start_s: Duration | None = Field(default=None, alias="start")
    #: When it stops.
    end_s: Duration | None = Field(default=None, alias="end")

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.rate_bps and self.flows:
            raise BadKeyError(("flows",), "greedy flows have no rate. Remove one of the two.")
        if not (self.rate_bps or self.flows):
            raise BadKeyError(("rate",), 'missing. Add it, such as rate = "40Mbit", or add flows = 4.')
        if self.source == self.site:
            raise BadKeyError(("to",), "it is the site that the traffic comes from. Change one end.")
        if self.end_s is not None and self.end_s <= (self.start_s or 0):
            raise BadKeyError(("end",), "it is not after the start. Write a later time, or remove it.")
        return self
