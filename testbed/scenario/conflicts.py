"""The pairs of features that cannot be used together. docs/limitations.md prints this table."""

from collections.abc import Callable, Collection
from typing import NamedTuple

from solvers.online.hashing import Hash
from solvers.online.local import Local, NoCaching
from solvers.online.on_path import LeaveCopyEverywhere
from solvers.strategy import Strategy
from testbed.scenario.keys.strategy import cuts_files, parting_of
from testbed.scenario.keys.workload import TraceWorkload
from testbed.scenario.model import Scenario
from testbed.wording import BadKeyError, Key


class Use(NamedTuple):
    """What is known so far. The `programs` are those of an emulation: servers, and "chromium"."""

    scenario: Scenario
    strategy: Strategy | None = None
    has_parts: bool = False
    programs: Collection[str] = ()
    has_segments: bool | None = None
    has_scripts: bool = False


class Feature(NamedTuple):
    words: str
    key: Key
    is_used: Callable[[Use], object]


def _has_sessions(use: Use) -> bool:
    keys = use.scenario.workload
    as_viewings = isinstance(keys, TraceWorkload) and (keys.replay == "viewings" or keys.segments)
    return bool(use.scenario.has_sessions or cuts_files(use.scenario) or as_viewings)


def _jumps(use: Use) -> bool:
    return any(keys.seek_s or keys.resume for keys in use.scenario.viewer_classes)


def _needs_our_cache(use: Use) -> bool:
    return type(use.strategy) not in (type(None), NoCaching, Local, LeaveCopyEverywhere, Hash)


def _has_filter(use: Use) -> bool:
    return use.scenario.strategy.options.get("filter", "none") != "none"


def _looks_ahead(use: Use) -> bool:
    keys = parting_of(use.scenario)
    return bool(keys.prefix_s or keys.prefetch)


_SERVER = ("caches", "server")
FEATURES = {
    "scale": Feature("scale", ("scale",), lambda use: use.scenario.scale != 1),
    "sessions": Feature("viewers, segments or chunks", ("viewers",), _has_sessions),
    "parts": Feature("segments or chunks", ("caches", "chunk"), lambda use: use.has_parts),
    "chunks": Feature("caches.chunk", ("caches", "chunk"), lambda use: cuts_files(use.scenario)),
    "below bitrate": Feature(
        "strategy.below_bitrate",
        ("strategy", "below_bitrate"),
        lambda use: use.scenario.strategy.below_bitrate,
    ),
    "relays": Feature(
        "a strategy whose caches relay", ("strategy",), lambda use: getattr(use.strategy, "relays", False)
    ),
    "upstream cache": Feature(
        "viewers.use_upstream_cache",
        ("viewers", "use_upstream_cache"),
        lambda use: any(keys.use_upstream_cache for keys in use.scenario.viewers_by_site),
    ),
    "jumps": Feature("viewers.seek or resume", ("viewers",), _jumps),
    "plain": Feature("files without segments", ("catalogue",), lambda use: use.has_segments is False),
    "scripts": Feature("a log's own viewings or ranges", ("workload",), lambda use: use.has_scripts),
    "failover": Feature(
        "viewers.failover",
        ("viewers", "failover"),
        lambda use: any(keys.failover_s for keys in use.scenario.viewer_classes),
    ),
    "top bitrate": Feature(
        "max_bitrate",
        ("player", "max_bitrate"),
        lambda use: any(
            each and each.max_bitrate_bps
            for each in (use.scenario.player, *(keys.player for keys in use.scenario.viewer_classes))
        ),
    ),
    "live": Feature("catalogue.live", ("catalogue", "live"), lambda use: use.scenario.catalogue.live),
    "own files": Feature(
        "a trace or a folder",
        ("workload",),
        lambda use: use.scenario.catalogue.folder or isinstance(use.scenario.workload, TraceWorkload),
    ),
    "server": Feature(
        "nginx or Varnish", _SERVER, lambda use: {"nginx", "varnish"}.intersection(use.programs)
    ),
    "varnish": Feature("Varnish", _SERVER, lambda use: "varnish" in use.programs),
    "other strategy": Feature(
        "a strategy other than none, local, lce and hash", ("strategy",), _needs_our_cache
    ),
    "eviction": Feature(
        "an eviction policy other than lru",
        ("strategy", "eviction"),
        lambda use: use.scenario.strategy.eviction != "lru",
    ),
    "filter": Feature("strategy.filter", ("strategy", "filter"), _has_filter),
    "ahead": Feature("strategy.prefix or prefetch", ("strategy",), _looks_ahead),
    "admission": Feature(
        "strategy.admission", ("strategy", "admission"), lambda use: use.scenario.strategy.admission != "off"
    ),
    "warm start": Feature(
        "emulator.window or a simulated warm-up",
        ("emulator",),
        lambda use: use.scenario.emulator and use.scenario.emulator.starts_warm,
    ),
    "browser": Feature("Chromium", ("player", "kind"), lambda use: "chromium" in use.programs),
    "slowdown": Feature(
        "emulator.slowdown",
        ("emulator", "slowdown"),
        lambda use: use.scenario.emulator and use.scenario.emulator.slowdown != 1,
    ),
}
#: With the reason for each.
CONFLICTS = {
    ("scale", "sessions"): "it would change what viewers see, so leave it at 1",
    ("below bitrate", "parts"): "only a whole file is streamed at a set pace",
    ("below bitrate", "relays"): "a relay's own stream would need a head start too",
    ("below bitrate", "upstream cache"): "that cache's own stream would need a head start too",
    ("jumps", "plain"): "a plain file is one request, so give catalogue.segment",
    ("jumps", "scripts"): "the log says where each viewer starts and seeks",
    ("live", "own files"): "those bring their own titles and viewers",
    ("failover", "admission"): "a viewer who fails over would not ask for room",
    (
        "server",
        "other strategy",
    ): "a server cannot follow a plan, report what it stores or decide copy by copy",
    ("server", "eviction"): "a server evicts by its own LRU",
    ("server", "filter"): "a server stores whatever it fetches",
    ("server", "ahead"): "a server knows nothing of a title's parts",
    ("server", "admission"): "a server cannot ask the controller for room",
    ("server", "warm start"): "a server's store cannot be filled from a simulation",
    ("varnish", "chunks"): "it has no slices",
    ("browser", "slowdown"): "a browser keeps its own time",
    ("browser", "jumps"): "it plays each title from the start",
    ("browser", "failover"): "it has one address for the site",
    ("browser", "top bitrate"): "it chooses its own renditions",
}


def check_conflicts(use: Use) -> None:
    for names, reason in CONFLICTS.items():
        first, second = (FEATURES[name] for name in names)
        if first.is_used(use) and second.is_used(use):
            raise BadKeyError(first.key, f"{first.words} cannot be used with {second.words}: {reason}.")
