"""GraphML, read with expat itself: NetworkX would expand entities, and names no line in its errors."""

from xml.parsers import expat

from testbed.topologies._attributes import attributes_of
from testbed.topologies._model import FORMATS_READ, Attributes, Entry, Listing, UnreadableError

_MAX_DEPTH = 100
_OWNERS = ("graph", "node", "edge")


def read_graphml(text: str) -> Listing:
    reader = _Reader()
    stripped = text.lstrip()
    reader.lines_above = text.count("\n", 0, len(text) - len(stripped))
    try:
        reader.parser.Parse(stripped, True)
    except expat.ExpatError as error:
        raise UnreadableError(
            f"line {error.lineno + reader.lines_above}: not valid XML: {expat.ErrorString(error.code)}. "
            "Check that the file is whole."
        ) from None
    return reader.listing


class _Reader:
    def __init__(self) -> None:
        self.listing = Listing("graphml")
        self.lines_above = 0
        self.parser = expat.ParserCreate(namespace_separator=" ")
        self.parser.buffer_text = True
        self.parser.StartDoctypeDeclHandler = self._refuse_declarations
        self.parser.StartElementHandler = self._start
        self.parser.EndElementHandler = self._end
        self._text: list[str] = []
        self.parser.CharacterDataHandler = self._text.append
        self._open: list[tuple[str, dict[str, str]]] = []
        self._owners: list[Attributes] = [self.listing.attributes]
        self._headings: dict[str, str] = {}
        self._defaults: dict[str, Attributes] = {owner: {} for owner in _OWNERS}
        self._directed: bool | None = None

    @property
    def _place(self) -> str:
        return f"line {self.parser.CurrentLineNumber + self.lines_above}"

    def _refuse_declarations(self, name: str, system: str | None, public: str | None, inside: int) -> None:
        if inside:
            raise UnreadableError(
                f"{self._place}: the DOCTYPE declares entities or defaults, which can expand without limit. "
                "Remove it."
            )

    def _start(self, name: str, tag: dict[str, str]) -> None:
        name = name.rpartition(" ")[2]
        if not self._open and name != "graphml":
            raise UnreadableError(f"is XML or HTML, <{name[:60]}>, but not GraphML. {FORMATS_READ}")
        if len(self._open) == _MAX_DEPTH:
            raise UnreadableError(
                f"{self._place}: nested over {_MAX_DEPTH} deep. Check that it is a network."
            )
        self._text.clear()
        if name == "key":
            self._headings[tag.get("id", "")] = tag.get("attr.name", tag.get("id", ""))
        elif name == "hyperedge":
            raise UnreadableError(f"{self._place}: a hyperedge is not a link. Replace it with edges.")
        elif name == "graph" and len(self._open) == 1:
            if self._directed is not None:
                raise UnreadableError(f"{self._place}: a second graph starts. Keep one in the file.")
            self._directed = tag.get("edgedefault") == "directed"
        elif name in ("node", "edge"):
            self._owners.append(dict(self._defaults[name]))
            self._add(name, tag, self._owners[-1])
        self._open.append((name, tag))

    def _add(self, name: str, tag: dict[str, str], attributes: Attributes) -> None:
        try:
            if name == "node":
                self.listing.add_node(tag["id"], attributes, self._place)
            else:
                one_way = tag["directed"] in ("true", "1") if "directed" in tag else bool(self._directed)
                self.listing.add_entry(Entry(tag["source"], tag["target"], attributes, self._place, one_way))
        except KeyError as error:
            raise UnreadableError(f"{self._place}: the {name} has no {error.args[0]}. Add it.") from None

    def _end(self, _: str) -> None:
        name, tag = self._open.pop()
        text = "".join(self._text)
        self._text.clear()
        if name in ("node", "edge"):
            self._owners.pop()
        elif name == "data":
            key = tag.get("key", "")
            self._owners[-1].update(attributes_of([(self._headings.get(key, key), text)]))
        elif name in ("NodeLabel", "EdgeLabel"):  # yEd's
            self._owners[-1].update(attributes_of([("label", text)]))
        elif name == "default":
            key_tag = self._open[-1][1]
            for owner, defaults in self._defaults.items():
                if key_tag.get("for", "all") in (owner, "all"):
                    defaults.update(attributes_of([(self._headings.get(key_tag.get("id", ""), ""), text)]))
