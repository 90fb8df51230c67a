"""Settles which column holds what, by testing each guess from the headings against the first rows."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from itertools import pairwise

from testbed.traces._columns import NAME_THE_COLUMNS, Choices, candidates, first_of_each
from testbed.traces._dialects import Dialect, key_of
from testbed.traces._model import Column, Reading, UnreadableError
from testbed.traces._values import NO_VALUE

CLOCK = r"\d\d?:\d\d(:\d\d([.,]\d+)?)?"
_REQUEST_LINE = r"[A-Z]+ +\S.* HTTP/[0-9.]+|[A-Z]+ +/\S*"
_ADDRESS = rf"{_REQUEST_LINE}|(/|\w+://)\S*"
_METHOD = r"(?i)get(s|_lease)?|head|post|put|patch|delete|options|connect|purge|set|add|read|write|[rw]"
_STATUS = r"[1-5]\d\d\b.*"
_DATE = r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d.*|\d\d/\w{3}/\d{4}:.*"
_EPOCH = r"[1-3]\d{9}(\d{3}){0,3}(\.\d+)?"
_SMALL_NUMBER = r"\d{1,6}(\.\d+)?"
#: With fewer rows, times may be out of order, or objects alike, by chance.
_FEWEST_ROWS = 8


def settle(headings: Sequence[str], cells: Callable[[int], Sequence[str]], choices: Choices) -> Reading:
    """`cells` gives a column's first values, by its index. What the user has chosen is never changed."""
    dialect, options = candidates(headings, choices)
    values = [[cell for cell in cells(index) if cell not in NO_VALUE] for index in range(len(headings))]
    for role in ("time", "object", "client", "size", "domain"):
        options[role].sort(key=lambda column: not values[column.index])
    guesses = _Guesses(headings, values, choices, dialect, first_of_each(options))
    guesses.check_date()
    guesses.check_time()
    guesses.check_object(options["object"])
    guesses.check_method()
    guesses.check_status()
    guesses.check_host()
    guesses.check_range()
    guesses.check_durations()
    columns = guesses.columns
    if (
        dialect
        and "time" in columns
        and key_of(headings[columns["time"].index]) in dialect.names.get("began", ())
    ):
        columns |= {"took": columns.pop("taken")} if "taken" in columns else {}
    if dialect and dialect.note:
        guesses.notes.append(dialect.note)
    return Reading(columns, dialect.name if dialect else None, guesses.notes)


@dataclass
class _Guesses:
    headings: Sequence[str]
    values: list[list[str]]
    choices: Choices
    dialect: Dialect | None
    columns: dict[str, Column]
    notes: list[str] = field(default_factory=list)

    def check_date(self) -> None:
        if "date" in self.columns and not any(re.match(CLOCK, cell) for cell in self._of("time")):
            dates, date = self._of("date"), self.columns.pop("date")
            # Beside a full date, `time` is likely to be how long the request took.
            if "time" not in self.choices and any(re.search(CLOCK, cell) for cell in dates):
                self.columns["time"] = date

    def check_time(self) -> None:
        times = self._of("time")
        if "time" in self.choices or not _all(_SMALL_NUMBER, times):
            return
        steps = [later - earlier for earlier, later in pairwise(map(float, times))]
        wanders = 3 * sum(step < 0 for step in steps) >= len(steps) > 0
        heading = self.headings[self.columns["time"].index]
        is_nginx = key_of(heading) == "requesttime"
        if not (wanders or (is_nginx and self.dialect)):
            return
        clocks = self._unused(_DATE) or self._unused(_EPOCH, "time|date|ts|when|stamp|start|sec|at$")
        if clocks:
            self._take("time", clocks[0], f"{heading!r} looks like a duration")
        elif is_nginx:
            raise UnreadableError(
                f"{heading!r} is how long each request took, and no column says when. {NAME_THE_COLUMNS}"
            )
        elif len(times) >= _FEWEST_ROWS:
            self.notes.append(
                f"The times in {heading!r} are small and in no order. Check that they are not durations."
            )

    def check_object(self, options: list[Column]) -> None:
        names = self._of("object")
        if "object" not in self.choices and not self.dialect and len(names) > 1:
            heading = self.headings[self.columns["object"].index]
            addresses = self._unused(_ADDRESS, "^(?!.*refer)")
            others = [each.index for each in options if each.index in self._unused(".*")] + addresses
            varied = [index for index in others if len(set(self.values[index])) > 1]
            if len(set(names)) == len(names) and key_of(heading) in ("id", "name", "key"):
                repeating = [
                    index for index in varied if len(set(self.values[index])) < len(self.values[index])
                ]
                if better := repeating or (addresses if not _all(_ADDRESS, names) else []):
                    self._take("object", better[0], f"{heading!r} never repeats")
            elif len(set(names)) == 1 and len(names) >= _FEWEST_ROWS and _all(_ADDRESS, names):
                for index in [index for index in varied if index in addresses][:1]:
                    self._take("object", index, f"{heading!r} never changes")
        lines = [name for name in self._of("object") if re.fullmatch(_REQUEST_LINE, name)]
        if 2 * len(lines) > len(self._of("object")):
            self.columns["request"] = self.columns.pop("object")

    def check_method(self) -> None:
        if not {"method", "request"} & {*self.columns, *self.choices}:
            reads = [
                each
                for each in self._unused(_METHOD)
                if any(re.match("(?i)get|r(ead)?$", cell) for cell in self.values[each])
            ]
            if reads:
                self._take("method", reads[0], "it holds methods")

    def check_status(self) -> None:
        """A `status` or `response` with no HTTP code in it is something else, such as HIT and MISS."""
        if "status" in self.choices or any(re.fullmatch(_STATUS, cell) for cell in self._of("status")):
            return
        self.columns.pop("status", None)
        codes = [each for each in self._unused(_STATUS) if {"200", "206"} & set(self.values[each])]
        if named := [each for each in codes if re.search("(?i)status|code|resp|result", self.headings[each])]:
            self._take("status", named[0], "it holds HTTP codes")
        elif codes:
            self.notes.append(
                f"{self._name(codes[0])} may hold HTTP codes, and is not used. If it does, name it as "
                f"the status."
            )

    def check_host(self) -> None:
        """Ids that are not paths need no host, and `host` may be either end."""
        if (
            "request" not in self.columns
            and not self.dialect
            and not any("/" in name for name in self._of("object"))
        ):
            for role in {"domain", "query"} - set(self.choices):
                self.columns.pop(role, None)
        client = self.columns.get("client")
        if client and "client" not in self.choices and key_of(self.headings[client.index]) == "host":
            self.notes.append(
                f"{self._name(client.index)} is taken as the client. If it is the server, name it as "
                f"the domain."
            )

    def check_range(self) -> None:
        spans = self._of("range")
        if (
            spans
            and not self.dialect
            and "range" not in self.choices
            and not any("bytes" in each for each in spans)
        ):
            name = self._name(self.columns.pop("range").index)
            self.notes.append(f"{name} is not used. If it holds ranges of bytes, name it as the range.")

    def check_durations(self) -> None:
        """A bare `duration` may be anything's. Written as a clock, it is a viewing's."""
        if not {"watch"} & {*self.columns, *self.choices} and (found := self._unused(CLOCK, "^duration$")):
            self._take("watch", found[0], "it holds lengths of time")
        took = self.columns.get("took")
        if took and not took.unit and "took" not in self.choices and _all(r"\d+", self._of("took")):
            del self.columns["took"]
            self.notes.append(
                f"{self._name(took.index)} is not used, since it has no unit. Name it as took_ms or took_s."
            )

    def _of(self, role: str) -> list[str]:
        return self.values[self.columns[role].index] if role in self.columns else []

    def _unused(self, pattern: str, heading: str = "") -> list[int]:
        used = {column.index for column in self.columns.values()}
        return [
            index
            for index, cells in enumerate(self.values)
            if index not in used and re.search(heading, key_of(self.headings[index])) and _all(pattern, cells)
        ]

    def _take(self, role: str, index: int, why: str) -> None:
        self.columns[role] = Column(index)
        self.notes.append(f"{self._name(index)} is taken as the {role}, since {why}.")

    def _name(self, index: int) -> str:
        return repr(self.headings[index]) if self.headings[index] else f"Column {index + 1}"


def _all(pattern: str, cells: Sequence[str]) -> bool:
    return bool(cells) and all(re.fullmatch(pattern, cell[:2000]) for cell in cells)
