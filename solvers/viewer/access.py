"""The link between a viewer and the site's cache. Rates count whole frames, as those of other links do."""

import math
from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise

import numpy as np

from solvers.model import Floats
from solvers.net.frames import FRAME_BYTES, burst_bytes

ACCESS_BUCKET = "q-access"
#: A shaper that is told 0 goes into debt for a frame, and does not notice when its rate returns.
SLOWEST_BPS = 24_000.0
#: How late a shaper may follow a trace out of a slow step.
_PRECISION_S = 0.03


class RateTrace:
    """A rate that changes in steps, and starts again at its end."""

    def __init__(self, lengths_s: Sequence[float], rates_bps: Sequence[float]) -> None:
        self.starts_s = list(accumulate(lengths_s, initial=0.0))
        self.rates_bps = list(rates_bps)
        steps = zip(pairwise(self.starts_s), rates_bps, strict=True)
        self.length_s, self.fastest_bps = self.starts_s[-1], max(self.rates_bps)
        self.mean_bps = math.fsum((end - start) * rate for (start, end), rate in steps) / self.length_s

    def step_at(self, time_s: float) -> tuple[float, float]:
        """The rate then, and until when it holds."""
        loops, within_s = divmod(time_s, self.length_s)
        step = bisect_right(self.starts_s, within_s) - 1
        return self.rates_bps[step], loops * self.length_s + self.starts_s[step + 1]

    def shaped_at(self, time_s: float) -> tuple[float, float]:
        """The same for a shaper, which charges all of a frame at the rate of the moment when it begins.

        Toward the end of a slow step, that must be the mean over the time that the frame would take.
        """
        rate_bps, until_s = self.step_at(time_s)
        if (frame_s := 8 * FRAME_BYTES / rate_bps) <= _PRECISION_S:
            return rate_bps, until_s
        if time_s + frame_s + _PRECISION_S < until_s:
            return rate_bps, until_s - frame_s
        end_s, left_bits, next_s = time_s, 8.0 * FRAME_BYTES, until_s
        while left_bits > rate_bps * (next_s - end_s):
            end_s, left_bits = next_s, left_bits - rate_bps * (next_s - end_s)
            rate_bps, next_s = self.step_at(end_s + 1e-6)
        return 8 * FRAME_BYTES / (end_s + left_bits / rate_bps - time_s), min(until_s, time_s + _PRECISION_S)

    def means_bps(self, starts_s: Floats, lengths_s: Floats) -> Floats:
        bits = np.append(0.0, np.cumsum(np.diff(self.starts_s) * self.rates_bps))
        loops, within_s = np.divmod([starts_s, starts_s + lengths_s], self.length_s)
        before, after = loops * bits[-1] + np.interp(within_s, self.starts_s, bits)
        means_bps: Floats = (after - before) / lengths_s
        return means_bps


@dataclass(frozen=True, eq=False)
class AccessLink:
    """With `traces`, `rate_bps` is their mean.

    With `shared`, a site has one such link, and otherwise each session.
    """

    rate_bps: float
    reverse_rate_bps: float
    delay_s: float = 0.0
    loss: float = 0.0
    shared: bool = False
    traces: Sequence[RateTrace] = ()


#: What the simulator takes for a viewer with no access link, who is on the cache's own machine.
LOOPBACK = AccessLink(5e9, math.inf)


def shaper_class(slot: int, rate_bps: float, slowdown: float, device: str = ACCESS_BUCKET) -> str:
    """The arguments with which tc sets a slot's rate."""
    burst = min(burst_bytes(rate_bps), 2**31 - 1)
    rates = f"rate {max(rate_bps / slowdown, 8):.0f}bit burst {burst} cburst {burst} quantum {FRAME_BYTES}"
    return f"dev {device} parent 2: classid 2:{slot + 1:x} htb {rates}"
