"""`--set KEY=VALUE`: changes made to a scenario's tables before they are checked."""

import re
import tomllib
from typing import Any

from testbed.scenario.wording import Key, dotted, shown

_PART = re.compile(r"""\s*("(?:[^"\\]|\\.)*"|'[^']*'|[^.="'\s][^.=]*)\s*([.=])""")


def apply_override(tables: dict[str, Any], text: str) -> Key:
    """Set one key, and return it. Raises ValueError with the mend."""
    parts, written = _split(text)
    value = _value(written)
    key: Key = ()
    holder: Any = tables
    for depth, part in enumerate(parts, start=1):
        slot = _slot(holder, part, key)
        key += (slot,)
        if depth == len(parts):
            holder[slot] = value
        else:
            holder = holder.setdefault(slot, {}) if isinstance(holder, dict) else holder[slot]
    return key


def _split(text: str) -> tuple[list[str], str]:
    parts: list[str] = []
    position = 0
    while match := _PART.match(text, position):
        part, position = match[1].strip(), match.end()
        parts.append(_value(part) if part[0] in "\"'" else part)
        if match[2] == "=":
            return parts, text[position:].strip()
    raise ValueError("write a dotted key, = and a value, such as workload.alpha=0.9.")


def _value(text: str) -> Any:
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
