"""NetworkX's node-link form, in which topohub keeps its networks."""

import json
from typing import Any

from testbed.topologies._attributes import attributes_of
from testbed.topologies._model import FORMATS_READ, Entry, Listing, UnreadableError


def read_json(text: str) -> Listing:
    try:
        document = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise UnreadableError(f"not valid JSON: {error}. Check that the file is whole.") from None
    return read_node_link(document, "node-link")


def read_node_link(document: Any, format_name: str) -> Listing:
    listing = Listing(format_name)
    try:
        for index, node in enumerate(document["nodes"]):
            position = zip("xy", node.get("pos", ()), strict=False)
            listing.add_node(str(node["id"]), attributes_of([*position, *node.items()]), f"node {index}")
        for index, edge in enumerate(document["edges" if "edges" in document else "links"]):
            attributes = attributes_of([("km", edge.get("dist")), *edge.items()])
            ends = str(edge["source"]), str(edge["target"])
            listing.add_entry(Entry(*ends, attributes, f"link {index}", document.get("directed") is True))
    except (KeyError, TypeError, AttributeError):
        raise UnreadableError(
            f'is JSON, but not "nodes" with an id and "edges" with a source and target. {FORMATS_READ}'
        ) from None
    return listing
