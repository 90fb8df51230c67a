"""Scripts for viewers who play given stretches of their titles."""

from dataclasses import replace

import numpy as np
import polars as pl

from solvers.model import Ints
from solvers.viewer.script import NO_SEGMENT, Scripts, blank_requests
from solvers.viewer.video import Videos
from testbed.workload.base import Workload

_SLACK_S = 1e-3


def covering(videos: Videos, title_of: Ints, stretches: pl.DataFrame) -> tuple[np.ndarray, Ints]:
    """The requests for the segments that these stretches are in, and each one's session.

    A stretch has `session`, `play`, `from_s`, `to_s`, `watch_s` and `rate_bps`, and perhaps `not_before_s`
    and `pause_s`. One with no `from_s` asks only for the manifest.
    """
    title = title_of[stretches["session"].to_numpy()]
    played, layout = np.unique(title, return_inverse=True)
    layouts = [videos.layouts[each] for each in played.tolist()]
    # All layouts lie on one time line, one after another.
    ends_s = np.cumsum(np.concatenate([each.lengths_s for each in layouts]))
    firsts = np.cumsum([0, *(len(each.lengths_s) for each in layouts)])
    zero_s = np.append(0.0, ends_s)[firsts[layout]]
    first, last = (
        np.searchsorted(ends_s, zero_s + stretches[name].fill_null(0).to_numpy() + slack_s).clip(
            firsts[layout], firsts[layout + 1] - 1
        )
        - firsts[layout]
        for name, slack_s in (("from_s", _SLACK_S), ("to_s", -_SLACK_S))
    )
    rung = np.zeros(len(layout), np.int8)
    rates_bps = stretches["rate_bps"].fill_null(0).to_numpy()
    for ladder_bps in {tuple(each.ladder_bps) for each in layouts}:
        rows = np.array([tuple(each.ladder_bps) == ladder_bps for each in layouts])[layout]
        rung[rows] = np.searchsorted(np.sqrt(np.multiply(ladder_bps[1:], ladder_bps[:-1])), rates_bps[rows])
    segment = pl.int_ranges(pl.Series(first), pl.Series(np.maximum(first, last) + 1))
    table = stretches.with_columns(segment=segment, rung=rung, file=videos.first_key[title]).with_row_index(
        "stretch"
    )
    table = table.explode("segment").unique(["play", "segment"], keep="first", maintain_order=True)
    requests = blank_requests(table.height)
    requests["file"], requests["rung"] = table["file"].to_numpy(), table["rung"].to_numpy()
    requests["segment"] = np.where(table["from_s"].is_null(), NO_SEGMENT, table["segment"])
    requests["watch_s"] = np.where(table["play"].is_first_distinct(), table["watch_s"], np.nan)
    for name in {"not_before_s", "pause_s"}.intersection(table.columns):
        requests[name] = np.where(table["stretch"].is_first_distinct(), table[name].fill_null(0), 0)
    return requests, table["session"].cast(pl.Int64).to_numpy()


def ranges_as_stretches(workload: Workload) -> Workload:
    """A request for a range of a film plays that share of it."""
    asked, videos = workload.requests, workload.videos
    if asked.ranges is None or videos is None:
        return workload
    from_s, to_s = (
        videos.duration_s[asked.obj] * asked.ranges[:, end] / asked.ranges[:, 2] for end in (0, 1)
    )
    session = np.arange(len(asked))
    table = {"session": session, "play": session, "from_s": from_s, "to_s": to_s, "watch_s": to_s - from_s}
    requests, owners = covering(videos, asked.obj, pl.DataFrame(table).with_columns(rate_bps=0.0))
    edges = np.searchsorted(owners, np.arange(len(asked) + 1))
    scripts = Scripts(requests, edges[:-1], edges[1:], np.full(len(asked), np.nan), list_files=False)
    return replace(workload, requests=replace(asked, ranges=None), scripts=scripts)
