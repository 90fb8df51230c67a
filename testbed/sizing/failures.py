"""The failures that an answer is to survive, each as a change to the scenario."""

import tomllib
from collections.abc import Collection
from typing import NamedTuple

from testbed.experiment import Experiment
from testbed.scenario import resolved_toml
from testbed.scenario.overrides import Change
from testbed.workload.audience import DEFAULT_FAILOVER_S


class Failure(NamedTuple):
    """`cuts_off` says that some site is left with no path to the origin."""

    name: str
    changes: tuple[Change, ...] = ()
    cuts_off: bool = False


NO_FAILURE = Failure("")


def failures_of(experiment: Experiment, kinds: Collection[str]) -> list[Failure]:
    """Each lasts for all of the measured time, so that no percentile can pass over it."""
    scenario, network = experiment.scenario, experiment.network
    names, found = [site.name for site in network.sites], []
    events = tomllib.loads(resolved_toml(scenario, scenario.strategy.name)).get("events", [])
    at = f"{max(experiment.measured_s[0], 0) / scenario.scale:.6f}s"

    def event(**keys: str) -> Change:
        return Change(("events",), [*events, {"at": at, **keys}], "--survive")

    is_given = any(keys.failover_s is not None for keys in scenario.viewer_classes)
    failover = [Change(("viewers", "failover"), f"{DEFAULT_FAILOVER_S}s", "--survive")] * (not is_given)
    for site in network.caches if "cache" in kinds else ():
        found.append(Failure(f"cache {names[site]}", (event(kind="kill-cache", site=names[site]), *failover)))
    for index, link in enumerate(network.links if "link" in kinds else ()):
        if link.tail < link.head:
            tail, head = names[link.tail], names[link.head]
            left = network.with_rates({}, frozenset({index, network.link_index[link.head, link.tail]}))
            cut = event(kind="cut-link", to=head, **{"from": tail})
            found.append(Failure(f"link {tail} to {head}", (cut,), min(left.next_hops(network.origin)) < 0))
    return found
