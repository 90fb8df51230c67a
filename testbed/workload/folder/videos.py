"""The videos of a folder: one for each HLS or DASH manifest in it."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from nodes.files import FolderCatalogue
from solvers.model import Catalogue, Parts
from solvers.viewer.video import MAX_RUNGS, Shape, Track, Videos
from testbed.scenario.model import Scenario
from testbed.video.dash import read_dash
from testbed.video.hls import playlists_named, read_hls
from testbed.video.manifests import Manifest, Presentation, Rendition
from testbed.workload.folder.listing import Listing
from testbed.workload.videos import assemble

#: Rungs whose segments end further apart than this cannot be switched between.
_MOST_DRIFT_S = 0.5


@dataclass(frozen=True, eq=False)
class FolderVideo:
    """`files` are in the order of the shape's."""

    name: str
    shape: Shape
    files: list[str]


def manifests_in(listing: Listing) -> list[str]:
    return [name for name in listing.names if name.lower().endswith((".m3u8", ".mpd"))]


def find_videos(scenario: Scenario, listing: Listing) -> tuple[list[FolderVideo], list[str]]:
    """With notes.

    Where two manifests describe the same segments, as ffmpeg can write them, the first counts.
    """
    size_of = dict(zip(listing.names, listing.size_bytes.tolist(), strict=True))
    manifests = [Manifest(listing.folder, name, size_of) for name in manifests_in(listing)]
    is_hls = {each.name: each.name.lower().endswith(".m3u8") for each in manifests}
    named = {name for each in manifests if is_hls[each.name] for name in playlists_named(each) - {each.name}}
    videos, repeats, seen = [], [], set()
    for manifest in (each for each in manifests if each.name not in named):
        presentation = (read_hls if is_hls[manifest.name] else read_dash)(manifest)
        if (segments := frozenset(name for rung in presentation.rungs for name in rung.segments)) in seen:
            repeats.append(manifest.name)
        else:
            seen.add(segments)
            videos.append(_video(manifest, presentation, size_of))
    if not videos:
        raise scenario.error(
            ("catalogue", "folder"), "it has no .m3u8 or .mpd manifest, or they only name each other."
        )
    note = (
        f"{listing.folder.name}: left out {len(repeats):,} manifests, such as {min(repeats, default='')!r}: "
    )
    return videos, [note + "another has the same segments."] * bool(repeats)


def folder_catalogue(
    scenario: Scenario, listing: Listing, found: list[FolderVideo]
) -> tuple[Catalogue, Videos]:
    """The folder's other files follow the videos', each an object, for real players to get."""
    shapes = [each.shape for each in found]
    catalogue, videos = assemble(scenario, [each.name for each in found], shapes, np.arange(len(found)))
    assert catalogue.parts
    names = [name for each in found for name in each.files]
    others = sorted(set(listing.names).difference(names))
    place = {name: index for index, name in enumerate(listing.names)}
    rows = [place[name] for name in (*names, *others)]
    size_bytes, other_bps = listing.size_bytes[rows], np.full(len(others), videos.titles.bitrate_bps.max())
    bitrate_bps = np.append(catalogue.files.bitrate_bps, other_bps)
    files = FolderCatalogue(
        names + others, size_bytes, bitrate_bps, listing.folder, size_bytes, listing.modified_ns[rows]
    )
    return Catalogue(
        [*catalogue.names, *others],
        np.append(catalogue.size_bytes, size_bytes[len(names) :]),
        np.append(catalogue.bitrate_bps, other_bps),
        parts=Parts(files, np.append(catalogue.parts.first, len(names) + 1 + np.arange(len(others))), videos),
    ), videos


def _video(manifest: Manifest, presentation: Presentation, size_of: dict[str, int]) -> FolderVideo:
    def with_rate(each: Rendition) -> Rendition:
        return replace(
            each,
            rate_bps=each.rate_bps or 8 * sum(map(size_of.__getitem__, each.segments)) / sum(each.lengths_s),
        )

    lowest, *higher = sorted(map(with_rate, presentation.rungs), key=lambda each: each.rate_bps)
    if len(higher) >= MAX_RUNGS:
        raise manifest.refusal(higher[-1].line, f"a video may have at most {MAX_RUNGS} rungs.")
    for rung in higher:
        if len(rung.lengths_s) != len(lowest.lengths_s) or max(_drifts_s(rung, lowest)) > _MOST_DRIFT_S:
            raise manifest.refusal(
                rung.line,
                f"the segments of this rung ({len(rung.segments):,}) do not end where those of the lowest "
                f"({len(lowest.segments):,}) do. Encode every rung with the same key frames.",
            )
    first = [manifest.name, *lowest.setup]
    later = [*higher, *([with_rate(presentation.audio)] if presentation.audio else [])]
    # Renditions may share a key, which the player then has already.
    renditions = [replace(lowest, setup=first)]
    renditions += [replace(each, setup=[name for name in each.setup if name not in first]) for each in later]
    renditions += [_later_keys(lowest)] if lowest.keys else []
    tracks = [
        Track(
            each.rate_bps,
            len(each.setup),
            np.array([size_of[name] for name in (*each.setup, *each.segments)]),
            np.array([0.0] * len(each.setup) + each.lengths_s),
            is_audio=bool(presentation.audio) and place == len(higher) + 1,
            from_s=each.from_s,
        )
        for place, each in enumerate(renditions)
    ]
    shape = Shape(tracks[: len(higher) + 1], tracks[len(higher) + 1 :])
    return FolderVideo(
        manifest.name, shape, [name for each in renditions for name in (*each.setup, *each.segments)]
    )


def _later_keys(rendition: Rendition) -> Rendition:
    """Those after the first, which is among the files that come before any segment."""
    edges_s = np.append(0.0, np.cumsum(rendition.lengths_s))[[*rendition.keys, len(rendition.segments)]]
    names, lengths_s = list(rendition.keys.values()), np.diff(edges_s).tolist()
    return Rendition(rendition.line, rendition.rate_bps, [], names, lengths_s, from_s=float(edges_s[0]))


def _drifts_s(one: Rendition, other: Rendition) -> Iterator[float]:
    yield from abs(np.cumsum(one.lengths_s) - np.cumsum(other.lengths_s)).tolist()
