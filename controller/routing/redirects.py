"""The rules that an online strategy needs before any traffic."""

from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np

from controller.openflow.flows import Changes, default_flow, object_flow
from controller.openflow.wiring import Wiring
from solvers.answers import is_plugin_code
from solvers.model import Requests
from solvers.net.addresses import MAX_OBJECTS
from solvers.online.adaptive import AdaptiveStrategy
from solvers.online.chain import routing_keys, source_chain
from solvers.strategy import NotApplicableError, OnlineStrategy

#: Rules for single objects, over all switches.
MAX_RULES = 100_000


@dataclass(frozen=True, eq=False)
class Redirects:
    """Sources: `defaults` by site, and `rules` by (site, object) where that is another, or not the origin.

    `askers` are, for each object, the sites whose rule may change. A built-in strategy's may only if it
    uses the directory or adapts.
    """

    defaults: dict[int, int] = field(default_factory=dict)
    rules: dict[tuple[int, int], int] = field(default_factory=dict)
    askers: dict[int, set[int]] = field(default_factory=dict)

    def changes(self, strategy: OnlineStrategy) -> Changes:
        changes: Changes = defaultdict(list)
        for site, source in self.defaults.items():
            if source != strategy.network.origin:
                changes[site].append(default_flow(site, source))
        for (site, obj), source in self.rules.items():
            changes[site] += (object_flow(site, key, source) for key in routing_keys(strategy, obj))
        return dict(changes)


def redirects_for(strategy: OnlineStrategy, wiring: Wiring, requests: Requests) -> Redirects:
    """Covers every miss that `requests` can cause, those at relays included."""
    network = wiring.network
    defaults = {
        site: source_chain(strategy, network, site, 0)[0]
        for site in (wiring.cache_hosts if strategy.one_source_a_site or strategy.uses_directory else ())
        if site not in network.vias
    }
    if strategy.one_source_a_site:
        return Redirects(defaults)
    if strategy.uses_directory and (files := len(strategy.catalogue.files)) > MAX_OBJECTS:
        raise NotApplicableError(
            f"its directory needs an address for each of {files:,} segments or chunks, and there are "
            f"{MAX_OBJECTS:,}. Use fewer or longer ones, or `cachebed simulate`."
        )
    may_change = (
        strategy.uses_directory or isinstance(strategy, AdaptiveStrategy) or is_plugin_code(strategy.source)
    )
    rules: dict[tuple[int, int], int] = {}
    askers: dict[int, set[int]] = {}
    followed = 0
    for pair in np.unique(requests.obj * len(network.sites) + requests.site).tolist():
        obj, viewer = divmod(pair, len(network.sites))
        viewer = network.vias.get(viewer, viewer)
        chain = source_chain(strategy, network, viewer, obj)
        steps = dict(zip([viewer, *chain], chain, strict=False))
        if may_change:
            followed += len(steps.keys() - askers.setdefault(obj, set())) * strategy.uses_directory
            askers[obj].update(steps)
        for site, source in steps.items():
            if source != defaults.get(site, network.origin):
                rules[site, obj] = source
        if max(len(rules), followed) > MAX_RULES:
            raise NotApplicableError(
                f"it needs a rule for each site and object requested, and the switches take {MAX_RULES:,} "
                "in all. Use fewer requests or objects, or `cachebed simulate`."
            )
    return Redirects(defaults, rules, askers)
