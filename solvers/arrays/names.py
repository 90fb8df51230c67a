"""Names that are made when they are asked for, since a catalogue may have millions."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import overload


class LazyNames(Sequence[str]):
    def __init__(self, count: int) -> None:
        self._indices = range(count)

    @abstractmethod
    def _name(self, index: int) -> str: ...

    def __len__(self) -> int:
        return len(self._indices)

    @overload
    def __getitem__(self, index: int) -> str: ...

    @overload
    def __getitem__(self, index: slice) -> list[str]: ...

    def __getitem__(self, index: int | slice) -> str | list[str]:
        if isinstance(index, slice):
            return [self._name(each) for each in self._indices[index]]
        return self._name(self._indices[index])


class RankNames(LazyNames):
    """From "1" up."""

    def _name(self, index: int) -> str:
        return str(index + 1)


class JoinedNames(LazyNames):
    def __init__(self, first: Sequence[str], second: Sequence[str]) -> None:
        super().__init__(len(first) + len(second))
        self._first, self._second = first, second

    def _name(self, index: int) -> str:
        return self._first[index] if index < len(self._first) else self._second[index - len(self._first)]
