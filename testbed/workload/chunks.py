"""Cuts plain files into chunks, and groups those into the ranges that plans and switch rules go by."""

from dataclasses import replace

import numpy as np

from solvers.model import RANGES, Catalogue, Chunks, Ints, Parts
from solvers.net.addresses import MAX_OBJECTS
from solvers.viewer.names import ChunkNames, ObjectNames
from testbed.scenario.keys.strategy import parting_of
from testbed.scenario.model import Scenario
from testbed.workload.base import Workload
from testbed.workload.tracks import MAX_FILES


def in_chunks(scenario: Scenario, workload: Workload) -> Workload:
    """With no `caches.chunk`, `strategy.prefix` cuts each file once. Without either, nothing changes."""
    titles, chunk_bytes = workload.catalogue, scenario.caches.chunk_bytes
    if workload.videos:
        notes = ["caches.chunk changes nothing here: segments are chunks already."] * bool(chunk_bytes)
        return replace(workload, notes=(*workload.notes, *notes))
    bytes_per_s = titles.bitrate_bps / 8
    if chunk_bytes:
        step_bytes = np.full(len(titles), chunk_bytes)
        counts = np.maximum(-(-titles.size_bytes // step_bytes), 1)
    elif prefix_s := parting_of(scenario).prefix_s:
        step_bytes = np.ceil(np.minimum(prefix_s * bytes_per_s, titles.size_bytes + 1)).astype(np.int64)
        counts = 1 + (titles.size_bytes > step_bytes)
    else:
        return workload
    if (total := counts.sum(dtype=float)) > MAX_FILES:
        problem = (
            f"the files make {total:,.0f} chunks, and at most {MAX_FILES:,} are allowed. Use larger ones."
        )
        raise scenario.error(("caches", "chunk"), problem)
    first_key, title = np.cumsum(counts) - counts, np.repeat(np.arange(len(titles)), counts)
    start_bytes = (np.arange(len(title)) - first_key[title]) * step_bytes[title]
    stop_bytes = np.roll(start_bytes, -1)
    stop_bytes[first_key + counts - 1] = titles.size_bytes
    cuts = _cuts(scenario.player.buffer_s * bytes_per_s / step_bytes, titles.size_bytes / 4 / step_bytes)
    title_of, slot_of = np.nonzero((cuts < counts[:, None]) & (np.diff(cuts, append=np.inf) > 0))
    if len(title_of) > MAX_OBJECTS:
        raise scenario.error(("catalogue",), f"the files' ranges are more than {MAX_OBJECTS:,}. Use fewer.")
    first = np.append(first_key[title_of] + cuts[title_of, slot_of], len(title))
    start_s, size_bytes = start_bytes / bytes_per_s[title], stop_bytes - start_bytes
    chunks = Chunks(titles, first_key, title_of, slot_of, start_s, start_bytes, stop_bytes)
    files = Catalogue(ChunkNames(chunks, len(title)), size_bytes, titles.bitrate_bps[title])
    catalogue = Catalogue(
        ObjectNames(chunks),
        np.add.reduceat(size_bytes, first[:-1]),
        titles.bitrate_bps[title_of],
        parts=Parts(files, first, chunks),
    )
    return replace(workload, catalogue=catalogue)


def _cuts(buffer_chunks: np.ndarray, quarter_chunks: np.ndarray) -> Ints:
    """By [title, range], the first chunk. A range that begins where the next does is empty."""
    cuts = np.zeros((len(buffer_chunks), RANGES), np.int64)
    cuts[:, 1] = np.ceil(buffer_chunks.clip(1, MAX_FILES) - 1e-9)
    cuts[:, 2] = np.maximum(cuts[:, 1], np.ceil(quarter_chunks))
    return cuts
