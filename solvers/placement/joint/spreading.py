"""Among plans that are equally good, one that loads the links least."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import sparse

from solvers.model import Floats
from solvers.net.network import Network
from solvers.placement.joint.limits import Limit, Limits
from solvers.placement.joint.model import Model
from solvers.placement.joint.search import Search
from solvers.placement.joint.solution import Solution
from solvers.placement.joint.ways import Ways

#: What crowding counts for at first, as a share of the cost with no caches. The first is enough to move
#: copies about, and the second too little to give up any of the objective for.
_HEAVY, _LIGHT = 0.05, 1e-5
_GAP = 0.02


def spread(search: Search, network: Network, on_path: bool, left_s: Callable[[], float]) -> Solution:
    """The least sum of load² / (1 - load) that is found among the solutions as good as the search's own."""
    model = search.model
    links, uses = _links(model, network, on_path)
    unweighted = Limits.of([replace(link, crowding=1.0) for link in links])

    def crowding(solution: Solution) -> float:
        load: Floats = np.bincount(solution.way, solution.moved_bytes(model), uses.shape[0]) @ uses
        return unweighted.cost(load)

    def weighted(weight: float, beside: Solution, gap: float) -> Search:
        each = [replace(link, crowding=weight / (crowding(beside) or 1)) for link in links]
        both = sparse.hstack([model.uses, uses], format="csr")
        found = Search(replace(model, uses=both, limits=Limits.of(model.limits.each + each)), gap, left_s)
        found.offer(beside.held)
        return found

    if not crowding(search.best) or left_s() <= 0:
        return search.best
    moved = weighted(_HEAVY, search.best, _GAP)
    moved.run()
    if not search.is_as_good(moved.best) and left_s() > 0:
        # Too much was given up for evenness: win it back under a lighter weight, which needs a finer gap.
        moved = weighted(_HEAVY / 4, moved.best, _GAP / 20)
        moved.run()
    solutions = [search.best]
    for start in (moved.best, search.best):
        restored = weighted(_LIGHT, start, 0.0)
        restored.polish()
        solutions.append(restored.best)
    return min(filter(search.is_as_good, solutions), key=crowding)


def _links(model: Model, network: Network, on_path: bool) -> tuple[list[Limit], sparse.csr_array]:
    """The links and radios that traffic between caches may cross, and their columns of `Model.uses`."""
    ways = Ways.of(network, model.caches, model.viewers, on_path)
    rates_bps, index = np.array(network.limit_rates_bps), np.unique(ways.limit[ways.serves[ways.row]])
    is_link = (index < len(network.links)) | (index >= network.radio_limit(0))
    index = index[is_link & np.isfinite(rates_bps[index])]
    uses = sparse.csr_array(ways.crossing(network)[:, index] * (8 / rates_bps[index]))
    uses.resize((model.uses.shape[0], len(index)))
    return [Limit(network.limit_name(each), "link", rates_bps[each] / 8) for each in index.tolist()], uses
