"""What the strategies share that look for a copy, and leave more on its way to the viewer."""

from collections.abc import Iterable
from dataclasses import dataclass

from solvers.model import Catalogue
from solvers.net.network import Network
from solvers.strategy import KeepsEverything


@dataclass
class LeavesCopies(KeepsEverything):
    """Each cache between the viewer and the copy relays it, and keeps one.

    Without `leave_copies` the viewer's cache asks the holder itself, and alone keeps one.
    """

    #: Whether the caches between the viewer and the copy relay it, and keep one.
    leave_copies: bool = True

    uses_directory = True

    def prepare(self, network: Network, catalogue: Catalogue) -> None:
        super().prepare(network, catalogue)
        can_be_passed = any(len(network.neighbours[site]) > 1 for site in network.caches)
        self.relays = self.leave_copies and can_be_passed  # type: ignore[misc]
        self._first_caches: dict[tuple[int, int], int] = {}

    def toward(self, site: int, source: int) -> int:
        """Whom `site` asks for the copy at `source`."""
        if not self.relays:
            return source
        if (first := self._first_caches.get((site, source))) is None:
            first = self._first_caches[site, source] = self.network.first_cache(site, source)
        return first

    def toward_each(self, site: int, sources: Iterable[int]) -> list[int]:
        """And last the origin's."""
        return list(dict.fromkeys(self.toward(site, each) for each in (*sources, self.network.origin)))
