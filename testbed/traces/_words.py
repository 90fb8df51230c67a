"""Formats with no header and a fixed order of fields: Squid, UMass YouTube and MovieLens."""

from dataclasses import dataclass

import polars as pl

from testbed.traces._model import Layout


@dataclass(frozen=True)
class _Format:
    name: str
    title: str
    line: str
    damage_allowed: float

    def cut(self, lines: pl.DataFrame) -> pl.DataFrame:
        return (
            lines.lazy()
            .select("line", pl.col("text").str.extract_groups(self.line))
            .unnest("text")
            .with_columns(fault=pl.when(pl.col("time").is_null()).then(pl.lit(f"not in {self.title} format")))
            .collect()
        )


_GAP = r'"?(?:::|[\t,; ]\s*)"?'
_HEADER = r"(?:\w\W*[\t,;].*){3}\w|(?i)\b(?:time|ts|timestamp|t)\b"
_FORMATS = (
    _Format(
        "squid",
        "Squid's native",
        r"^\s*(?<time>[0-9]+(?:[.,][0-9]+)?)\s+-?[0-9]+\s+(?<client>\S+)\s+[A-Za-z_]+/(?<status>[0-9]{1,3}|-)\s+"
        r"(?<size>[0-9]+|-)\s+(?<method>\S+)\s+(?<object>\S+)\s",
        0.5,
    ),
    _Format(
        "umass",
        "UMass YouTube",
        r"^\s*(?<time>[0-9]+(?:[.,][0-9]+)?)\s+\S+\s+(?<client>\S+)\s+(?i:GETVIDEO)\s+(?<object>\S+)",
        0.5,
    ),
    # User, film, a rating of up to five stars and an epoch time.
    _Format(
        "movielens",
        "MovieLens",
        rf'^\s*"?(?<client>[0-9]+){_GAP}(?<object>[0-9]+){_GAP}[0-5](?:[.,][05])?{_GAP}'
        r'(?<time>[0-9]{9,10})"?[\s,;]*$',
        0.01,
    ),
)


def recognise(head: pl.DataFrame) -> Layout | None:
    for each in _FORMATS:
        fits = head["text"].str.contains(each.line)
        above = head["text"].head(fits.arg_max() or 0)
        # Four numbers under a header mean what the header says.
        last = above.tail(1)
        is_header = last.str.contains(_HEADER) & ~last.str.contains(r"[0-9]{9}")
        if each.name == "movielens" and is_header.any():
            continue
        if fits.any() and 2 * fits.sum() >= head.height - len(above):
            return Layout(each.name, each.cut, each.damage_allowed, ticks_per_s=1).below_title(head, fits)
    return None
