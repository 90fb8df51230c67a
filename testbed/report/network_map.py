"""The network, with each direction's load."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from heapq import heappop, heappush

import numpy as np

from solvers.model import Floats
from solvers.net.network import Network
from testbed.figures import COLUMN_IN
from testbed.report.entries import Entry
from testbed.report.loads import Loads, link_loads
from testbed.report.parts import Chart, Part
from testbed.results.network_file import MappedNetwork
from testbed.topologies.drawing import draw_network, laid_out

_MOST_SITES, _MOST_LINKS = 120, 400
#: Beyond this many characters, names would hide the network.
_ROOM_FOR_NAMES = 260
_BUSIEST_NAMED = 3


def network_charts(entries: Sequence[Entry]) -> Iterator[Part]:
    """Results on one network share its layout, and all share one scale."""
    groups: dict[object, tuple[MappedNetwork, dict[Entry, Loads | None]]] = {}
    for entry in entries:
        if (mapped := entry.result.network()) is None:
            yield (
                f"The network of {entry.label} cannot be drawn: it came from a topology file, and the folder "
                "does not store it."
            )
            continue
        key = (tuple(site.name for site in mapped.network.sites), mapped.network.links, mapped.network.origin)
        shared, loads = groups.setdefault(key, (mapped, {}))
        loads[entry] = link_loads(entry, shared.network)
    known = [each.mean for _, loads in groups.values() for each in loads.values() if each]
    most = max((float(np.nan_to_num(mean).max()) for mean in known), default=0) or 1.0
    if known:
        yield "The half of a line next to a site shows what that site sent: its mean traffic over the rate."
    for mapped, loads in groups.values():
        yield from _charts(mapped, loads, most)


def _charts(mapped: MappedNetwork, loads: dict[Entry, Loads | None], most: float) -> Iterator[Part]:
    whole = mapped.network
    means = [np.zeros(len(whole.links)), *(np.nan_to_num(each.mean) for each in loads.values() if each)]
    busiest = np.max(means, axis=0)
    network, links = _busiest_part(whole, busiest)
    if len(links) < len(whole.links):
        which = "the busiest" if busiest.any() else "a"
        yield (
            f"Only {which} part is drawn: {len(network.sites):,} of {len(whole.sites):,} sites, "
            f"and {len(links) // 2:,} of {len(whole.links) // 2:,} links."
        )
    positions, named = laid_out(network, mapped.positions), _names_that_fit(network, busiest[links])
    if unknown := [entry.label for entry, each in loads.items() if each is None]:
        figure = draw_network(network, positions, width_in=COLUMN_IN, named=named)
        yield Chart(
            "network", figure, f"Loads are not stored, and cannot be estimated, for {', '.join(unknown)}."
        )
    for entry, each in loads.items():
        if each:
            values = (100 * each.mean[links]).tolist()
            figure = draw_network(
                network,
                positions,
                values,
                "Load (% of rate)",
                width_in=COLUMN_IN,
                most=100 * most,
                named=named,
            )
            top = int(np.nan_to_num(each.mean).argmax())
            name = whole.limit_name(top).replace(" -> ", " \N{RIGHTWARDS ARROW} ")
            worst = (
                f"Busiest: {name}, at {each.mean[top]:.1%}."
                if each.mean[top] > 0
                else "Every load is below 0.01%."
            )
            yield Chart("network", figure, f"{worst} {each.basis}", entry.label)


def _busiest_part(network: Network, loads: Floats) -> tuple[Network, list[int]]:
    """Grows from the origin along the busiest links. Also returns its links' indices in the whole."""
    if len(network.sites) <= _MOST_SITES and len(network.links) <= 2 * _MOST_LINKS:
        return network, list(range(len(network.links)))

    def load(one: int, other: int) -> float:
        return float(max(loads[network.link_index[one, other]], loads[network.link_index[other, one]]))

    index: dict[int, int] = {}
    joining: list[tuple[int, int]] = []
    spare: list[tuple[int, int]] = []
    frontier = [(0.0, network.origin, network.origin)]
    while frontier and len(index) < _MOST_SITES:
        _, site, neighbour = heappop(frontier)
        if site not in index:
            index[site] = len(index)
            for other in network.neighbours[site]:
                if other in index:
                    (joining if other == neighbour else spare).append((other, site))
                else:
                    heappush(frontier, (-load(site, other), other, site))
    pairs = [*joining, *sorted(spare, key=lambda pair: -load(*pair))][:_MOST_LINKS]
    chosen = [network.link_index[ends] for pair in pairs for ends in (pair, pair[::-1])]
    links = [network.links[link] for link in chosen]
    links = [replace(link, tail=index[link.tail], head=index[link.head]) for link in links]
    return Network([network.sites[site] for site in index], links, 0), chosen


def _names_that_fit(network: Network, loads: Floats) -> set[str]:
    """All of them, or else the origin and the ends of the busiest links."""
    names = [site.name for site in network.sites]
    if sum(min(len(name), 20) + 2 for name in names) <= _ROOM_FOR_NAMES:
        return set(names)
    busiest = [network.links[link] for link in np.argsort(-loads, kind="stable")[:_BUSIEST_NAMED]]
    return {names[network.origin], *(names[end] for link in busiest for end in (link.tail, link.head))}
