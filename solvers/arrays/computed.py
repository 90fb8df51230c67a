"""A column of numbers that is computed when it is read, since a catalogue may have a billion files."""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

N = TypeVar("N", np.int64, np.float64)

_BLOCK_BITS, _MOST_BLOCKS = 9, 1 << 15
_LAST_IN_BLOCK = (1 << _BLOCK_BITS) - 1


class Computed:
    """Is indexed as an array is. Single values are computed in blocks, since a session reads one by one."""

    def __init__(self, count: int, formula: Callable[[NDArray[np.int64]], NDArray[Any]]) -> None:
        self._count, self._formula = count, formula
        self._blocks: dict[int, Sequence[Any]] = {}

    def __len__(self) -> int:
        return self._count

    def __getitem__(self, index: Any) -> Any:
        if type(index) is not int:
            if isinstance(index, slice):
                return self._formula(np.arange(*index.indices(self._count)))
            if not isinstance(index, np.integer):
                return self._formula(np.asarray(index, np.int64))
            index = int(index)
        return (self._blocks.get(index >> _BLOCK_BITS) or self._block(index))[index & _LAST_IN_BLOCK]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> NDArray[Any]:
        return np.asarray(self[:], dtype)

    def __reduce__(self) -> tuple[Any, ...]:
        return Computed, (self._count, self._formula)

    def _block(self, index: int) -> Sequence[Any]:
        if not 0 <= index < self._count:
            raise IndexError(index)
        if len(self._blocks) == _MOST_BLOCKS:
            self._blocks.clear()
        first = index & ~_LAST_IN_BLOCK
        block: Sequence[Any] = self[first : first + _LAST_IN_BLOCK + 1].data
        self._blocks[index >> _BLOCK_BITS] = block
        return block


def computed(count: int, formula: Callable[[NDArray[np.int64]], NDArray[N]]) -> NDArray[N]:
    """It stands in for an array that is only indexed. The formula must survive pickling."""
    return cast("NDArray[N]", Computed(count, formula))


def scalars(column: NDArray[Any]) -> Sequence[Any]:
    """For reading one value at a time, as Python's own numbers."""
    given: Any = column
    return cast("Sequence[Any]", given if isinstance(given, Computed) else np.ascontiguousarray(column).data)
