"""What a row says besides who asked for what: its viewing, how it was served, and its player's CMCD."""

import polars as pl

from testbed.traces._model import id_of
from testbed.traces._values import NO_VALUE

#: CTA-5004's object types.
OBJECT_TYPES = pl.Enum(["m", "a", "v", "av", "i", "c", "tt", "k", "o"])
#: In a query, CMCD is encoded, and some logs encode it again. nginx escapes a header's quotes.
_IS, _NEXT = "(?:=|%(?:25)?3[Dd])", "(?:^|[,= ]|%(?:25)?2[Cc])"
_QUOTE = r'(?:\\?"|%(?:25)?22|\\x22)'
#: Where several caches add to one field, the last is the edge. A shield's hit is the edge's miss.
_MISS = r"(?i)(?:miss|expired|pass|fwd=|shieldhit|_modified)[^,]*$"
_HIT = r"(?i)(?:hit|stale|updating|revalidated|unmodified|^(?:1|true|h|yes)$)[^,]*$"


def detail_columns(has: list[str]) -> dict[str, pl.Expr]:
    """Those of `Trace.details` that rows with these columns give."""
    details: dict[str, pl.Expr] = {name: id_of(_given(name)) for name in ("session", "agent") if name in has}
    if "token" in has:
        details["token"] = pl.col("token")
    if "cmcd" in has:
        session = _cmcd("sid", f"{_QUOTE}(.+?){_QUOTE}")
        details |= {
            "session": id_of(pl.coalesce(_given("session"), session) if "session" in has else session),
            "object_type": _cmcd("ot", "([a-z]+)").cast(OBJECT_TYPES, strict=False),
            "length_ms": _cmcd("d", "([0-9]+)").cast(pl.UInt16, strict=False),
            "kbps": _cmcd("br", "([0-9]+)").cast(pl.UInt16, strict=False),
            "live": pl.col("cmcd").str.contains(f"{_NEXT}st{_IS}l"),
        }
    for name in ("took", "watch"):
        if name in has:
            details[f"{name}_s"] = pl.col(name).cast(pl.Float32)
    if "cache" in has:
        status = pl.col("cache").cast(pl.String)
        is_hit = status.str.contains(_HIT) & ~status.str.contains(_MISS)
        details["hit"] = pl.when(~status.is_in(NO_VALUE)).then(is_hit)
    return details


def _given(name: str) -> pl.Expr:
    return pl.when(~pl.col(name).is_in(NO_VALUE)).then(name)


def _cmcd(key: str, value: str) -> pl.Expr:
    return pl.col("cmcd").str.extract(f"{_NEXT}{key}{_IS}{value}")
