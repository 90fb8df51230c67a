"""Formats with a section of nodes and one of links: ndnSIM's, SNDlib's native and BRITE's."""

import re
from collections.abc import Iterator

from testbed.topologies._attributes import attributes_of, coordinate
from testbed.topologies._lines import lines_of
from testbed.topologies._model import Entry, Listing, UnreadableError, Value
from testbed.units import counted

_SNDLIB_LINK = re.compile(r"\S+ \( ?(\S+) ([^\s)]+) ?\) (\S+) \S+ \S+ \S+ \((.*)\)")


def _records(text: str, heading: str) -> Iterator[tuple[str, str, list[str]]]:
    """Each line's section, place and words. The group of `heading` names a section."""
    section = ""
    for place, line in lines_of(text):
        if match := re.fullmatch(heading, line.strip(), re.IGNORECASE):
            section = match[1].lower()
        else:
            yield section, place, line.split()


def _has(*lines: str, text: str) -> bool:
    return all(re.search(rf"(?im)^[ \t]*{line}[ \t]*$", text) for line in lines)


def _refusal(place: str, example: str) -> UnreadableError:
    return UnreadableError(f"{place} is not a link, as in `{example}`. Fix or remove it.")


def read_ndnsim(text: str) -> Listing:
    """A router has a name, a comment, y and x.

    A link has its ends, rate, metric, delay, queue and loss model.
    """
    listing, lossy = Listing("ndnsim"), 0
    for section, place, words in _records(text, "(router|link)"):
        if section == "router":
            listing.add_node(words[0], attributes_of(zip("yx", words[2:], strict=False)), place)
        elif section == "link":
            if len(words) < 2:
                raise _refusal(place, "a b 10Mbps 1 5ms 20")
            # With no unit, ns-3 counts in bit/s and seconds.
            values = zip(("rate_bps", "metric", "delay_s"), words[2:], strict=False)
            listing.add_entry(Entry(words[0], words[1], attributes_of(values), place))
            lossy += len(words) > 6
    # ndnSIM passes over a link that has been listed the other way.
    firsts: dict[frozenset[str], str] = {}
    listing.entries = [
        each for each in listing.entries if firsts.setdefault(frozenset(each[:2]), each.tail) == each.tail
    ]
    listing.notes.append(
        "Metrics and queues are not used."
        + f" Nor is the error model of {counted(lossy, 'link')}." * bool(lossy)
    )
    return listing


def read_sndlib(text: str) -> Listing:
    listing, from_module = Listing("sndlib"), 0
    for section, place, words in _records(text, r"([A-Z_]+) *\("):
        if section == "nodes" and words != [")"]:
            place_words = " ".join(words[1:]).strip("() ").split()
            listing.add_node(
                words[0], attributes_of(zip(("longitude", "latitude"), place_words, strict=False)), place
            )
        elif section == "links" and words != [")"]:
            if not (match := _SNDLIB_LINK.fullmatch(" ".join(words))):
                raise _refusal(place, "L1 ( a b ) 40.00 0.00 0.00 0.00 ( )")
            rate = Value("capacity", match[3])
            if coordinate(rate) == 0 and match[4].split():
                rate, from_module = Value("capacity", match[4].split()[0]), from_module + 1
            listing.add_entry(Entry(match[1], match[2], {"rate": rate}, place))
    if from_module:
        listing.notes.append(
            f"{counted(from_module, 'link')} had no capacity installed, and took that of the first module."
        )
    return listing


def read_brite(text: str) -> Listing:
    """An edge has an id, ends, a length, a delay in ms, a rate in Mbit/s, two ASes, a type, and U or D."""
    listing = Listing("brite")
    for section, place, words in _records(text, r"(nodes|edges): *\( *\d+ *\):?"):
        if section == "nodes":
            listing.add_node(words[0], attributes_of(zip("xy", words[1:], strict=False)), place)
        elif section == "edges":
            if len(words) < 6:
                raise _refusal(place, "0 0 1 4.0 5.0 10.0 -1 -1 E_RT U")
            # A map of autonomous systems has -1 for the delay.
            pairs = zip(("delay_ms", "rate_mbps"), words[4:], strict=False)
            values = attributes_of(pair for pair in pairs if not pair[1].startswith("-1"))
            listing.add_entry(Entry(words[1], words[2], values, place, one_way=words[-1] == "D"))
    return listing


READERS = (
    (lambda text: _has("router", "link", text=text), read_ndnsim),
    (lambda text: _has(r"NODES *\(", r"LINKS *\(", text=text), read_sndlib),
    (lambda text: _has(r"Nodes: *\(.*", r"Edges: *\(.*", text=text), read_brite),
)
