"""What a server is told of its site, and what it must tell us."""

import math
import random
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from functools import cached_property
from pathlib import Path
from typing import ClassVar, NamedTuple
from urllib.parse import quote

from nodes.config import DaemonsConfig, Host
from nodes.files import FolderCatalogue
from nodes.http.protocol import object_path
from solvers.net.addresses import object_address, site_address

#: The server answers this itself, and logs it like any request.
READY_PATH = "/.cachebed-ready"
ACCESS_LOG = "access.jsonl"
#: On the site's loopback. The server passes /metrics and /statistics there.
SUPERVISOR_PORT = 81
_FOR_EVER_S = 10 * 365 * 86400


class Logged(NamedTuple):
    """A line of a server's log, about an answer to a `client`, or a fetch from a `responder`, or both.

    It ended at the Unix time `end_s`. `first_byte` is where in the file the answer began, and `slice_byte`
    the same for a slice.
    """

    path: str
    purpose: str
    client: str = ""
    fetcher: str = ""
    session: str = ""
    status: int = 0
    served: str = ""
    source: str = ""
    sent_bytes: int = 0
    first_byte: int = 0
    slice_byte: int | None = None
    responder: str = ""
    fetched_bytes: int = 0
    end_s: float = 0.0
    took_s: float = 0.0
    upstream_s: float = 0.0
    #: The same for all the requests of one connection.
    connection: str = ""


class CacheServer(ABC):
    """It runs in its site's store, listens on port 80, and sets the response headers that our daemon does."""

    #: By program, the Debian package that holds it.
    programs: ClassVar[Mapping[str, str]]
    #: Of the name of its configuration file.
    ending: ClassVar[str]
    slices: ClassVar[bool] = False
    least_bytes: ClassVar[int] = 0
    #: Its configuration lists every file.
    most_files: ClassVar[int]

    def __init__(self, config: DaemonsConfig, host: Host) -> None:
        self.config, self.site, self.lines = config, host.site, host.server_config
        own, self.origin = config.network.sites[host.site], config.network.origin
        self.capacity_bytes, self.name = own.capacity_bytes, quote(own.name, safe="")
        self.origin_address = site_address(self.origin)
        self.ttl_s = min(own.ttl_s * config.clock.slowdown, _FOR_EVER_S)
        self.keepalive_ms = math.ceil(min(config.clock.real_s(config.network.tcp.keepalive_s), 86400) * 1000)
        self._sources = host.sources
        #: By source, the first object that the switch sends there. None stands for its default rule.
        self._first_objects: dict[int | None, int] = {}
        self.timeout_ms = math.ceil(min(config.timeout_s, 86400) * 1000)

    @abstractmethod
    def configuration(self) -> str: ...

    @abstractmethod
    def commands(self, configuration: Path, store: Path) -> list[list[str]]:
        """Programs that stay in the foreground. What they print goes to the site's log."""

    @abstractmethod
    def read(self, line: Mapping[str, str]) -> Logged:
        """From a line of JSON in its ACCESS_LOG."""

    @cached_property
    def paths(self) -> dict[str, int]:
        """Every path that a viewer may ask for, decoded, with its index in `Catalogue.served`."""
        served = self.config.catalogue.served
        names = served.paths if isinstance(served, FolderCatalogue) else {}
        named = {f"{start}/{name}": index for start in ("/files", "") for name, index in names.items()}
        return named | {object_path(index): index for index in range(len(served))}

    def route(self, key: int) -> tuple[str, bool]:
        """For a cache key: the virtual address of a miss, and whether this cache keeps a copy.

        A server pools connections by address, so the objects of one source share the first one's.
        """
        obj = self.config.catalogue.object_of[key]
        keeps = self.config.rules.strategy.keeps(self.site, obj, self.site, self.origin, _NO_DRAWS)
        if live := self.config.catalogue.live:
            keeps = (
                keeps
                if key < live.first_key
                else self.config.rules.strategy.joins_fetches and key not in live.playlists
            )
        first = self._first_objects.setdefault(self._sources.get(obj), obj)
        return object_address(first), bool(keeps and self.config.files.size_bytes[key] <= self.capacity_bytes)


_NO_DRAWS = random.Random(0)


def pool_name(address: str) -> str:
    return "at_" + address.replace(".", "_")


def number(text: str) -> float:
    """The last of those that a field lists, or 0."""
    return next(_numbers(text.split()[::-1]), 0.0)


def first_byte(content_range: str) -> int:
    return int(number(content_range.partition("-")[0]))


def _numbers(words: list[str]) -> Iterator[float]:
    return (float(word) for word in words if word.replace(".", "", 1).isdecimal())
