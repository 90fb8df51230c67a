"""Rounding for the generalised assignment problem, with the guarantees of Shmoys and Tardos."""

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from solvers.model import Bools, Floats, Ints

#: A sum this close above a whole number is taken to be that number.
_SLACK = 1e-9


def round_assignment(job: Ints, machine: Ints, obj: Ints, part: Floats, size: Floats, cost: Floats) -> Bools:
    """Choose whole entries in place of parts from 0 to 1. Each job's parts add up to a whole number.

    Every job keeps its total and the cost does not rise. No machine's load, the sum of `size[obj]`, grows by
    as much as its largest object, and no machine's count of one object grows past the next whole number.

    Each machine's objects are lined up, largest first, and every prefix is held to its fractional count,
    rounded up: these are Shmoys and Tardos's slots. That is a network flow, so its best vertex is whole.
    """
    if len(job) == 0:
        return np.zeros(0, dtype=bool)
    rank = np.argsort(np.argsort(-size, kind="stable"))
    keys, group = np.unique(machine * len(size) + rank[obj], return_inverse=True)
    _, first, owner = np.unique(keys // len(size), return_index=True, return_inverse=True)
    counts = np.bincount(group, part)
    prefixes = np.concatenate([np.cumsum(each) for each in np.split(counts, first[1:])])
    by_job, by_group = (_incidence(row) for row in (np.unique(job, return_inverse=True)[1], group))
    # The variables are the entries, then the prefixes. A prefix is the one before it plus its own object.
    before = sparse.diags_array([(np.diff(owner) == 0) * 1.0], offsets=[-1], shape=(len(keys),) * 2)
    chain = before - sparse.eye_array(len(keys))
    result = linprog(
        np.append(cost / (np.abs(cost).max() or 1), np.zeros(len(keys))),
        A_ub=sparse.hstack([by_group, sparse.coo_array(chain.shape)]),
        b_ub=np.ceil(counts - _SLACK),
        A_eq=sparse.block_array([[by_job, None], [by_group, chain]]),
        b_eq=np.append(np.round(by_job @ part), np.zeros(len(keys))),
        bounds=np.c_[
            np.zeros(len(job) + len(keys)), np.append(np.ones(len(job)), np.ceil(prefixes - _SLACK))
        ],
        method="highs-ds",
    )
    if not result.success:
        raise ArithmeticError(f"HiGHS could not round an assignment: {result.message}")
    chosen: Bools = result.x[: len(job)] > 0.5
    return chosen


def _incidence(row: Ints) -> sparse.coo_array:
    return sparse.coo_array((np.ones(len(row)), (row, np.arange(len(row)))))
