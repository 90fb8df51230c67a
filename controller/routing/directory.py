"""Who holds what, and the rule changes that follow from an online strategy's answers."""

from collections import defaultdict
from collections.abc import Iterable

from controller.openflow.flows import Changes, default_flow, object_flow
from controller.routing.redirects import Redirects
from solvers.cache.holders import Holders
from solvers.messages import Notice
from solvers.online.chain import routing_key, routing_keys, source_chain
from solvers.strategy import OnlineStrategy


class Directory:
    """It starts from empty caches, and from switches that hold `redirects`.

    Each method returns only the rules that now differ.
    """

    def __init__(self, strategy: OnlineStrategy, redirects: Redirects) -> None:
        self._strategy, self._object_of = strategy, strategy.catalogue.object_of
        self._network = strategy.network
        self._askers = redirects.askers
        self._defaults = dict(redirects.defaults)
        #: By site and object, the sources of the routing keys that have rules.
        self._rules: dict[tuple[int, int], dict[int, int]] = defaultdict(dict)
        for (site, obj), source in redirects.rules.items():
            self._rules[site, obj] = dict.fromkeys(routing_keys(strategy, obj), source)
        self.holders = Holders()
        #: By object, the routing keys of which some cache has a copy.
        self._held: dict[int, set[int]] = defaultdict(set)

    def update(self, notices: Iterable[Notice]) -> Changes:
        """Take notices in the order they were sent."""
        touched: set[int] = set()
        for notice in notices:
            gone = self.holders.held_by(notice.site) if notice.whole else notice.gone
            for keys, held in ((gone, False), (notice.held, True)):
                for key in keys:
                    self.holders.note(notice.site, key, held)
                touched.update(keys)
        changes: Changes = defaultdict(list)
        for key in sorted(touched):
            obj, routed = self._object_of[key], routing_key(self._strategy, key)
            (self._held[obj].add if self.holders.of(key) else self._held[obj].discard)(routed)
            for site in list(self._askers.get(obj, ())):
                self._steer(site, obj, routed, changes)
        return dict(changes)

    def steer(self, objects: Iterable[int]) -> Changes:
        """Ask the strategy about these objects again."""
        changes: Changes = defaultdict(list)
        for obj in sorted(objects):
            for site in list(self._askers.get(obj, ())):
                self._steer_object(site, obj, changes)
        return dict(changes)

    @property
    def objects(self) -> list[int]:
        """Those whose rules may change."""
        return list(self._askers)

    def steer_defaults(self) -> Changes:
        """An object's rules depend on its sites' defaults, so if one of those changes, all are steered."""
        changed = {}
        for site, old in self._defaults.items():
            if (source := source_chain(self._strategy, self._network, site, 0)[0]) != old:
                self._defaults[site] = changed[site] = source
        changes = self.steer(self._askers if changed else ())
        for site, source in changed.items():
            changes.setdefault(site, []).append(default_flow(site, source))
        return changes

    def _steer_object(self, site: int, obj: int, changes: Changes) -> None:
        """Files that nobody holds need no look, if the site's default is right for them."""
        chain = source_chain(self._strategy, self._network, site, obj)
        keys: Iterable[int] = {*self._held.get(obj, ()), *self._rules.get((site, obj), ())}
        if chain[0] != self._default(site) or not self._askers[obj].issuperset(chain[:-1]):
            keys = routing_keys(self._strategy, obj)
        for key in sorted(keys):
            self._steer(site, obj, key, changes)

    def _steer(self, site: int, obj: int, key: int, changes: Changes) -> None:
        # A holder's rule is for the moment it loses its copy, so it is already right by then.
        source, *beyond = source_chain(
            self._strategy, self._network, site, obj, self.holders.of(key) - {site}
        )
        if beyond and source not in self._askers[obj]:
            self._askers[obj].add(source)
            self._steer_object(source, obj, changes)
        rules, wanted = self._rules[site, obj], None if source == self._default(site) else source
        if wanted != rules.get(key):
            match, action = object_flow(site, key, source)
            changes[site].append((match, None if wanted is None else action))
            if wanted is None:
                del rules[key]
            else:
                rules[key] = wanted

    def _default(self, site: int) -> int:
        return self._defaults.get(site, self._network.origin)
