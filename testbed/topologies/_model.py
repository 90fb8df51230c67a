"""A topology as its file lists it, and as it is once tidied."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

from solvers.net.addresses import MAX_SITES

MAX_LINKS = 200_000
#: One is left for an origin that the scenario attaches.
MAX_NODES = MAX_SITES - 1

FORMATS_READ = (
    "cachebed reads GraphML, GML, DOT, Rocketfuel, Mini-NDN, ndnSIM, SNDlib, BRITE, node-link JSON, and edge "
    "lists as CSV or from NetworkX."
)

Point: TypeAlias = tuple[float, float]


class UnreadableError(Exception):
    """What is wrong with a topology, and the fix. The caller adds the file's name."""


class Value(NamedTuple):
    """An attribute as written, and the unit that its heading or its format gives to a bare number."""

    heading: str
    text: str
    unit: str = ""


#: By role, such as "rate" or "latitude".
Attributes: TypeAlias = dict[str, Value]


class Entry(NamedTuple):
    """A link as listed. `place` is for messages."""

    tail: str
    head: str
    attributes: Attributes
    place: str
    one_way: bool = False


@dataclass
class Listing:
    """What every reader returns. Nodes go by the file's own ids."""

    format: str
    nodes: dict[str, Attributes] = field(default_factory=dict)
    entries: list[Entry] = field(default_factory=list)
    #: What the file says of the whole graph.
    attributes: Attributes = field(default_factory=dict)
    routers: set[str] = field(default_factory=set)
    notes: list[str] = field(default_factory=list)

    def add_node(self, node: str, attributes: Attributes, place: str) -> None:
        if node in self.nodes:
            raise UnreadableError(f"{place}: a second node has the id {node[:60]!r}. Give each its own.")
        if len(self.nodes) == MAX_NODES:
            raise UnreadableError(f"has more than {MAX_NODES:,} sites. Use a smaller network.")
        self.nodes[node] = attributes

    def add_entry(self, entry: Entry) -> None:
        if len(self.entries) == MAX_LINKS:
            raise UnreadableError(f"lists more than {MAX_LINKS:,} links. Use a smaller network.")
        self.entries.append(entry)

    def add_with_ends(self, entry: Entry) -> None:
        """For a format that does not declare its nodes."""
        for end in (entry.tail, entry.head):
            if end not in self.nodes:
                self.add_node(end, {}, entry.place)
        self.add_entry(entry)


@dataclass(frozen=True)
class Edge:
    """A two-way link, with a rate for each of the parallel links in it. None is a value that is missing."""

    tail: str
    head: str
    rates_bps: tuple[float | None, ...]
    reverse_rates_bps: tuple[float | None, ...]
    delay_s: float | None
    loss: float


@dataclass(frozen=True)
class Topology:
    """Connected, with no self-loops and one edge a pair. `notes` tell the user what made it so."""

    format: str
    sites: tuple[str, ...]
    edges: tuple[Edge, ...]
    #: Places on a flat map, for the sites that have one.
    positions: Mapping[str, Point]
    #: Sites that the file marks as switches.
    routers: frozenset[str]
    notes: tuple[str, ...]
