"""Who holds what, and the rule changes that follow from it. No sockets and no clock."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from controller.flows import Changes, object_flow
from controller.redirects import Redirects
from solvers.holders import Holders
from solvers.network import Network
from solvers.online.chain import source_chain
from solvers.strategy import OnlineStrategy


@dataclass(frozen=True)
class Notice:
    """What one cache has stored and lost. If `whole`, it holds nothing but `held`."""

    site: int
    held: Sequence[int] = ()
    gone: Sequence[int] = ()
    whole: bool = False


class Directory:
    """It starts from empty caches, and from switches that hold `redirects`."""

    def __init__(self, strategy: OnlineStrategy, network: Network, redirects: Redirects) -> None:
        self._strategy = strategy
        self._network = network
        self._askers = redirects.askers
        self._rules = dict(redirects.rules)
        self.holders = Holders()

    def update(self, notices: Iterable[Notice]) -> Changes:
        """Take notices in the order they were sent, and return only the rules that now differ."""
        touched: set[int] = set()
        for notice in notices:
            gone = self.holders.held_by(notice.site) if notice.whole else notice.gone
            for obj in gone:
                self.holders.discard(notice.site, obj)
            for obj in notice.held:
                self.holders.add(notice.site, obj)
            touched.update(gone, notice.held)
        changes: Changes = defaultdict(list)
        for obj in sorted(touched):
            for site in self._askers.get(obj, ()):
                self._steer(site, obj, changes)
        return dict(changes)

    def _steer(self, site: int, obj: int, changes: Changes) -> None:
        # A holder's rule is for the moment it loses its copy, so it is already right by then.
        holders = self.holders.of(obj) - {site}
        source = source_chain(self._strategy, self._network, site, obj, holders)[0]
        if source == self._rules.get((site, obj), self._network.origin):
            return
        match, action = object_flow(site, obj, source)
        if source == self._network.origin:
            del self._rules[site, obj]
            changes[site].append((match, None))
        else:
            self._rules[site, obj] = source
            changes[site].append((match, action))
