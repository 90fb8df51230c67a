"""Opens a topology and recognises its format."""

import re
import unicodedata
from importlib import resources
from pathlib import Path

from bs4.dammit import EncodingDetector

from testbed.errors import InputError
from testbed.text import decode_text
from testbed.topologies import _rocketfuel, _sections
from testbed.topologies._dot import is_dot, read_dot
from testbed.topologies._edge_list import read_edge_list
from testbed.topologies._gml import is_gml, read_gml
from testbed.topologies._graphml import read_graphml
from testbed.topologies._minindn import is_minindn, read_minindn
from testbed.topologies._model import FORMATS_READ, Listing, Topology, UnreadableError
from testbed.topologies._node_link import read_json, read_node_link
from testbed.topologies._tidy import tidy
from testbed.units import format_size
from testbed.wording import shown, suggestion

MAX_FILE_BYTES = 20_000_000

_PACKED = (b"\x1f\x8b", b"PK\x03\x04", b"BZh9", b"\xfd7zXZ", b"\x28\xb5\x2f\xfd")
_UNSUPPORTED = {
    "GEXF": r"<gexf\b",
    "SNDlib's XML": r"<network\b[^>]*sndlib",
    "a Pajek network": r"^\*vertices\s+\d",
    "a Matrix Market file": r"^%%MatrixMarket",
    "OMNeT++'s NED": r"^[ \t]*(?:submodules|connections)\b[\w ]*:[ \t]*$",
    "a Mininet script": r"^(?:from|import) mininet\b",
    "an ns-2 script": r"^set \w+ \[new Simulator\]",
    "a Containerlab file": r"^[ \t]*- endpoints:",
    "a REPETITA graph": r"\ANODES \d+\s*\nlabel x y",
}


def read_topology(path: Path, keep_external: bool = True) -> Topology:
    try:
        return tidy(_listing(unicodedata.normalize("NFC", _text(path)), path.name), keep_external)
    except UnreadableError as error:
        raise InputError(f"{path}: {error}") from None


def read_topohub(name: str) -> Topology:
    """One of the networks in the topohub package, such as "topozoo/Abilene"."""
    try:
        import topohub
    except ImportError:
        fix = "Install it with `pip install topohub`, or use a file."
        raise InputError(f"{shown(name)} needs the topohub package, which is not installed. {fix}") from None
    folder = Path(str(resources.files(topohub) / "data"))
    names = sorted(path.relative_to(folder).with_suffix("").as_posix() for path in folder.rglob("*.json"))
    if name not in names:
        same = [each for each in names if each.rpartition("/")[2].casefold() == name.casefold()]
        fix = f"Write {' or '.join(map(shown, same[:3]))}." if same else suggestion(name, names)
        raise InputError(f"topohub has no network {shown(name)}. {fix}")
    try:
        return tidy(read_node_link(topohub.get(name), "topohub"))
    except UnreadableError as error:
        raise InputError(f"topohub's {name}: {error}") from None


def _text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise UnreadableError(f"{error.strerror}. Give the path of a topology file.") from None
    if data.startswith(_PACKED):
        raise UnreadableError("is compressed, or a workbook. Unpack it, or save it as CSV.")
    if len(data) > MAX_FILE_BYTES:
        fix = "Check that this is the topology, and not a trace."
        raise UnreadableError(f"a topology may be at most {format_size(MAX_FILE_BYTES)}. {fix}")
    return decode_text(data, path, EncodingDetector.find_declared_encoding(data) or "utf-8")


def _listing(text: str, file_name: str) -> Listing:
    for name, signature in _UNSUPPORTED.items():
        if re.search(signature, text[:5000], re.MULTILINE | re.IGNORECASE):
            raise UnreadableError(
                f"is {name}, which is not supported. Convert it to GraphML or a CSV of links. {FORMATS_READ}"
            )
    if re.match(r"\s*<", text):
        return read_graphml(text)
    if re.match(r"\s*\{", text):
        return read_json(text)
    if is_gml(text):
        return read_gml(text)
    for is_one, read in ((is_minindn, read_minindn), (is_dot, read_dot), *_sections.READERS):
        if is_one(text):
            return read(text)
    if _rocketfuel.is_map(text):
        return _rocketfuel.read_map(text)
    if _rocketfuel.is_pairs(text, file_name):
        return _rocketfuel.read_pairs(text, file_name)
    return read_edge_list(text)
