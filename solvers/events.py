"""Things that happen to the network during a run, at times counted from its start."""

from dataclasses import dataclass


@dataclass(frozen=True, eq=False)
class SetRates:
    """New rates for directed links, by their index."""

    at_s: float
    rates_bps: dict[int, float]
