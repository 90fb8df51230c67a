"""What a cache and the controller tell each other. docs/internals.md gives the order of a conversation."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

from solvers.online.adaptive import Fetched
from solvers.strategy import Keep


@dataclass(frozen=True)
class Order:
    """A cache's part of a plan, by cache key. Of the `planned` copies that it lacks, it is to `fetch` some,
    and to `keep` others when a viewer brings them in. No `capacity_bytes` leaves its size as it is.

    With None `planned`, the plan stands, and the cache stops every copy but those to `fetch`.
    """

    planned: Sequence[int] | None = ()
    keep: Sequence[int] = ()
    fetch: Sequence[int] = ()
    capacity_bytes: int | None = None
    #: If given, only files of these titles may evict others in the spare room.
    new_titles: Sequence[int] | None = None


@dataclass(frozen=True)
class Notice:
    """What one cache has stored, lost and fetched. If `whole`, it holds nothing but `held`."""

    site: int
    held: Sequence[int] = ()
    gone: Sequence[int] = ()
    whole: bool = False
    fetched: Sequence[Fetched] = ()
    #: The monotonic clock at the earliest change.
    since_s: float = 0.0


@dataclass(frozen=True)
class AskToKeep:
    site: int
    key: int
    viewer: int
    source: int


@dataclass(frozen=True)
class Verdict:
    keep: Keep | None


@dataclass(frozen=True)
class AskToFetch:
    """From the source that the switch gives to this port. A fallback is `from_origin`."""

    site: int
    key: int
    port: int
    from_origin: bool = False
    viewing: str = ""


@dataclass(frozen=True)
class Admitted:
    """A paced stream has `parts`, which are each path's sixteenths of it, and the cache answers `Ports`."""

    parts: Sequence[int] = ()
    hops: float | None = None
    wait_s: float = 0.0
    #: Of its bitrate, and how much longer its viewers must therefore wait.
    share: float = 1.0
    head_start_s: float = 0.0


@dataclass(frozen=True)
class Refused:
    """For want of room or, if `cut_off`, of any path."""

    cut_off: bool = False


@dataclass(frozen=True)
class Ports:
    """One for each path of an admitted stream."""

    ports: Sequence[int]


@dataclass(frozen=True)
class Ready:
    """The switches have the stream's paths."""


FromCache: TypeAlias = Notice | AskToKeep | AskToFetch | Ports
FromController: TypeAlias = Verdict | Admitted | Refused | Ready
