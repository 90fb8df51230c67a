"""What a sweep varies, read from its options."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product
from math import prod
from typing import NamedTuple

from testbed.errors import InputError
from testbed.scenario.overrides import Change, read_value, split_override
from testbed.scenario.wording import dotted, shown

MAX_POINTS = 10_000

_TOKEN = re.compile(r"""  "(?:[^"\\]|\\.)*" | '[^']*' | . """, re.VERBOSE | re.DOTALL)
_STRATEGY_KEYS = (("strategy",), ("strategy", "name"))


class Value(NamedTuple):
    """`label` is the value as it was typed, without quotes around it."""

    label: str
    change: Change


@dataclass(frozen=True)
class Grid:
    """No `strategies` stands for the scenario's own. `seeds` are listed, or counted from the scenario's."""

    axes: dict[str, list[Value]]
    strategies: list[str]
    seeds: list[Change] | int

    def settings(self) -> Iterator[tuple[Value, ...]]:
        return product(*self.axes.values())


def read_grid(varied: Sequence[str], strategies: Sequence[str], seeds: int | None) -> Grid:
    axes: dict[str, list[Value]] = {}
    for text in varied:
        key, values = _axis(text)
        if key in axes:
            raise InputError(f"--vary: {key} is varied twice. Give all its values in one --vary.")
        axes[key] = values
    if "seed" in axes and seeds is not None:
        raise InputError("--vary seed and --seeds both choose the seeds. Give one of the two.")
    listed = [value.change for value in axes.pop("seed", [])]
    names = list(dict.fromkeys([*strategies, *(value.label for value in axes.pop("strategy", []))]))
    points = prod(map(len, axes.values())) * (len(names) or 1) * (len(listed) or seeds or 1)
    if points > MAX_POINTS:
        raise InputError(
            f"the sweep has {points:,} points, and at most {MAX_POINTS:,} are allowed. "
            "Use fewer values or seeds, or split it into several sweeps."
        )
    return Grid(axes, names, listed or seeds or 1)


def _axis(text: str) -> tuple[str, list[Value]]:
    try:
        parts, written = split_override(text)
    except ValueError:
        mend = "write a dotted key, = and values between commas, such as workload.alpha=0.6,0.9."
        raise InputError(f"--vary {shown(text)}: {mend}") from None
    values: dict[object, Value] = {}
    for item in _items(written):
        if not item:
            raise InputError(f"--vary {shown(text)}: a value is missing. Write one between each two commas.")
        try:
            value = read_value(item)
        except ValueError as error:
            raise InputError(f"--vary {shown(text)}: {error}") from None
        label = value if isinstance(value, str) else item
        same = value if type(value) in (int, float) else label
        if same in values:
            raise InputError(f"--vary {shown(text)}: {shown(label)} is given twice. Give each value once.")
        values[same] = Value(label, Change(parts, value, "--vary"))
    return "strategy" if parts in _STRATEGY_KEYS else dotted(parts), list(values.values())


def _items(text: str) -> list[str]:
    """Split at the commas that are outside quotes and brackets."""
    items, depth = [""], 0
    for token in _TOKEN.findall(text):
        depth += (token in ("[", "{")) - (token in ("]", "}"))
        if token == "," and depth <= 0:
            items.append("")
        else:
            items[-1] += token
    return [item.strip() for item in items]
