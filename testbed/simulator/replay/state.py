"""The compiled caches' tables. Each cache has a cell for every object, and then one to head each queue."""

from typing import NamedTuple

import numpy as np

from testbed.netsim.compiling import Table, record

LRU, FIFO, CLOCK, SIEVE, S3FIFO, ARC, LFU, GDSF, DYNSIMPLE = range(9)
#: Where a miss goes, and who keeps a copy.
FIXED, HOME, NEAREST, PLANNED = range(4)
NOBODY, EVERYBODY, FIRST_BELOW, BY_CHANCE, MOST_CENTRAL, ANY_ONE, AT_HOME = range(7)
#: The queue that a cell is in. Objects in the first two are held, and ghosts are only remembered.
ABSENT, FIRST, SECOND, FIRST_GHOSTS, SECOND_GHOSTS = range(5)
QUEUES = 5

#: In a policy that ranks, `older` is the place in the cache's heap. Under a plan, it is the first route, and
#: `count` their number.
CELL = np.dtype([(name, np.int32) for name in ("older", "newer", "count", "queue")])
RANK = record(floats="worth", ints="update cell")
#: A cache that may hold a copy, and the first on the way to it.
NEARBY = np.dtype([(name, np.int32) for name in ("holder", "first")])
ROUTE = record(floats="share", ints="source")
#: Its cells begin at `first`, which is NONE without storage. `above` is the next cache toward the origin.
SITE = record(
    floats="target_bytes clock centrality",
    ints="first capacity_bytes used_bytes above depth path_bytes page_bytes hand ranked updates",
)
RULES = record(
    floats="time_window_s",
    ints="policy routing keeping origin objects chosen origin_bytes under_way awaited measured_end",
    flags="joins",
)
#: By transfer. `source` held the first bytes, and `joined` is as in the general fetches.
FETCH = record(ints="site key viewer source", flags="joined counted awaited")


class State(NamedTuple):
    """`rules` has one row. By object, `homes` has the home under `hash`, and `copies` how many are held.

    A row of `nearby` has the caches that a site would ask, nearest first, up to NONE. `generators` are
    Mersenne Twisters, one a site and then the plan's. `way` is scratch space.
    """

    rules: Table
    sites: Table
    size_bytes: Table
    cells: Table
    queue_bytes: Table
    ranks: Table
    homes: Table
    copies: Table
    nearby: Table
    routes: Table
    generators: Table
    way: Table


class Fetches(NamedTuple):
    """`by_cell` is one more than the transfer that a request may join. `paths` goes by site and source."""

    rows: Table
    by_cell: Table
    paths: Table
    bitrate_bps: Table
    delayed: Table
