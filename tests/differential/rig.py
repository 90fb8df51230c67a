"""Real daemons and the real controller on loopback. A file of flow tables stands in for the switches."""

import pickle
import tempfile
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from controller.config import ControllerConfig
from controller.openflow.flows import apply_changes, source_for
from controller.service import Controller
from nodes.cache.logs import ChunkServed, read
from nodes.config import DaemonsConfig, Host
from nodes.content import Content
from solvers.clock import Clock
from solvers.loading import WithPlugins
from testbed.emulator.emulate import spec_for
from tests.nodes.rig import Loopback, Rig, eventually, reserve


def publish(path, value):
    path.with_suffix(".new").write_bytes(pickle.dumps(value))
    path.with_suffix(".new").replace(path)


class FileSwitches:
    def __init__(self, path):
        self._path, self._tables = path, {}

    def wait_for(self, count, timeout_s):
        pass

    def send(self, changes):
        if changes:
            apply_changes(self._tables, changes)
            publish(self._path, self._tables)
        return lambda: None

    def faults(self):
        return []


@dataclass(frozen=True)
class Copies:
    """The files in these sites' `stores`, and in `known` those that the switches have been told of."""

    stores: dict[int, Path]
    known: Path

    def version(self, site, key):
        """An expired copy is replaced under the same name."""
        with suppress(FileNotFoundError):
            return (stat := (self.stores[site] / str(key + 1)).stat()).st_ino, stat.st_mtime_ns

    def are_known(self):
        held = [(site, key) for site, store in self.stores.items() for key in keys_in(store)]
        return pickle.loads(self.known.read_bytes()) == {copy: self.version(*copy) for copy in held}


def keys_in(store):
    return sorted(int(path.name) - 1 for path in store.iterdir() if path.name.isdecimal())


class TellingController(Controller):
    def __init__(self, config, switches, copies):
        self._copies, self._known = copies, {}
        publish(copies.known, self._known)
        super().__init__(config, switches)

    def _follow(self, notices):
        for notice in (each for each in notices if each.site in self._copies.stores):
            for key in notice.gone:
                self._known.pop((notice.site, key), None)
            self._known |= {(notice.site, key): self._copies.version(notice.site, key) for key in notice.held}
        changed = super()._follow(notices)
        with suppress(FileNotFoundError):  # The folder goes as the daemons leave.
            publish(self._copies.known, self._known)
        return changed


@dataclass(frozen=True)
class Switched(Loopback):
    """Like the simulator's, these switches never lag behind the stores, even within a request."""

    tables: Path = Path()
    copies: Copies | None = None

    def of_object(self, site, obj):
        eventually(self.copies.are_known)
        return self.of_site(source_for(pickle.loads(self.tables.read_bytes())[site], obj, port=0))


@dataclass(frozen=True)
class SteppedTime:
    """The daemons' clock, which moves only when the test says so."""

    path: Path

    def __call__(self):
        return pickle.loads(self.path.read_bytes())

    def set(self, time_s):
        publish(self.path, float(time_s))


class ControlledRig(Rig):
    def __init__(self, experiment, choice):
        # A Unix socket's path is short. The controller may write its tables as the daemons leave.
        self._folder = tempfile.TemporaryDirectory(ignore_cleanup_errors=True)
        self.folder = folder = Path(self._folder.name)
        self._sessions = 0
        self._spec = spec = spec_for(experiment, choice)
        self._content, self.catalogue = Content(spec.seed), spec.catalogue.served
        self._holders = [reserve(Loopback().outgoing(site)) for site in range(len(experiment.network.sites))]
        followed = spec.wiring.network.caches if spec.announces and not spec.planning else ()
        self._copies = Copies({site: self.store(site) for site in followed}, folder / "known")
        self.addressing = Switched(
            tuple(held.getsockname()[1] for held in self._holders),
            tables=folder / "tables",
            copies=self._copies,
        )
        sockets = {site: str(folder / f"{site}.sock") for site in spec.wiring.hosts}
        self.hosts = tuple(
            Host(site, None, path, folder / f"{site}.log", self.store(site)) for site, path in sockets.items()
        )
        channel = str(folder / "controller.sock")
        config = ControllerConfig(
            spec.wiring,
            sockets,
            spec.planning,
            spec.online,
            spec.redirects,
            channel,
            spec.rules.admission,
            spec.seed,
            prefixes=spec.rules.prefixes,
        )
        self.controller = TellingController(config, FileSwitches(self.addressing.tables), self._copies)
        self.controller.install_paths(0)
        settings = {"channel": channel, "announces": spec.announces}
        self.time = SteppedTime(folder / "time")
        self.time.set(0)
        settings |= {"addressing": self.addressing, "clock": Clock(self.time, time.sleep), "zero_s": 0.0}
        self._launch(WithPlugins(DaemonsConfig(self.hosts, spec.rules, spec.seed, 20.0, **settings)))

    def __exit__(self, *_):
        super().__exit__()
        self._folder.cleanup()

    def stores(self):
        """What is really on the disks."""
        return {site: keys_in(self.store(site)) for site in self._spec.wiring.network.caches}

    def source_of(self, site, key):
        """Make a request, and let the switches catch up with it."""
        response = self.get(site, key)
        assert response.content == self._content.read(key, 0, int(self.catalogue.size_bytes[key]))
        eventually(self._copies.are_known)
        return int(response.headers["Cachebed-Source"])

    def chunk_sources(self, site, title):
        """The same for a file in chunks, with the source of each."""
        self._sessions += 1
        response = self.get(site, title, headers={"Cachebed-Session": str(self._sessions)})
        assert response.content == self._content.read(title, 0, int(self.catalogue.size_bytes[title]))
        eventually(self._copies.are_known)
        return [each.source for each in read(self.store(site), ChunkServed) if each.session == self._sessions]
