"""What a cache core tells its driver to do, and the phases of a fetch."""

from enum import StrEnum
from typing import Final, Literal, TypeAlias

from solvers.messages import Verdict

#: Why an attempt failed. A "broken" source refused, closed or went silent. A "fault" is the cache's own.
Cause: TypeAlias = Literal["broken", "silent origin", "rejected", "fault"]


class Asker:
    """Who wants a file: the site where the request began, why, and whether a cache passed it on."""

    def __init__(
        self, viewer: int, purpose: str, is_peer: bool = False, fetcher: int | None = None, viewing: str = ""
    ) -> None:
        self.viewer, self.purpose, self.is_peer = viewer, purpose, is_peer
        #: The site of the cache that asks, if it is one of the testbed's own.
        self.fetcher = fetcher
        #: The same for all of one viewer's requests, at every cache.
        self.viewing = viewing
        #: Its number, if it is one of the testbed's own players.
        self.session: int | None = None
        #: Whether the eviction policy is told of it. Of a striped stream, only one connection counts.
        self.counts = True
        #: Whether some cache has sent it to one that is no nearer the origin.
        self.is_detour = False
        #: For prefetch: the file that the player says it wants next, and the chunk at which its range stops.
        self.next_key: int | None = None
        self.stop_key: int | None = None


class Phase(StrEnum):
    #: Bytes are coming, and a request for the file joins them.
    FETCHING = "fetching"
    #: Begun before any viewer asked. It is READY once whole, and waits outside the store to be claimed.
    AHEAD = "ahead"
    READY = "ready"
    #: Whole, while the strategy is asked whether to keep it.
    DECIDING = "deciding"
    ENDED = "ended"


#: The phase after each event. Any phase may end, and any other move is an error.
ON_CLAIM: Final = {Phase.AHEAD: Phase.FETCHING, Phase.READY: Phase.DECIDING}
ON_ARRIVAL: Final = {Phase.FETCHING: Phase.DECIDING, Phase.AHEAD: Phase.READY}


class Command:
    """A request is answered with one of Serve, Refuse, Join, Fetch and Pass."""


class Serve(Command):
    """Send the stored file."""


class Refuse(Command):
    """Turn the request away."""


SERVE: Final[Command] = Serve()
REFUSE: Final[Command] = Refuse()


class Fetch(Command):
    """Get a file from where the switch says, or else `from_origin`. It is also the core's record of that."""

    def __init__(self, key: int, asker: Asker, part: range, phase: Phase = Phase.FETCHING) -> None:
        self.key, self.asker, self.part, self.phase = key, asker, part, phase
        #: The second is how far it had come when it last went back to the switch.
        self.from_origin, self.retried_bytes = False, 0
        self.readers = 0
        #: The end of the furthest range, short of the file's, that a reader has asked for.
        self.asked_bytes = 0
        #: Whether a plan's copy waits on it.
        self.is_copy = False
        #: The strategy's answer, if it has been asked already.
        self.verdict: Verdict | None = None
        #: When it is given up, if it was begun ahead and nobody has claimed it.
        self.stale_s = 0.0


class Pass(Fetch):
    """Get only the `part`, and pass it to its one reader without storing it."""


class Join(Command):
    """Read from a fetch that has begun. A request that `claims` one begun ahead is not a coalesced one."""

    def __init__(self, fetch: Fetch, claims: bool) -> None:
        self.fetch, self.claims = fetch, claims


class Decide(Command):
    """Ask the strategy whether to keep the file, and tell the core."""

    def __init__(self, fetch: Fetch) -> None:
        self.fetch = fetch


class Cancel(Command):
    """Stop a fetch that nobody needs any more, and throw away what it brought."""

    def __init__(self, fetch: Fetch) -> None:
        self.fetch = fetch


class Store(Command):
    def __init__(self, key: int, expires_s: float) -> None:
        self.key, self.expires_s = key, expires_s


class Drop(Command):
    def __init__(self, key: int) -> None:
        self.key = key
