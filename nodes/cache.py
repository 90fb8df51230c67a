"""A site's cache: hits from its store, misses through shared fetches, and the controller's orders."""

import logging
import os
import random
import socket
import threading
import time
from collections import Counter
from collections.abc import Collection, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from functools import partial
from io import FileIO

from nodes.announcer import Announcer
from nodes.config import DaemonsConfig, Host
from nodes.daemon import Body, Daemon
from nodes.fetch import Fetch
from nodes.inquiries import group_view
from nodes.outcome import Served
from nodes.protocol import PLACEMENTS_AT_ONCE, Asker
from nodes.seek import NEAR_BYTES, Seek
from nodes.store import Store
from nodes.upstream import Provenance, RejectedError, Upstream, UpstreamError
from solvers.registry import EVICTION_POLICIES
from solvers.strategy import GroupStrategy

# Bytes are counted between calls, so this bounds how far the statistics lag behind a transfer.
_SEND_BYTES = 1 << 22

log = logging.getLogger(__name__)


class NoRoomError(Exception):
    """Objects that the controller placed here do not fit."""


class _File(Body):
    """A stored object, or the spool of a fetch that is still growing."""

    def __init__(self, source: int, served: Served, file: FileIO, fetch: Fetch | None = None) -> None:
        super().__init__(source, served)
        self._file = file
        self._fetch = fetch

    def send(self, connection: socket.socket, start: int, stop: int) -> int:
        if self._fetch is not None:
            _, ready_bytes = self._fetch.wait_for(start + 1)
            stop = min(stop, ready_bytes)
        sent = os.sendfile(connection.fileno(), self._file.fileno(), start, min(stop - start, _SEND_BYTES))
        if not sent:
            raise OSError(f"{self._file.name} ends at byte {start}")
        return sent

    def close(self) -> None:
        self._file.close()
        if self._fetch is not None:
            self._fetch.readers.discard(self._file)


class Cache(Daemon):
    """One lock covers the store, the fetches and the strategy. It is never held while bytes move."""

    def __init__(self, config: DaemonsConfig, host: Host, life: int) -> None:
        super().__init__(config, host.site)
        self._resized = host.store / "capacity"
        capacity_bytes = config.network.sites[host.site].capacity_bytes
        with suppress(FileNotFoundError, ValueError):
            capacity_bytes = int(self._resized.read_text())
        self._policy = EVICTION_POLICIES[config.strategy.eviction](capacity_bytes)
        path = config.directory_socket
        on_change = Announcer(path, host.site).note if path else lambda obj, held: None
        self._store = Store(host.store, self._policy, config.catalogue.size_bytes, on_change)
        self._upstream = Upstream(config, host.site, life, self.counters)
        self._rng = random.Random(f"keeps/{config.seed}/{host.site}")
        self._lock = threading.Lock()
        self._fetches: dict[int, Fetch] = {}
        self._awaited: set[int] = set()
        self._demand: Counter[int] = Counter()
        self._started_s = time.monotonic()

    def offers(self, obj: int, asker: Asker) -> bool:
        return not asker.is_peer or self.config.strategy.relays or obj in self._policy

    def open(self, obj: int, asker: Asker, start: int = 0) -> Body | None:
        asked_s = time.monotonic()
        with self._lock:
            file = self._store.open(obj)
            if not self.offers(obj, asker):
                return None
            if asker.counts and (self.config.strategy.counts_peers or not asker.is_peer):
                if not asker.is_peer:
                    self._demand[obj] += 1
                self._policy.request(obj, self._now_s())
            if file is not None:
                return _File(self.site, "local", file)
            joins = self.config.strategy.joins_fetches and obj in self._fetches
            if start <= (self._fetches[obj].ready_bytes if joins else 0) + NEAR_BYTES:
                fetch = self._fetches[obj] if joins else self._start_fetch(obj, asker)
                fetch.readers.add(file := FileIO(fetch.spool))
        if file is None:
            self.counters.add("fetches")
            return Seek(self._upstream, obj, asker, start, partial(self._fill, obj, asker))
        try:
            provenance, _ = fetch.wait_for(0)
        except UpstreamError:
            file.close()
            raise
        body = _File(
            provenance.source, "delayed" if joins else self._upstream.served(provenance), file, fetch
        )
        body.hops, body.wait_s = provenance.hops, max(0.0, provenance.waited_until_s - asked_s)
        return body

    def storage(self) -> tuple[int, int, int]:
        with self._lock:
            return len(self._policy.sizes), self._policy.used_bytes, self._policy.capacity_bytes

    def objects(self) -> list[int]:
        with self._lock:
            return sorted(self._policy.sizes)

    def drop(self, objects: Iterable[int]) -> None:
        with self._lock:
            for obj in objects:
                self._store.drop(obj)

    def keep(self, objects: Iterable[int]) -> None:
        """From now on, store these objects and no others when a viewer brings them in, evicting nothing."""
        with self._lock:
            self._awaited = set(objects)

    def resize(self, capacity_bytes: int) -> None:
        with self._lock:
            if capacity_bytes < self._policy.used_bytes:
                raise NoRoomError(f"{self._policy.used_bytes} bytes are stored: drop some first")
            self._policy.capacity_bytes = capacity_bytes
            self._resized.write_text(str(capacity_bytes))

    def place(self, objects: Iterable[int]) -> None:
        """Fetch and store the objects not yet held, evicting nothing. Admission may leave some out."""
        with self._lock:
            missing = [obj for obj in dict.fromkeys(objects) if obj not in self._policy]
            needed_bytes = sum(self._size_bytes(obj) for obj in missing)
            if needed_bytes > self._free_bytes():
                raise NoRoomError(f"the objects need {needed_bytes} bytes, and {self._free_bytes()} are free")
        with ThreadPoolExecutor(PLACEMENTS_AT_ONCE) as pool:
            # The first failure cancels those that have not begun.
            list(pool.map(self._place_one, missing))

    def take_demand(self) -> list[tuple[int, int]]:
        """Each object's requests from viewers since the last call."""
        with self._lock:
            demand, self._demand = self._demand, Counter()
        return sorted(demand.items())

    def _place_one(self, obj: int) -> None:
        with self._lock:
            if obj in self._policy:
                return
            fetch = self._fetches.get(obj) or self._start_fetch(obj, Asker(self.site, "placement"))
            fetch.placed = True
        try:
            fetch.wait_for(self._size_bytes(obj))
        except RejectedError:
            if fetch.asker.purpose == "placement":
                log.warning("object %d is not stored: admission rejected its stream", obj + 1)
            else:
                self._place_one(obj)
            return
        if obj not in self._policy:
            raise NoRoomError(f"the room for object {obj + 1} was taken while it was being fetched")

    def _fill(self, obj: int, asker: Asker, source: int) -> None:
        """After a seek, which no longer has to share the link with it, fetch an object that would be kept."""
        with self._lock:
            if obj in self._policy or obj in self._fetches or self.config.waits:
                return
            if self._size_bytes(obj) <= self._policy.capacity_bytes and (
                obj in self._awaited
                or self.config.strategy.keeps(self.site, obj, asker.viewer, source, self._rng)
            ):
                self._start_fetch(obj, asker)

    def _start_fetch(self, obj: int, asker: Asker) -> Fetch:
        fetch = Fetch(obj, asker, self._store.new_spool())
        threading.Thread(target=self._run_fetch, args=(fetch,), daemon=True).start()
        self._fetches[obj] = fetch
        return fetch

    def _run_fetch(self, fetch: Fetch) -> None:
        self.counters.add("active")
        self.counters.add("fetches")
        try:
            provenance = self._spool(fetch)
            group = self.config.group_socket
            view = (
                group_view(group, self.site, fetch.obj, self.config.timeout_s / 2) if group else (False, ())
            )
            # The object is stored before its last bytes go out, so a viewer who asks again finds it.
            with self._lock:
                if self._keeps(fetch, provenance.source) and self._make_room(fetch.obj, *view):
                    self._store.insert(fetch.obj, fetch.spool, self._now_s())
                self._forget(fetch)
            fetch.release(provenance, self._size_bytes(fetch.obj))
        except Exception as error:
            # Readers wait on this thread, so they must hear even of a fault in a strategy's own code.
            expected = isinstance(error, UpstreamError | OSError)
            log.log(
                logging.DEBUG if isinstance(error, RejectedError) else logging.WARNING,
                "object %d could not be fetched: %s",
                fetch.obj + 1,
                error,
                exc_info=not expected,
            )
            with self._lock:
                self._forget(fetch)
            fetch.fail(error)
        finally:
            self.counters.add("active", -1)

    def _spool(self, fetch: Fetch) -> Provenance:
        """Write the whole object to the spool, releasing all but its last piece."""
        size_bytes = self._size_bytes(fetch.obj)
        written_bytes = 0
        with (
            fetch.spool.open("ab") as spool,
            closing(self._upstream.download(fetch.obj, fetch.asker)) as pieces,
        ):
            for provenance, piece in pieces:
                spool.write(piece)
                spool.flush()
                written_bytes += len(piece)
                if written_bytes < size_bytes:
                    self._give_up_if_deserted(fetch)
                    fetch.release(provenance, written_bytes)
        return provenance

    def _give_up_if_deserted(self, fetch: Fetch) -> None:
        """A stream that nobody watches must not keep others waiting."""
        if self.config.waits and not fetch.readers:
            with self._lock:
                if not fetch.readers and not fetch.placed:
                    self._forget(fetch)
                    raise UpstreamError("all of its viewers have left")

    def _make_room(self, obj: int, held_elsewhere: bool, replicas: Collection[int]) -> bool:
        """Drop what a group's strategy wants dropped first, and say whether it wants the object."""
        strategy = self.config.strategy
        if not isinstance(strategy, GroupStrategy):
            return True
        victims = strategy.make_room(self._policy, self._size_bytes(obj), held_elsewhere, replicas)
        for victim in victims or ():
            self._store.drop(victim)
        return victims is not None

    def _keeps(self, fetch: Fetch, source: int) -> bool:
        if fetch.obj in self._policy:
            return False
        if fetch.placed or fetch.obj in self._awaited:
            return self._size_bytes(fetch.obj) <= self._free_bytes()
        return self._policy.capacity_bytes > 0 and self.config.strategy.keeps(
            self.site, fetch.obj, fetch.asker.viewer, source, self._rng
        )

    def _forget(self, fetch: Fetch) -> None:
        if self._fetches.get(fetch.obj) is fetch:
            del self._fetches[fetch.obj]
        with suppress(OSError):
            fetch.spool.unlink()

    def _size_bytes(self, obj: int) -> int:
        return int(self.config.catalogue.size_bytes[obj])

    def _free_bytes(self) -> int:
        return self._policy.capacity_bytes - self._policy.used_bytes

    def _now_s(self) -> float:
        return time.monotonic() - self._started_s
