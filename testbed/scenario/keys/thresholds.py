"""The `[checks]` section: how far an emulation may stray and still be valid."""

from typing import Annotated

from pydantic import Field

from testbed.scenario.keys.section import Section
from testbed.scenario.keys.values import PositiveDuration, number

_Share = Annotated[float, number(0, 1)]


class ChecksSection(Section):
    lateness_s: PositiveDuration = Field(default=0.020, alias="max_lateness")
    event_lateness_s: PositiveDuration = Field(default=0.100, alias="max_event_lateness")
    admission_lag_s: PositiveDuration = Field(default=0.050, alias="max_admission_lag")
    delay_s: PositiveDuration = Field(default=0.010, alias="max_added_delay")
    drops: _Share = Field(default=0.001, alias="max_drops")
    byte_gap: _Share = Field(default=0.01, alias="max_byte_gap")
    busy: _Share = Field(default=0.95, alias="max_busy")
    processor_wait: _Share = Field(default=0.15, alias="max_processor_wait")
    dropped_video: _Share = Field(default=0.05, alias="max_dropped_video")
    stolen: _Share = Field(default=0.2, alias="max_stolen")
