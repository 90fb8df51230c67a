"""The evaluator's prediction of mean startup latency.

The evaluator predicts mean startup latency for every plan, as `predicted.startup_s`. Rates count 1448/1514 as
payload.

- A local hit: 0.
- A fetch on an idle network: A round trip, and the player's buffer at the path's slowest limit.
  `slow_start_after_idle` adds the pauses of slow start, and `keepalive = 0` those and a handshake.
- Sharing: A link, radio or peer limit at load rho keeps thetarho^2/(1 - rho) more viewers waiting, as under
  processor sharing. theta is the share of the demanded bytes that players wait for. Past rho = 0.95 this goes
  on along its tangent.

Of videos and chunked files, playback waits only for `start` ranges, and the mean is over sessions. The other
ranges count by the load that they put on links, which is what makes viewers stall, and their demand allows
for viewers who leave. So `joint` holds starts first, and spends the remaining room on relieving links.

It leaves out the daemons' own time, loss, acknowledgements, joined fetches and admission. Sharing is added up
over a path's limits, which overstates it where several are busy. Past full load, the figure only ranks plans.
"""

import numpy as np

from solvers.model import Floats, Ints, Problem
from solvers.net.frames import PAYLOAD_SHARE
from solvers.planning.traffic import Traffic
from solvers.planning.transfer import later_windows, pauses_s

#: Beyond this load, congestion goes on along its tangent, so that an overloaded plan has a finite value.
_STEEPEST_LOAD = 0.95


def mean_startup_s(problem: Problem, traffic: Traffic, row: Ints, link: Ints) -> float:
    """Over all starts of playback, with local hits at 0. `row` and `link` are the traffic's crossings."""
    network, catalogue = problem.network, problem.catalogue
    requests_per_s = problem.demand.sum(axis=0)
    if not requests_per_s @ catalogue.size_bytes > 0:
        return 0.0
    waits, buffer_bytes, starts_per_s = problem.startups()
    delays_s = np.array([each.delay_s for each in network.links])
    round_trip_s = 2 * np.bincount(row, delays_s[link], len(traffic.site)).astype(float)

    row, limit = _limits_crossed(problem, traffic, row, link)
    payload_bps = np.array(network.limit_rates_bps) * PAYLOAD_SHARE
    # A limit of 0 carries nothing in a feasible plan.
    s_per_bit = 1 / np.where(payload_bps > 0, payload_bps, np.inf)
    s_per_byte = np.zeros(len(traffic.site))
    np.maximum.at(s_per_byte, row, 8 * s_per_bit[limit])
    load = np.bincount(limit, traffic.rate_bps[row], len(s_per_bit)) * s_per_bit

    buffered_share = (requests_per_s @ buffer_bytes) / (requests_per_s @ catalogue.size_bytes)
    waiting = _waiting_alone(traffic, waits, buffer_bytes, round_trip_s, s_per_byte)
    return float((waiting + buffered_share * _crowding(load).sum()) / starts_per_s)


def tail_startup_s(traffic: Traffic) -> float:
    """The mean over the slowest twentieth of the starts."""
    from solvers.planning.tail import Tail  # SciPy is slow to import.

    tail = Tail(
        traffic.problem, len(traffic.site), *_limits_crossed(traffic.problem, traffic, *traffic.crossings())
    )
    if not tail.kinds:
        return 0.0
    starts_per_s = np.array([traffic.per_s((tail.kind == kind).astype(float)) for kind in range(tail.kinds)])
    return tail.slowest(starts_per_s, traffic.rate_bps / 8 @ tail.out * tail.s_per_byte)[0]


def _limits_crossed(problem: Problem, traffic: Traffic, row: Ints, link: Ints) -> tuple[Ints, Ints]:
    """Every pair of a row and a link, radio or peer limit, in the order of `Network.limit_rates_bps`."""
    network = problem.network
    radio = np.array([network.radio_limit(each.tail) for each in network.links], dtype=np.int64)[link]
    peer = np.flatnonzero(traffic.from_cache)
    up, down = (len(network.links) + 2 * end[peer] for end in (traffic.source, traffic.site))
    return np.concatenate([row, row, peer, peer]), np.concatenate([link, radio, up, down + 1])


def _waiting_alone(
    traffic: Traffic, waits: Floats, buffer_bytes: Floats, round_trip_s: Floats, s_per_byte: Floats
) -> float:
    """How many viewers would be waiting, on average, if each had the network to itself."""
    tcp = traffic.problem.network.tcp
    windows, waiting = later_windows(tcp, buffer_bytes), traffic.per_s(buffer_bytes) @ s_per_byte
    for count, pause_s in enumerate(pauses_s(tcp, windows, round_trip_s, s_per_byte)):
        waiting += traffic.per_s(waits * (windows == count)) @ pause_s
    return float(waiting)


def _crowding(load: Floats) -> Floats:
    """Processor sharing keeps load / (1 - load) transfers at a limit. This is the part due to sharing."""
    below = np.minimum(load, _STEEPEST_LOAD)
    crowding: Floats = below**2 / (1 - below) + (load - below) * ((1 - _STEEPEST_LOAD) ** -2 - 1)
    return crowding
