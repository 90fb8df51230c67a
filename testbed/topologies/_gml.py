"""GML. NetworkX refuses much of the Topology Zoo: repeated labels, undeclared parallel links, accents."""

import html
import re
from collections.abc import Iterator

from testbed.topologies._attributes import attributes_of
from testbed.topologies._model import Entry, Listing, UnreadableError

_START = re.compile(r"(?:^|\")[ \t]*graph\s{0,200}\[", re.IGNORECASE | re.MULTILINE)
_TOKEN = re.compile(r'\n|#.*|"[^"]*"|[\[\]"]|[^\s\[\]"]+')
_KEY = re.compile(r"[^\W\d][\w.-]*")
_MAX_DEPTH = 100


def is_gml(text: str) -> bool:
    return _START.search(text, 0, 100_000) is not None


def read_gml(text: str) -> Listing:
    listing = Listing("gml")
    graphs = 0
    for path, line, values in _lists(text):
        place = f"line {line}"
        attributes = attributes_of(values.items())
        plain = {key.lower(): value for key, value in values.items()}
        try:
            if path == ["graph", "node"]:
                listing.add_node(plain["id"], attributes, place)
            elif path == ["graph", "edge"]:
                listing.add_entry(Entry(plain["source"], plain["target"], attributes, place))
        except KeyError as error:
            raise UnreadableError(f"{place}: the {path[-1]} has no {error.args[0]}. Add it.") from None
        if path == ["graph"]:
            if (graphs := graphs + 1) > 1:
                raise UnreadableError(f"{place}: a second graph starts. Keep one in the file.")
            listing.attributes = attributes
            if plain.get("directed") == "1":
                listing.entries = [entry._replace(one_way=True) for entry in listing.entries]
    return listing


def _lists(text: str) -> Iterator[tuple[list[str], int, dict[str, str]]]:
    """Each list as it closes: the keys that lead to it, its first line, and its plain values."""
    path: list[str] = []
    opened: list[tuple[int, dict[str, str]]] = [(1, {})]
    key = None
    for line, token in _tokens(text):
        if key is None and token == "]" and path:
            yield path, *opened.pop()
            path.pop()
        elif key is None and _KEY.fullmatch(token):
            key = token
        elif key is None or token in ("]", '"'):
            wanted = "a key" if key is None else f"the value of {key[:60]}"
            raise UnreadableError(
                f"line {line}: not valid GML: {token[:60]!r} stands where {wanted} should. "
                "Check the quotes and brackets."
            )
        elif token == "[":
            if len(path) == _MAX_DEPTH:
                raise UnreadableError(
                    f"line {line}: nested over {_MAX_DEPTH} deep. Check that it is a network."
                )
            path.append(key.lower())
            opened.append((line, {}))
            key = None
        else:
            opened[-1][1][key] = html.unescape(token.strip('"')[:1000])
            key = None
    if path:
        raise UnreadableError(
            f"line {opened[-1][0]}: this bracket never closes. Check that the file is whole."
        )


def _tokens(text: str) -> Iterator[tuple[int, str]]:
    line = 1
    for match in _TOKEN.finditer(text):
        token = match[0]
        if token[0] not in "\n#":
            yield line, token
        line += token.count("\n")
