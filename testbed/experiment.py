"""A scenario made ready to run: its network, catalogue and requests, and the strategy to try on them."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal

import numpy as np

from nodes.files import FolderCatalogue
from solvers.cache.rules import CacheRules
from solvers.cache.spare_room import CachesInSpareRoom
from solvers.model import Catalogue, Floats, Problem, Requests
from solvers.net.events import Event
from solvers.net.network import Network
from solvers.net.tcp import CrossTraffic
from solvers.planning.day import DAY_S, Day
from solvers.planning.demand import CountedDemand, TrueDemand
from solvers.planning.viewing import VideoDemand, Viewing
from solvers.strategy import NotApplicableError, OnlineStrategy, Strategy
from solvers.viewer.audience import Audience
from testbed.inputs import (
    FILE_KEYS,
    InputFile,
    change_notes,
    examine_file,
    examine_folder,
    files_matching,
    fixed_part,
)
from testbed.replanning import default_epoch_s
from testbed.scenario import Scenario
from testbed.scenario.conflicts import Use, check_conflicts
from testbed.scenario.keys.strategy import arguments_for, cache_rules, strategy_class
from testbed.scenario.keys.workload import OverlapWorkload, TraceWorkload, UsersWorkload
from testbed.scenario.sites import (
    build_events,
    build_network,
    build_traffic,
    event_notes,
    scale_notes,
    server_notes,
    storage_notes,
    tariff_notes,
    with_upstream_caches,
)
from testbed.scenario.sizing import sized_network
from testbed.traces import logged_rates
from testbed.units import format_duration
from testbed.wording import BadKeyError, shown
from testbed.workload import Workload, build_workload, surroundings
from testbed.workload.access import trace_keys
from testbed.workload.audience import build_audience
from testbed.workload.base import cooldown_s

MAX_DEMAND_CELLS = 100_000_000
MAX_EPOCHS = 100_000
_SAMPLE = 100_000


@dataclass(frozen=True, eq=False)
class Experiment:
    """What every strategy in a comparison shares, with `scale` applied. `notes` are for the user.

    With an `audience`, each of the `arrivals` starts a session.
    """

    scenario: Scenario
    seed: int
    network: Network
    catalogue: Catalogue
    arrivals: Requests
    buffer_s: float
    timeout_s: float
    queue_s: float
    notes: tuple[str, ...] = ()
    events: tuple[Event, ...] = ()
    traffic: tuple[CrossTraffic, ...] = ()
    inputs: tuple[InputFile, ...] = ()
    audience: Audience | None = None
    #: The hit rates that the log itself gives for the measured requests.
    logged: Mapping[str, float | None] | None = None
    #: Of an automatic warm-up, the last part, which both modes put on the links. Then the longest cooldown.
    lead_s: float | None = None
    cooldown_s: float = 0.0
    #: The measured time, where that is given and does not just follow from the arrivals.
    span_s: tuple[float, float] | None = None
    #: The time of day.
    clock: Day = field(default_factory=Day)
    _true_demand: TrueDemand | None = field(default=None, repr=False)

    @cached_property
    def requests(self) -> Requests:
        """The arrivals up to the last that is measured."""
        arrivals = self.arrivals
        return arrivals.only(slice(arrivals.measured.stop), arrivals.warmup) if arrivals.later else arrivals

    @property
    def measured_s(self) -> tuple[float, float]:
        """When the measured time begins and ends."""
        return self.span_s or (self.requests.measured_from_s, float(self.requests.time_s[-1]))

    @property
    def timed_from_s(self) -> float:
        """Fetches before then only fill the caches, and take no time, unless that decides renditions."""
        videos = self.audience and self.audience.videos
        is_all = self.lead_s is None or (videos and videos.most_rungs > 1)
        return self.arrivals.start_s if is_all else max(self.arrivals.start_s, -(self.lead_s or 0.0))

    @property
    def part_s(self) -> float:
        """How long the mean file plays."""
        files = self.catalogue.files
        return max(1e-3, float((8 * files.size_bytes[:_SAMPLE] / files.bitrate_bps[:_SAMPLE]).mean()))

    @property
    def first_timed(self) -> int:
        """The downloads before this one have no outcomes."""
        return 0 if self.audience else int(np.searchsorted(self.arrivals.time_s, self.timed_from_s))

    @cached_property
    def viewing(self) -> Viewing | None:
        """Of titles in parts: how much of each rendition and range a session is expected to ask for."""
        if not (self.audience and self.catalogue.parts):
            return None
        from testbed.netsim.pilot import expected_viewing  # Numba takes half a second to import.

        by_site = [id(keys) for keys in self.scenario.viewers_by_site]
        return expected_viewing(self.audience, self.catalogue, self.network, by_site)

    @property
    def titles(self) -> Catalogue:
        """What `requests` are for, with the bytes that one of them is expected to ask for."""
        return self.viewing.titles(self.requests.site) if self.viewing else self.catalogue

    @property
    def title_demand(self) -> TrueDemand:
        return self._true_demand or CountedDemand(self.requests, (len(self.network.sites), len(self.titles)))

    @property
    def true_demand(self) -> TrueDemand:
        """What answers `known_demand`. It can be pickled, and needs only `solvers`."""
        return VideoDemand(self.title_demand, self.viewing) if self.viewing else self.title_demand

    @property
    def epoch_s(self) -> float | None:
        """`strategy.epoch`, or else the workload's period if it has one. The same for every strategy."""
        scenario, written_s = self.scenario, self.scenario.strategy.epoch_s
        if written_s is None and isinstance(scenario.workload, UsersWorkload):
            written_s = scenario.workload.period_s
        return None if written_s is None else written_s * scenario.scale

    @property
    def has_faults(self) -> bool:
        return any(event.is_fault for event in self.events)

    def known_demand(self, start_s: float = 0.0, end_s: float | None = None) -> Floats:
        """Mean requests a second by [site, object] over a window of the run, by default all of it.

        These are a synthetic workload's true rates, or a trace's counts.
        """
        _demand_shape(self)
        return self.true_demand.between(start_s, end_s)


@dataclass(frozen=True)
class Choice:
    """A strategy ready for use. Only a planned one has `demand`, and `epoch_s` only if it replans."""

    name: str
    strategy: Strategy
    #: What caches decide for themselves. Under a plan, that is at most what goes in the spare room.
    rules: CacheRules
    demand: Literal["known", "observed"] | None = None
    epoch_s: float | None = None


def build_experiment(
    scenario: Scenario, build: Callable[[Scenario], Workload] = build_workload
) -> Experiment:
    workload = build(scenario)
    network = build_network(scenario, workload.catalogue_bytes)
    has_watch_times = "watch_s" in workload.details and scenario.scale == 1
    try:
        check_conflicts(Use(scenario, has_segments=bool(workload.videos), has_scripts=bool(workload.scripts)))
    except BadKeyError as error:
        raise scenario.error(error.key, str(error)) from None
    watched = scenario.has_sessions or workload.catalogue.parts or has_watch_times
    audience, viewer_notes = build_audience(scenario, workload) if watched else (None, [])
    experiment = Experiment(
        scenario=scenario,
        seed=scenario.seed,
        network=network,
        catalogue=workload.catalogue,
        arrivals=workload.requests,
        buffer_s=scenario.player.buffer_s * scenario.scale,
        timeout_s=scenario.player.timeout_s,
        queue_s=scenario.network.queue_s,
        events=build_events(scenario, network),
        traffic=build_traffic(scenario, network),
        inputs=tuple(_inputs(scenario, workload.catalogue.served)),
        audience=audience,
        logged=logged_rates(workload.details[workload.requests.measured]),
        span_s=workload.continuation.span_s if workload.continuation else None,
        clock=_clock(scenario, workload),
        _true_demand=workload.true_demand,
    )
    length_s = float(experiment.requests.time_s[-1])
    if scenario.caches.sized_by is None:
        size_bytes = workload.catalogue.files.size_bytes[: _SAMPLE if workload.videos else None]
        storage = storage_notes(scenario, network, int(size_bytes.min()))
    else:
        problem = Problem(
            network,
            workload.catalogue,
            experiment.known_demand(),
            length_s or 1.0,
            buffer_s=experiment.buffer_s,
        )
        network, storage = sized_network(scenario, scenario.caches.sized_by, problem)
    experiment, workload = _surrounded(
        replace(experiment, network=with_upstream_caches(scenario, network)), workload
    )
    late = event_notes(experiment.events, length_s)
    changed = change_notes(scenario.path, experiment.inputs)
    notes = (
        *changed,
        *scenario.network.notes(),
        *workload.notes,
        *viewer_notes,
        *storage,
        *tariff_notes(network),
        *server_notes(scenario, network),
        *late,
        *scale_notes(scenario),
    )
    return replace(experiment, notes=notes)


def _clock(scenario: Scenario, workload: Workload) -> Day:
    """`workload.clock` is the time of day when measuring starts. Without it, a log has its own, in UTC."""
    clock_s, day = scenario.workload.clock_s, Day(length_s=DAY_S * scenario.scale)
    if clock_s is None and workload.logged_zero_s is not None:
        return day.starting(workload.logged_zero_s * scenario.scale)
    span_s = workload.continuation and workload.continuation.span_s
    since_s = span_s[0] if span_s else workload.requests.measured_from_s
    return day.starting((clock_s or 0.0) * scenario.scale - since_s)


def _surrounded(experiment: Experiment, workload: Workload) -> tuple[Experiment, Workload]:
    """With the arrivals that come before the workload's own, and after them."""
    scenario, network, audience = experiment.scenario, experiment.network, experiment.audience
    busy_s, plays_s, lead_s = *_lengths_s(experiment), None
    workload = surroundings.with_cooldown(scenario, workload, busy_s)
    if surroundings.warms_up_by_itself(scenario):
        lead_s, titles = surroundings.lead_s(workload, network, busy_s), experiment.titles
        mean_s = float(np.minimum(audience.watch_s[:_SAMPLE], plays_s).mean()) if audience else 0.0
        parts = max(1.0, mean_s / experiment.part_s) if audience else 0.0
        workload = surroundings.with_warmup(scenario, workload, network, titles, lead_s, plays_s, parts)
    if audience and workload.requests is not audience.starts:
        audience, _ = build_audience(scenario, workload)
    if audience and any(each.player.failover_s < math.inf for each in audience.classes):
        sites = np.unique(audience.starts.site).tolist()
        audience = replace(audience, fallbacks={site: network.fallbacks(site) for site in sites})
    experiment = replace(
        experiment,
        arrivals=workload.requests,
        audience=audience,
        lead_s=lead_s,
        cooldown_s=cooldown_s(scenario, busy_s),
    )
    # Cross traffic that is there from the start is there while the links warm up, too.
    traffic = (replace(each, start_s=each.start_s or experiment.timed_from_s) for each in experiment.traffic)
    return replace(experiment, traffic=tuple(traffic)), workload


def _lengths_s(experiment: Experiment) -> tuple[float, float]:
    """How long a request keeps the slowest link busy, and how long it plays, for all but the longest few."""
    catalogue, audience = experiment.catalogue.titles, experiment.audience
    size_bytes, network = catalogue.size_bytes[:_SAMPLE], experiment.network
    plays_s = float(np.percentile(8 * size_bytes / catalogue.bitrate_bps[:_SAMPLE], 99))
    if audience:
        watch_s = audience.watch_s[:_SAMPLE]
        if len(watch_s := watch_s[np.isfinite(watch_s)]):
            plays_s = float(np.percentile(watch_s, 99, method="higher"))
        if audience.videos:
            return plays_s, plays_s
    sent_s = 8 * float(np.percentile(size_bytes, 99)) / min(link.rate_bps for link in network.links)
    is_paced = audience or experiment.scenario.strategy.admission == "wait"
    return max(sent_s, plays_s if is_paced else 0.0), plays_s


def choose_strategies(experiment: Experiment, names: Sequence[str]) -> list[Choice]:
    """Each of the named strategies once, or the scenario's own if none is named."""
    wanted = dict.fromkeys(names or [experiment.scenario.strategy.name])
    choices = [choose_strategy(experiment, name) for name in wanted]
    for choice in choices:
        if isinstance(choice.strategy, OnlineStrategy) and not hasattr(choice.strategy, "network"):
            problem = f"the prepare() of {choice.name} must call super().prepare(network, catalogue)."
            raise experiment.scenario.error(("strategy",), problem)
    return choices


def choose_strategy(experiment: Experiment, name: str | None) -> Choice:
    """A new instance of the named strategy, or of the scenario's own if `name` is None."""
    scenario = experiment.scenario
    if name is None:
        name = scenario.strategy.name
    _check_epochs(experiment)
    try:
        chosen = strategy_class(name)
        strategy = chosen(**arguments_for(chosen, scenario.strategy.options))
        if isinstance(strategy, OnlineStrategy):
            return Choice(name, strategy, _cache_rules(experiment, strategy, strategy))
        spare = scenario.spare_room == "cache"
        rules = _cache_rules(
            experiment, CachesInSpareRoom(scenario.strategy.eviction) if spare else OnlineStrategy(), strategy
        )
    except BadKeyError as error:
        raise scenario.error(error.key, str(error)) from None
    except NotApplicableError as error:
        raise scenario.error(("strategy",), f"{shown(name)} cannot be used here: {error}") from None
    _demand_shape(experiment)
    return Choice(name, strategy, rules, scenario.demand, _epoch_s(experiment))


def _inputs(scenario: Scenario, catalogue: Catalogue) -> Iterator[InputFile]:
    for section, name in FILE_KEYS:
        key, path = f"{section}.{name}", getattr(getattr(scenario, section), name, None)
        if name == "folder" and isinstance(catalogue, FolderCatalogue):
            size_bytes = catalogue.file_bytes[list(catalogue.paths.values())]
            yield examine_folder(key, path or catalogue.folder, list(catalogue.paths), size_bytes.tolist())
        elif path:
            yield examine_file(key, path)
    for parts, pattern in trace_keys(scenario):
        for path in files_matching(pattern):
            yield examine_file(f"{'.'.join(parts)}[{path.relative_to(fixed_part(pattern)).as_posix()}]", path)


def _cache_rules(experiment: Experiment, strategy: OnlineStrategy, chosen: Strategy) -> CacheRules:
    rules = cache_rules(strategy, experiment.scenario.strategy.options, chosen)
    # A real player can name the next file of a folder.
    if rules.prefetch and not (experiment.catalogue.parts or experiment.scenario.catalogue.folder):
        raise BadKeyError(
            ("strategy", "prefetch"), 'a whole file has no next part. Add caches.chunk = "1MB".'
        )
    keys = experiment.scenario.strategy
    if keys.below_bitrate and keys.admission != "wait":
        raise BadKeyError(("strategy", "below_bitrate"), 'it needs admission = "wait".')
    strategy.prepare(experiment.network, experiment.catalogue)
    check_conflicts(Use(experiment.scenario, chosen, experiment.catalogue.parts is not None))
    return replace(rules, admission=keys.admission)


def _check_epochs(experiment: Experiment) -> None:
    """For an online strategy too, since its results and its bill go by epoch."""
    length_s, epoch_s = float(experiment.requests.time_s[-1]), experiment.epoch_s
    if epoch_s is not None and length_s > epoch_s * MAX_EPOCHS:
        raise experiment.scenario.error(
            ("strategy", "epoch"),
            f"a run of {format_duration(length_s)} would have more than {MAX_EPOCHS:,} epochs. "
            "Lengthen the epoch.",
        )


def _epoch_s(experiment: Experiment) -> float | None:
    scenario = experiment.scenario
    if experiment.epoch_s is not None:
        return experiment.epoch_s
    if scenario.strategy.fill_window_s:
        return DAY_S * scenario.scale
    if scenario.demand == "known" and (
        isinstance(scenario.workload, TraceWorkload) or not scenario.titles_change
    ):
        return None
    return default_epoch_s(experiment.requests, math.prod(_demand_shape(experiment)), scenario.scale)


def _demand_shape(experiment: Experiment) -> tuple[int, int]:
    """Sites and objects, refused if a matrix of them would be too large."""
    sites, objects = len(experiment.network.sites), len(experiment.catalogue)
    if sites * objects > MAX_DEMAND_CELLS:
        scenario = experiment.scenario
        fewer = f"at most {MAX_DEMAND_CELLS // sites:,} objects"
        if isinstance(scenario.workload, OverlapWorkload):
            fewer = "fewer objects or more overlap"
        online = "an online strategy" + (" without caches.sized_by" if scenario.caches.sized_by else "")
        raise scenario.error(
            ("catalogue", "objects") if scenario.catalogue.objects else ("workload", "limit"),
            f"{sites:,} sites times {objects:,} objects is more than the {MAX_DEMAND_CELLS:,} that a plan "
            f"can cover. Use {fewer}, or {online}.",
        )
    return sites, objects
