"""Real daemons and the real controller on loopback. A file of flow tables stands in for the switches."""

import pickle
import tempfile
import time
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


class FileSwitches:
    def __init__(self, path):
        self._path, self._tables = path, {}

    def wait_for(self, count, timeout_s):
        pass

    def send(self, changes):
        if changes:
            apply_changes(self._tables, changes)
            self._path.with_suffix(".new").write_bytes(pickle.dumps(self._tables))
            self._path.with_suffix(".new").replace(self._path)
        return lambda: None

    def faults(self):
        return []


@dataclass(frozen=True)
class Switched(Loopback):
    tables: Path = Path()

    def of_object(self, site, obj):
        return self.of_site(source_for(pickle.loads(self.tables.read_bytes())[site], obj, port=0))


@dataclass(frozen=True)
class SteppedTime:
    """The daemons' clock, which moves only when the test says so."""

    path: Path

    def __call__(self):
        return float(self.path.read_text())

    def set(self, time_s):
        self.path.with_suffix(".new").write_text(repr(float(time_s)))
        self.path.with_suffix(".new").replace(self.path)


class ControlledRig(Rig):
    def __init__(self, experiment, choice):
        # A Unix socket's path is short. The controller may write its tables as the daemons leave.
        self._folder = tempfile.TemporaryDirectory(ignore_cleanup_errors=True)
        self.folder = folder = Path(self._folder.name)
        self._sessions = 0
        self._spec = spec = spec_for(experiment, choice)
        self._content, self.catalogue = Content(spec.seed), spec.catalogue.served
        self._holders = [reserve(Loopback().outgoing(site)) for site in range(len(experiment.network.sites))]
        self.addressing = Switched(
            tuple(held.getsockname()[1] for held in self._holders), tables=folder / "tables"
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
            spec.admission,
            spec.seed,
            prefixes=spec.rules.prefixes,
        )
        self.controller = Controller(config, FileSwitches(self.addressing.tables))
        self.controller.install_paths(0)
        settings = {"channel": channel, "announces": spec.announces, "admission": spec.admission}
        self.time = SteppedTime(folder / "time")
        self.time.set(0)
        settings |= {"addressing": self.addressing, "clock": Clock(self.time, time.sleep), "zero_s": 0.0}
        self._launch(WithPlugins(DaemonsConfig(self.hosts, spec.rules, spec.seed, 20.0, **settings)))

    def __exit__(self, *_):
        super().__exit__()
        self._folder.cleanup()

    def stores(self):
        """What is really on the disks."""
        return {
            site: sorted(int(path.name) - 1 for path in self.store(site).iterdir() if path.name.isdecimal())
            for site in self._spec.wiring.network.caches
        }

    def source_of(self, site, key):
        """Make a request, and let the switches catch up with it."""
        response = self.get(site, key)
        assert response.content == self._content.read(key, 0, int(self.catalogue.size_bytes[key]))
        eventually(self._has_caught_up)
        return int(response.headers["Cachebed-Source"])

    def chunk_sources(self, site, title):
        """The same for a file in chunks, with the source of each."""
        self._sessions += 1
        response = self.get(site, title, headers={"Cachebed-Session": str(self._sessions)})
        assert response.content == self._content.read(title, 0, int(self.catalogue.size_bytes[title]))
        eventually(self._has_caught_up)
        return [each.source for each in read(self.store(site), ChunkServed) if each.session == self._sessions]

    def _has_caught_up(self):
        with self.controller._routing:
            holders, stores = self.controller._directory.holders, self.stores()
            if not self._spec.announces or self._spec.planning:
                return True
            return all(sorted(holders.held_by(site)) == held for site, held in stores.items())
