"""Which simulations the compiled caches can take. This does not import Numba.

From 100,000 requests on, under `--instant` or `flows`, the caches run as compiled code too, with the same
results. That takes

- a built-in eviction policy, and either a single plan or one of `none`, `local`, `lce`, `lcd`, `probcache`,
  `cl4m`, `hash` and (with `--instant`) `nearest` and `random-choice`;
- whole files, with no sessions, ranges, events, filter, `ttl`, admission or spare room;
- at most 50 million caches times objects.
"""

import math

from solvers.eviction.arc import Arc
from solvers.eviction.clock import Clock
from solvers.eviction.dynsimple import DynSimple
from solvers.eviction.fifo import Fifo
from solvers.eviction.gdsf import Gdsf
from solvers.eviction.lfu import Lfu
from solvers.eviction.lru import Lru
from solvers.eviction.s3fifo import S3Fifo
from solvers.eviction.sieve import Sieve
from solvers.online import on_path
from solvers.online.hashing import Hash
from solvers.online.local import Local, NoCaching
from solvers.online.nearest import Nearest
from solvers.registry import EVICTION_POLICIES
from solvers.strategy import OnlineStrategy
from testbed.experiment import Choice, Experiment

#: Sites times objects. A cell takes 16 bytes, and 4 more where fetches take time.
MAX_CELLS = 50_000_000
#: Pairs of sites, where a miss may go to any cache and each path is worked out beforehand.
MAX_PAIRS = 20_000
#: In the order of their numbers in the tables.
POLICIES = (Lru, Fifo, Clock, Sieve, S3Fifo, Arc, Lfu, Gdsf, DynSimple)
#: By exact type, where its misses go and who keeps a copy. A plan's caches have the bare `OnlineStrategy`.
STRATEGIES = {
    NoCaching: ("FIXED", "NOBODY"),
    Local: ("FIXED", "EVERYBODY"),
    on_path.LeaveCopyEverywhere: ("FIXED", "EVERYBODY"),
    on_path.LeaveCopyDown: ("FIXED", "FIRST_BELOW"),
    on_path.ProbCache: ("FIXED", "BY_CHANCE"),
    on_path.CacheLessForMore: ("FIXED", "MOST_CENTRAL"),
    on_path.RandomChoice: ("FIXED", "ANY_ONE"),
    Hash: ("HOME", "AT_HOME"),
    Nearest: ("NEAREST", "EVERYBODY"),
    OnlineStrategy: ("PLANNED", "NOBODY"),
}


def can_be_compiled(experiment: Experiment, choice: Choice, model: str) -> bool:
    if not ((instant := model == "instant") or model == "flows"):
        return False
    network, keys, strategy = experiment.network, experiment.scenario.strategy, choice.rules.strategy
    if type(strategy) not in STRATEGIES or EVICTION_POLICIES[strategy.eviction] not in POLICIES:
        return False
    is_plain = (
        not (experiment.events or experiment.audience or network.vias or choice.epoch_s)
        and experiment.requests.ranges is None
        and choice.rules.filter == "none"
        and all(site.ttl_s == math.inf for site in network.sites)
        and (choice.demand is None or keys.fill == "ahead")
    )
    has_few_paths = strategy.one_source_a_site or len(network.sites) ** 2 <= MAX_PAIRS
    can_be_timed = (
        keys.admission == "off" and has_few_paths and type(strategy) not in (on_path.RandomChoice, Nearest)
    )
    if type(strategy) is Nearest and strategy.relays and len(network.sites) ** 2 > 10 * MAX_PAIRS:
        return False
    rows = len(network.caches) if instant and choice.demand is None else len(network.sites) - 1
    return is_plain and rows * len(experiment.catalogue) <= MAX_CELLS and (instant or can_be_timed)
