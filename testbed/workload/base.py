"""What every kind of workload gives, and the steps they share."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from solvers.model import Catalogue, Floats, Ints, Requests
from testbed.scenario.model import Scenario
from testbed.scenario.units import format_size

#: Keeps every sum of sizes within a 64-bit integer.
MAX_TOTAL_BYTES = 9 * 10**18


@dataclass(frozen=True, eq=False)
class Workload:
    """`true_demand` is None where the requests are all that is known. Its matrix may be large."""

    catalogue: Catalogue
    requests: Requests
    true_demand: Callable[[], Floats] | None = None
    notes: tuple[str, ...] = ()


def scaled_catalogue(scenario: Scenario, names: Sequence[str], size_bytes: Ints, obj: Ints) -> Catalogue:
    """`obj` is the list of requested objects. Sizes round down, to no less than a byte."""
    exact = size_bytes * scenario.scale
    total_bytes = max(exact.sum(), exact @ np.bincount(obj, minlength=len(exact)))
    if total_bytes > MAX_TOTAL_BYTES:
        raise scenario.error(
            ("workload",),
            f"the objects or the requests come to more than {format_size(MAX_TOTAL_BYTES)}. "
            "Use smaller objects, or a smaller scale.",
        )
    if scenario.scale != 1:
        # The nudge keeps a product such as 100 * 0.29 = 28.999... from losing a byte.
        size_bytes = np.maximum(exact * (1 + 1e-15), 1).astype(np.int64)
    return Catalogue(names, size_bytes, np.full(len(size_bytes), scenario.catalogue.bitrate_bps))


def counted_demand(site: Ints, obj: Ints, shape: tuple[int, int], span_s: float) -> Floats:
    """Requests a second by [site, object]. Requests that all come at one instant count as over a second."""
    demand = np.zeros(shape)
    np.add.at(demand.reshape(-1), site * shape[1] + obj, 1.0)
    demand /= span_s or 1.0
    return demand
