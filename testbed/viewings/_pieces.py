"""Each segment's place in its title. Numbers in names give it, or else the order of a file's ranges."""

import polars as pl

from testbed.viewings._model import IS_SEGMENT, Role, role

#: The first ranges of a file are its header and its index, if they are smaller than both of these.
_HEADER_BYTES, _HEADER_SHARE = 100_000, 0.5
#: Numbers below this count segments. Larger ones may be times.
_MOST_COUNTED = 5000

number, position, start, size = pl.col("number"), pl.col("position"), pl.col("start"), pl.col("size")


def pieces_of(files: pl.DataFrame, parts: list[pl.DataFrame]) -> tuple[pl.DataFrame, list[pl.DataFrame]]:
    """The pieces, and the rows with their `piece`. The ranges of one `run` follow each other without a gap.

    A range's position is at first only what its offset suggests.
    """
    parts = [
        rows.with_columns(
            start=pl.when(files["ranged"].gather(rows["object"])).then(start).otherwise(-1).fill_null(0)
        )
        for rows in parts
    ]
    sent = pl.concat(rows.group_by("object", "start").agg(pl.col("sent_bytes").max()) for rows in parts)
    pieces = sent.group_by("object", "start").max().sort("object", "start")
    pieces = pieces.hstack(files.drop("path", "object_type")[pieces["object"]]).with_row_index("piece")
    pieces = pieces.with_columns(size=pl.when("ranged").then("sent_bytes").otherwise(size)).drop("sent_bytes")
    pieces = _by_offset(_by_number(pieces))
    known = pieces.select("object", "start", "piece")
    return pieces, [
        rows.join(known, on=["object", "start"], maintain_order="left").drop("object", "start")
        for rows in parts
    ]


def _by_number(pieces: pl.DataFrame) -> pl.DataFrame:
    """All renditions count alike, and each audio track in a way of its own."""
    scale = "title", "clock"
    pieces = pieces.with_columns(clock=pl.when(role == Role.AUDIO).then("track").otherwise(-1))
    numbers = (
        pieces.filter(IS_SEGMENT & ~pl.col("ranged")).select(*scale, "number").unique().sort(*scale, "number")
    )
    firsts = numbers.group_by(scale).agg(number.first())["number"]
    usual_first = firsts.filter(firsts <= 2).mode().min() or 0
    step = number.diff()
    counts = (number.max() < _MOST_COUNTED) | (step.min() == 1)
    unit = pl.when(counts).then(1).otherwise(step.quantile(0.25, "lower"))
    before = pl.when(number.max() < _MOST_COUNTED).then(number.first() - usual_first).otherwise(0).clip(0)
    places = ((step / unit).round().clip(1, 2**20).fill_null(0).cum_sum() + before).clip(0, 2**31 - 1)
    numbers = numbers.with_columns(position=places.over(scale).cast(pl.Int32))
    return pieces.join(numbers, on=[*scale, "number"], how="left", maintain_order="left").drop(
        "clock", "number"
    )


def _by_offset(pieces: pl.DataFrame) -> pl.DataFrame:
    ranged = pieces.filter("ranged")
    end = start + size
    is_small = (size < _HEADER_BYTES) & (size < _HEADER_SHARE * size.quantile(0.75, "higher"))
    is_header = (start < _HEADER_BYTES) & is_small.cum_min() & (pl.int_range(pl.len()) < 2)
    ranged = ranged.with_columns(role=pl.when(is_header.over("object")).then(Role.SETUP).otherwise(role))
    follows = (start == end.shift()) & IS_SEGMENT.shift()
    ranged = ranged.with_columns(
        run=(~follows.over("object").fill_null(False)).cum_sum(),
        guess=((start - end.filter(~IS_SEGMENT).max().fill_null(0)) / size.filter(IS_SEGMENT).mean()).over(
            "object"
        ),
    )
    places = (pl.col("guess").first().round().fill_nan(0) + pl.int_range(pl.len())).over("run").clip(0, 2**30)
    ranged = ranged.with_columns(position=pl.when(IS_SEGMENT).then(places).cast(pl.Int32)).drop("guess")
    return pl.concat([pieces.filter(~pl.col("ranged")), ranged], how="diagonal").sort("piece")


def aligned(pieces: pl.DataFrame, parts: list[pl.DataFrame]) -> pl.DataFrame:
    """Lines up the ranges of a title's renditions: a viewer who changes between two asks for the next
    segment.
    """
    known, switches = pieces.select("run", "position", "track"), []
    for rows in parts:
        video = rows.filter(role == Role.VIDEO).sort("viewing", "time_s", "row")
        video = known[video["piece"]].with_columns(video["viewing"]).drop_nulls("run")
        steps = video.select(
            "run", before=pl.col("run").shift(), gap=position.shift() + 1 - position, far=position
        )
        is_switch = (pl.col("viewing").diff() == 0) & (pl.col("track").diff() != 0)
        switches.append(steps.filter(video.select(is_switch).to_series()))
    # A larger gap is a seek.
    plausible = pl.concat(switches).filter(pl.col("gap").abs() <= 5 + pl.col("far") / 3)
    votes = (
        plausible.group_by("before", "run", "gap")
        .len()
        .sort(-pl.col("len").cast(pl.Int64), pl.col("gap").abs(), "run", "before")
    )
    shifts = _Shifts(set(pieces.filter(position == 0)["run"].drop_nulls()))
    for before, run, gap, _ in votes.rows():
        shifts.tie(before, run, gap)
    runs = pieces["run"].drop_nulls().unique()
    shift = pl.col("run").replace_strict(
        runs, [shifts.find(run)[1] for run in runs], default=0, return_dtype=pl.Int32
    )
    rank = pl.int_range(pl.len())
    rising = (((position + shift).clip(0) - rank).cum_max() + rank).over("object", IS_SEGMENT)
    return pieces.with_columns(position=pl.when("ranged").then(rising).otherwise(position).cast(pl.Int32))


class _Shifts:
    """A union-find with offsets: how far each run moves. Those that begin their files stay where they are."""

    _STILL = -1

    def __init__(self, still: set[int]) -> None:
        self._above = dict.fromkeys(still, (self._STILL, 0))

    def find(self, run: int) -> tuple[int, int]:
        root, shift = run, 0
        while root in self._above:
            root, step = self._above[root]
            shift += step
        if root != run:
            self._above[run] = root, shift
        return root, shift

    def tie(self, before: int, run: int, gap: int) -> None:
        """`run` moves by `gap` more than `before`, unless earlier ties have settled that."""
        (root, shift), (own_root, own_shift) = self.find(before), self.find(run)
        if own_root != root and own_root != self._STILL:
            self._above[own_root] = root, shift + gap - own_shift
        elif own_root != root:
            self._above[root] = own_root, own_shift - gap - shift
