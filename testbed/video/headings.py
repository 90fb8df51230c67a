"""What a bandwidth trace's heading says of a column: its role and its unit."""

import re
from typing import NamedTuple

_PREFIXES = {"": 1.0, "k": 1e3, "m": 1e6, "g": 1e9, "ki": 2.0**10, "mi": 2.0**20, "gi": 2.0**30}
_AMOUNT = r"(?<![a-z])(?P<prefix>[kmg]i?|kilo|mega|giga|)[ _]?(?P<what>bits?|bytes?|b)"
_RATE = re.compile(_AMOUNT + r"[ _]?(?:ps|(?:/|_|per)[ _]?s(?:ec(?:ond)?)?)(?![a-z])", re.IGNORECASE)
_BARE = re.compile(_AMOUNT + r"(?![a-z])", re.IGNORECASE)
_TIME_UNITS_S = {
    word: unit_s
    for unit_s, words in {
        1e-9: "ns nanoseconds",
        1e-6: "us µs μs usec microseconds",
        1e-3: "ms msec msecs millis millisecond milliseconds",
        1.0: "s sec secs second seconds",
        60.0: "minute minutes",
    }.items()
    for word in words.split()
}
_RATES = {
    "bandwidth",
    "bw",
    "throughput",
    "tput",
    "thr",
    "goodput",
    "rate",
    "bitrate",
    "capacity",
    "download",
}
_DOWN, _UP = {"dl", "down", "downlink", "download", "rx"}, {"ul", "up", "uplink", "upload", "tx"}
_TIMES, _LENGTHS = {"t", "ts", "time", "timestamp", "datetime", "elapsed", "epoch"}, {"duration", "interval"}
_OTHERS = {"rtt", "latency", "delay", "jitter", "ping", "loss", "error", "frame", "zone", "and"}
#: More than this is a sentence.
_MOST_WORDS = 6
#: G-NetTrack, with which the public drive tests were made, does not say that this is in kbit/s.
_DRIVE_TEST = {"dl", "bitrate"}


class Column(NamedTuple):
    """A "rate", the "bits" that came, a "time" or a "length". Within a role, the highest `rank` counts."""

    role: str
    unit: float | None
    rank: int = 0


def column_of(heading: str) -> Column | None:
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", heading)
    words = set(re.findall(r"[^\W\d_]+", spaced.lower()))
    if words & (_UP | _OTHERS) or len(words) > _MOST_WORDS:
        return None
    rate, amount = (
        _RATE.search(spaced),
        next((each for each in _BARE.finditer(spaced) if len(each[0]) > 1), None),
    )
    if rate or words & _RATES:
        unit_bps = _bits(found) if (found := rate or amount) else 1e3 if words == _DRIVE_TEST else None
        return Column("rate", unit_bps, 2 * bool(words & _DOWN) + bool(unit_bps))
    if amount:
        return Column("bits", _bits(amount), bool(words & _DOWN))
    unit_s = next((unit_s for word, unit_s in _TIME_UNITS_S.items() if word in words), None)
    if words & _LENGTHS:
        return Column("length", unit_s)
    return Column("time", unit_s, bool(words & _TIMES)) if unit_s or words & _TIMES else None


def rate_unit_bps(text: str) -> float | None:
    """Of a unit that stands beside a number."""
    return _bits(found) if (found := _RATE.fullmatch(text) or _BARE.fullmatch(text)) else None


def _bits(found: re.Match[str]) -> float:
    """B is a byte, unless all of the unit is in capitals, as in MBPS."""
    prefix, what = found["prefix"].lower(), found["what"]
    is_bytes = what.lower().startswith("byte") or (what == "B" and not found[0].endswith("PS"))
    return _PREFIXES[prefix if len(prefix) < 3 else prefix[0]] * (8 if is_bytes else 1)
