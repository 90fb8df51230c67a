"""What every kind of workload gives, and the steps they share."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np
import polars as pl

from nodes.files import FolderCatalogue
from solvers.model import Catalogue, Floats, Ints, Requests
from solvers.planning.demand import TrueDemand
from solvers.viewer.script import Scripts
from solvers.viewer.video import Videos
from testbed.scenario.keys.distributions import Distribution
from testbed.scenario.keys.values import AUTO
from testbed.scenario.model import Scenario
from testbed.units import MAX_RATE_BPS, MAX_SIZE_BYTES, format_size
from testbed.workload.sampling import Stream, uniforms

#: Keeps every sum of sizes within a 64-bit integer.
MAX_TOTAL_BYTES = 9 * 10**18
#: What a player of segments holds, unless the scenario or a log says otherwise.
MAX_BUFFER_S = 25.0
#: The most arrivals that follow the measured ones.
MAX_LATER = 1_000_000


@dataclass(frozen=True)
class Continuation:
    """A synthetic workload's arrivals over so many seconds before time 0, and after its last request.

    They come from so many `sites`, and a longer stretch has all that a shorter one has.
    """

    rate_per_s: float
    sites: int
    earlier: Callable[[float], Requests]
    later: Callable[[float], Requests]
    #: When the measured time begins and ends, if the scenario gives its length.
    span_s: tuple[float, float] | None = None


@dataclass(frozen=True, eq=False)
class Workload:
    """`true_demand` is None where the requests are all that is known."""

    catalogue: Catalogue
    requests: Requests
    true_demand: TrueDemand | None = None
    notes: tuple[str, ...] = ()
    #: If there are any, requests and demand are for their titles.
    videos: Videos | None = None
    #: What each viewer does, if not to play from the start, and the bitrate rule unless the scenario has one.
    scripts: Scripts | None = None
    abr: str = "bola"
    #: By request, what a trace says of it: `watch_s`, `rate_bps`, and the counts that `logged_rates` takes.
    details: pl.DataFrame = field(default_factory=pl.DataFrame)
    continuation: Continuation | None = None
    #: If releases, channels or later requests have added titles to the catalogue: how many it had without.
    own_titles: int | None = None
    #: A log's own time at time 0.
    logged_zero_s: float | None = None

    @property
    def catalogue_bytes(self) -> int:
        """What a capacity in percent is a share of."""
        catalogue, own = self.catalogue, self.own_titles
        if own is not None and catalogue.parts:
            title_of = catalogue.parts.of.title_of
            return int(
                catalogue.size_bytes.sum() - catalogue.size_bytes[: len(title_of)][title_of >= own].sum()
            )
        # The files that are played in ranges are in the catalogue whole as well.
        twice = list(files.ranges) if isinstance(files := catalogue.files, FolderCatalogue) else []
        return int(catalogue.size_bytes[:own].sum() - files.size_bytes[twice].sum())


def cooldown_s(scenario: Scenario, longest_s: float) -> float:
    """For how long there are later arrivals. `longest_s` is what a request takes if nothing holds it up."""
    written_s = scenario.workload.cooldown_s
    return 4 * longest_s + 10 * scenario.scale if written_s == AUTO else written_s * scenario.scale


def scaled_catalogue(scenario: Scenario, names: Sequence[str], size_bytes: Ints, obj: Ints) -> Catalogue:
    """`obj` is the list of requested objects. Sizes round down, to no less than a byte."""
    if scenario.catalogue.duration_s:
        played_bytes = drawn_durations(scenario, len(size_bytes)) * _bitrates(scenario, len(size_bytes)) / 8
        size_bytes = played_bytes.round().clip(1, MAX_SIZE_BYTES).astype(np.int64)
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
    return Catalogue(names, size_bytes, _bitrates(scenario, len(size_bytes)))


def drawn_sizes(scenario: Scenario, objects: int) -> Ints:
    """Before `scale`."""
    written = scenario.catalogue.size_bytes
    if not isinstance(written, Distribution):
        return np.full(objects, written or 1, dtype=np.int64)
    sizes = written.draw(uniforms(scenario.seed, Stream.SIZES, objects))
    return sizes.round().clip(1, MAX_SIZE_BYTES).astype(np.int64)


def drawn_durations(scenario: Scenario, objects: int) -> Floats:
    written = scenario.catalogue.duration_s
    if not isinstance(written, Distribution):
        return np.full(objects, written)
    return written.draw(uniforms(scenario.seed, Stream.DURATIONS, objects))


def _bitrates(scenario: Scenario, objects: int) -> Floats:
    written = scenario.catalogue.bitrate_bps
    if not isinstance(written, Distribution):
        return np.full(objects, written)
    return written.draw(uniforms(scenario.seed, Stream.BITRATES, objects)).clip(1, MAX_RATE_BPS)
