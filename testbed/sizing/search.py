"""Which values to try next. It yields the trials that it needs, and then reads their excess."""

from collections.abc import Callable, Generator, Sequence
from typing import TypeAlias

#: A value's place in the range, and what is down: 0 for nothing, and failures from 1 on.
Trial: TypeAlias = tuple[int, int]
Steps: TypeAlias = Generator[list[Trial], None, int | None]

#: If both ends of the range fail, it is cut into so many parts, in case a value between them will do.
_PARTS = 4


def least(count: int, failures: int, excess: Callable[[Trial], float], width: int = 1) -> Steps:
    """Returns the least place found at which no case has an excess, trying `width` places at a time.

    Failures are many, so all are tried only at an answer. The worst one that breaks it joins the search.
    """
    cases, floor = [0], 0
    while (found := (yield from _least_for(cases, range(floor, count), excess, width))) is not None:
        yield [(found, case) for case in range(failures + 1)]
        worst = max(range(failures + 1), key=lambda case: excess((found, case)))
        if excess((found, worst)) <= 0:
            return found
        cases, floor = [*cases, worst], found
    return None


def _least_for(cases: Sequence[int], places: range, excess: Callable[[Trial], float], width: int) -> Steps:
    met: dict[int, bool] = {}

    def tried(*wanted: int) -> Generator[list[Trial], None, None]:
        new = [place for place in dict.fromkeys(wanted) if place in places and place not in met]
        yield [(place, case) for place in new for case in cases]
        met.update({place: all(excess((place, case)) <= 0 for case in cases) for place in new})

    yield from tried(places[0], places[-1])
    if not any(met.values()):
        yield from tried(*(places[len(places) * part // _PARTS] for part in range(1, _PARTS)))
    while any(met.values()):
        high = min(place for place in met if met[place])
        low = max((place for place in met if place < high), default=places.start - 1)
        if high - low > 1:
            yield from tried(
                *(low + max(1, (high - low) * part // (width + 1)) for part in range(1, width + 1))
            )
            continue
        yield from tried(high - 2, high + 1)
        if not met.get(high - 2):
            return high
    return None
