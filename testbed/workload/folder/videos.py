"""The videos of a folder: one for each HLS or DASH manifest in it."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from nodes.files import FolderCatalogue, is_playlist, range_name
from solvers.model import Catalogue, Parts
from solvers.viewer.video import Layout, Videos
from testbed.errors import InputError
from testbed.scenario.model import Scenario
from testbed.video.dash import read_dash
from testbed.video.hls import playlists_named, read_hls
from testbed.video.ladders import Need, Title, title_of
from testbed.video.manifests import Manifest, Piece
from testbed.workload.folder.listing import Listing
from testbed.workload.tracks import Listed, Track, assemble, beside, check_files

_ERRORS_SHOWN = 3


def manifests_in(listing: Listing) -> list[str]:
    return [name for name in listing.names if is_playlist(name)]


def find_videos(scenario: Scenario, listing: Listing) -> tuple[list[Title], list[str]]:
    """With notes. Of two manifests with the same segments, as ffmpeg can write them, the first counts."""
    size_of = dict(zip(listing.names, listing.size_bytes.tolist(), strict=True))
    manifests = [Manifest(listing.folder, name, size_of) for name in manifests_in(listing)]
    named = {name for each in manifests if each.is_hls for name in playlists_named(each) - {each.name}}
    titles, repeats, errors, seen, files = [], [], [], set(), 0
    for manifest in (each for each in manifests if each.name not in named):
        try:
            title = title_of(manifest, (read_hls if manifest.is_hls else read_dash)(manifest))
        except InputError as error:
            errors.append(str(error))
            continue
        if (segments := frozenset(step.segment for steps in title.steps for step in steps)) in seen:
            repeats.append(manifest.name)
        else:
            seen.add(segments)
            titles.append(title)
            check_files(scenario, files := files + len(segments))
    if not titles:
        problem = (
            " ".join(errors[:_ERRORS_SHOWN]) or "it has no .m3u8 or .mpd manifest, or they name each other."
        )
        raise scenario.error(("catalogue", "folder"), problem)
    notes = [f"Left out a manifest. {error}" for error in errors[:_ERRORS_SHOWN]]
    start = f"{listing.folder.name}: left out"
    if len(errors) > _ERRORS_SHOWN:
        notes.append(f"{start} {len(errors) - _ERRORS_SHOWN:,} more manifests that cannot be played.")
    if repeats:
        notes.append(
            f"{start} {len(repeats):,} manifests, such as {min(repeats)!r}: another has the same segments."
        )
    return titles, notes


def folder_catalogue(scenario: Scenario, listing: Listing, titles: list[Title]) -> tuple[Catalogue, Videos]:
    """The folder's other files follow the videos', each an object, for real players to get.

    Those include the whole of each file that is played in ranges.
    """
    key_of: dict[Piece, int] = {}
    listed, borrowed = [], {}
    for number, title in enumerate(titles):
        if keys := {key_of[piece] for piece in title.pieces() if piece in key_of}:
            borrowed[number] = sorted(keys)
        listed.append(_listed(title, key_of))
    played = len(key_of)
    wholes = [
        Piece(name, 0, size) for name, size in zip(listing.names, listing.size_bytes.tolist(), strict=True)
    ]
    whole_of = {whole.name: key_of.setdefault(whole, len(key_of)) for whole in wholes}
    ranges = {
        key: (whole_of[piece.name], piece.start)
        for piece, key in key_of.items()
        if key != whole_of[piece.name]
    }
    names = [
        range_name(piece.name, piece.start) if key in ranges else piece.name for piece, key in key_of.items()
    ]
    catalogue, videos = assemble(scenario, listed, names)
    assert catalogue.parts
    videos = replace(videos, borrowed=borrowed)
    place = {name: index for index, name in enumerate(listing.names)}
    rows = [place[piece.name] for piece in key_of]
    size_bytes = np.array([piece.stop - piece.start for piece in key_of])
    other_bps = np.full(len(names) - played, videos.titles.bitrate_bps.max())
    files = FolderCatalogue(
        *(names, size_bytes, np.append(catalogue.files.bitrate_bps, other_bps), listing.folder),
        *(listing.size_bytes[rows], listing.modified_ns[rows], ranges),
    )
    return Catalogue(
        [*catalogue.names, *names[played:]],
        np.append(catalogue.size_bytes, size_bytes[played:]),
        np.append(catalogue.bitrate_bps, other_bps),
        parts=Parts(files, np.append(catalogue.parts.first, played + 1 + np.arange(len(other_bps))), videos),
    ), videos


def _listed(title: Title, key_of: dict[Piece, int]) -> Listed:
    """A piece gets its cache key in the first track that needs it, so one URL is one cached file."""

    def track(number: int, rate_bps: float, needs: Iterable[Need]) -> list[Track]:
        new = []
        for need in needs:
            if need.piece not in key_of:
                key_of[need.piece] = len(key_of)
                new.append((need.piece.stop - need.piece.start, need.start_s, need.length_s))
        return [Track(number, rate_bps, *map(np.array, zip(*new, strict=True)))] if new else []

    def keys(pieces: tuple[Piece, ...]) -> tuple[int, ...]:
        if pieces not in shared:
            shared[pieces] = tuple(map(key_of.__getitem__, pieces))
        return shared[pieces]

    shared: dict[tuple[Piece, ...], tuple[int, ...]] = {}
    tracks = []
    for rung, rate_bps in enumerate(title.ladder_bps):
        tracks += track(rung, rate_bps, title.video_needs(rung))
    for place, (rate_bps, needs) in enumerate(title.audio):
        tracks += track(beside(place, is_audio=True), rate_bps, needs)
    layout = Layout(
        title.ladder_bps,
        title.lengths_s,
        [[key_of[step.segment] for step in steps] for steps in title.steps],
        [[keys(step.headers + step.audio_headers) for step in steps] for steps in title.steps],
        [[keys(step.audio) for step in steps] for steps in title.steps] if title.audio else (),
    )
    return Listed(title.name, tracks, layout)
