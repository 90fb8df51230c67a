"""Things that happen to the network during a run, at times counted from its start."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal, TypeAlias

from solvers.net.network import Network

Kind: TypeAlias = Literal[
    "kill-cache",
    "restart-cache",
    "cut-link",
    "restore-link",
    "set-rate",
    "origin-down",
    "origin-up",
    "restart-controller",
]


@dataclass(frozen=True, eq=False)
class Event:
    """What happens, to which `sites` (a daemon's, or a link's two ends), and how things stand afterwards.

    `rates_bps` are all the directed links' rates that have changed so far, `cut` the links that carry
    nothing, and `down` the sites whose daemon is not running.
    """

    at_s: float
    kind: Kind
    sites: tuple[int, ...] = ()
    rates_bps: Mapping[int, float] = field(default_factory=dict)
    cut: frozenset[int] = frozenset()
    down: frozenset[int] = frozenset()

    @property
    def is_fault(self) -> bool:
        return self.kind != "set-rate"

    @property
    def stops_daemon(self) -> bool:
        """A restart stops a daemon that is running."""
        return self.kind in ("kill-cache", "restart-cache", "origin-down")

    @property
    def starts_daemon(self) -> bool:
        return self.kind in ("restart-cache", "origin-up")

    def network(self, original: Network) -> Network:
        """As switches and admission find it. Strategies and plans are told the rates, but not the cuts."""
        return original.with_rates(self.rates_bps, self.cut)
