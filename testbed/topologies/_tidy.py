"""Makes any listing a network: one name a site, one link a pair, and one connected part."""

import unicodedata
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import replace

import networkx as nx

from testbed.topologies._attributes import FIBRE_KM_PER_S, Measurer, coordinate
from testbed.topologies._model import Edge, Entry, Listing, Topology, UnreadableError
from testbed.topologies._places import distance_km, globe_points, map_points
from testbed.units import counted
from testbed.wording import listed, shown

MAX_NAME_CHARACTERS = 200


def tidy(listing: Listing, keep_external: bool = True) -> Topology:
    notes = list(listing.notes)
    listing = _own_network(listing, keep_external, notes)
    names = _names(listing, notes)
    pairs = _pairs(listing, names, notes)
    nodes = {node: listing.nodes[node] for node in _largest_part(names, pairs.values(), notes)}
    kept = [entries for entries in pairs.values() if entries[0].tail in nodes]
    measurer = Measurer(listing)
    edges = [_merged(entries, measurer) for entries in kept]
    notes += [*_merge_notes(kept, edges, names), *measurer.notes()]

    globe = globe_points(nodes)
    if odd := [names[node] for node, own in nodes.items() if "latitude" in own and node not in globe]:
        notes.append(f"Coordinates that are not in degrees are not used: {listed(odd)}.")
    located = 0
    for index, edge in enumerate(edges):
        delay_s = edge.delay_s
        if delay_s is None and edge.tail in globe and edge.head in globe:
            delay_s = round(distance_km(globe[edge.tail], globe[edge.head]) / FIBRE_KM_PER_S, 6)
            located += 1
        edges[index] = replace(edge, tail=names[edge.tail], head=names[edge.head], delay_s=delay_s)
    if located:
        notes.append(f"{counted(located, 'link')} took a delay from coordinates, at {FIBRE_KM_PER_S:,} km/s.")
    return Topology(
        listing.format,
        tuple(names[node] for node in nodes),
        tuple(edges),
        {names[node]: point for node, point in map_points(nodes).items()},
        frozenset(names[node] for node in listing.routers if node in nodes),
        tuple(notes),
    )


def _own_network(listing: Listing, keep_external: bool, notes: list[str]) -> Listing:
    """The Topology Zoo marks the other networks that a map shows with Internal = 0."""
    external = {node for node, own in listing.nodes.items() if coordinate(own.get("internal")) == 0}
    if external and keep_external:
        notes.append(
            f"{len(external):,} of the {len(listing.nodes):,} sites are other networks (Internal = 0). "
            'To leave them out, set network.external = "drop".'
        )
    if keep_external or not external:
        return listing
    notes.append(f"Dropped {counted(len(external), 'site')} of other networks (Internal = 0).")
    nodes = {node: own for node, own in listing.nodes.items() if node not in external}
    return replace(
        listing, nodes=nodes, entries=[each for each in listing.entries if external.isdisjoint(each[:2])]
    )


def _names(listing: Listing, notes: list[str]) -> dict[str, str]:
    """A node's label, or else its id. The second to have a name gets " (2)" after it."""
    names = {}
    for node, attributes in listing.nodes.items():
        label = attributes.get("label") or attributes.get("name")
        names[node] = name = label.text if label else node
        if not 0 < len(name) <= MAX_NAME_CHARACTERS or not all(map(_can_be_stored, name)):
            raise UnreadableError(
                f"{name[:60]!a} cannot be a site's name. Use 1 to {MAX_NAME_CHARACTERS} characters, "
                "with no control codes."
            )
    taken = set(names.values())
    uses: Counter[str] = Counter()
    renamed = []
    for node, name in names.items():
        uses[name] += 1
        if uses[name] > 1:
            while f"{name} ({uses[name]})" in taken:
                uses[name] += 1
            names[node] = f"{name} ({uses[name]})"
            renamed.append(names[node])
    if renamed:
        notes.append(f"Numbered the sites whose label was taken: {listed(renamed)}.")
    spellings = Counter(map(_folded, taken))
    if alike := sorted(name for name in taken if spellings[_folded(name)] > 1):
        notes.append(f"These look alike, but are different sites: {listed(alike)}.")
    return names


def _folded(name: str) -> str:
    return unicodedata.normalize("NFKC", name).casefold().rstrip(".")


def _can_be_stored(character: str) -> bool:
    return character >= " " and not "\x7f" <= character <= "\x9f" and not "\ud800" <= character <= "\udfff"


def _pairs(listing: Listing, names: Mapping[str, str], notes: list[str]) -> dict[frozenset[str], list[Entry]]:
    pairs: dict[frozenset[str], list[Entry]] = {}
    loops = []
    for entry in listing.entries:
        for end in (entry.tail, entry.head):
            if end not in names:
                raise UnreadableError(
                    f"{entry.place}: a link ends at {shown(end)}, which is not a node. Fix either."
                )
        if entry.tail == entry.head:
            loops.append(names[entry.tail])
        else:
            pairs.setdefault(frozenset((entry.tail, entry.head)), []).append(entry)
    if not pairs:
        raise UnreadableError("has no link between two sites. Check that this is the topology, and is whole.")
    if loops:
        notes.append(f"Dropped {counted(len(loops), 'self-loop')}, at {listed(dict.fromkeys(loops))}.")
    return pairs


def _largest_part(names: Mapping[str, str], pairs: Iterable[list[Entry]], notes: list[str]) -> list[str]:
    """Of equal parts, the one with the file's earliest node."""
    graph: nx.Graph[str] = nx.Graph()
    graph.add_nodes_from(names)
    graph.add_edges_from((entries[0].tail, entries[0].head) for entries in pairs)
    parts = list(nx.connected_components(graph))
    largest = max(parts, key=len)
    if dropped := [node for node in names if node not in largest]:
        notes.append(
            f"Kept the largest of {len(parts):,} unconnected parts. "
            f"Dropped {counted(len(dropped), 'site')} and {counted(len(graph.edges(dropped)), 'link')}: "
            f"{listed(names[node] for node in dropped)}."
        )
    return [node for node in names if node in largest]


def _merged(entries: list[Entry], measurer: Measurer) -> Edge:
    """Parallel links keep all their rates, the least delay and the greatest loss."""
    tail, head = entries[0].tail, entries[0].head
    leaving: dict[str, list[float | None]] = {tail: [], head: []}
    measures = [measurer.measure(entry.attributes, entry.place) for entry in entries]
    for entry, own in zip(entries, measures, strict=True):
        leaving[entry.tail].append(own.rate_bps)
        if not entry.one_way:
            leaving[entry.head].append(own.reverse_rate_bps)
    delay_s = min((own.delay_s for own in measures if own.delay_s is not None), default=None)
    there, back = tuple(leaving[tail]), tuple(leaving[head])
    return Edge(tail, head, there, back or there, delay_s, max(own.loss for own in measures))


def _merge_notes(pairs: list[list[Entry]], edges: list[Edge], names: Mapping[str, str]) -> list[str]:
    notes = []
    extra = {edge: max(len(edge.rates_bps), len(edge.reverse_rates_bps)) - 1 for edge in edges}
    if merged := [f"{names[edge.tail]} - {names[edge.head]}" for edge, count in extra.items() if count]:
        notes.append(
            f"Merged {counted(sum(extra.values()), 'parallel link')} into {len(merged):,}, adding the rates: "
            f"{listed(merged)}."
        )
    if lone := sum(all(entry.one_way and entry.tail == own[0].tail for entry in own) for own in pairs):
        notes.append(f"Made {counted(lone, 'one-way link')} two-way.")
    return notes
