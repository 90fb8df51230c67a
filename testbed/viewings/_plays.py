"""What each viewing played: the stretches between its seeks, its pauses, and how far it got."""

import numpy as np
import polars as pl

from testbed.viewings._grouping import NEAR
from testbed.viewings._model import IS_SEGMENT, LONGEST_SEGMENT_S, Role, role

#: For this long after a seek, rows from before it may still turn up.
_DISORDER_S = 2.0
#: A player may fetch this many segments of its buffer again, at a better rendition.
_REPLACED = 15
#: A live player that was idle for longer was waiting for the segment.
_IDLE_S = 0.2
_CUT_SHORT = 0.9
_BUSY, _FEWEST_TO_FILL = 0.8, 6

time_s, position, segment_s, step = pl.col("time_s"), pl.col("position"), pl.col("segment_s"), pl.col("step")
end_s = time_s + pl.col("took_s").fill_null(0)


def with_steps(rows: pl.DataFrame, pieces: pl.DataFrame) -> pl.DataFrame:
    """Each video segment that is played has its `play`, and a `step`, which counts them in order."""
    rows = rows.drop_nulls("viewing").with_row_index("at")
    rows = rows.hstack(pieces.select("position", "track", "size", has_audio="has_audio")[rows["piece"]])
    video = rows.filter(role == Role.VIDEO).sort("viewing", "time_s", "position", "row")
    with_audio = rows.filter(role == Role.AUDIO)["viewing"].unique().implode()
    lacks = (pl.col("sent_bytes") < _CUT_SHORT * pl.col("size")) | (
        pl.col("has_audio") & ~pl.col("viewing").is_in(with_audio)
    )
    video = video.filter(~(lacks & (pl.len().over("viewing") == 1)))
    video = video.with_columns(play=_plays(video.select("viewing", "time_s", "position", "track"))).filter(
        pl.col("play") >= 0
    )
    times = time_s.min().over("play"), time_s.max().over("play")
    video = video.sort("viewing", *times, "play", "position").select("at", "play").with_row_index("step")
    return rows.join(video, on="at", how="left").drop("at", "track", "size", "has_audio")


def _plays(video: pl.DataFrame) -> np.ndarray:
    """By row, or -1 for a segment that was fetched and not played.

    Each play has its rows and tracks by position.
    """
    plays: list[int] = []
    last_viewing, count, sought_s = -1, 0, 0.0
    play = before = _Play(-1, 0)
    for row, (viewing, at_s, place, track) in enumerate(
        zip(*(each.to_list() for each in video), strict=True)
    ):
        own = play
        if viewing != last_viewing or not play.takes(place, track):
            if viewing == last_viewing and at_s - sought_s <= _DISORDER_S and 0 < place - before.last <= NEAR:
                own = before
            else:
                before, play = play if viewing == last_viewing else _Play(-1, -2 * NEAR), _Play(count, place)
                own, count, sought_s, last_viewing = play, count + 1, at_s, viewing
        earlier = own.rows.get(place)
        if earlier and earlier[0] != row - 1:
            plays.append(-1)
            continue
        # Some players try the first segment at the lowest rendition, and then start on another.
        if earlier:
            plays[-1] = -1
        own.rows[place], own.last = (row, track), max(own.last, place)
        plays.append(own.number)
    return np.array(plays, np.int32)


class _Play:
    __slots__ = "last", "number", "rows"

    def __init__(self, number: int, last: int) -> None:
        self.number, self.last, self.rows = number, last, dict[int, tuple[int, int]]()

    def takes(self, place: int, track: int) -> bool:
        if -NEAR <= place - self.last <= NEAR:
            return True
        return 0 < self.last - place <= _REPLACED and self.rows.get(place, (0, track))[1] != track


def paces(rows: pl.DataFrame) -> pl.DataFrame:
    """By play: when it began and where, and the seconds a segment that it took once its buffer had filled."""
    later = pl.int_range(pl.len()) >= pl.len() // 2
    span_s = time_s.filter(later).max() - time_s.filter(later).min()
    # A player that never rests between requests shows its link's pace, and not the video's.
    rested = pl.col("took_s").shift().filter(later.shift(fill_value=False)).sum() < _BUSY * span_s
    is_paced = rested & (pl.len() >= _FEWEST_TO_FILL)
    return (
        rows.drop_nulls("step")
        .sort("step")
        .group_by("play")
        .agg(
            pl.col("viewing", "time_s", "position").first(),
            pl.len(),
            last=position.last(),
            in_turn=((position.diff() == 1) & (time_s.diff() <= LONGEST_SEGMENT_S)).sum(),
            span_s=span_s,
            pace_s=pl.when(is_paced).then(span_s / (position.last() - position.filter(later).first())),
        )
    )


def timed(played: pl.DataFrame) -> pl.DataFrame:
    """Of the played rows in order, which have `segment_s` and their title's `last` position.

    Gives each its `pause_s`, its `buffer_s` once it has come, and its play's `watch_s`.
    """
    held_s = pl.int_range(pl.len()).over("play") * segment_s
    paused_s = pl.col("pause_s").cum_sum().over("play")

    def with_playheads(rows: pl.DataFrame) -> pl.DataFrame:
        # The playhead is at the time less `began_s`, which moves with each stall.
        rows = rows.with_columns(held_s=held_s, paused_s=paused_s)
        return rows.with_columns(
            began_s=(end_s - pl.col("paused_s") - pl.col("held_s")).cum_max().over("play")
        )

    rows = with_playheads(played.with_columns(pause_s=0.0))
    gap_s = (time_s - end_s.shift()).over("play")
    ran_dry = (time_s > pl.col("began_s").shift().over("play") + pl.col("held_s") + segment_s) & (
        gap_s > 2 * segment_s
    )
    rows = with_playheads(rows.with_columns(pause_s=pl.when(ran_dry).then(gap_s - segment_s).otherwise(0.0)))
    all_s, zero_s = pl.col("held_s") + segment_s, pl.col("began_s") + pl.col("paused_s")
    # The viewer went before the next request would have come.
    left_s = end_s + time_s.diff().over("play").clip(0, segment_s).fill_null(0) / 2
    seeks = pl.col("viewing").shift(-1) == pl.col("viewing")
    watch_s = (
        pl.when(seeks)
        .then(time_s.shift(-1) - zero_s)
        .when(position == pl.col("last"))
        .then(all_s)
        .otherwise(left_s - zero_s)
    )
    return rows.with_columns(watch_s=watch_s.clip(segment_s / 10, all_s)).select(
        "step",
        "viewing",
        "play",
        "pause_s",
        buffer_s=all_s - (time_s - zero_s).clip(0, pl.col("held_s")),
        watch_s=pl.col("watch_s").last().over("play"),
    )


def in_order(rows: pl.DataFrame, steps: pl.DataFrame) -> pl.DataFrame:
    """Every request, as a player would make them: each segment comes after the files that go with it.

    `steps` are as `timed` gives them. A request has `waited_s` if its player had been idle until then.
    """
    rows = rows.sort("viewing", "time_s", "role", "row")
    played = step.is_not_null()

    def next_of(column: pl.Expr) -> pl.Expr:
        return column.backward_fill().over("viewing")

    last = step.forward_fill().over("viewing")
    is_first = (role == Role.AUDIO).cum_sum().over("viewing") == 1
    goes_ahead = last.is_null() | (position == next_of(pl.when(played).then(position)))
    audio = (
        pl.when(is_first)
        .then(step.min().over("viewing"))
        .when(goes_ahead)
        .then(next_of(step))
        .otherwise(last)
    )
    rows = rows.with_columns(batch=pl.when(role == Role.AUDIO).then(audio).otherwise(step))
    batch, first = next_of(pl.when(IS_SEGMENT).then("batch")), step.min().over("viewing")
    # Nothing waits for a picture or a subtitle.
    batch = pl.when((role == Role.OTHER) & (batch == first)).then(first + 1).otherwise(batch)
    idle_s = (time_s - end_s.cum_max().shift()).over("viewing")
    rows = rows.with_columns(batch=batch, waited_s=pl.when((idle_s > _IDLE_S) & (batch > first)).then(time_s))
    rows = rows.sort("viewing", "batch", played, "time_s", "role", "row", nulls_last=True)
    rows = rows.with_columns(
        play=pl.col("play").backward_fill().over("viewing").forward_fill().over("viewing")
    )
    rows = rows.join(steps.select("step", "pause_s", "watch_s"), on="step", how="left", maintain_order="left")
    opens = (pl.col("viewing").diff() != 0).fill_null(True) | (pl.col("play").diff() != 0).fill_null(False)
    return rows.with_columns(
        played=played, watch_s=pl.when(opens).then(next_of(pl.col("watch_s")).fill_null(0))
    )
