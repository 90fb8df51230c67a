"""`--set KEY=VALUE`: changes made to a scenario's tables before they are checked."""

import re
import tomllib
from copy import copy
from typing import Any, NamedTuple

from testbed.wording import Key, dotted, shown

_PART = re.compile(r"""\s*("(?:[^"\\]|\\.)*"|'[^']*'|[^.="'\s][^.=]*)\s*([.=])""")

#: By table, keys that say one thing in two ways. Setting one takes the other out.
_ALTERNATIVES = {"workload": {"requests", "duration"}, "access": {"rate", "trace"}}


class Change(NamedTuple):
    """A new value for a dotted key, and the option or function that asked for it."""

    parts: tuple[str, ...]
    value: Any
    by: str


def read_override(text: str) -> Change:
    """Raises ValueError with the fix, as the other functions here do."""
    parts, written = split_override(text)
    return Change(parts, read_value(written), "--set")


def apply_change(tables: dict[str, Any], change: Change) -> Key:
    """Set one key, and return it. The tables on the way to it are copied, since others may share them."""
    key: Key = ()
    holder: Any = tables
    for depth, part in enumerate(change.parts, start=1):
        slot = _slot(holder, part, key)
        key += (slot,)
        if depth == len(change.parts):
            pair = _ALTERNATIVES.get(change.parts[-2].lower(), set()) if depth > 1 else set()
            for other in pair - {part} if part in pair else ():
                holder.pop(other, None)
            holder[slot] = change.value
        else:
            holder[slot] = copy(holder.get(slot, {}) if isinstance(holder, dict) else holder[slot])
            holder = holder[slot]
    return key


def split_override(text: str) -> tuple[tuple[str, ...], str]:
    """The parts of the key, and what follows the =."""
    parts: list[str] = []
    position = 0
    while match := _PART.match(text, position):
        part, position = match[1].strip(), match.end()
        parts.append(read_value(part) if part[0] in "\"'" else part)
        if match[2] == "=":
            return tuple(parts), text[position:].strip()
    raise ValueError("write a dotted key, = and a value, such as workload.alpha=0.9.")


def read_value(text: str) -> Any:
    """A TOML value, or else the text itself."""
    if not text:
        raise ValueError("the value is missing. Write it after the =.")
    try:
        (value,) = tomllib.loads(f"value = {text}").values()
    except (ValueError, RecursionError):
        if text[0] in "\"'[{":
            raise ValueError(f"{shown(text)} is not a TOML value. Check its quotes and brackets.") from None
        return text
    return value


def _slot(holder: object, part: str, key: Key) -> str | int:
    if isinstance(holder, dict):
        return part
    if not isinstance(holder, list):
        raise ValueError(f"{dotted(key)} is a value and has no keys. Set {dotted(key)} itself.")
    if not part.isdecimal() or int(part) >= len(holder):
        raise ValueError(
            f"{dotted(key)} is a list of {len(holder)} and has no item {shown(part)}. "
            "Give an item's position, counting from 0."
        )
    return int(part)
