"""A catalogue of videos in segments, under any kind of workload."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from solvers.addresses import MAX_OBJECTS
from solvers.model import Catalogue, Floats, Ints, Parts
from solvers.viewer.names import FileNames, ObjectNames
from solvers.viewer.video import Shape, Track, Videos, layout_of, ranges_of
from testbed.scenario.model import Scenario
from testbed.video.movie import read_movie
from testbed.workload.base import Workload, drawn_durations

MAX_FILES = 20_000_000
#: A manifest that names its segments by a template, whatever the video's length.
MANIFEST_BYTES = 2000


def video_workload(scenario: Scenario, build: Callable[[Scenario], Workload]) -> Workload:
    """`build` makes the same workload over plain files, whose sizes say how long the videos are."""
    keys = scenario.catalogue
    plain: dict[str, object] = {
        "segment_s": None,
        "manifest": None,
        "duration_s": None,
        "size_bytes": keys.size_bytes or 1,
    }
    plain |= {"bitrate_bps": keys.ladder_bps[-1]} if keys.ladder_bps else {}
    workload = build(scenario.model_copy(update={"catalogue": keys.model_copy(update=plain)}))
    titles = workload.catalogue
    if keys.manifest:
        ladder_bps, lengths_s, size_bytes = read_movie(keys.manifest)
        check_files(scenario, len(titles) * (size_bytes.size + 1))
        shapes, shape_of = [_shape(ladder_bps, lengths_s, size_bytes)], np.zeros(len(titles), np.int64)
    else:
        shapes, shape_of = _even_shapes(scenario, titles)
    catalogue, videos = assemble(scenario, titles.names, shapes, shape_of)
    return replace(workload, catalogue=catalogue, videos=videos)


def assemble(
    scenario: Scenario, names: Sequence[str], shapes: Sequence[Shape], shape_of: Ints
) -> tuple[Catalogue, Videos]:
    """The objects and files of these videos, each of which has one of the shapes."""
    layouts = [layout_of(shape) for shape in shapes]
    ranges = [ranges_of(shape, scenario.player.buffer_s) for shape in shapes]
    order = shape_of.tolist()

    def joined(by_shape: Sequence[Sequence[float] | np.ndarray]) -> np.ndarray:
        arrays = [np.asarray(each) for each in by_shape]
        return np.concatenate([arrays[shape] for shape in order])

    size_bytes = joined([np.concatenate([track.size_bytes for track in each.tracks]) for each in shapes])
    bitrate_bps = joined([np.concatenate([_bitrates(track) for track in each.tracks]) for each in shapes])
    files_of = np.array([sum(len(track.size_bytes) for track in each.tracks) for each in shapes])[shape_of]
    first_key = np.cumsum(files_of) - files_of
    title_of = np.repeat(np.arange(len(names)), np.array([len(firsts) for firsts, _, _ in ranges])[shape_of])
    if len(title_of) > MAX_OBJECTS:
        raise scenario.error(
            ("catalogue",), f"the videos' rungs and ranges are more than {MAX_OBJECTS:,}. Use fewer."
        )
    firsts, slot_of, rates_bps = (joined(column) for column in zip(*ranges, strict=True))
    first = np.append(first_key[title_of] + firsts, len(size_bytes))
    top_bytes = np.array([int(shape.rungs[-1].size_bytes.sum()) for shape in shapes])[shape_of]
    titles = Catalogue(names, top_bytes, np.array([layout.ladder_bps[-1] for layout in layouts])[shape_of])
    start_s = joined(
        [
            np.concatenate([t.from_s + np.cumsum(t.length_s) - t.length_s for t in each.tracks])
            for each in shapes
        ]
    )
    live = frozenset(title for title, shape in enumerate(order) if shapes[shape].live)
    videos = Videos(
        titles, first_key, title_of, slot_of, start_s, shape_of, layouts, opened_at_first_key=True, live=live
    )
    parts = Parts(Catalogue(FileNames(videos, len(size_bytes)), size_bytes, bitrate_bps), first, videos)
    return Catalogue(
        ObjectNames(videos), np.add.reduceat(size_bytes, first[:-1]), rates_bps, parts=parts
    ), videos


def _even_shapes(scenario: Scenario, titles: Catalogue) -> tuple[list[Shape], Ints]:
    """Each segment has its rung's rate. The last takes what is left of the video."""
    keys = scenario.catalogue
    assert keys.segment_s
    durations_s = titles.size_bytes * 8 / titles.bitrate_bps
    if keys.duration_s:
        durations_s = drawn_durations(scenario, len(titles))
    durations_s = np.maximum(durations_s.round(3), 0.001)
    check_files(
        scenario, np.ceil(durations_s / keys.segment_s).sum() * len(keys.ladder_bps or [1]) + len(titles)
    )
    kinds, shape_of = np.unique(
        np.column_stack([durations_s, titles.bitrate_bps]), axis=0, return_inverse=True
    )
    shapes = []
    for duration_s, bitrate_bps in kinds.tolist():
        lengths_s = np.full(max(1, math.ceil(duration_s / keys.segment_s - 1e-9)), keys.segment_s)
        lengths_s[-1] = duration_s - keys.segment_s * (len(lengths_s) - 1)
        ladder_bps = list(keys.ladder_bps or [bitrate_bps])
        size_bytes = np.maximum(np.outer(lengths_s, ladder_bps) / 8, 1).round().astype(np.int64)
        shapes.append(_shape(ladder_bps, lengths_s, size_bytes))
    return shapes, shape_of.ravel()


def _shape(ladder_bps: list[float], lengths_s: Floats, size_bytes: Ints) -> Shape:
    lowest = Track(ladder_bps[0], 1, np.append(MANIFEST_BYTES, size_bytes[:, 0]), np.append(0.0, lengths_s))
    return Shape(
        [
            lowest,
            *(
                Track(ladder_bps[rung], 0, size_bytes[:, rung], lengths_s)
                for rung in range(1, len(ladder_bps))
            ),
        ]
    )


def _bitrates(track: Track) -> Floats:
    """What admission reserves for each file."""
    rates_bps = np.full(len(track.size_bytes), track.rate_bps)
    rates_bps[track.setup :] = track.size_bytes[track.setup :] * 8 / track.length_s[track.setup :]
    return rates_bps


def check_files(scenario: Scenario, files: float) -> None:
    if files > MAX_FILES:
        raise scenario.error(
            ("catalogue",),
            f"the videos have {files:,.0f} segments in all, and at most {MAX_FILES:,} are allowed. Use fewer "
            "objects or rungs, or longer segments.",
        )
