"""The keys of `[[events]]`."""

from typing import Self

from pydantic import Field, model_validator

from solvers.net.events import Kind
from testbed.scenario.keys.section import Section
from testbed.scenario.keys.values import Duration, Rate, Text
from testbed.wording import BadKeyError

MAX_EVENTS = 1000

_ENDS = ("from", "to")
_RATES = ("rate", "reverse_rate")
_NEEDS: dict[Kind, tuple[str, ...]] = {
    "kill-cache": ("site",),
    "restart-cache": ("site",),
    "cut-link": _ENDS,
    "restore-link": _ENDS,
    "set-rate": _ENDS,
}


class EventSection(Section):
    #: When it happens. Events of one time happen as written.
    at_s: Duration = Field(alias="at")
    #: What happens.
    kind: Kind
    #: The cache that is killed or restarted.
    site: Text | None = None
    #: One end of the link that is cut, restored or changed.
    tail: Text | None = Field(default=None, alias="from")
    #: The other end.
    head: Text | None = Field(default=None, alias="to")
    #: The new rate forwards.
    rate_bps: Rate | None = Field(default=None, alias="rate")
    #: The new rate backwards.
    reverse_rate_bps: Rate | None = Field(default=None, alias="reverse_rate")

    @property
    def names(self) -> dict[str, str]:
        """The sites that it names, by key."""
        written = {"site": self.site, "from": self.tail, "to": self.head}
        return {key: name for key, name in written.items() if name is not None}

    @model_validator(mode="after")
    def _check(self) -> Self:
        rates = [
            key for key, rate in zip(_RATES, (self.rate_bps, self.reverse_rate_bps), strict=True) if rate
        ]
        needed = _NEEDS.get(self.kind, ())
        for key in needed:
            if key not in self.names:
                raise BadKeyError(
                    (key,), f"missing. {self.kind} needs {' and '.join(needed)}: name the site."
                )
        for key in (*self.names, *(() if self.kind == "set-rate" else rates)):
            if key not in needed:
                raise BadKeyError((key,), f"{self.kind} does not take this key. Remove it.")
        if self.kind == "set-rate" and not rates:
            raise BadKeyError(("rate",), 'missing. Add it, such as rate = "2Mbit", or add reverse_rate.')
        return self
