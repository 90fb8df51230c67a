"""A placement and its routes in the model's terms: what they cost, and what they load."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from solvers.model import Bools, Floats, Ints
from solvers.placement.joint.model import Model


@dataclass(frozen=True, eq=False)
class Solution:
    """`held[object, cache]`, and rows that send a `share` of demand along a way. Local hits have none."""

    held: Bools
    obj: Ints
    way: Ints
    share: Floats

    def requests_per_s(self, model: Model) -> Floats:
        rate: Floats = model.costs.demand[self.obj, self.way % len(model.viewers)] * self.share
        return rate

    def moved_bytes(self, model: Model) -> Floats:
        """By row, in a second."""
        return self.requests_per_s(model) * model.costs.size[self.obj]

    def object_costs(self, model: Model) -> Floats:
        paid = self.requests_per_s(model) * model.request_cost(self.obj, self.way, model.costs.per_byte)
        cost: Floats = (model.costs.per_copy * self.held).sum(axis=1)
        return cost + np.bincount(self.obj, paid, len(self.held))

    def object_loads(self, model: Model) -> Floats:
        """[object, limit]."""
        objects, (obj, cache) = len(self.held), np.nonzero(self.held)
        moved = sparse.csr_array(
            (self.moved_bytes(model), (self.obj, self.way)), (objects, model.uses.shape[0])
        )
        copies = sparse.csr_array((np.ones(len(obj)), (obj, np.arange(len(obj)))), (objects, len(obj)))
        loads: Floats = (moved @ model.uses + copies @ copy_loads(model, obj, cache)).toarray()
        return loads

    def cost(self, model: Model) -> float:
        moved = np.bincount(self.way, self.moved_bytes(model), model.uses.shape[0])
        load = moved @ model.uses + fill_load(model, self.held)
        return float(self.object_costs(model).sum()) + model.limits.cost(load) + model.credit


def fill_load(model: Model, held: Bools) -> Floats:
    """The load of fetching a placement's new copies."""
    load: Floats = np.append(np.zeros(model.ways), model.costs.size @ (held & model.costs.new)) @ model.uses
    return load


def copy_loads(model: Model, obj: Ints, cache: Ints) -> sparse.csr_array:
    """[copy, limit]: the storage that each takes, and its fetch if it is new."""
    costs, pool = model.costs, model.costs.pool[cache]
    stored = sparse.csr_array(
        (costs.size[obj] / model.limits.amount[pool], (np.arange(len(obj)), pool)),
        (len(obj), len(model.limits)),
    )
    return stored + scaled(model.uses[model.ways + cache], costs.size[obj] * costs.new[obj, cache])


def scaled(matrix: sparse.csr_array, factors: Floats) -> sparse.csr_array:
    """Each row times its factor."""
    data = matrix.data * np.repeat(factors, np.diff(matrix.indptr))
    return sparse.csr_array((data, matrix.indices, matrix.indptr), matrix.shape)
