"""The new titles of a run. They follow the catalogue's own, oldest first."""

import math

import numpy as np

from solvers.model import Requests
from solvers.net.addresses import MAX_OBJECTS
from solvers.planning.day import Day
from solvers.planning.releases import Releases
from testbed.scenario.keys.changes import ReleasesSection
from testbed.scenario.model import Scenario
from testbed.workload.sampling import EARLIER, Stream, uniforms

MAX_RELEASES = 1_000_000
#: The run begins with what was released over this many half-lives. All before would take under 1%.
_HALF_LIVES = 7


def draw_releases(
    scenario: Scenario, section: ReleasesSection | None, requests: Requests, day: Day, objects: int
) -> Releases | None:
    """They come at even intervals, one of them at time 0, and take their share of the measured time."""
    if section is None or not section.share:
        return None
    from scipy.special import ndtri

    every_s, end_s = section.every_s * scenario.scale, float(requests.time_s[-1])
    before, after = math.ceil(_HALF_LIVES * section.half_life_s / section.every_s), int(end_s // every_s) + 1
    if before + after > (most := min(MAX_RELEASES, MAX_OBJECTS - objects)):
        raise scenario.error(
            ("workload", "releases", "every"),
            f"with those of {_HALF_LIVES} half-lives before the run, there would be {before + after:,} new "
            f"titles, and at most {most:,} are allowed. Lengthen it.",
        )
    seed, stream = scenario.seed, Stream.RELEASE_SIZES
    draws = np.append(uniforms(seed, stream, before, EARLIER)[::-1], uniforms(seed, stream, after))
    times_s, half_life_s = (
        np.arange(-before, after, dtype=np.float64) * every_s,
        section.half_life_s * scenario.scale,
    )
    releases = Releases(times_s, section.sigma * ndtri(draws.clip(1e-12)), half_life_s, day)
    return releases.taking(section.share, requests.measured_from_s, end_s)
