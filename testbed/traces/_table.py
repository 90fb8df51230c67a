"""Tables whose cells are set apart by commas, tabs, semicolons, bars or spaces."""

import re
from dataclasses import dataclass

import polars as pl

from testbed.traces._columns import Column, find_columns, refuse_repeats
from testbed.traces._model import FORMATS_READ, Layout, UnreadableError

_SEPARATORS = {"\t": "tsv", ";": "csv", "|": "csv", ",": "csv", " ": "text"}
_MAX_COLUMNS = 1000
_MAX_TITLE_LINES = 20
_TIME = r"[-+]?[.,]?\d[\d.,]*([eE][-+]?\d+)?|\d+[-/.]\w+[-/.]\d+([T :][\d:.,]+ ?([AP]M|Z|UTC|[-+][\d:]+)?)?"
_CLOCK = r"\d\d?:\d\d(:\d\d([.,]\d+)?)?"
_QUOTED = r'"(?:[^"]|"")*"'


def recognise(head: pl.DataFrame) -> Layout | None:
    """Finds the header, or else the first row. What lies above it is a title."""
    cells = {sep: head.select(_cells(sep, quotes=True)).to_series().to_list() for sep in _SEPARATORS}
    rows = {sep: [_tidy(row) for row in table] for sep, table in cells.items()}
    for i, (line, text) in enumerate(head.rows()):
        for sep, table in rows.items():
            if layout := _with_header(table[i], table[i + 1 :], sep, line, text):
                return layout
    for i, line in enumerate(head["line"].head(_MAX_TITLE_LINES + 1)):
        fits = [sep for sep, table in rows.items() if _is_row(table[i])]
        if fits:
            sep = max(fits, key=lambda sep: (len(rows[sep][i]) <= 3, len(rows[sep][i])))
            for above in range(i):
                _refuse_unknown_header(rows[sep][above], rows[sep][i], sep, head["line"][above])
            return _without_header(rows[sep][i:], sep, line)
    for sep, table in rows.items():
        if sep != " " and len(table) > 1:
            _refuse_unknown_header(table[0], table[1], sep, head["line"][0])
    return None


@dataclass(frozen=True)
class _Table:
    separator: str
    columns: dict[str, Column]
    width: int
    first_line: int
    header: str = ""

    def layout(self, headings: dict[str, str]) -> Layout:
        size_unit = self.columns["size"].unit if "size" in self.columns else None
        return Layout(
            _SEPARATORS[self.separator],
            self.cut,
            damage_allowed=0.01,
            headings=headings,
            ticks_per_s=self.columns["time"].unit,
            size_unit_bytes=int(size_unit) if size_unit else None,
            decimal_comma=self.separator == ";",
        )

    def cut(self, lines: pl.DataFrame) -> pl.DataFrame:
        text, cells = pl.col("text"), pl.col("cells")
        quotes = bool(lines["text"].str.contains('"', literal=True).any())
        is_row = (pl.col("line") >= self.first_line) & (text != self.header)
        # An id, or a spreadsheet's error, may start with # too.
        too_short = cells.list.len() < 2
        comment = text.str.starts_with("# ") | (text.str.starts_with("#") & too_short)
        values = {
            role: _value(cells.list.get(column.index, null_on_oob=True), quotes)
            for role, column in self.columns.items()
        }
        if "date" in values:
            values["time"] = values.pop("date") + " " + values["time"]
        return (
            lines.lazy()
            .with_columns(cells=_cells(self.separator, quotes, join_dates="date" not in self.columns))
            .filter(is_row & ~comment)
            .select("line", fault=self._fault(quotes), **values)
            .collect()
        )

    def _fault(self, quotes: bool) -> pl.Expr:
        cells = pl.col("cells")
        spills = cells.list.slice(self.width).list.join("").str.contains(r'[^\s"]')
        fault = pl.when(spills).then(pl.lit(f"more than {self.width} cells"))
        if not quotes:
            return fault
        opens = pl.element().str.strip_chars()
        unclosed = cells.list.eval(opens.str.contains(r'^"(?:[^"]|"")*$')).list.any()
        return pl.when(unclosed).then(pl.lit("a quote that is not closed on its line")).otherwise(fault)


def _cells(separator: str, quotes: bool, join_dates: bool = True) -> pl.Expr:
    """Cuts line by line, so that a stray quote cannot swallow the rows below it."""
    text = pl.col("text")
    if separator == " ":
        if join_dates:
            text = text.str.replace(r"(\d{4}-\d\d-\d\d) (\d\d:\d\d)", "${1}T${2}")
        return text.str.extract_all(_QUOTED + r"(?:\s|$)|\S+")
    if not quotes:
        return text.str.split(separator)
    end = re.escape(separator) if separator == "|" else separator
    cells = (text + separator).str.extract_all(f" *{_QUOTED} *{end}|[^{end}]*{end}")
    return cells.list.eval(pl.element().str.strip_suffix(separator))


def _value(cell: pl.Expr, quotes: bool) -> pl.Expr:
    cell = cell.str.strip_chars()
    if not quotes:
        return cell
    inner = cell.str.strip_prefix('"').str.strip_suffix('"').str.replace_all('""', '"', literal=True)
    return pl.when(cell.str.contains(f"^{_QUOTED}$")).then(inner.str.strip_chars()).otherwise(cell)


def _tidy(cells: list[str]) -> list[str]:
    """A line's cells for recognition: unquoted, and without the empty ones that pad its end."""
    cells = [cell.strip().strip('"').strip() for cell in cells[:_MAX_COLUMNS]]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _is_row(cells: list[str]) -> bool:
    return len(cells) > 1 and re.fullmatch(_TIME, cells[0][:64]) is not None


def _with_header(cells: list[str], below: list[list[str]], sep: str, line: int, text: str) -> Layout | None:
    if sep == " " and cells[:1] == ["#"]:
        cells = cells[1:]
    columns = find_columns(cells)
    if "time" not in columns or "object" not in columns or _is_row(cells):
        return None
    # A title may mention both words, but then it is not followed by times under the one.
    no_time_below = below and not re.search(r"\d", _cell(below[0], columns["time"]))
    if no_time_below and (sep == " " or len(find_columns(below[0])) > 1):
        return None
    if sep == " " and len(columns) <= len(cells) / 2 and below and len(below[0]) != len(cells):
        return None
    refuse_repeats(cells, columns, line)
    if "date" in columns and not any(re.match(_CLOCK, _cell(row, columns["time"])) for row in below):
        date = columns.pop("date")
        # Beside a full date, `time` is likely to be how long the request took.
        if any(re.search(_CLOCK, _cell(row, date)) for row in below):
            columns["time"] = date
    # A `status` or `response` with no HTTP code in it is something else, such as HIT and MISS.
    if "status" in columns and not any(re.match(r"[1-5]\d\d\b", _cell(r, columns["status"])) for r in below):
        del columns["status"]
    headings = {role: repr(cells[column.index]) for role, column in columns.items()}
    return _Table(sep, columns, len(cells), line + 1, text).layout(headings)


def _without_header(rows: list[list[str]], sep: str, line: int) -> Layout:
    if len(rows[0]) > 3 or re.fullmatch(_CLOCK, rows[0][1]):
        raise UnreadableError(
            f"line {line} has {len(rows[0])} cells and no header above it. "
            f"Add one that names them, such as `time,object,size,client`. {FORMATS_READ}"
        )
    columns = {"time": Column(0), "object": Column(1), "size": Column(2)}
    return _Table(sep, columns, 3, line).layout({role: str(c.index + 1) for role, c in columns.items()})


def _refuse_unknown_header(cells: list[str], row: list[str], sep: str, line: int) -> None:
    """Taking a header for a title would read its columns in an order that they may not have."""
    columns = find_columns(cells)
    same_shape = len(cells) == len(row) > 1 and (bool(columns) or not re.match("#( |$)", cells[0]))
    if sep == " ":
        is_header = same_shape and (len(columns) > 1 or "time" in columns)
    else:
        is_header = same_shape or len(columns) > 1
    missing = [role for role in ("time", "object") if role not in columns]
    if is_header and missing:
        raise UnreadableError(
            f"line {line} looks like a header ({', '.join(cells)[:120]!r}) but names no "
            f"{' or '.join(missing)} column. Rename the columns to time, object and size."
        )


def _cell(row: list[str], column: Column) -> str:
    return row[column.index] if column.index < len(row) else ""
