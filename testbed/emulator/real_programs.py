"""Whether a scenario can be run with the cache servers and the browser that it names."""

import shutil
from collections.abc import Iterator

from nodes.files import FolderCatalogue
from nodes.servers import SERVERS
from nodes.viewer.browser import find_chromium, find_hls_js
from testbed.emulator.sandbox.handle import search_path
from testbed.errors import EmulatorError
from testbed.experiment import Choice, Experiment
from testbed.scenario.conflicts import Use, check_conflicts
from testbed.scenario.sites import servers_of
from testbed.units import format_size
from testbed.wording import BadKeyError, shown, suggestion

INSTALL = "scripts/setup --real"


def missing(kind: str) -> list[str]:
    """What is not installed, of what a server or "chromium" needs."""
    if kind == "chromium":
        return [
            name for name, found in (("Chromium", find_chromium()), ("hls.js", find_hls_js())) if not found
        ]
    return [name for name in SERVERS[kind].programs if not shutil.which(name, path=search_path())]


def require_real_programs(experiment: Experiment, choice: Choice, plays: bool = True) -> None:
    """Without `plays`, the scenario's own viewers are not used."""
    scenario = experiment.scenario
    kinds = dict.fromkeys(name for name, _ in servers_of(scenario, experiment.network).values())
    browser = ["chromium"] * (plays and scenario.player.kind == "chromium")
    try:
        check_conflicts(Use(scenario, choice.strategy, programs=[*kinds, *browser]))
    except BadKeyError as error:
        raise scenario.error(error.key, str(error)) from None
    for name in kinds:
        if name not in SERVERS:
            fix = suggestion(name, ["cachebed", *SERVERS])
            raise scenario.error(("caches", "server"), f"{shown(name)} is not a cache server. {fix}")
        for problem in _server_problems(experiment, choice, name):
            raise scenario.error(("caches", "server"), f"{name} cannot be used here: {problem}.")
    if browser:
        kinds["chromium"] = None
        for problem in _browser_problems(experiment):
            raise scenario.error(("player", "kind"), f"{problem}.")
    if lacking := [name for kind in kinds for name in missing(kind)]:
        raise EmulatorError(f"{', '.join(lacking)} not found. Install with: {INSTALL}")


def _server_problems(experiment: Experiment, choice: Choice, name: str) -> Iterator[str]:
    scenario, rules, network, server = experiment.scenario, choice.rules, experiment.network, SERVERS[name]
    sites = [site for site, (own, _) in servers_of(scenario, network).items() if own == name]
    lacks = {
        "with caches.chunk, the caches that ask each other must all be of one kind": (
            experiment.catalogue.chunks
            and (network.vias or (rules.strategy.relays and sites != network.caches))
        ),
        f"it needs a capacity of at least {format_size(server.least_bytes)}": any(
            network.sites[site].capacity_bytes < server.least_bytes for site in sites
        ),
        f"its configuration lists every file, and takes at most {server.most_files:,}": (
            len(experiment.catalogue.files) > server.most_files
        ),
    }
    yield from (problem for problem, applies in lacks.items() if applies)


def _browser_problems(experiment: Experiment) -> Iterator[str]:
    videos = experiment.audience and experiment.audience.videos
    if not (videos and isinstance(experiment.catalogue.files, FolderCatalogue)):
        yield "a browser plays real video. Give catalogue.folder, with HLS in it"
    elif others := [name for name in videos.titles.names if not name.lower().endswith(".m3u8")]:
        yield f"hls.js plays only HLS, and {shown(others[0])} is DASH"
