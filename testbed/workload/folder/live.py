"""A folder that an encoder is writing a live stream into."""

import re
from contextlib import suppress
from dataclasses import replace
from pathlib import PurePosixPath

import numpy as np

from nodes.files import FolderCatalogue
from nodes.live_folder import RING_KEYS
from solvers.model import LIVE_HOLD_S, Catalogue, LiveFiles
from solvers.planning.demand import WithChannels
from testbed.errors import InputError
from testbed.scenario.keys.strategy import cuts_files
from testbed.scenario.model import Scenario
from testbed.video.files import read_text
from testbed.video.hls import playlists_named
from testbed.video.manifests import Manifest
from testbed.workload.base import Workload
from testbed.workload.folder.listing import Listing
from testbed.workload.folder.videos import manifests_in

_UNUSED = ".unused"


def live_manifests(listing: Listing) -> list[str]:
    """Those that have no end yet, after the master playlists that name them."""
    size_of = dict(zip(listing.names, listing.size_bytes.tolist(), strict=True))
    manifests, endless = [Manifest(listing.folder, name, size_of) for name in manifests_in(listing)], []
    for each in manifests:
        with suppress(InputError):
            text = read_text(each.path)
            is_open = "#EXTINF" in text and "#EXT-X-ENDLIST" not in text
            endless += [each.name] * bool(is_open or re.search(r"""\stype\s*=\s*["']dynamic""", text))
    return [each.name for each in manifests if each.is_hls and playlists_named(each) & set(endless)] + endless


def without_streams(listing: Listing, manifests: list[str]) -> Listing:
    """The files beside a live manifest come and go. With no others, one that is never sent stands in."""
    folders = {PurePosixPath(name).parent for name in manifests}
    rows = [row for row, name in enumerate(listing.names) if PurePosixPath(name).parent not in folders]
    if not rows:
        return replace(
            listing, names=[_UNUSED], size_bytes=np.ones(1, np.int64), modified_ns=np.ones(1, np.int64)
        )
    names = [listing.names[row] for row in rows]
    return replace(
        listing, names=names, size_bytes=listing.size_bytes[rows], modified_ns=listing.modified_ns[rows]
    )


def with_streams(scenario: Scenario, workload: Workload, manifests: list[str]) -> Workload:
    """The ring of keys follows the catalogue's own, each an object."""
    catalogue, files, demand = workload.catalogue, workload.catalogue.files, workload.true_demand
    assert isinstance(files, FolderCatalogue)
    if cuts_files(scenario) and not workload.videos:
        problem = (
            f"{manifests[0]!r} is a live stream, whose segments cannot be cut into chunks. Remove this key."
        )
        raise scenario.error(
            ("caches", "chunk") if scenario.caches.chunk_bytes else ("strategy", "prefix"), problem
        )
    first, ones = len(files), np.ones(RING_KEYS, np.int64)
    live = LiveFiles(
        0 if files.names[0] == _UNUSED else first, range(first, first + RING_KEYS, 2), LIVE_HOLD_S
    )

    def with_ring(own: Catalogue) -> dict[str, object]:
        return {
            "names": [*own.names, *[_UNUSED] * RING_KEYS],
            "size_bytes": np.append(own.size_bytes, ones),
            "bitrate_bps": np.append(own.bitrate_bps, ones * own.bitrate_bps.max()),
            "live": live,
        }

    listed = {name: np.append(getattr(files, name), ones) for name in ("file_bytes", "modified_ns")}
    files = replace(files, **with_ring(files), **listed, live_manifests=manifests)  # type: ignore[arg-type]
    if not (parts := catalogue.parts):
        demand = demand and WithChannels(demand, np.zeros(RING_KEYS))
        return replace(workload, catalogue=files, true_demand=demand, own_titles=workload.own_titles or first)
    parts = replace(parts, files=files, first=np.append(parts.first, first + np.cumsum(ones)))
    return replace(workload, catalogue=replace(catalogue, **with_ring(catalogue), parts=parts))  # type: ignore[arg-type]
