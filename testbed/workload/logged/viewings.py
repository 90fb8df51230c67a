"""A log of segmented video as its viewings, which play the log's own files, a folder's, or a ladder's."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import chain

import numpy as np
import polars as pl

from nodes.files import FolderCatalogue
from solvers.model import RANGES, Catalogue, Ints
from solvers.viewer.audience import LOGGED
from solvers.viewer.script import NO_SEGMENT, Scripts, blank_requests
from solvers.viewer.video import BESIDE, Videos
from testbed.errors import InputError
from testbed.scenario.keys.workload import TraceWorkload
from testbed.scenario.model import Scenario
from testbed.traces import Trace
from testbed.viewings import KNOWN_FILES, NAME_THE_LAYOUT, NotUnderstoodError, Role, Viewings, find_viewings
from testbed.workload.base import MAX_BUFFER_S, Workload
from testbed.workload.folder.catalogue import files_named
from testbed.workload.folder.listing import list_folder
from testbed.workload.folder.videos import find_videos, folder_catalogue
from testbed.workload.logged.stretches import covering
from testbed.workload.logged.titles import logged_catalogue
from testbed.workload.videos import video_workload

#: Makes the plain workload of a trace.
Replay = Callable[[Scenario, Trace], Workload]


def viewings_workload(
    scenario: Scenario, section: TraceWorkload, trace: Trace, replay: Replay
) -> Workload | str | None:
    """Or, if the trace's rows are to be replayed one by one, perhaps a note that says why."""
    if section.replay == "requests":
        return None
    any_share = section.replay == "viewings" or section.segments is not None
    viewings: Viewings | str | None
    try:
        viewings = find_viewings(trace, section.segments, None, scenario.catalogue.segment_s, any_share)
    except NotUnderstoodError as error:
        viewings = f"{section.file.name} {error}"
    if viewings and scenario.scale != 1 and not any_share:
        return f"With scale, the rows of {section.file.name} are replayed one by one, and not as viewings."
    if viewings and scenario.catalogue.folder:
        try:
            return _in_folder(scenario, section, trace, replay)
        except InputError as error:
            if any_share or scenario.has_sessions:
                raise
            return f"The rows of {section.file.name} are replayed one by one, and not as viewings: {error}"
    if isinstance(viewings, Viewings):
        keys = scenario.catalogue
        build = (
            _on_ladder
            if keys.manifest or (keys.segment_s and (keys.ladder_bps or keys.duration_s))
            else _as_logged
        )
        return build(scenario, section, viewings, partial(_replayed, trace, viewings, replay))
    if viewings and not (any_share or scenario.has_sessions):
        return f"Warning: {viewings} Until then, its rows are replayed one by one."
    if viewings or any_share:
        problem = (
            viewings or f"{section.file.name} shows no viewings of HLS or DASH segments. {NAME_THE_LAYOUT}"
        )
        raise scenario.error(("workload", "segments"), f'{problem} Or set workload.replay = "requests".')
    return None


def _replayed(
    trace: Trace, viewings: Viewings, replay: Replay, scenario: Scenario, size_bytes: Ints | None = None
) -> Workload:
    """A request a viewing, for its title. Its `details` are the viewings' own columns."""
    table, names, found = viewings.table, viewings.titles["name"].to_list(), viewings.described()
    said = (
        f"Its requests are {found['viewings']:,} viewings of {found['titles']:,} titles, and are "
        "replayed as those."
    )
    own = replace(
        trace,
        time_s=(table["time_s"] - table["time_s"][0]).to_numpy(),
        first_s=trace.first_s + table["time_s"][0],
        obj=table["title"].cast(pl.Int64).to_numpy(),
        object_names=names,
        size_bytes=np.ones(len(names), np.int64) if size_bytes is None else size_bytes,
        client=table["client"].to_numpy(),
        site=table["site"].to_numpy(),
        ranges=None,
        details=table.rename({"watched_s": "watch_s"}),
        notes=(*trace.notes, said, *viewings.notes),
    )
    return replay(scenario, own)


def _as_logged(
    scenario: Scenario, section: TraceWorkload, viewings: Viewings, replayed: Callable[..., Workload]
) -> Workload:
    workload = replayed(scenario)
    titles = np.zeros(len(workload.catalogue), np.int64)
    titles[workload.requests.obj] = workload.details["title"].to_numpy()
    asked = _asked_for(viewings, workload)
    catalogue, videos, key_of = logged_catalogue(scenario, viewings, titles, asked, section.max_size_bytes)
    return _with_scripts(scenario, asked, replace(workload, catalogue=catalogue, videos=videos), key_of)


def _in_folder(scenario: Scenario, section: TraceWorkload, trace: Trace, replay: Replay) -> Workload:
    """The folder's manifests say what each file is. Rows for other files are left out."""
    listing = list_folder(scenario)
    found, notes = find_videos(scenario, listing)
    catalogue, videos = folder_catalogue(scenario, listing, found)
    trace = _ranges_as_files(trace, catalogue.files)
    key_of = files_named(trace.object_names, catalogue.files.names)
    if lacking := int((key_of[trace.obj] < 0).sum()):
        example = trace.object_names[int(key_of.argmin())]
        notes.append(
            f"{listing.folder.name}: left out {lacking:,} requests, for files that it lacks, such as "
            f"{example!r}."
        )
    known = _known_files(catalogue, videos)[key_of.clip(0)]
    try:
        viewings = (
            find_viewings(trace.only(key_of[trace.obj] >= 0), None, known, any_share=True)
            if lacking < len(trace)
            else None
        )
    except NotUnderstoodError:
        viewings = None
    if viewings is None:
        raise scenario.error(
            ("catalogue", "folder"),
            f"{section.file.name} has no viewings of the videos in {listing.folder}. It asks for "
            f"{trace.object_names[0]!r}, and the folder has {listing.names[0]!r}. Give the folder "
            "where the paths start.",
        )
    workload = _replayed(trace, viewings, replay, scenario)
    title_of = {name: title for title, name in enumerate(videos.titles.names)}
    obj = np.array([title_of[name] for name in workload.catalogue.names])[workload.requests.obj]
    workload = replace(
        workload,
        catalogue=catalogue,
        own_titles=None,
        videos=videos,
        requests=replace(workload.requests, obj=obj),
        notes=(*listing.notes, *notes, *workload.notes),
    )
    asked = _asked_for(viewings, workload)
    return _with_scripts(scenario, asked, workload, key_of[viewings.pieces["object"].to_numpy()])


def _known_files(catalogue: Catalogue, videos: Videos) -> pl.DataFrame:
    """By cache key."""
    names = catalogue.files.names
    rows: list[tuple[object, ...]] = [(Role.OTHER, None, None, None, None)] * len(names)
    for title, first, layout in zip(
        videos.titles.names, videos.first_key.tolist(), videos.layouts, strict=True
    ):
        for key in {key for by_segment in layout.headers for keys in set(by_segment) for key in keys}:
            is_playlist = names[key].lower().endswith(".m3u8")
            role = Role.MANIFEST if key == first else Role.PLAYLIST if is_playlist else Role.SETUP
            rows[key] = role, title, None, None, None
        for by_segment in layout.audio:
            heard = list(dict.fromkeys(key for keys in by_segment for key in keys))
            for number, key in enumerate(heard):
                rows[key] = Role.AUDIO, title, f"{title}/audio{heard[0]}", number, None
        for rung, keys in enumerate(layout.segments):
            for number, (key, length_s) in enumerate(zip(keys, layout.lengths_s, strict=True)):
                rows[key] = Role.VIDEO, title, f"{title}/{rung}", number, length_s
    # A file that several titles play does not say which of them is being watched.
    for key in chain(*videos.borrowed.values()):
        rows[key] = Role.OTHER, None, None, None, None
    return pl.DataFrame(rows, KNOWN_FILES, orient="row")


def _ranges_as_files(trace: Trace, files: Catalogue) -> Trace:
    """A request for a range that the manifests list becomes one for that range's own name."""
    assert isinstance(files, FolderCatalogue)
    if trace.ranges is None or not files.ranges:
        return trace
    pairs, obj = np.unique(np.column_stack([trace.obj, trace.ranges[:, 0]]), axis=0, return_inverse=True)
    wholes, key_at = (
        files_named(trace.object_names, files.names),
        {at: key for key, at in files.ranges.items()},
    )
    keys = [key_at.get((wholes[own], start)) for own, start in pairs.tolist()]
    names = [
        trace.object_names[own] if key is None else files.names[key]
        for own, key in zip(pairs[:, 0], keys, strict=True)
    ]
    size_bytes = None if trace.size_bytes is None else trace.size_bytes[pairs[:, 0]]
    return replace(trace, obj=obj.ravel(), object_names=names, size_bytes=size_bytes, ranges=None)


def _asked_for(viewings: Viewings, workload: Workload) -> pl.DataFrame:
    """The `requests` of the viewings that are replayed, with each one's `session`."""
    spans = (
        workload.details.select(at=pl.int_ranges("first", "stop", dtype=pl.UInt32))
        .with_row_index("session")
        .explode("at")
    )
    return viewings.requests[spans["at"]].with_columns(spans["session"])


def _with_plays(asked: pl.DataFrame) -> pl.DataFrame:
    """Every request has its `play` and that play's `watch_s`, so that any of them may be left out."""
    watch_s = pl.col("watch_s")
    return asked.with_columns(play=watch_s.is_not_null().cum_sum(), watch_s=watch_s.forward_fill())


def _with_scripts(scenario: Scenario, asked: pl.DataFrame, workload: Workload, key_of: Ints) -> Workload:
    """`key_of` goes by piece.

    A player that adapts fetches the headers of its own renditions, and no spares.
    """
    videos = workload.videos
    assert videos
    rung_of = videos.slot_of.take(workload.catalogue.objects_of(key_of.clip(0)), mode="clip") // RANGES
    place_of = np.zeros((2, len(workload.catalogue.files)), np.int32)
    for layout in videos.layouts:
        for rung, keys in enumerate(layout.segments):
            place_of[0, keys], place_of[1, keys] = rung, range(len(keys))
    played_rung, segment_of = place_of[:, key_of.clip(0)]
    if scenario.player.abr not in (None, LOGGED):
        is_spare = (
            pl.Series((rung_of < BESIDE) & (key_of < len(videos.start_s))).gather(asked["piece"])
            & ~asked["played"]
        )
        starts = pl.col("played").any().over("session")
        asked = _with_plays(asked).filter(~(is_spare & starts))
        asked = asked.with_columns(watch_s=pl.when(pl.col("play").is_first_distinct()).then("watch_s"))
    piece, played = asked["piece"].to_numpy(), asked["played"].to_numpy()
    requests = blank_requests(asked.height)
    requests["file"], requests["rung"] = key_of[piece], played_rung[piece]
    requests["segment"] = np.where(played, segment_of[piece], NO_SEGMENT)
    for name, blank in (("watch_s", np.nan), ("not_before_s", 0), ("pause_s", 0)):
        requests[name] = asked[name].fill_null(blank).to_numpy()
    return _scripted(scenario, workload, requests, asked["session"].to_numpy(), list_files=True)


def _on_ladder(
    scenario: Scenario, section: TraceWorkload, viewings: Viewings, replayed: Callable[..., Workload]
) -> Workload:
    """Each viewing plays the same stretches, at the renditions that are nearest to those that it logged."""
    keys, pieces, titles = scenario.catalogue, viewings.pieces, viewings.titles
    video = pl.col("role") == Role.VIDEO
    place = pl.when(video).then("position")
    pieces = pieces.with_columns(segment_s=titles["segment_s"].gather(pieces["title"])).with_columns(
        from_s=(place - place.min().over("title") * titles["live"].gather(pieces["title"]))
        * pl.col("segment_s"),
        rate_bps=8 * pl.col("size").filter(video).mean().over("track") / pl.col("segment_s"),
    )
    ends = pieces.group_by("title").agg(end_s=(pl.col("from_s") + pl.col("segment_s")).max()).drop_nulls()
    lengths_s = titles["segment_s"].scatter(ends["title"], ends["end_s"]).to_numpy()
    top_bps = keys.ladder_bps[-1] if keys.ladder_bps else 8.0
    workload = video_workload(
        scenario, lambda plain: replayed(plain, np.ceil(lengths_s * top_bps / 8).astype(np.int64))
    )
    videos, asked = workload.videos, _asked_for(viewings, workload)
    assert videos
    asked = asked.hstack(pieces.select("from_s", "segment_s", "rate_bps")[asked["piece"]])
    stretches = _with_plays(asked).filter(
        pl.col("played") | (pl.col("session").is_first_distinct() & ~pl.col("played").any().over("session"))
    )
    stretches = stretches.with_columns(from_s=pl.when("played").then("from_s")).with_columns(
        to_s=pl.col("from_s") + pl.col("segment_s")
    )
    requests, session = covering(videos, workload.requests.obj, stretches)
    return _scripted(scenario, workload, requests, session, list_files=False)


def _scripted(
    scenario: Scenario, workload: Workload, requests: np.ndarray, session: Ints, list_files: bool
) -> Workload:
    """A player holds at least what the log shows it to have held, and what most do."""
    details, videos = workload.details, workload.videos
    assert videos
    assert workload.catalogue.parts
    edges = np.searchsorted(session, np.arange(details.height + 1))
    usual_s = pl.col("usual_buffer_s").fill_null(MAX_BUFFER_S)
    own_s = (
        details.select(pl.max_horizontal("max_buffer_s", usual_s, scenario.player.buffer_s))
        .to_series()
        .to_numpy()
    )
    scripts = Scripts(
        requests, edges[:-1], edges[1:], own_s * (np.nan if scenario.player.max_buffer_s else 1), list_files
    )
    videos = replace(videos, opened_at_first_key=False)
    catalogue = replace(workload.catalogue, parts=replace(workload.catalogue.parts, of=videos))
    return replace(workload, catalogue=catalogue, videos=videos, scripts=scripts, abr=LOGGED)
