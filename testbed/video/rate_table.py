"""A bandwidth trace's text as columns of numbers, each with its role and any unit that the file states."""

import csv
import math
import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime
from itertools import pairwise, zip_longest
from pathlib import Path
from typing import NamedTuple

import numpy as np
from dateutil.parser import parse as parse_time

from solvers.model import Floats
from testbed.video.files import finite, refusal
from testbed.video.headings import Column, column_of, rate_unit_bps
from testbed.wording import shown

NAME_THEM = 'State the columns and their units, such as access.columns = ["time_ms", "rate_kbps"].'
_MOST_TITLE_ROWS = 100
_MISSING = {"", "-", "na", "n/a", "nan", "null"}
_WITH_UNIT = re.compile(r"(.*?[\d.])\s*([A-Za-z][A-Za-z/]*)?")
_GROUPED = re.compile(r"[1-9]\d{0,2}(,\d{3})+(\.\d*)?")
_GROUPED_BY_POINTS = re.compile(r"[1-9]\d{0,2}(\.\d{3})+")
_DRIVE_TEST_TIME = re.compile(r"(\d{4})\.(\d\d)\.(\d\d)_(\d\d)\.(\d\d)\.(\d\d)")
#: A spreadsheet's error, such as #N/A, is no comment.
_COMMENT = re.compile(r"#(?![A-Z/0]+[!?]|N/A)")
_Row = tuple[int, list[str]]


class RateTable(NamedTuple):
    """By role, the values and the stated unit, in seconds, bits or bit/s. A missing rate is NaN."""

    lines: list[int]
    values: dict[str, Floats]
    units: dict[str, float]
    notes: list[str]


def read_table(path: Path, text: str, names: Sequence[str] | None) -> RateTable:
    """`names` stand in place of the file's heading. Comments, blank lines and title rows are passed over."""
    rows, delimiter = _rows(path, text)
    heading, first = _heading(path, rows)
    titles, rows = rows[:first], rows[first:]
    notes = [
        f"{path.name}: line {line}, {shown(' '.join(cells))}, is taken for a title."
        for line, cells in titles
        if len(cells) == len(rows[0][1])
        and any(_number(cell) is not None or cell in rows[0][1] for cell in cells)
    ]
    if names:
        columns = _named(path, rows[0][0], names)
        if not {"rate", "bits", "time"} & set(columns):
            raise refusal(path, rows[0][0], f"access.columns names no rate. {NAME_THEM}")
    else:
        # Words above a file of bare numbers may be a title, and no heading.
        fits = len(heading) >= len([cell for cell in rows[0][1] if _number(cell) is not None])
        is_prose = delimiter == " " and len(heading) > len(rows[0][1])
        columns = _named(path, rows[0][0], heading) if fits and not is_prose else {}
        if not {"rate", "bits"} & set(columns) or any(
            _is_text(rows[len(rows) // 2][1], at) for at, _ in columns.values()
        ):
            columns = _by_place(path, rows, columns if len(heading) == len(rows[0][1]) else {})
        elif not {"time", "length"} & set(columns) and len(rows[0][1]) == 2 and _rises(rows, 0):
            columns = {"time": (0, Column("time", None))} | columns
    values: dict[str, Floats] = {}
    units: dict[str, float] = {}
    for role, (place, column) in columns.items():
        values[role], unit = _values(path, rows, place, column, delimiter)
        units |= {role: unit} if unit else {}
    return RateTable([line for line, _ in rows], values, units, notes[-1:])


def _rows(path: Path, text: str) -> tuple[list[_Row], str]:
    """The last lines say what separates the cells. A comment just above the numbers may be their heading."""
    lines = [
        (number, line.strip(" ")) for number, line in enumerate(text.split("\n"), 1) if line.strip(' \t,;"')
    ]
    content = [(number, line.partition(" #")[0]) for number, line in lines if not _COMMENT.match(line)]
    if not content:
        raise refusal(path, 1, "the file holds no numbers.")
    sample = "\n".join(line for _, line in content[len(content) // 2 :][:20])
    has_decimal_commas = all(re.fullmatch(r"\d+(,\d+)?( +\d+(,\d+)?)+", line) for line in sample.split("\n"))
    delimiter = next((each for each in "\t;|" + "," * (not has_decimal_commas) if each in sample), " ")
    above = [(number, line.lstrip("# ")) for number, line in lines if number < content[0][0]][-1:]
    rows = []
    for number, line in above * bool(re.match(r"[\d.]", content[0][1])) + content:
        if delimiter in " \t" and '"' not in line and not re.search(r"[A-Za-z:]|\t\t", line):
            cells = line.split()
        elif delimiter == " ":
            cells = [quoted or plain for quoted, plain in re.findall(r'"([^"]*)"|(\S+(?: [(\[]\S+)?)', line)]
        else:
            try:
                cells = [
                    cell.strip()
                    for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
                ]
            except csv.Error as error:
                raise refusal(path, number, f"the line cannot be read: {error}.") from None
        while cells and not cells[-1]:
            cells.pop()
        rows.append((number, cells))
    return rows, delimiter


def _heading(path: Path, rows: list[_Row]) -> tuple[list[str], int]:
    """With the first row of data. A heading names a rate, and may have its units in a row below.

    Without one, the data begin where a row starts with a number or a time.
    """
    start = [cells for _, cells in rows[:_MOST_TITLE_ROWS]]
    is_text = [all(_number(cell) is None for cell in cells) for cells in start]
    for place, own in enumerate(start[:-1]):
        has_units = is_text[place + 1] and len(own) >= len(start[place + 1]) and any(map(column_of, own))
        cells = [
            " ".join(pair).strip() for pair in zip_longest(own, start[place + 1] * has_units, fillvalue="")
        ]
        first = place + 1 + has_units
        rates = [
            at
            for at, cell in enumerate(cells)
            if (found := column_of(cell)) and found.role in ("rate", "bits")
        ]
        below = [cell for each in start[first : first + 5] for at in rates for cell in each[at : at + 1]]
        if is_text[place] and any(_number(cell) is not None for cell in below) and not is_text[first]:
            return cells, first
    width = len(rows[len(rows) // 2][1])
    for place, cells in enumerate(start):
        numbers = [cell for cell in cells if _number(cell) is not None]
        if numbers and (len(numbers) == len(cells) or (len(cells) >= width and re.match(r"[\d.]", cells[0]))):
            return start[place - 1] if place else [], place
    raise refusal(path, 1, "the file holds no numbers.")


def _named(path: Path, line: int, heading: Sequence[str]) -> dict[str, tuple[int, Column]]:
    """By role, the column's place. Of two times the first will do, and of two rates neither."""
    found = [(place, column) for place, name in enumerate(heading) if (column := column_of(name))]
    columns: dict[str, tuple[int, Column]] = {}
    for place, column in sorted(found, key=lambda each: -each[1].rank):
        other, best = columns.setdefault(column.role, (place, column))
        if other != place and column.role == "rate" and best.rank == column.rank:
            fix = 'Name one in access.columns, with "" for each column to pass over.'
            raise refusal(
                path, line, f"{shown(heading[other])} and {shown(heading[place])} are both rates. {fix}"
            )
    return {role: each for role, each in columns.items() if role != "bits" or "rate" not in columns}


def _by_place(
    path: Path, rows: list[_Row], named: dict[str, tuple[int, Column]]
) -> dict[str, tuple[int, Column]]:
    """A time and a rate, a rate with its unit, or a time alone. Columns of words are passed over."""
    line, cells = rows[0]
    places = [at for at, cell in enumerate(cells) if _number(cell) is not None or (not at and _moment(cell))]
    if len(places) > 2:
        raise refusal(
            path, line, f"there are {len(places)} numbers a line, and no heading names a rate. {NAME_THEM}"
        )
    for line, own in rows:
        if len(own) > len(cells) and any(_number(cell) is not None for cell in own[len(cells) :]):
            raise refusal(path, line, f"this line has more numbers than the first. {NAME_THEM}")
    rate = {"rate": (places[-1], Column("rate", None))}
    clock: dict[str, tuple[int, Column]] = {
        role: named[role] for role in ("time", "length") if role in named and named[role][0] in places
    }
    if len(places) == 1:
        return (
            rate if _unit_beside(cells, places[0]) else clock or {"time": (places[0], Column("time", None))}
        )
    taken = [place for place, _ in clock.values()] or places[:1]
    rate = {"rate": (next((at for at in places if at not in taken), places[-1]), Column("rate", None))}
    return (clock or {"time": (places[0], Column("time", None))}) | rate


def _values(
    path: Path, rows: list[_Row], place: int, column: Column, delimiter: str
) -> tuple[Floats, float | None]:
    """With their unit. One that a line states for itself comes before the heading's."""
    is_rate, cells = (
        column.role in ("rate", "bits"),
        [own[place] if place < len(own) else "" for _, own in rows],
    )
    is_moment = column.role == "time" and _number(cells[0]) is None and _moment(cells[0]) is not None
    if not is_moment:
        cells = _without_thousands(path, rows, cells, column, delimiter)
    values, units = [], []
    for (line, own), cell in zip(rows, cells, strict=True):
        value = _moment(cell) if is_moment else _number(cell)
        if value is None and is_rate and cell.lower() in _MISSING:
            value = math.nan
        if value is None or value < 0:
            wanted = "a rate, 0 or more" if is_rate else "a time"
            raise refusal(
                path, line, f"{shown(' '.join(own))} cannot be read. Column {place + 1} needs {wanted}."
            )
        values.append(value)
        units.append(_unit_beside(own, place) if is_rate else _time_unit(cell))
    if is_moment or not any(units):
        return np.array(values), 1.0 if is_moment else column.unit
    for (line, _), value, unit in zip(rows, values, units, strict=True):
        if value > 0 and not (unit or column.unit):
            raise refusal(path, line, "this line has no unit, and others have. Add it.")
    return np.array(values) * [unit or column.unit or 1.0 for unit in units], 1.0


def _without_thousands(
    path: Path, rows: list[_Row], cells: list[str], column: Column, delimiter: str
) -> list[str]:
    """1,500 and 1.500 each have two readings. In a unit as small as ms or kbit/s, thousands are likely."""
    is_small = (column.unit or math.inf) <= (8e3 if column.role in ("rate", "bits") else 1e-3)
    commas, points = ([cell for cell in cells if mark in cell] for mark in ",.")
    if commas and all(map(_GROUPED.fullmatch, commas)):
        if points or (is_small and delimiter == ",") or any(cell.count(",") > 1 for cell in commas):
            return [cell.replace(",", "") for cell in cells]
        if is_small or delimiter != ";":
            raise _ambiguous(path, rows[cells.index(commas[0])][0], commas[0], "comma")
    if points and is_small and delimiter == ";" and all(map(_GROUPED_BY_POINTS.fullmatch, points)):
        raise _ambiguous(path, rows[cells.index(points[0])][0], points[0], "point")
    return cells


def _ambiguous(path: Path, line: int, cell: str, mark: str) -> Exception:
    problem = f"{shown(cell)} may have a decimal {mark}, or one between thousands."
    return refusal(
        path,
        line,
        f"{problem} Save the numbers without marks between thousands, and with commas between cells.",
    )


def _number(cell: str) -> float | None:
    """It may have a decimal comma, commas between thousands, or a unit."""
    if (value := finite(cell)) is not None:
        return value
    found = _WITH_UNIT.fullmatch(cell)
    if not found or (found[2] and not (rate_unit_bps(found[2]) or _time_unit(cell))):
        return None
    digits = re.sub(r"[ \xa0\u202f'](?=\d{3})", "", found[1])
    is_grouped = "." in digits or digits.count(",") > 1
    if is_grouped and "," in digits and not _GROUPED.fullmatch(digits):
        return (
            finite(digits.replace(".", "").replace(",", "."))
            if re.fullmatch(r"[\d.]+\.\d{3},\d+", digits)
            else None
        )
    return finite(digits.replace(",", "" if is_grouped else "."))


def _unit_beside(cells: list[str], place: int) -> float | None:
    """Of a rate: in its cell, or in the next."""
    own = _WITH_UNIT.fullmatch(cells[place]) if place < len(cells) else None
    unit = (own and own[2]) or "".join(cells[place + 1 : place + 2])
    return rate_unit_bps(unit) if len(unit) > 2 else None


def _time_unit(cell: str) -> float | None:
    found = _WITH_UNIT.fullmatch(cell)
    column = column_of(found[2]) if found and found[2] else None
    return column.unit if column and column.role == "time" else None


def _moment(cell: str) -> float | None:
    """A date and time, or a time of day, in seconds."""
    cell = _DRIVE_TEST_TIME.sub(r"\1-\2-\3T\4:\5:\6", cell)
    with suppress(ValueError, OverflowError):
        if ":" in cell:
            moment = parse_time(cell, default=datetime(2000, 1, 1, tzinfo=UTC))
            return float(moment.timestamp())
    return None


def _is_text(cells: list[str], place: int) -> bool:
    cell = "".join(cells[place : place + 1])
    return _number(cell) is None and _moment(cell) is None and cell.lower() not in _MISSING


def _rises(rows: list[_Row], place: int) -> bool:
    values = [_number(cells[place]) for _, cells in rows if cells]
    return all(low is not None and high is not None and low < high for low, high in pairwise(values))
