"""A catalogue from the files in the user's own folder, under any kind of workload."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any
from unicodedata import normalize
from urllib.parse import unquote

import numpy as np

from nodes.files import FolderCatalogue
from solvers.model import Floats, Ints
from testbed.scenario.checks import check_workload
from testbed.scenario.keys.distributions import Distribution
from testbed.scenario.keys.workload import TraceWorkload
from testbed.scenario.model import Scenario
from testbed.wording import BadKeyError, shown
from testbed.workload.base import Workload, scaled_catalogue
from testbed.workload.folder.listing import Listing, list_folder
from testbed.workload.folder.live import live_manifests, with_streams, without_streams
from testbed.workload.folder.videos import find_videos, folder_catalogue, manifests_in
from testbed.workload.logged.replay import within

_URL = re.compile(r"(?:[A-Za-z][\w+.-]*://[^/]*)?([^?#]*)")


class _FileSizes(Distribution):
    """Deals out the files' sizes in order, to a synthetic workload that takes them for draws."""

    kind: str = "files"
    size_bytes: Any

    def draw(self, uniform: Floats) -> Floats:
        if len(uniform) > len(self.size_bytes):
            raise BadKeyError(
                ("catalogue", "objects"),
                f"the workload needs {len(uniform):,} objects, and the folder has {len(self.size_bytes):,} "
                "files. Lower this.",
            )
        return np.array(self.size_bytes[: len(uniform)], dtype=np.float64)


def folder_workload(scenario: Scenario, build: Callable[[Scenario], Workload], stays_up: bool) -> Workload:
    """`build` makes the workload of a scenario that has no folder."""
    listing = list_folder(scenario)
    if stays_up and (live := live_manifests(listing)):
        return with_streams(scenario, _of_files(scenario, without_streams(listing, live), build), live)
    return _of_files(scenario, listing, build)


def _of_files(scenario: Scenario, listing: Listing, build: Callable[[Scenario], Workload]) -> Workload:
    over = _traced if isinstance(scenario.workload, TraceWorkload) else _synthetic
    if manifests := manifests_in(listing):
        if scenario.has_sessions:
            return _videos(scenario, listing, lambda titles: over(scenario, titles, build))
        listing.notes.append(
            f"Each file of {listing.folder.name} is an object of its own. To play manifests such as "
            f'{manifests[0]!r} as videos, set player.abr = "bola", or add [viewers].'
        )
    elif scenario.player.abr:
        raise scenario.error(
            ("player", "abr"), f"{listing.folder} has no .m3u8 or .mpd manifest. Remove this key."
        )
    workload = over(scenario, listing, build)
    sized, count = workload.catalogue, len(workload.catalogue)
    catalogue = FolderCatalogue(
        listing.names[:count],
        sized.size_bytes,
        sized.bitrate_bps,
        listing.folder,
        listing.size_bytes[:count],
        listing.modified_ns[:count],
    )
    return replace(workload, catalogue=catalogue, notes=(*listing.notes, *workload.notes))


def _videos(scenario: Scenario, listing: Listing, over: Callable[[Listing], Workload]) -> Workload:
    """`over` makes a workload that asks for the manifests."""
    found, notes = find_videos(scenario, listing)
    ones = np.ones(len(found), np.int64)
    workload = over(Listing(listing.folder, [each.name for each in found], ones, ones, []))
    catalogue, videos = folder_catalogue(scenario, listing, found[: len(workload.catalogue)])
    whole = replace(workload.requests, ranges=None)
    return replace(
        workload,
        requests=whole,
        catalogue=catalogue,
        videos=videos,
        notes=(*listing.notes, *notes, *workload.notes),
    )


def _synthetic(scenario: Scenario, listing: Listing, build: Callable[[Scenario], Workload]) -> Workload:
    keys = {
        "folder": None,
        "objects": scenario.catalogue.objects or len(listing.names),
        "size_bytes": _FileSizes(size_bytes=listing.size_bytes),
    }
    numbered = scenario.model_copy(update={"catalogue": scenario.catalogue.model_copy(update=keys)})
    try:
        check_workload(numbered)
        return build(numbered)
    except BadKeyError as error:
        raise scenario.error(error.key, str(error)) from None


def _traced(scenario: Scenario, listing: Listing, build: Callable[[Scenario], Workload]) -> Workload:
    """The catalogue is the whole folder, with the files' own sizes whatever the trace says."""
    workload = build(scenario)
    asked, ids = workload.requests, workload.catalogue.names
    obj = files_named(ids, listing.names)[asked.obj]
    kept = obj >= 0
    notes = []
    if not kept.all():
        example = shown(ids[int(asked.obj[kept.argmin()])])
        if not kept[asked.measured].any():
            raise scenario.error(
                ("catalogue", "folder"),
                f"no measured request is for a file in {listing.folder}. The trace asks for {example}, and "
                f"the folder has {shown(listing.names[0])}. Give the folder where the paths start.",
            )
        own = kept[: asked.measured.stop]
        missed = f"{len(own) - own.sum():,} of {len(own):,} requests"
        said = f"{listing.folder.name}: left out {missed}, for files that it lacks, such as {example}."
        notes += [said] * (not own.all())
    requests = replace(asked, obj=obj).only(
        kept, int(kept[: asked.warmup].sum()), int(kept[asked.measured.stop :].sum())
    )
    catalogue = scaled_catalogue(scenario, listing.names, listing.size_bytes, requests.obj)
    if (ranges := requests.ranges) is not None:
        size_bytes, is_whole = catalogue.size_bytes[requests.obj], requests.shares == 1
        ranges[is_whole, 1] = size_bytes[is_whole]
        # An empty file has no range.
        requests = replace(requests, ranges=within(ranges, size_bytes) if size_bytes.all() else None)
    details = workload.details.filter(kept) if workload.details.width else workload.details
    return Workload(
        catalogue,
        requests,
        notes=(*workload.notes, *notes),
        details=details,
        logged_zero_s=workload.logged_zero_s,
    )


def files_named(ids: Sequence[str], names: Sequence[str]) -> Ints:
    """Each id's file, or -1. An id is a path as it stands, or else as a web server's log would write it."""
    exact = {name: obj for obj, name in enumerate(names)}
    composed = {normalize("NFC", name): obj for name, obj in exact.items()}

    def find(text: str) -> int:
        if text in exact:
            return exact[text]
        url = _URL.match(text)
        assert url, "every part of the pattern is optional"
        for path in (text, unquote(url[1]), text.replace("\\", "/")):
            if (name := normalize("NFC", path).removeprefix("./").lstrip("/")) in composed:
                return composed[name]
        return -1

    return np.array([find(text) for text in ids], dtype=np.int64)
