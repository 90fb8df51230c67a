"""A plug-in: small objects are kept beside the viewer, and large ones once, in the largest cache.

cachebed run scenario.toml --plugin examples/size_aware.py --strategy size-aware --set strategy.small=1MB
"""

from solvers.plugin import NotApplicableError, OnlineStrategy, register_strategy


@register_strategy("size-aware")
class SizeAware(OnlineStrategy):
    small_bytes: int = 100_000  # The scenario key `small`, written with a unit.

    relays = True  # The largest cache fetches what it lacks for the others.

    def prepare(self, network, catalogue):
        super().prepare(network, catalogue)
        if not network.caches:
            raise NotApplicableError("it needs a cache.")
        self.largest = max(network.caches, key=lambda site: network.sites[site].capacity_bytes)

    def is_small(self, obj):
        return self.catalogue.size_bytes[obj] <= self.small_bytes

    def source(self, site, obj, holders):
        return self.network.origin if self.is_small(obj) or site == self.largest else self.largest

    def keeps(self, site, obj, viewer, source, rng):
        return self.is_small(obj) or site == self.largest
