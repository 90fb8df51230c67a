"""A catalogue of videos from a ladder or a Sabre movie, under any kind of workload."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from solvers.arrays.computed import computed
from solvers.model import LIVE_HOLD_S, RANGES, Catalogue, Ints, LiveFiles, Parts
from solvers.viewer.channels import Channels
from solvers.viewer.films import MANIFEST_BYTES, Films
from solvers.viewer.names import FileNames, ObjectNames
from solvers.viewer.video import Videos
from testbed.scenario.model import Scenario
from testbed.video.movie import read_movie
from testbed.workload.base import Workload, drawn_durations
from testbed.workload.live import with_channels
from testbed.workload.tracks import check_files, check_objects

#: Nothing is kept for each of them, and a cache key fits in 31 bits.
MAX_COMPUTED_FILES = 2_000_000_000
#: Multiples of the golden ratio spread any number of titles evenly over the movie.
_GOLDEN = (5**0.5 - 1) / 2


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
    films, channels = _films(scenario, workload.catalogue), None
    if keys.live:
        workload, films, channels = with_channels(scenario, keys.live, workload, films)
    files = np.ceil(films.duration_s / films.segment_s).sum() * films.ladder_bps.shape[1] + len(films)
    check_files(scenario, files, MAX_COMPUTED_FILES)
    catalogue, videos = _catalogue(scenario, workload.catalogue, films)
    if channels:
        catalogue, videos = _with_live_files(catalogue, videos, channels)
    return replace(workload, catalogue=catalogue, videos=videos)


def _with_live_files(catalogue: Catalogue, videos: Videos, channels: Channels) -> tuple[Catalogue, Videos]:
    assert catalogue.parts
    titles, first, duration_s = videos.titles, channels.first, videos.duration_s.copy()
    duration_s[first:], titles.size_bytes[first:] = (
        np.median(duration_s[:first]),
        np.median(titles.size_bytes[:first]),
    )
    videos = replace(
        videos, duration_s=duration_s, channels=channels, live=frozenset(range(first, len(titles)))
    )
    playlists = videos.first_key[first:].tolist()
    live = LiveFiles(playlists[0], frozenset(playlists), channels.latency_s + LIVE_HOLD_S)
    return replace(catalogue, parts=replace(catalogue.parts, of=videos), live=live), videos


def _films(scenario: Scenario, titles: Catalogue) -> Films:
    """With a `duration`, each title is a stretch of the movie that begins at a place of its own."""
    keys, zeros = scenario.catalogue, np.zeros(len(titles), np.int64)
    durations_s = titles.size_bytes * 8 / titles.bitrate_bps
    if keys.duration_s:
        durations_s = drawn_durations(scenario, len(titles))
    durations_s = np.maximum(durations_s.round(3), 0.001)
    if keys.manifest:
        ladder_bps, segment_s, size_bytes = read_movie(keys.manifest)
        first_place = (np.arange(len(titles)) * _GOLDEN % 1 * len(size_bytes)).astype(np.int64)
        if not keys.duration_s:
            durations_s, first_place = np.full(len(titles), segment_s * len(size_bytes)), zeros
        rates = np.array([ladder_bps]), size_bytes[None] / segment_s
        return Films(segment_s, durations_s, zeros, first_place, *rates)
    assert keys.segment_s
    rates_bps, kind = np.unique(titles.bitrate_bps, return_inverse=True)
    ladders_bps = np.array([keys.ladder_bps]) if keys.ladder_bps else rates_bps[:, None]
    return Films(keys.segment_s, durations_s, kind, zeros, ladders_bps, ladders_bps[:, None] / 8)


def _catalogue(scenario: Scenario, titles: Catalogue, films: Films) -> tuple[Catalogue, Videos]:
    rungs, edges = films.ladder_bps.shape[1], _edges(films, scenario.player.buffer_s)
    exists = edges[:, :-1] < edges[:, 1:]
    check_objects(scenario, int(exists.sum()) * rungs)
    title_of, slot_of = np.nonzero(np.tile(exists, rungs))
    rung, part = np.divmod(slot_of, RANGES)
    start, stop, has_manifest = edges[title_of, part], edges[title_of, part + 1], slot_of == 0
    size_bytes = films.bytes_before(title_of, rung, stop) - films.bytes_before(title_of, rung, start)
    size_bytes += has_manifest * MANIFEST_BYTES
    first = films.first_key[title_of] + ~has_manifest + rung * films.segments[title_of] + start
    count, is_top = int(films.first_key[-1]), rung == rungs - 1
    top_bytes = np.bincount(title_of[is_top], size_bytes[is_top]).astype(np.int64)
    videos = Videos(
        Catalogue(titles.names, top_bytes, films.ladder_bps[films.kind, -1]),
        *(films.first_key[:-1], title_of, slot_of, computed(count, films.start_s), films, films.duration_s),
        opened_at_first_key=True,
    )
    files = Catalogue(
        FileNames(titles.names, films), computed(count, films.size_bytes), computed(count, films.bitrate_bps)
    )
    rates_bps, parts = (
        films.ladder_bps[films.kind[title_of], rung],
        Parts(files, np.append(first, count), videos),
    )
    return Catalogue(ObjectNames(videos), size_bytes, rates_bps, parts=parts), videos


def _edges(films: Films, start_s: float) -> Ints:
    """By title, each range's first segment, and then the count of segments. The start covers `start_s`."""
    count = films.segments
    early = np.full(len(films), max(1, np.ceil((start_s - 1e-6) / films.segment_s)))
    rest = np.ceil(films.duration_s / 4 / films.segment_s - 1e-9)
    edges = np.column_stack([np.zeros(len(films)), early, np.where(rest > early, rest, count), count])
    within: Ints = np.minimum(edges, count[:, None]).astype(np.int64)
    return within
