"""What a simulation hands to an emulation that goes on from the same moment."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from solvers.cache.contents import CacheState
from solvers.planning.epochs import Seen
from solvers.planning.follower import PlanFollower


@dataclass(frozen=True, eq=False)
class WarmStart:
    """`caches` go by site. `seen` are the requests since the `follower`'s last plan.

    The `sessions` are those in mid-play, packed, by their index.
    """

    at_s: float
    caches: Mapping[int, CacheState]
    follower: PlanFollower | None
    seen: Seen | None
    placement_bytes: int
    sessions: Mapping[int, bytes] = field(default_factory=dict)
