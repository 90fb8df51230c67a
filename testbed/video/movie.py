"""Real segment sizes, in Sabre's format."""

from itertools import pairwise
from pathlib import Path

import numpy as np

from solvers.model import Ints
from solvers.viewer.video import MAX_RUNGS
from testbed.video.files import Json, read_text


def read_movie(path: Path) -> tuple[list[float], float, Ints]:
    """The ladder, the segments' length, and their bytes by [segment, rendition]."""
    document = Json(path, read_text(path))
    if not isinstance(movie := document.root, dict):
        raise document.refusal(
            movie, "a movie is an object with segment_duration_ms, bitrates_kbps and segment_sizes_bits."
        )
    for key in ("bitrates_kbps", "segment_sizes_bits"):
        if not isinstance(movie.get(key), list) or not movie[key]:
            raise document.refusal(movie, f"{key} is missing, empty, or not a list.", key)
    length_s, rates = document.number(movie, "segment_duration_ms") / 1000, movie["bitrates_kbps"]
    ladder_bps = [document.number(rates, rung, "a bitrate") * 1000 for rung in range(len(rates))]
    if len(rates) > MAX_RUNGS or any(high <= low for low, high in pairwise(ladder_bps)):
        raise document.refusal(
            rates, f"bitrates_kbps must rise from one to the next, and be at most {MAX_RUNGS}."
        )
    size_bits = []
    for row in movie["segment_sizes_bits"]:
        if not isinstance(row, list) or len(row) != len(rates):
            within = row if isinstance(row, list | dict) else movie["segment_sizes_bits"]
            raise document.refusal(
                within, f"each segment needs a list of {len(rates)} sizes, one for each bitrate."
            )
        size_bits.append([document.number(row, rung, "a segment's size") for rung in range(len(row))])
    return ladder_bps, length_s, np.ceil(np.array(size_bits) / 8).astype(np.int64)
