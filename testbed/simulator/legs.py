"""A cache's fetch as the simulator carries it, and the requests that follow it."""

import math
from typing import TYPE_CHECKING

from solvers.cache.commands import Fetch
from solvers.cache.core import Cache
from testbed.netsim.interface import NONE
from testbed.netsim.viewer import Miss

if TYPE_CHECKING:
    from testbed.simulator.fetches import Fetches


class Follower(Miss):
    """A request that a cache answers from a fetch, its `feeder`. It `is_coalesced` if that was another's."""

    def __init__(self) -> None:
        self.feeder: Leg | None = None
        self.is_coalesced = False

    def begin(self, feeder: "Leg", now_s: float) -> None:
        """The feeder has found its source."""

    def change_source(self, source: int) -> None:
        """The first one sent nothing."""

    def fail(self, is_rejected: bool, now_s: float) -> None:
        """The feeder has given up."""


class Leg(Follower):
    """From the `sender` into `site`. The `source` held the first bytes. `left_bytes` are yet to be counted.

    If the sender is a relay, the leg follows that one's own. The `child` is the one that this was begun for.
    """

    def __init__(self, fetches: "Fetches", core: Cache, fetch: Fetch, now_s: float) -> None:
        super().__init__()
        self.core, self.fetch, self.site, self.began_s = core, fetch, core.site, now_s
        self.is_measured = fetch.asker.purpose == "measured"
        #: Whether the measured time lasts until it is over.
        self.is_awaited = fetch.asker.purpose != "warmup"
        self.size_bytes = self.left_bytes = len(fetch.part)
        self.sender = self.source = self.transfer = NONE
        self.is_open = self.is_paused = self.is_over = False
        #: Whether it only carries the request of a viewer who has failed over, past the site's own daemon.
        self.is_relayed = False
        self.followers: list[Follower] = []
        self.child: Leg | None = None
        #: The sites that the miss has passed so far.
        self.way = [core.site]
        self.first_s = math.nan
        #: Where it had to ask for room: when it got that, when its viewers may start, and the links it
        #: crosses.
        self.admitted_s = self.playable_s = -math.inf
        self.hops = 0.0
        self._fetches = fetches

    @property
    def is_flowing(self) -> bool:
        return self.transfer != NONE and not self.is_paused

    def take_after_feeder(self) -> None:
        """As it opens."""
        self.is_open, self.source = True, self.sender
        if (feeder := self.feeder) is not None:
            self.source, self.is_coalesced = feeder.source, self.is_coalesced or feeder.is_coalesced
            self.hops += feeder.hops

    def change_source(self, source: int) -> None:
        self.source = source
        for follower in self.followers:
            follower.change_source(source)

    def on(self, event: int, now_s: float, first_s: float) -> None:
        self._fetches.on_transfer(self, event, now_s, first_s)

    def begin(self, feeder: "Leg", now_s: float) -> None:
        if not self.is_flowing and not self.is_over and (self.is_paused or not self.is_open):
            self._fetches.open(self, now_s)

    def fail(self, is_rejected: bool, now_s: float) -> None:
        self._fetches.refuse(self, is_rejected)
