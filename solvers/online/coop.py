"""Rand-Coop and Cont-Coop, from section C of Ghandeharizadeh and Shayandeh.

The paper is "Cooperative Caching Techniques for Continuous Media in Wireless Home Networks".

What they do:

A miss goes to the nearest device that has the clip, or else to the base. A cache that needs room first gives
up clips that another device holds too. Under `cont-coop`, one device, the core, ignores the others, and so
comes to hold the popular clips.

The core is the device that spreads paths most evenly over the links (Fig. 2). Every device votes, and votes
again when a `set-rate` event changes a link. `details.core` in the summary is the last core, and
`details.elections` lists each election's time, votes and deviations. An election needs sites^2 x directed
links to be at most 200 million.

Our readings:

- The prose weighs a link by bandwidth / L_max, and Fig. 2 by the inverse. We take: Fig. 2. Because: Slow
  links must weigh more.
- The direction of Fig. 2's paths, and which links enter the deviation. We take: The direction of the data;
  all directed links, unused ones too. Because: That picks the paper's cores.
- Replicas leave in descending f/S. We take: Ascending. Because: Descending throws out the popular clips, and
  halves the local hit rate.
- How f is estimated. We take: The device's own viewers' requests since the start. Serving a clip does not
  count. Because: A device's own references dictate its cache.
- Whether the core obeys 1-Copy. We take: It does not. Because: It does not coordinate.
- Whether the base is a candidate for a clip that a device holds. We take: It is, after the devices. Because:
  Admission is to minimise latency.
- What a device knows when it votes. We take: The whole current network. Among equally good cores it votes for
  the nearest. Because: Control traffic is off the shaped links.
- A Shared-BW radio's rate. We take: That of the device's fastest outgoing link. Because: The example in
  section D.
- The largest clip is 3.5 GB. We take: 3.6 GB. Because: Two hours at 4 Mbit/s.

The paper's latency is the wait for admission alone. That is `wait_s` in our results; `startup_s` adds the
time to fill the player's buffer.
"""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

from solvers.cache.holders import Holders
from solvers.eviction.base import EvictionPolicy
from solvers.model import Catalogue
from solvers.net.network import Network
from solvers.online.core_election import TieBreak, ballots, deviations, winner
from solvers.online.group import GroupStrategy
from solvers.strategy import NotApplicableError, Room

#: An election takes time in proportion to the square of the sites, times the links.
MAX_ELECTION_WORK = 200_000_000


@dataclass(frozen=True)
class ReplicasFirst(Room):
    """`replicas` are the cache's files that another cache holds too."""

    replicas: Collection[int]
    descending: bool = False
    declines: bool = False

    def victims(self, policy: EvictionPolicy, size_bytes: int) -> list[int] | None:
        if size_bytes > policy.capacity_bytes or self.declines:
            return None
        lacking_bytes = policy.used_bytes + size_bytes - policy.capacity_bytes
        victims: list[int] = []
        if lacking_bytes > 0 and self.replicas:
            held = (key for key in policy.sizes if key in self.replicas)
            for key in sorted(held, key=policy.worth, reverse=self.descending):
                victims.append(key)
                if (lacking_bytes := lacking_bytes - policy.sizes[key]) <= 0:
                    break
        return victims


@dataclass
class RandCoop(GroupStrategy):
    """Every cache gives up its replicas first, so that together they behave as one."""

    eviction: str = "dynsimple"
    #: A device keeps whatever it plays (T-Copy), or only what no other has (1-Copy).
    copy: Literal["transient", "one"] = "transient"
    #: The order of worth in which replicas leave. The paper prints `"descending"`.
    replica_order: Literal["ascending", "descending"] = "ascending"

    def prepare(self, network: Network, catalogue: Catalogue) -> None:
        super().prepare(network, catalogue)
        self._hops: dict[tuple[int, int], int] = {}

    def source(self, site: int, obj: int, holders: Collection[int]) -> int:
        return self.candidates(site, obj, holders)[0]

    def candidates(self, site: int, obj: int, holders: Collection[int]) -> Sequence[int]:
        """The holders, nearest first, and then the base station."""
        for holder in holders:
            if (site, holder) not in self._hops:
                self._hops[site, holder] = self.network.hops(holder, site)
        return [*sorted(holders, key=lambda holder: (self._hops[site, holder], holder)), self.network.origin]

    def coordinates(self, site: int) -> bool:
        """If not, the cache acts as if it were alone."""
        return True

    def room(self, holders: Holders, site: int, key: int) -> Room | None:
        if not self.coordinates(site):
            return None
        declines = self.copy == "one" and bool(holders.of(key) - {site})
        return ReplicasFirst(holders.replicas_at(site), self.replica_order == "descending", declines)


@dataclass
class ContCoop(RandCoop):
    """As Rand-Coop, but for one core, which ignores the others and so comes to hold the popular clips."""

    #: The name of the core, in place of an election.
    core: str | int | None = None
    #: What first settles a tied vote for the core.
    tie_break: TieBreak = "neighbours"

    def prepare(self, network: Network, catalogue: Catalogue) -> None:
        super().prepare(network, catalogue)
        self._elections: list[dict[str, object]] = []
        caches = {network.sites[site].name: site for site in network.caches}
        if not caches:
            raise NotApplicableError("no site has a cache, so none can be the core. Set caches.capacity.")
        if self.core is not None:
            if str(self.core) not in caches:
                examples = ", ".join(map(repr, list(caches)[:10]))
                raise NotApplicableError(
                    f"core is {self.core!r}, which is not a cache. Choose from {examples}."
                )
            self._core = caches[str(self.core)]
        elif len(network.sites) ** 2 * len(network.links) > MAX_ELECTION_WORK:
            raise NotApplicableError(
                "the network is too large for an election. Name a core in strategy.core."
            )
        else:
            self._elect(0.0)

    def coordinates(self, site: int) -> bool:
        return site != self._core

    def rates_changed(self, network: Network, now_s: float) -> None:
        """C.2.3. A core that the user named stays."""
        super().rates_changed(network, now_s)
        if self.core is None:
            self._elect(now_s)

    def details(self) -> Mapping[str, object]:
        return {"core": self.network.sites[self._core].name, "elections": self._elections}

    def _elect(self, now_s: float) -> None:
        network, sites = self.network, self.network.sites
        deviation = deviations(network)
        votes = ballots(network, deviation, self.tie_break).values()
        self._core = winner(network, votes, self.tie_break)
        self._elections.append(
            {
                "at_s": now_s,
                "core": sites[self._core].name,
                "votes": dict(Counter(sites[site].name for site in votes)),
                "deviations": {sites[site].name: value for site, value in deviation.items()},
            }
        )
