"""resolved-network.json: the network as it was used, so that results need no topology file."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from solvers.net.network import Link, Network, Site
from testbed.experiment import Experiment
from testbed.results.record import FORMAT

_LINK_VALUES = ("rate_bps", "delay_s", "loss")


@dataclass(frozen=True, eq=False)
class MappedNetwork:
    """A network, and a place on a flat map for the sites that have one."""

    network: Network
    positions: Mapping[str, tuple[float, float]]


def describe_network(experiment: Experiment) -> dict[str, Any]:
    network, positions = experiment.network, experiment.scenario.network.positions()
    names = [site.name for site in network.sites]
    return {
        "format": FORMAT,
        "origin": names[network.origin],
        "sites": [
            {"name": site.name, "capacity_bytes": site.capacity_bytes, "position": positions.get(site.name)}
            for site in network.sites
        ],
        "links": [
            {"from": names[link.tail], "to": names[link.head], "rate_bps": link.rate_bps}
            | {"delay_s": link.delay_s, "loss": link.loss}
            for link in network.links
        ],
    }


def described_network(document: Mapping[str, Any]) -> MappedNetwork:
    """Undoes `describe_network`. Peer limits, tariffs and radios are in the scenario alone."""
    sites = [Site(str(site["name"]), int(site["capacity_bytes"])) for site in document["sites"]]
    index = {site.name: position for position, site in enumerate(sites)}
    links = [
        Link(index[link["from"]], index[link["to"]], *(float(link[key]) for key in _LINK_VALUES))
        for link in document["links"]
    ]
    places = {site["name"]: site["position"] for site in document["sites"] if site["position"]}
    positions = {name: (float(x), float(y)) for name, (x, y) in places.items()}
    return MappedNetwork(Network(sites, links, index[document["origin"]]), positions)
