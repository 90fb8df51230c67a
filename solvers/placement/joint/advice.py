"""Which limits hold a plan back, and what more of each would gain.

`cachebed plan` lists up to five bottlenecks, in order of what 1% more would gain. They are in
`details.bottlenecks`.

- `limit`, `kind`: Its name, and `link`, `radio`, `peer`, `cap`, `cache` or `budget`.
- `amount`, `unit`: How much there is, in `Mbit/s` or `GB`. A link counts as far as a plan may fill it, and
  storage as far as whole objects can.
- `gain`: How much the objective improves for each `unit` more.

A gain is a slope. It holds for small changes to one limit, and for storage only on average over whole
objects.
"""

from dataclasses import replace

import numpy as np

from solvers.model import Floats, Plan
from solvers.net.network import Network
from solvers.placement.joint.limits import Limit
from solvers.placement.joint.model import Model
from solvers.planning.evaluate import evaluate

_MOST_LISTED, _MOST_TRIED = 5, 10
_BYTES_A_MBIT, _BYTES_A_GB = 125_000, 10**9
_NUDGE = 1e-3


def bottlenecks(model: Model, plan: Plan, prices: Floats, objective: str) -> list[dict[str, object]]:
    """In order of what 1% more would gain. A gain is in the objective's unit, and holds for small changes."""
    worth: dict[str, tuple[Limit, float]] = {}
    for limit, price in zip(model.limits.each, prices.tolist(), strict=True):
        if not limit.crowding and price > 10 * model.tie_break:
            worth[limit.name] = limit, price * model.unit
    for limit, gain in _faster_starts(model, plan, prices, objective):
        worth[limit.name] = limit, gain + worth.get(limit.name, (limit, 0.0))[1]
    advice: list[dict[str, object]] = []
    for limit, gain in sorted(worth.values(), key=lambda each: -each[1])[:_MOST_LISTED]:
        if limit.kind in ("cache", "budget"):
            unit, amount = "GB", limit.amount / _BYTES_A_GB
        elif limit.kind == "cap":
            unit, amount = "GB", limit.amount * model.problem.period_s / _BYTES_A_GB
        else:
            unit, amount = "Mbit/s", limit.amount / _BYTES_A_MBIT
        if gain > 1e-9 * model.unit:
            advice.append(
                {
                    "limit": limit.name,
                    "kind": limit.kind,
                    "amount": amount,
                    "unit": unit,
                    "gain": gain / amount,
                }
            )
    return advice


def _faster_starts(model: Model, plan: Plan, prices: Floats, objective: str) -> list[tuple[Limit, float]]:
    """A faster limit is also quicker when idle, which no price shows. So the plan is tried on it."""
    crowded = np.flatnonzero(model.limits.crowding * prices)
    if not len(crowded):
        return []
    problem, network = model.problem, model.problem.network

    def startup_s(network: Network) -> float:
        return evaluate(replace(problem, network=network), plan, objective).objective.value

    now_s, gains = startup_s(network), []
    for index in crowded[np.argsort(-prices[crowded], kind="stable")[:_MOST_TRIED]].tolist():
        limit = model.limits.each[index]
        gain = (now_s - startup_s(_nudged(network, limit))) / _NUDGE
        gains.append((replace(limit, amount=network.limit_rates_bps[limit.index] / 8), gain))
    return gains


def _nudged(network: Network, limit: Limit) -> Network:
    """A radio gets faster on all of its links."""
    if limit.kind == "peer":
        site, down = divmod(limit.index - len(network.links), 2)
        sites, own = list(network.sites), network.sites[site]
        rate_bps = network.limit_rates_bps[limit.index] * (1 + _NUDGE)
        sites[site] = replace(own, peer_down_bps=rate_bps) if down else replace(own, peer_up_bps=rate_bps)
        return Network(
            sites, network.links, network.origin, network.budget_bytes, network.cut, tcp=network.tcp
        )
    faster = {
        index: link.rate_bps * (1 + _NUDGE)
        for index, link in enumerate(network.links)
        if limit.index in (index, network.radio_limit(link.tail))
    }
    return network.with_rates(faster, network.cut)
