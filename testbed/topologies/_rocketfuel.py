"""Rocketfuel's router maps (.cch), and its lists of latencies and weights (.intra)."""

import re

from testbed.topologies._lines import lines_of
from testbed.topologies._model import Entry, Listing, UnreadableError, Value
from testbed.units import counted

#: uid @place [+] [bb] (neighbours) [&external] -> <uid> ... {-external} ... =name rN
_ROUTER = re.compile(r"\s*(\d+)\s+@(\S*)\s[^>]*->(.*)")
_EXTERNAL = re.compile(r"\s*-\d+\s+=")
#: A router is its place, with + for each space, and a number.
_PAIR = re.compile(r"\s*(\S+)\s+(\S+)\s+(\d+(?:\.\d*)?)\s*")
_NAME = re.compile(r"[^\d;]+\d+")


def is_map(text: str) -> bool:
    first = next(lines_of(text), ("", ""))[1]
    return bool(_ROUTER.match(first) or _EXTERNAL.match(first))


def is_pairs(text: str, file_name: str) -> bool:
    match = _PAIR.fullmatch(next(lines_of(text), ("", ""))[1])
    if match is None or not all(_NAME.fullmatch(name) for name in match.groups()[:2]):
        return False
    return ",+" in text or file_name.lower().endswith(".intra")


def read_map(text: str) -> Listing:
    listing = Listing("rocketfuel")
    external = 0
    for place, line in lines_of(text):
        if _EXTERNAL.match(line):
            external += 1
        elif match := _ROUTER.match(line):
            router, town, neighbours = match.groups()
            listing.add_node(router, {"label": Value("place", town.rstrip("+?") + router)}, place)
            for other in re.findall(r"<(\d+)>", neighbours):
                listing.add_entry(Entry(router, other, {}, place, one_way=True))
        else:
            raise UnreadableError(f"{place} is not a router, as in `1 @Paris (1) -> <2>`. Fix or remove it.")
    inside = [entry for entry in listing.entries if entry.head in listing.nodes]
    if unlisted := len(listing.entries) - len(inside):
        listing.notes.append(f"Dropped {counted(unlisted, 'link')} to routers that the map does not list.")
    if external:
        listing.notes.append(f"Dropped {counted(external, 'router')} outside the provider.")
    listing.entries = inside
    return listing


def read_pairs(text: str, file_name: str) -> Listing:
    """Only its name tells a file of weights from one of latencies."""
    weights = "weight" in file_name.lower()
    listing = Listing("rocketfuel")
    for place, line in lines_of(text):
        if not (match := _PAIR.fullmatch(line)):
            raise UnreadableError(f"{place} is not two routers and a number. Fix or remove it.")
        attributes = {} if weights else {"delay": Value("latency", match[3], "ms")}
        listing.add_with_ends(Entry(match[1], match[2], attributes, place, one_way=True))
    if weights:
        listing.notes.append("By the file's name, its numbers are routing weights. They are not used.")
    elif "latenc" not in file_name.lower():
        listing.notes.append(
            'The numbers are read as delays in ms. If not, put "weights" in the file\'s name.'
        )
    return listing
