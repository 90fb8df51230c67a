"""What the timing of requests shows: segments' lengths, live channels and access rates."""

import polars as pl

from testbed.viewings._model import IS_MANIFEST, LONGEST_SEGMENT_S, Role, role

USUAL_SEGMENT_S = 4.0
_SHORTEST_S = 0.5
#: The steady playing from which a title's own length of segment is taken, and the whole log's.
_TITLE_EVIDENCE_S, _LOG_EVIDENCE_S = 200.0, 10.0
_SLOWEST_BPS, _FASTEST_BPS = 1e5, 1e9

time_s, span_s, pace_s = pl.col("time_s"), pl.col("span_s"), pl.col("pace_s")


def segment_lengths(titles: pl.DataFrame, plays: pl.DataFrame) -> tuple[pl.DataFrame, bool]:
    """A player with a full buffer asks for a segment each time it has played one, which shows their length.

    Fills in `segment_s` where it is null, and says whether it had to be assumed.
    """
    plays = plays.filter(pace_s.is_between(_SHORTEST_S, LONGEST_SEGMENT_S)).sort("pace_s")
    median_s = pace_s.filter(span_s.cum_sum() >= span_s.sum() / 2).first()
    own = plays.group_by("title").agg(pace_s=pl.when(span_s.sum() >= _TITLE_EVIDENCE_S).then(median_s))
    paced_s = plays.select(pl.when(span_s.sum() >= _LOG_EVIDENCE_S).then(median_s)).item()
    usual_s = titles["segment_s"].median() or paced_s
    titles = titles.join(own, on="title", how="left", maintain_order="left")
    # A few viewers' pace is rough, and titles are mostly packaged alike.
    most_s = usual_s or USUAL_SEGMENT_S
    found_s = pl.when((pace_s / most_s - 1).abs() > 0.15).then(pace_s).otherwise(most_s)
    rounded_s = (
        pl.when((found_s / found_s.round() - 1).abs() < 0.05)
        .then(found_s.round())
        .otherwise(found_s.round(2))
    )
    return titles.with_columns(pl.col("segment_s").fill_null(rounded_s)).drop("pace_s"), usual_s is None


def reloads(rows: pl.DataFrame) -> pl.DataFrame:
    """By viewing, how often it asked for a manifest again."""
    return rows.filter(IS_MANIFEST).group_by("viewing").agg(reloads=pl.len() - pl.col("piece").n_unique())


def live_titles(titles: pl.DataFrame, plays: pl.DataFrame) -> pl.Series:
    """A live channel's viewers are all at about one place, whenever they came, and reload its playlists."""
    firsts = (
        plays.with_columns(pl.col("len").sum().over("viewing")).sort("time_s").unique("viewing", keep="first")
    )
    zero_s = time_s - pl.col("position") * titles["segment_s"].gather(firsts["title"])
    spread_s = time_s.max() - time_s.min()
    apart_s = pl.col("zero_s").quantile(0.9, "higher") - pl.col("zero_s").quantile(0.1, "lower")
    reloaded = pl.col("reloads").sum() >= pl.max_horizontal(3, 0.4 * pl.col("len").sum())
    is_live = (apart_s <= 30 + spread_s / 20) & (reloaded | ((pl.len() >= 3) & (spread_s >= 120)))
    live = firsts.with_columns(zero_s=zero_s).group_by("title").agg(live=is_live).filter("live")["title"]
    return titles["live"].fill_null(False) | titles["title"].is_in(live.implode())


def access_rate() -> pl.Expr:
    """Over a viewing's rows. A hit's time is the link's alone. Small answers fit in the server's buffers."""
    timed = (role == Role.VIDEO) & (pl.col("took_s") > 0) & (pl.col("sent_bytes") > 0)

    def over(rows: pl.Expr) -> pl.Expr:
        bits, took_s = 8 * pl.col("sent_bytes").filter(rows).sum(), pl.col("took_s").filter(rows).sum()
        return pl.when(took_s > 0).then(bits / took_s)

    enough = (timed & pl.col("hit")).sum() >= 3
    return (
        pl.when(enough)
        .then(over(timed & pl.col("hit")))
        .otherwise(over(timed))
        .clip(_SLOWEST_BPS, _FASTEST_BPS)
    )
