"""Filling a cache with objects of unequal sizes."""

import numpy as np

from solvers.model import Floats, Ints


def ranked(popularity: Floats) -> Ints:
    """The objects that are asked for at all, most popular first, and in catalogue order where tied."""
    asked = np.flatnonzero(popularity > 0)
    return asked[np.argsort(-popularity[asked], kind="stable")]


def first_fit(objects: Ints, size_bytes: Ints, room_bytes: int) -> Ints:
    """Take objects in the order given, passing over each that no longer fits."""
    taken = [objects[:0]]
    while len(objects := objects[size_bytes[objects] <= room_bytes]):
        filled = np.cumsum(size_bytes[objects])
        count = np.count_nonzero(filled <= room_bytes)
        taken.append(objects[:count])
        room_bytes -= int(filled[count - 1])
        objects = objects[count:]
    return np.concatenate(taken)


def shared_out(used_bytes: Ints, caches: list[int], budget_bytes: int) -> Ints:
    """The whole budget, in proportion to what each cache holds, or evenly if none holds anything."""
    weights = used_bytes[caches].tolist() if used_bytes.any() else [1] * len(caches)
    total = sum(weights)
    capacities = np.zeros_like(used_bytes)
    capacities[caches] = [budget_bytes * weight // total for weight in weights]
    if caches:
        capacities[caches[weights.index(max(weights))]] += budget_bytes - capacities.sum()
    return capacities
