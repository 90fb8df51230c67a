"""Sizes, rates and durations: read from text with a unit, and written for people.

The parsers raise ValueError with a message that gives the fix.
"""

import re
from collections.abc import Mapping
from decimal import Decimal

from testbed.wording import shown

MAX_SIZE_BYTES = 10**18
MAX_RATE_BPS = 10**15
MAX_DURATION_S = 10**9

_QUANTITY = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d{1,3})?)\s*([^\d\s.,]*)")
_DECIMAL = {"": 1, "k": 10**3, "M": 10**6, "G": 10**9, "T": 10**12, "P": 10**15}
_BINARY = {"Ki": 2**10, "Mi": 2**20, "Gi": 2**30, "Ti": 2**40, "Pi": 2**50}

SIZE_UNITS = {f"{prefix}b".lower(): Decimal(factor) for prefix, factor in (_DECIMAL | _BINARY).items()}
RATE_UNITS = {
    (prefix + ending).lower(): Decimal(factor)
    for prefix, factor in _DECIMAL.items()
    for ending in ("bit", "bits", "bit/s", "bits/s", "bps", "b/s")
}
TIME_UNITS = {
    name: Decimal(factor)
    for factor, names in {
        "1e-9": ["ns"],
        "1e-6": ["us", "\N{MICRO SIGN}s", "\N{GREEK SMALL LETTER MU}s"],
        "1e-3": ["ms"],
        "1": ["s", "sec"],
        "60": ["min"],
        "3600": ["h"],
        "86400": ["d"],
    }.items()
    for name in names
}


def parse_size(value: object) -> int:
    """Bytes, from text such as "500kB" or "1.5GiB"."""
    amount, unit = _read(value, "size", SIZE_UNITS, '"500kB", "20MB" or "1GiB"')
    if unit.endswith("b") and not unit.islower():
        raise ValueError(
            f'{shown(value)} could be bits or bytes. Write bytes with a capital B, as in "20MB".'
        )
    if amount > MAX_SIZE_BYTES:
        raise ValueError(f"{shown(value)} is too large. Write at most {format_size(MAX_SIZE_BYTES)}.")
    if 0 < amount < 1:
        raise ValueError(f'{shown(value)} is less than a byte. Write "1B" or more.')
    return round(amount)


def parse_rate(value: object) -> float:
    """Bits a second, from text such as "5Mbit", "5Mbps" or "5 Mbit/s"."""
    amount, unit = _read(value, "rate", RATE_UNITS, '"5Mbit" or "500kbit"')
    if "B" in unit and "bit" not in unit.lower():
        raise ValueError(f'{shown(value)} reads as bytes a second. Write rates in bits: 1 MB/s is "8Mbit".')
    if amount < 1:
        raise ValueError(f'a rate of {shown(value)} carries nothing. Write "1bit" or more, such as "5Mbit".')
    if amount > MAX_RATE_BPS:
        raise ValueError(f"{shown(value)} is too large. Write at most {format_rate(MAX_RATE_BPS)}.")
    return float(amount)


def parse_duration(value: object) -> float:
    """Seconds, from text such as "10ms", "30s" or "2min"."""
    amount, _ = _read(value, "time", TIME_UNITS, '"10ms", "30s", "5min" or "2h"')
    if amount > MAX_DURATION_S:
        raise ValueError(f"{shown(value)} is too long. Write at most {MAX_DURATION_S:,} s.")
    return float(amount)


def _read(value: object, kind: str, units: Mapping[str, Decimal], examples: str) -> tuple[Decimal, str]:
    """The amount in base units, and the unit as it was written. Only zero may go without a unit."""
    fix = f"Write a number and a unit, such as {examples}."
    text = value.strip() if isinstance(value, str) else shown(value)
    match = _QUANTITY.fullmatch(text) if len(text) <= 100 else None
    if match is None:
        comma = " Use a point for decimals, and no comma." if re.search(r"\d,\d", text) else ""
        raise ValueError(f"{shown(value)} is not a {kind}. {fix}{comma}")
    number, unit = Decimal(match[1]), match[2]
    if number < 0:
        raise ValueError(f"{shown(value)} is negative. {fix}")
    if not unit:
        if number:
            raise ValueError(f"{shown(value)} has no unit. {fix}")
        return Decimal(0), unit
    if unit.lower() not in units:
        raise ValueError(f"{shown(unit)} is not a unit of {kind}. {fix}")
    return abs(number) * units[unit.lower()], unit


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def format_size(size_bytes: float) -> str:
    """Such as "1.5 MB", to three figures."""
    return _format(size_bytes, {f"{prefix}B": factor for prefix, factor in _DECIMAL.items()})


def format_rate(rate_bps: float) -> str:
    """Such as "16 Mbit/s", to three figures."""
    return _format(rate_bps, {f"{prefix}bit/s": factor for prefix, factor in _DECIMAL.items()})


def format_duration(duration_s: float) -> str:
    """Such as "250 ms" or "1.5 min", to three figures."""
    return (
        _format(duration_s, {"ms": 1e-3, "s": 1, "min": 60, "h": 3600, "d": 86400}) if duration_s else "0 s"
    )


def _format(amount: float, units: Mapping[str, float]) -> str:
    """In the largest unit of which the rounded amount is at least one."""
    figures = {unit: float(f"{amount / factor:.3g}") for unit, factor in units.items()}
    unit = next((unit for unit in reversed(figures) if abs(figures[unit]) >= 1), next(iter(figures)))
    return f"{figures[unit]:g} {unit}"
