"""What this machine can carry, and whether an experiment asks for more."""

import json
import math
import os
from contextlib import suppress
from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np

from solvers.model import Floats
from testbed.experiment import Experiment

#: Near a ceiling the checks begin to fail, so a run should stay within this share of each.
USABLE = 0.6
#: The userspace datapath polls every port: its ceiling falls as 1 / (this + sites).
_POLLING_SITES = 13
#: A smaller object has arrived before TCP gets up to a fast link's rate.
SUSTAINED_BYTES = 1_000_000


@dataclass(frozen=True)
class Capacity:
    """Ceilings, in a network of `sites`. A bit counts once for each switch, or delay line, that it crosses.

    `line_bps` is None where netem delays frames. `sites` is None where the network's size does not matter.
    """

    requests_per_s: float
    switch_bps: float
    line_bps: float | None
    sites: int | None

    def switching_bps(self, sites: int) -> float:
        if self.sites is None:
            return self.switch_bps
        return self.switch_bps * (_POLLING_SITES + self.sites) / (_POLLING_SITES + sites)


#: Two cores with the userspace datapath and the delay line, for a machine that `doctor` has not measured.
TYPICAL = Capacity(requests_per_s=300, switch_bps=1600e6, line_bps=300e6, sites=3)


def _file() -> Path:
    folder = Path(os.environ.get("XDG_CACHE_HOME", ""))
    return (folder if folder.is_absolute() else Path.home() / ".cache") / "cachebed" / "capacity.json"


def remember(capacity: Capacity) -> None:
    _file().parent.mkdir(parents=True, exist_ok=True)
    _file().write_text(json.dumps(asdict(capacity)), encoding="utf-8")


def remembered() -> Capacity | None:
    with suppress(OSError, RuntimeError, ValueError, TypeError):
        capacity = Capacity(**json.loads(_file().read_bytes()))
        optional = (each for each in (capacity.line_bps, capacity.sites) if each is not None)
        if all(0 < each < math.inf for each in (capacity.requests_per_s, capacity.switch_bps, *optional)):
            return capacity
    return None


def overload_warnings(experiment: Experiment, measured: Capacity | None) -> list[str]:
    """Every request is taken to miss, as it may under any strategy."""
    capacity = measured or TYPICAL
    network, requests = experiment.network, experiment.requests
    length_s = max(1.0, float(requests.time_s[-1]) - requests.start_s)
    size_bytes, count = experiment.titles.size_bytes[requests.obj] * requests.shares, float(len(requests))
    if (audience := experiment.audience) and (videos := audience.videos):
        length_s = max(length_s, float(audience.watch_s.mean()))
        count += audience.watch_s[: len(requests)].sum() / np.mean(
            [layout.lengths_s[0] for layout in videos.layouts]
        )
    elif audience and audience.chunks:
        count += size_bytes.sum() / max(1, experiment.catalogue.files.size_bytes.max())
    viewers, viewer = np.unique(requests.site, return_inverse=True)
    paths = [network.path_links(network.origin, site) for site in viewers.tolist()]
    asked_bps = np.bincount(viewer, size_bytes) * 8 / length_s
    carried_bps = _carried_bps(experiment, paths, asked_bps)
    costs = path_costs(experiment, paths, capacity)
    path_bps = np.array([min((network.links[i].rate_bps for i in path), default=0) for path in paths])
    sustained = np.bincount(viewer, size_bytes >= SUSTAINED_BYTES) > 0
    alone = path_bps * sustained * costs.max(axis=0)
    together = max(count / length_s / (capacity.requests_per_s * USABLE), (costs @ carried_bps).max())
    slowdown = experiment.scenario.emulator.slowdown if experiment.scenario.emulator else 1.0
    if slowdown == "auto" or (load := max(together, alone.max())) <= slowdown:
        return []
    machine = "this machine" if measured else "a typical machine (`cachebed doctor` measures this one)"
    what = f"{count / length_s:,.0f} requests a second and up to {carried_bps.sum() / 1e6:,.0f} Mbit/s are"
    if together < load:
        what = f"one transfer may reach {path_bps[alone.argmax()] / 1e6:,.0f} Mbit/s, which is"
    return [
        f"Warning: {what} more than {machine} can carry here, so the run may not be valid. "
        f'Set emulator.slowdown = {math.ceil(load)} or "auto", or use `simulate`.'
    ]


def _carried_bps(experiment: Experiment, paths: list[list[int]], asked_bps: Floats) -> Floats:
    """What each site gets of what it asks for, when the most crowded link of its path is shared out."""
    rates_bps = np.array([link.rate_bps for link in experiment.network.links])
    crowding = np.zeros(len(rates_bps))
    for path, rate_bps in zip(paths, asked_bps, strict=True):
        crowding[path] += rate_bps / rates_bps[path]
    carried_bps: Floats = asked_bps / np.array([crowding[path].max(initial=1) for path in paths])
    return carried_bps


def path_costs(experiment: Experiment, paths: list[list[int]], capacity: Capacity) -> Floats:
    """The share of the usable switching, and of the delay line, that 1 bit/s takes along each path."""
    network = experiment.network
    held = np.array([bool(link.delay_s or link.loss) for link in network.links])
    switches = np.array([len(path) + 1 for path in paths]) / capacity.switching_bps(len(network.sites))
    lines = np.array([held[path].sum() for path in paths]) / (capacity.line_bps or math.inf)
    return np.array([switches / USABLE, lines / USABLE])
