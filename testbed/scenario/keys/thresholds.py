"""The `[checks]` section: how far an emulation may stray and still be valid."""

from typing import Annotated

from pydantic import Field

from testbed.scenario.keys.section import Section
from testbed.scenario.keys.values import PositiveDuration, number

_Share = Annotated[float, number(0, 1)]


class ChecksSection(Section):
    #: For `lateness`: how late the load generator may send, at the 99th percentile.
    lateness_s: PositiveDuration = Field(default=0.020, alias="max_lateness")
    #: For `events`: how late an event may begin.
    event_lateness_s: PositiveDuration = Field(default=0.100, alias="max_event_lateness")
    #: For `admission`: what the controller may add, on average, to a stream that waits.
    admission_lag_s: PositiveDuration = Field(default=0.050, alias="max_admission_lag")
    #: For `delay`: what a switch may add at the 95th percentile, and the delay line on average.
    delay_s: PositiveDuration = Field(default=0.010, alias="max_added_delay")
    #: For `drops`: the share of frames that may be dropped outside the shapers.
    drops: _Share = Field(default=0.001, alias="max_drops")
    #: For `bytes` and `counters`: the share by which two counts of the same bytes may differ.
    byte_gap: _Share = Field(default=0.01, alias="max_byte_gap")
    #: For `processor`: the share of processor time that may be in use over any 3 s.
    busy: _Share = Field(default=0.95, alias="max_busy")
    #: For `scheduling`: the share of the median or p95 startup that waiting behind other programs may account
    #: for.
    processor_wait: _Share = Field(default=0.15, alias="max_processor_wait")
    #: For `browser`: the share of video frames that it may drop.
    dropped_video: _Share = Field(default=0.05, alias="max_dropped_video")
    #: For `stolen`: the share of processor time that a hypervisor may take.
    stolen: _Share = Field(default=0.2, alias="max_stolen")
