"""What the attributes of nodes and links mean. Every format shares these names and units."""

import math
import re
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import lru_cache

from testbed.topologies._model import Attributes, Listing, UnreadableError, Value
from testbed.units import counted, parse_duration, parse_rate
from testbed.wording import shown

#: Light in glass, at two thirds of its speed in a vacuum.
FIBRE_KM_PER_S = 200_000

_RATE = "rate|bandwidth|bw|capacity|speed|datarate|bitrate|throughput"
_RATE_UNIT = "[kmgt]?(?:bps|bits?|bitps|bs)"
_TIME_UNIT = "[nuμm]?s|msec|sec|(?:milli|micro)?seconds"
_END = "(?:node|site|router|city|end|endpoint|host|switch|vertex)"
#: Each pattern is for a heading in lower case, without spaces or punctuation. Its group is the unit.
_ROLES = {
    "from": f"(?:from|source|src|start|tail|origin){_END}?(?:id|name)?|{_END}(?:1|a|from)|u",
    "to": f"(?:to|target|dst|dest|destination|end|head){_END}?(?:id|name)?|{_END}(?:2|b|z|to)|v",
    "rate": f"(?:link)?(?:{_RATE})(?:in)?({_RATE_UNIT})?|({_RATE_UNIT})",
    "reverse_rate": f"reverse(?:{_RATE})(?:in)?({_RATE_UNIT})?",
    "delay": f"(?:link|oneway|propagation)?(?:delay|latency)(?:in)?({_TIME_UNIT})?",
    "rtt": f"rtt(?:in)?({_TIME_UNIT})?",
    "length": "(?:dist|distance|length)(?:in)?(km)|(km)",
    "loss": "(?:packet)?loss(?:rate)?(?:in)?(%|percent|pct)?",
    "label": "label",
    "name": "name",
    "link_label": "linklabel",
    "latitude": "lat|latitude",
    "longitude": "lon|lng|long|longitude",
    "internal": "internal",
    "x": "x",
    "y": "y",
    # The Topology Zoo gives a speed three times over, and FNSS gives units for the whole graph.
    "raw_rate": "linkspeedraw",
    "rate_prefix": "linkspeedunits",
    "rate_unit": "capacityunit",
    "delay_unit": "delayunit",
}
_SPELT_OUT = {"msec": "ms", "milliseconds": "ms", "microseconds": "us", "seconds": "s"}
_MISSING = {"", "-", "?", "na", "n/a", "#n/a", "nan", "none", "null", "unknown"}
_BARE = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d{1,3})?")
_SPEED_IN_LABEL = re.compile(r"(?<![\w.,<>-])(\d+(?:\.\d+)?) ?([kKMGT])(?:bps|bit/s|b/s|bit)\b")
_CARRIER_IN_LABEL = re.compile(r"\b(OC|STM)[- ]?([1-9]\d{0,2})(?!\d)")
_CARRIER_BPS = {"OC": 51.84e6, "STM": 155.52e6}
_MOST_BARE_MBPS = 1e6


@lru_cache(maxsize=1024)
def role_of(heading: str) -> tuple[str, str] | None:
    """The role that a heading names, and its unit if it has one."""
    plain = re.sub(r"[\W_](?<!%)", "", heading[:100].casefold())
    for role, pattern in _ROLES.items():
        if match := re.fullmatch(pattern, plain):
            unit = next(filter(None, match.groups()), "")
            if unit and role.endswith("rate"):
                in_bytes = re.search(r"B(?:/s|ps)", heading)
                unit = unit[0].strip("b") + ("B/s" if in_bytes else "bit")
            return role, _SPELT_OUT.get(unit, unit)
    return None


def attributes_of(pairs: Iterable[tuple[str, object]]) -> Attributes:
    """Those that have a role and a value."""
    found = {}
    for heading, value in pairs:
        if (known := role_of(heading)) and isinstance(value, str | int | float):
            role, unit = known
            text = " ".join(str(value).split())
            if text and (role in ("label", "name") or text.casefold() not in _MISSING):
                found[role] = Value(heading, text, unit)
    return found


def coordinate(value: Value | None, most: float = math.inf) -> float | None:
    """None unless it is a number from `-most` to `most`."""
    if value is None or not _BARE.fullmatch(text := value.text[:100].replace(",", ".")):
        return None
    return float(text) if abs(float(text)) <= min(most, 1e100) else None


@dataclass(frozen=True)
class Measures:
    rate_bps: float | None
    reverse_rate_bps: float | None
    delay_s: float | None
    loss: float


class Measurer:
    """Reads the links of one file, and remembers what it had to assume."""

    def __init__(self, listing: Listing) -> None:
        self._graph = listing.attributes
        self._assumed: dict[str, str] = {}
        self._derived: Counter[str] = Counter()

    def measure(self, attributes: Attributes, place: str) -> Measures:
        try:
            rate_bps = self._rate(attributes)
            reverse = attributes.get("reverse_rate")
            reverse_bps = self._rate_of(reverse) if reverse else rate_bps
            if (loss := attributes.get("loss")) and not loss.unit and coordinate(loss):
                self._assumed[loss.heading] = "a share, so 0.01 is 1%"
            return Measures(rate_bps, reverse_bps, self._delay(attributes), _loss(loss))
        except ValueError as error:
            raise UnreadableError(f"{place}: {error}") from None

    def notes(self) -> list[str]:
        return [
            *(
                f"{shown(heading)} has no unit, and is read as {unit}."
                for heading, unit in self._assumed.items()
            ),
            *(f"{counted(count, 'listed link')} took {what}." for what, count in self._derived.items()),
        ]

    def _rate(self, attributes: Attributes) -> float | None:
        if value := attributes.get("raw_rate"):
            return self._rate_of(value._replace(unit="bit"))
        if value := attributes.get("rate"):
            prefix = attributes.get("rate_prefix")
            return self._rate_of(value._replace(unit=f"{prefix.text}bit") if prefix else value)
        label = attributes.get("link_label") or attributes.get("label")
        if label and (rate_bps := _rate_in_label(label.text[:200])):
            self._derived["the rate that the label names, such as OC-192"] += 1
            return rate_bps
        return None

    def _rate_of(self, value: Value) -> float | None:
        """Maps write 0 for a rate that is not known."""
        if coordinate(value) == 0:
            return None
        rate_bps = self._quantity(value, parse_rate, "rate_unit", "Mbit/s")
        if value.heading in self._assumed and (coordinate(value) or 0) >= _MOST_BARE_MBPS:
            raise ValueError(
                f"{shown(value.heading)} is {value.text}, with no unit, which is too much for Mbit/s. "
                "Put the unit in the name, as in rate_bps."
            )
        return rate_bps

    def _delay(self, attributes: Attributes) -> float | None:
        if value := attributes.get("delay"):
            return self._quantity(value, parse_duration, "delay_unit", "ms")
        if value := attributes.get("rtt"):
            self._derived["half the round-trip time as the delay"] += 1
            return self._quantity(value, parse_duration, "delay_unit", "ms") / 2
        if value := attributes.get("length"):
            if (length_km := coordinate(value, 1e9)) is None or length_km < 0:
                raise ValueError(f"{shown(value.text)} is not a length. Write a number of kilometres.")
            self._derived[f"a delay from the length, at {FIBRE_KM_PER_S:,} km/s"] += 1
            return length_km / FIBRE_KM_PER_S
        return None

    def _quantity(self, value: Value, parse: Callable[[object], float], unit_role: str, usual: str) -> float:
        if not _BARE.fullmatch(value.text[:101]):
            return parse(value.text)
        stated = self._graph.get(unit_role)
        unit = value.unit or (stated.text if stated else self._assumed.setdefault(value.heading, usual))
        return parse(value.text + unit)


def _rate_in_label(label: str) -> float | None:
    """None if it names no rate, or several, or a range or a multiple of one."""
    if re.search(r"[<>]|\d ?[xX*] ?(?:\d|OC|STM)", label):
        return None
    rates_bps = {
        float(amount) * 1000 ** ("KMGT".index(prefix.upper()) + 1)
        for amount, prefix in _SPEED_IN_LABEL.findall(label)
    }
    rates_bps = rates_bps or {_CARRIER_BPS[kind] * int(n) for kind, n in _CARRIER_IN_LABEL.findall(label)}
    return rates_bps.pop() if len(rates_bps) == 1 else None


def _loss(value: Value | None) -> float:
    if value is None:
        return 0.0
    whole = 100 if value.unit or value.text.endswith("%") else 1
    amount = coordinate(value._replace(text=value.text.rstrip("% ")))
    if amount is None or not 0 <= amount / whole <= 0.99:
        raise ValueError(f"a loss of {shown(value.text)} is not allowed. Write from 0 to 0.99, or 0% to 99%.")
    return amount / whole
