"""Sums over millions of requests, without temporary arrays of that length, which are slow to page in."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

_ROWS_AT_ONCE = 1 << 16


def stretches(rows: int) -> Iterator[slice]:
    return (slice(first, first + _ROWS_AT_ONCE) for first in range(0, rows, _ROWS_AT_ONCE))


def sum_where(values: NDArray[np.int64], chosen: NDArray[np.bool_]) -> int:
    return int(np.einsum("i,i", values, chosen)) if chosen.any() else 0


def sums_by(
    groups: NDArray[Any], count: int, values: NDArray[Any], chosen: NDArray[np.bool_]
) -> NDArray[Any]:
    """The sum of the chosen values in each of `count` groups."""
    sums = np.zeros(count, values.dtype)
    for rows in stretches(len(groups)):
        np.add.at(sums, groups[rows].astype(np.intp, copy=False), values[rows] * chosen[rows])
    return sums
