"""A site's cache: carries out what the cache core decides, with files, threads and connections."""

import logging
import math
import threading
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from functools import partial
from io import FileIO

from nodes.cache.announcer import Announcer
from nodes.cache.channel import ask_to_keep
from nodes.cache.disk import Disk
from nodes.cache.logs import ChunkServed, append
from nodes.cache.seek import Seek
from nodes.cache.spool import FileBody, Spool
from nodes.cache.upstream import Provenance, Upstream
from nodes.config import DaemonsConfig, Host
from nodes.daemon import Body, Daemon
from nodes.errors import NoRoomError, RejectedError, UpstreamError
from nodes.files import stored_content
from nodes.origin import Generated
from nodes.process.faults import machine_fault
from solvers.cache.commands import (
    Asker,
    Cancel,
    Cause,
    Command,
    Decide,
    Drop,
    Fetch,
    Join,
    Pass,
    Phase,
    Serve,
    Store,
)
from solvers.cache.core import Cache
from solvers.cache.keeper import Keeper, decides_centrally
from solvers.loading import blame
from solvers.messages import AskToKeep, Order
from solvers.online.adaptive import AdaptiveStrategy, Fetched
from solvers.strategy import Keep

log = logging.getLogger(__name__)


class _CancelledError(UpstreamError):
    pass


class CacheDaemon(Daemon):
    """One lock covers the core and the disk. It is never held while bytes move."""

    def __init__(self, config: DaemonsConfig, host: Host, life: int) -> None:
        super().__init__(config, host.site)
        self._size_bytes, self.folder = config.rules.size_bytes, host.store
        self._disk = Disk(host.store, config.files.size_bytes)
        self._announcer = Announcer(config.channel, host.site) if config.announces else None
        self._upstream = Upstream(config, host, life, self.counters, self._goes_on)
        self._keeper = Keeper(config.rules.strategy, config.seed, config.rules.prefixes)
        self._lock = threading.Condition()
        self._spools: dict[Fetch, Spool] = {}
        self._copy_error: Exception | None = None
        self._demand: list[tuple[int, float, float]] = []
        self._clock, self._zero_s = config.clock, self._disk.saved_zero_s(config.zero_s)
        self._content = stored_content(config.catalogue, config.seed) if config.warm else None
        warm, files = config.warm.get(host.site), list(self._disk.saved_files())
        #: What a simulated warm-up stored is made as it is sent, and takes no disk.
        self._unwritten = set(warm.policy.sizes).difference(self._disk.saved_losses()) if warm else set()
        order = self._disk.saved_order()
        self._core = Cache(config.rules, host.site, self._arrived_bytes, state=warm if life == 1 else None)
        if warm and life == 1:
            for key in self._unwritten:
                self._announce(key, True)
            return
        if warm:
            order = order or warm.order
            unwritten = (key for key in warm.policy.sizes if key in self._unwritten)
            files[:0] = [(key, warm.expires_s.get(key, math.inf)) for key in unwritten]
        with self._event():
            self._core.contents.recover(order, files, self._now_s())
        for key, _ in files:
            if not self.holds(key):
                self._disk.delete(key)

    def offers(self, key: int, asker: Asker) -> bool:
        return self._core.offers(key, asker)

    def holds(self, key: int) -> bool:
        return self._core.contents.holds(key)

    def look_up_live(self, key: int) -> bool:
        assert self.live_folder
        with self._event():
            if is_new := self.live_folder.look_up(key):
                self._core.contents.drop([key])
        return is_new is not None

    def note_chunk(self, asker: Asker, key: int, body: Body | None, began_s: float) -> None:
        if asker.session is not None:
            chunk = ChunkServed(asker.session, key, "failed", None, began_s, 0.0)
            if body:
                chunk = chunk._replace(served=body.served, source=body.source, upstream_s=body.upstream_s)
            append(self.folder, chunk)

    def open(self, key: int, asker: Asker, part: range) -> Body | None:
        asked_s, size_bytes = self._clock.now_s(), self._size_bytes[key]
        with self._event():
            if self.config.observes and asker.counts and not asker.is_peer:
                self._demand.append(
                    (key, len(part) / size_bytes if len(part) < size_bytes else 1, self._now_s())
                )
            answer = self._core.asked(key, asker, self._now_s(), part)
            if isinstance(answer, Serve):
                if stored := self._stored(key):
                    return stored
                self._core.contents.drop([key])
                answer = self._core.asked(key, asker, self._now_s(), part)
            if isinstance(answer, Join) or (isinstance(answer, Fetch) and not isinstance(answer, Pass)):
                fetch, spool = self._attach(answer)
                file = FileIO(spool.path)
        if isinstance(answer, Pass):
            return Seek(self._upstream, answer, partial(self._leave, answer))
        if not isinstance(answer, Join | Fetch):
            return None
        try:
            provenance, _ = spool.wait_for(0)
        except UpstreamError:
            file.close()
            raise
        # A stream below its bitrate needs a head start.
        self._clock.sleep_until(provenance.waited_until_s)
        is_coalesced = isinstance(answer, Join) and not answer.claims
        served = "delayed" if is_coalesced else self._upstream.served(provenance)
        body = FileBody(provenance.source, served, file, spool, partial(self._leave, fetch))
        body.hops, body.wait_s = provenance.hops, max(0.0, provenance.waited_until_s - asked_s)
        body.upstream_s = self._clock.now_s() - asked_s
        return body

    def storage(self) -> tuple[int, int, int]:
        with self._lock:
            policy = self._core.contents.policy
            return len(policy.sizes), policy.used_bytes, policy.capacity_bytes

    def held(self) -> list[int]:
        with self._lock:
            return sorted(self._core.contents.policy.sizes)

    def follow(self, order: Order | None) -> None:
        with self._event():
            self._core.ordered(order, self._now_s())
            self._disk.save_order(self._core.contents.order)

    def start_clock(self, zero_s: float) -> None:
        """A warm cache then goes on with the copies that it was fetching.

        The connections of the first fill are closed, since they learnt their windows on unshaped links.
        """
        self._upstream.connections.close_idle()
        self._zero_s = zero_s
        self._disk.save_zero_s(zero_s)
        self.follow(None)

    def await_copies(self) -> None:
        """Returns when nothing is left to fetch, or raises the first failure since the last call."""
        with self._lock:
            self._lock.wait_for(lambda: not self._core.copies)
            error, self._copy_error = self._copy_error, None
        if error:
            raise error

    def take_demand(self) -> list[tuple[int, float, float]]:
        """Viewers' requests since the last call: the file, the share of it, and the time."""
        with self._lock:
            demand, self._demand = self._demand, []
        return demand

    @contextmanager
    def _event(self, about: Fetch | None = None, source: int = 0) -> Iterator[None]:
        """Tell the core something, and then carry out its commands. A range came from `source`."""
        undecided: list[Fetch] = []
        with self._lock:
            try:
                yield
            finally:
                while self._core.commands:
                    self._carry_out(self._core.commands.popleft(), about, undecided)
                if about and about.phase is Phase.ENDED:
                    self._finish(about)
        # The answer may have to come from the controller.
        for fetch in undecided:
            spool = self._spools.get(fetch)
            try:
                keep = self._decide(fetch, spool.whole.source if spool and spool.whole else source)
                with self._event(fetch):
                    self._core.decided(fetch, keep, self._now_s())
            except Exception as error:
                self._give_up(fetch, error)

    def _carry_out(self, command: Command, about: Fetch | None, undecided: list[Fetch]) -> None:
        match command:
            case Decide():
                undecided.append(command.fetch)
            case Cancel():
                self._finish(command.fetch, _CancelledError("nobody needs it any more"))
            case Fetch():
                # Its failure is the fetch's, and not that of the event which led to it.
                try:
                    self._begin(command)
                except (OSError, RuntimeError) as error:
                    self.counters.add_fault(machine_fault(error) or repr(error))
            case Store():
                if about in self._spools and about and about.key == command.key:
                    self._disk.add(command.key, self._spools[about].path)
                if command.expires_s < math.inf:
                    self._disk.save_expiry(command.key, command.expires_s)
                self._announce(command.key, True)
            case Drop():
                self._disk.delete(command.key)
                if command.key in self._unwritten:
                    self._unwritten.remove(command.key)
                    self._disk.save_loss(command.key)
                self._announce(command.key, False)

    def _stored(self, key: int) -> Body | None:
        """None if the file was deleted or cut short behind our back."""
        if self._content and key in self._unwritten:
            return Generated(self.site, "local", self._content, key)
        return FileBody(self.site, "local", file) if (file := self._disk.open(key)) else None

    def _attach(self, answer: Join | Fetch) -> tuple[Fetch, Spool]:
        if isinstance(answer, Fetch):
            return answer, self._begin(answer)
        if answer.claims:
            self._count_unclaimed(answer.fetch, -1)
        return answer.fetch, self._spools[answer.fetch]

    def _begin(self, fetch: Fetch) -> Spool:
        """It counts as active before its thread has run, so the cache never looks idle in between."""
        self.counters.add("active")
        try:
            self._spools[fetch] = spool = Spool(fetch.key, self._disk.new_spool())
            threading.Thread(target=self._run, args=(fetch, spool), daemon=True).start()
        except (OSError, RuntimeError) as error:
            self.counters.add("active", -1)
            self._goes_on(fetch, "fault", 0, error)
            raise
        if fetch.phase is Phase.AHEAD:
            self._count_unclaimed(fetch, 1)
        return spool

    def _run(self, fetch: Fetch, spool: Spool) -> None:
        """Write the file.

        Its last piece is released once it is stored, so a viewer who asks again finds it.
        """
        # The event that began it ends first, so a stale copy is gone before a peer can be asked for it.
        with self._lock:
            written_bytes, began_s = 0, self._clock.now_s()
        try:
            with spool.path.open("r+b") as file, closing(self._upstream.download(fetch)) as pieces:
                for provenance, piece in pieces:
                    if fetch.phase is Phase.ENDED:
                        return
                    written_bytes += file.write(piece)
                    file.flush()
                    if written_bytes < len(fetch.part):
                        spool.release(provenance, written_bytes)
            self._report(fetch.key, provenance, self._clock.now_s() - began_s)
            with self._event(fetch):
                if fetch.phase is not Phase.ENDED:
                    spool.whole = provenance
                    self._core.arrived(fetch, self._now_s())
        except Exception as error:
            self._give_up(fetch, error)
        finally:
            self.counters.add("active", -1)

    def _goes_on(self, fetch: Fetch, cause: Cause, done_bytes: int, error: Exception) -> bool:
        with self._event():
            if self._core.failed(fetch, cause, done_bytes) is fetch:
                return True
            self._finish(fetch, error)
        return False

    def _give_up(self, fetch: Fetch, error: Exception) -> None:
        """Readers wait on a fetch, so they must learn even of a fault in a strategy's own code."""
        if fetch.phase is Phase.ENDED and fetch not in self._spools:
            return
        self.counters.add_fault(machine_fault(error) or blame(error) or repr(error))
        self._goes_on(fetch, "fault", 0, error)

    def _leave(self, fetch: Fetch, source: int = 0) -> None:
        with self._event(source=source):
            self._core.left(fetch, self._now_s())

    def _finish(self, fetch: Fetch, error: Exception | None = None) -> None:
        """The core has ended it."""
        key, is_rejected = fetch.key, isinstance(error, RejectedError)
        if fetch.is_copy and not (self._copy_error or is_rejected):
            if error:
                self._copy_error = UpstreamError(f"object {key + 1} could not be fetched: {error}")
            elif self._core.contents.wants(key, None):
                self._copy_error = NoRoomError(f"the room for object {key + 1} was taken during its fetch")
        self._lock.notify_all()
        if (spool := self._spools.pop(fetch, None)) is None:
            return
        with suppress(OSError):
            spool.path.unlink()
        if error:
            is_usual = isinstance(error, _CancelledError) or (is_rejected and not fetch.is_copy)
            level = logging.DEBUG if is_usual else logging.WARNING
            unexpected = not isinstance(error, UpstreamError | OSError) and error
            log.log(level, "object %d could not be fetched: %s", key + 1, error, exc_info=unexpected)
            spool.fail(error)
        elif spool.whole:
            spool.release(spool.whole, len(fetch.part))

    def _decide(self, fetch: Fetch, source: int) -> Keep | None:
        config, key, viewer = self.config, fetch.key, fetch.asker.viewer
        if config.channel and decides_centrally(config.rules.strategy):
            try:
                question = AskToKeep(self.site, key, viewer, source)
                return ask_to_keep(config.channel, question, config.timeout_s / 2)
            except OSError as error:
                log.warning("the controller did not say whether to keep object %d: %s", key + 1, error)
                self.counters.add("acted_alone")
        with self._lock:
            return self._keeper.decide(self.site, key, viewer, source)

    def _arrived_bytes(self, fetch: Fetch) -> int:
        spool = self._spools[fetch]
        return len(fetch.part) if spool.whole else spool.ready_bytes

    def _count_unclaimed(self, fetch: Fetch, sign: int) -> None:
        self.counters.add_bytes("unclaimed", fetch.asker.purpose, sign * len(fetch.part))

    def _report(self, key: int, provenance: Provenance, duration_s: float) -> None:
        if self._announcer and isinstance(self.config.rules.strategy, AdaptiveStrategy):
            obj = self.config.catalogue.object_of[key]
            self._announcer.note_fetch(
                Fetched(self.site, provenance.sender, obj, self._size_bytes[key], duration_s)
            )

    def _announce(self, key: int, held: bool) -> None:
        if self._announcer:
            self._announcer.note(key, held)

    def _now_s(self) -> float:
        return self._clock.now_s() - self._zero_s
