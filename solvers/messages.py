"""What a cache and the controller tell each other.

A cache talks to the controller over one Unix socket, in the frozen dataclasses of `solvers/messages.py`. Each
conversation is one connection, and the type of its first message says what it is for.

- `Notice`, again and again. When: The strategy uses the directory or adapts, requests wait for admission, or
  a plan's copies come or expire during the run. The controller answers: Nothing. It sends the switches the
  rules that now differ.
- `AskToKeep`. When: A file has arrived, and `keeps` is a plug-in's or depends on other sites. The controller
  answers: `Verdict`. With no answer the cache acts as if it were alone, and the run says so.
- `AskToFetch`. When: Before a fetch, with admission on. The controller answers: `Admitted` or `Refused`. If
  requests wait, only once there is room.
- `Ports`. When: After an `Admitted` with parts. The controller answers: `Ready`, once the switches have those
  paths.

A thread of its own sends each notice at once, so no request waits for it. A worker's first notice is its
whole store, and a connection that ends empties the site's entry. At the end of a run, `logs/controller.log`
says how long notices took to reach the switches.

A whole file's reservation lasts until its conversation closes. The cache never learns its source from the
controller.
"""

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
