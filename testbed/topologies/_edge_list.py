"""Tables with one link on each row, set apart by commas, semicolons, tabs, bars or spaces."""

import ast
import csv
import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice

from testbed.topologies._attributes import attributes_of, role_of
from testbed.topologies._lines import lines_of
from testbed.topologies._model import FORMATS_READ, Attributes, Entry, Listing, UnreadableError
from testbed.units import parse_duration, parse_rate
from testbed.wording import listed, shown

_SEPARATORS = "\t;,| "
_MAX_TITLE_LINES = 20
_MEASURES = ("rate", "reverse_rate", "delay", "rtt", "length", "loss")
_USED = ("from", "to", *_MEASURES)
_WITH_DATA = re.compile(r"\s*([^\s,;]+)[\s,;]+([^\s,;]+)[\s,;]+(\{.*\})[\s,;]*$")
_HEADER = "from,to,rate_mbps,delay_ms"


def read_edge_list(text: str) -> Listing:
    listing = Listing("csv")
    if _WITH_DATA.match(next(lines_of(text), ("", ""))[1]):
        listing.format, rows = "networkx", _with_data(text)
    elif found := _find_header(text, listing.notes):
        rows = _below_header(text, *found, listing.notes)
    else:
        rows = _without_header(text)
    for entry in rows:
        listing.add_with_ends(entry)
    pairs = {(entry.tail, entry.head) for entry in listing.entries if entry.tail != entry.head}
    two_rates = any("reverse_rate" in entry.attributes for entry in listing.entries)
    if pairs and not two_rates and all((head, tail) in pairs for tail, head in pairs):
        listing.entries = [entry._replace(one_way=True) for entry in listing.entries]
        listing.notes.append("Every link is listed both ways, so each row is read as one direction.")
    return listing


def _cells(line: str, separator: str, place: str) -> list[str]:
    """Cuts one line, so that a stray quote cannot swallow the rows below it."""
    if separator == " ":
        line = " ".join(line.split())
    cells = next(csv.reader([line + "\n"], delimiter=separator, skipinitialspace=True))
    if cells and cells[-1].endswith("\n") and place:
        raise UnreadableError(f"{place}: a quote is not closed on its line. Close or remove it.")
    cells = [" ".join(cell.split()) for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _role(heading: str) -> str:
    return (role_of(heading) or ("",))[0]


def _find_header(text: str, notes: list[str]) -> tuple[str, str, list[str]] | None:
    """Its place, separator and headings. What lies above it is a title."""
    for index, (place, line) in enumerate(islice(lines_of(text, comments=()), _MAX_TITLE_LINES + 1)):
        for separator in _SEPARATORS:
            headings = _cells(line.lstrip("# "), separator, "")
            ends = _end_columns(headings, separator)
            if not ends or _is_link(text, line, separator, headings, ends):
                continue
            if index:
                notes.append(f"Took {place} as the header, and skipped what is above it.")
            for column, role in zip(ends, ("from", "to"), strict=True):
                if _role(headings[column]) != role:
                    notes.append(f"Took the column {shown(headings[column])} as one end of each link.")
                    headings[column] = role
            return place, separator, headings
    return None


def _end_columns(headings: list[str], separator: str) -> list[int]:
    """By name, or else the only two columns before the first that measures a link. Empty for no header."""
    roles = [_role(heading) for heading in headings]
    if separator == " " and not set(roles[:2]) <= {"from", "to"}:
        return []  # a title, such as "Links from A to B"
    if "from" in roles and "to" in roles:
        return [roles.index("from"), roles.index("to")]
    measured = next((column for column, role in enumerate(roles) if role in _MEASURES), 0)
    before = [column for column in range(measured) if headings[column]]
    return before if len(before) == 2 else []


def _is_link(text: str, line: str, separator: str, cells: list[str], ends: list[int]) -> bool:
    """Sites can be called node1 and node2 too. Then a value follows, or other rows name them."""
    if any(_role(cell) in _MEASURES for cell in cells):
        return False
    if any(map(_role_by_unit, cells)):
        return True
    names = {cells[column] for column in ends}
    others = (other for _, other in lines_of(text) if other != line and any(name in other for name in names))
    return any(names.intersection(_cells(other, separator, "")) for other in others)


def _below_header(
    text: str, header_place: str, separator: str, headings: list[str], notes: list[str]
) -> Iterator[Entry]:
    roles = [_role(heading) for heading in headings]
    for role in _USED:
        if len(same := [name for name, own in zip(headings, roles, strict=True) if own == role]) > 1:
            raise UnreadableError(f"{header_place}: {listed(same)} all mean {role}. Rename all but one.")
    if unused := [name for name, role in zip(headings, roles, strict=True) if name and role not in _USED]:
        notes.append(f"Columns not used: {listed(unused)}.")
    lines, is_first = lines_of(text, comments=()), True
    header = next(line for place, line in lines if place == header_place)
    for place, line in lines:
        if line == header or line.lstrip().startswith("#") or not (cells := _cells(line, separator, place)):
            continue
        if len(cells) > len(headings):
            raise UnreadableError(
                f"{place} has {len(cells)} cells under {len(headings)} headings. Quote any that hold "
                f"{shown(separator)}."
            )
        cells += [""] * (len(headings) - len(cells))
        tail, head = cells[roles.index("from")], cells[roles.index("to")]
        if is_first and (with_units := _with_units(headings, cells)):
            notes.append(f"Took {place} as the units.")
            headings, is_first = with_units, False
            continue
        is_first = False
        if not tail or not head:
            raise UnreadableError(f"{place} does not name both ends of a link. Fix or remove it.")
        pairs = zip(headings, cells, roles, strict=True)
        values = [(name, _number(cell, separator, place)) for name, cell, role in pairs if role in _MEASURES]
        yield Entry(tail, head, attributes_of(values), place)


def _with_units(headings: list[str], cells: list[str]) -> list[str] | None:
    """The headings with their units, if these cells are a row of those."""
    measured = {
        column: cell.strip("[]()")
        for column, cell in enumerate(cells)
        if _role(headings[column]) in _MEASURES and cell
    }
    named = {column: f"{headings[column]} ({unit})" for column, unit in measured.items() if unit != "-"}
    if named and all(
        (role_of(each) or ("", ""))[1] and not re.search(r"\d", cells[column])
        for column, each in named.items()
    ):
        return [named.get(column, heading) for column, heading in enumerate(headings)]
    return None


def _with_data(text: str) -> Iterator[Entry]:
    """As NetworkX's write_edgelist has it."""
    for place, line in lines_of(text):
        try:
            match = _WITH_DATA.match(line)
            data = ast.literal_eval(re.sub(r"np\.\w+\(([^()]*)\)", r"\1", match[3])) if match else None
        except (ValueError, SyntaxError, TypeError, MemoryError, RecursionError):
            data = None
        if not match or not isinstance(data, dict):
            raise UnreadableError(
                f"{place} is not two names and their data, as in `a b {{'bw': 10}}`. Fix or remove it."
            )
        yield Entry(
            match[1], match[2], attributes_of((str(key), value) for key, value in data.items()), place
        )


def _number(cell: str, separator: str, place: str) -> str:
    """With a point for decimals, and no groups of thousands."""
    if re.fullmatch(r"[1-9]\d{0,2},\d{3}\D*", cell) or (
        separator == ";" and re.fullmatch(r"[1-9]\d{0,2}\.\d{3}\D*", cell)
    ):
        raise UnreadableError(
            f"{place}: {shown(cell)} could hold thousands or decimals. Write thousands with no mark, "
            "and decimals with more or fewer than three digits."
        )
    grouped = re.fullmatch(r"([1-9]\d{0,2}([ ',.])\d{3}(?:\2\d{3})*)(?!\2)([.,]\d+)?(\D*)", cell)
    if grouped and (grouped[2] != "." or grouped[3] or grouped[1].count(".") > 1):
        cell = grouped[1].replace(grouped[2], "") + (grouped[3] or "") + grouped[4]
    return cell.replace(",", ".") if cell.count(",") == 1 else cell


def _without_header(text: str) -> Iterator[Entry]:
    separator = ""
    for place, line in lines_of(text, comments=("#", "%")):
        separator = separator or next((each for each in _SEPARATORS if each in line.strip()), " ")
        if not (cells := _cells(line, separator, place)):
            continue
        if len(cells) < 2 or not all(cells[:2]) or "{'" in cells[0] + cells[1]:
            raise UnreadableError(f"{place} does not name both ends of a link. {FORMATS_READ}")
        attributes: Attributes = {}
        # NetworkX ends a row with {} if the edge has no data.
        for cell in (cell for cell in cells[2:] if cell not in ("", "{}")):
            value = _number(cell, separator, place)
            role = _role_by_unit(value)
            if role is None or role in attributes:
                raise UnreadableError(
                    f"{place}: nothing says what {shown(cell)} is. If this is a list of links, put a header "
                    f"above it, such as `{_HEADER}`. {FORMATS_READ}"
                )
            attributes |= attributes_of([(role, value)])
        yield Entry(cells[0], cells[1], attributes, place)


def _role_by_unit(cell: str) -> str | None:
    for role, parse in (("rate", parse_rate), ("delay", parse_duration)):
        with suppress(ValueError):
            parse(cell)
            return role if cell[-1].isalpha() else None
    return None
