"""A trace as tables of rows, each of which has all the rows of its viewers."""

import numpy as np
import polars as pl

from testbed.traces import Trace

#: Rows are worked on in parts of about this many, which bounds the memory that a large log takes.
_PART_ROWS = 500_000
_SAMPLE_ROWS = 200_000
#: A token that passes from client to client more often is not one viewer's.
_MOST_MOVES = 4
_DEFAULTS = {
    **dict.fromkeys(("session", "token", "agent"), pl.lit(0, pl.UInt32)),
    "took_s": pl.lit(None, pl.Float32),
    "sent_bytes": pl.lit(None, pl.Int64),
    "hit": pl.lit(None, pl.Boolean),
}


def viewer_parts(trace: Trace) -> list[pl.DataFrame]:
    """In order of time. `row` is the trace's, and `start` is null but for a range.

    `address` stands for a client and its agent. A viewer whose client changes keeps the first. `who` is the
    best that the log has: the session, or else the token, or else the address.
    """
    given = {name: trace.details.get_column(name, default=blank) for name, blank in _DEFAULTS.items()}
    rows = pl.DataFrame({"object": trace.obj.astype(np.int32), "client": trace.client.astype(np.int32)})
    rows = rows.with_columns(**given).with_columns(pl.col("session", "token", "agent").fill_null(0))
    session, token, client = pl.col("session"), pl.col("token"), pl.col("client")
    if not _tokens_tell_viewers_apart(rows):
        rows = rows.with_columns(token=_DEFAULTS["token"])
    signed = rows.select("token", "client").filter(token > 0).group_by("token")
    tokens = signed.agg(client.first(), moves=(client.diff() != 0).sum()).filter(
        pl.col("moves") <= _MOST_MOVES
    )
    own = token.replace_strict(tokens["token"], tokens["client"], default=None, return_dtype=pl.Int32)
    rows = rows.with_columns(token=token * own.is_not_null(), client=own.fill_null(client))
    named = pl.when(session > 0).then(session).otherwise(token).cast(pl.Int64)
    by_client = client.cast(pl.Int64) * 2**32 + pl.col("agent")
    rows = rows.with_columns(address=pl.when(client >= 0).then(by_client).otherwise(-named))
    first = rows.select("session", "address").unique("session", keep="first").filter(session > 0)
    address = session.replace_strict(first["session"], first["address"], default=pl.col("address"))
    rows = rows.with_columns(address=address).drop("client", "agent").with_row_index("row")
    parts = -(-rows.height // _PART_ROWS)
    part_of = rows["address"].hash() % parts
    return [
        _with_times(trace, own_rows).with_columns(who=pl.when(named > 0).then(-named).otherwise("address"))
        for part in range(parts)
        if (own_rows := rows.filter(part_of == part)).height
    ]


def _with_times(trace: Trace, rows: pl.DataFrame) -> pl.DataFrame:
    assert trace.size_bytes is not None
    index, size_bytes = rows["row"].to_numpy(), trace.size_bytes[rows["object"].to_numpy()]
    start, stop = (np.zeros_like(size_bytes), size_bytes) if trace.ranges is None else trace.ranges[index].T
    return rows.with_columns(
        time_s=trace.time_s[index],
        start=pl.when(pl.Series(stop - start < size_bytes)).then(pl.Series(start)),
        sent_bytes=pl.min_horizontal("sent_bytes", pl.Series(stop - start)),
    )


def _tokens_tell_viewers_apart(rows: pl.DataFrame) -> bool:
    """Some CDNs sign each file on its own, and some operators give everyone the same token."""
    signed = rows.head(_SAMPLE_ROWS).filter(pl.col("token") > 0)
    files = signed.select(pl.col("object").n_unique().over("token") > 1).to_series()
    return 2 * files.sum() > signed.height and signed.select("token", "client").n_unique() > 1
