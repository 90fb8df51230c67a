"""The requests of a simulation, and who served each."""

from array import array

import numpy as np
from numpy.typing import NDArray

from solvers.model import Floats, Ints, Requests
from solvers.planning.epochs import Seen
from testbed.results.record import FAILED, LOCAL, ORIGIN, PEER

NO_SOURCE = -1


class Log:
    """Requests are numbered as they are made. How one was served follows from its source, unless marked."""

    def __init__(self, requests: Requests) -> None:
        #: Those of a list are known beforehand. Those of sessions are added as they are made.
        self.site: Ints | array[int] = requests.site
        self.key: Ints | array[int] = requests.obj
        self.time_s: Floats | array[float] = requests.time_s
        self.sources = array("i")
        #: Only if some are for ranges.
        self.shares: Floats | array[float] | None = None if requests.ranges is None else requests.shares
        self._marked, self._marks = array("q"), array("b")

    def start_empty(self) -> tuple["array[int]", "array[int]"]:
        """For sessions, which append the site and the key of each segment or chunk."""
        self.site, self.key = columns = array("i"), array("q")
        self.shares = None
        return columns

    def seen_since(self, first: int) -> Seen:
        rows = slice(first, len(self.sources))
        site, key = (np.array(column[rows], np.int64) for column in (self.site, self.key))
        shares = np.ones(len(site)) if self.shares is None else np.array(self.shares[rows])
        return Seen(site, key, shares, np.array(self.time_s[rows]))

    def mark(self, request: int, served: int) -> None:
        """The last mark counts."""
        self._marked.append(request)
        self._marks.append(served)

    def mark_all(self, requests: Ints, served: int) -> None:
        self._marked.frombytes(requests.tobytes())
        self._marks += array("b", [served]) * len(requests)

    def served_and_source(self, origin: int) -> tuple[NDArray[np.int8], NDArray[np.int32]]:
        source = np.frombuffer(self.sources, np.int32)
        served: NDArray[np.int8] = np.full(len(source), PEER, np.int8)
        served[source == np.asarray(self.site)[: len(source)]] = LOCAL
        served[source == origin] = ORIGIN
        served[np.frombuffer(self._marked, np.int64)] = np.frombuffer(self._marks, np.int8)
        source[served >= FAILED] = NO_SOURCE
        return served, source
