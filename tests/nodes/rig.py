"""Real daemons on loopback. Each site has an address of its own, and a table stands in for the switches."""

import json
import multiprocessing
import os
import pickle
import socket
import subprocess
import sys
import time
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import quote

import numpy as np
import requests
import requests_unixsocket

from nodes.config import Addressing, DaemonsConfig, Host, LoadConfig
from nodes.content import Content
from nodes.launcher import launch
from nodes.viewer.outcome import Outcome
from solvers.cache.rules import CacheRules
from solvers.model import Catalogue, Requests
from solvers.net.network import Link, Network, Site
from solvers.online.local import Local
from solvers.viewer.audience import Audience

SEED = 7
ORIGIN = 0
CONTENT = Content(SEED)
# Children unpickle classes from the tests.
ENVIRONMENT = os.environ | {"PYTHONPATH": str(Path(__file__).parents[2])}
# Forking launchers from a server that has done the imports saves most of each test's time.
FORKS = multiprocessing.get_context("forkserver")
FORKS.set_forkserver_preload(["pytest", __name__])


@dataclass(frozen=True)
class Loopback(Addressing):
    """Daemons are at 127.0.1.N. `redirects` maps a site to where its misses go."""

    ports: tuple = ()
    redirects: dict = field(default_factory=dict)

    def of_site(self, site):
        return self.outgoing(site), self.ports[site]

    listener = for_viewers = of_site

    def of_object(self, site, obj):
        target = self.redirects.get(site, ORIGIN)
        return self.of_site(target) if isinstance(target, int) else target

    def ask_switch(self, site, obj, asking, timeout_s):
        return self.of_object(site, obj)

    def outgoing(self, site):
        return f"127.0.1.{site + 1}"

    def is_viewer(self, client_address):
        return not client_address.startswith("127.0.1.")


@dataclass
class Relaying(Local):
    relays = True


def reserve(address):
    """A bound socket that refuses connections. It holds its port until a daemon listens there."""
    holder = socket.socket()
    holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    holder.bind((address, 0))
    return holder


def eventually(condition, timeout_s=15):
    deadline = time.monotonic() + timeout_s
    while not (result := condition()):
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.01)
    return result


def children(pid):
    return [int(child) for child in Path(f"/proc/{pid}/task/{pid}/children").read_text().split()]


def _launch_in(folder, config):
    os.chdir(folder)
    sys.exit(launch(config))


class Rig:
    """An origin at site 0 and a cache for each capacity. Sites in `absent` refuse connections."""

    def __init__(
        self, folder, sizes, capacities, strategy=None, redirects=None, absent=(), tcp=None, **settings
    ):
        self.folder = folder
        sites = [Site(f"site-{site}", capacity) for site, capacity in enumerate([0, *capacities])]
        links = [Link(*ends, 1e9) for site in range(1, len(sites)) for ends in ((0, site), (site, 0))]
        network = Network(sites, links, ORIGIN, tcp=tcp)
        names = [str(obj + 1) for obj in range(len(sizes))]
        self.catalogue = Catalogue(names, np.array(sizes), np.full(len(sizes), 8e5))
        strategy = strategy or Local()
        strategy.prepare(network, self.catalogue)
        self._holders = [reserve(Loopback().outgoing(site)) for site in range(len(sites))]
        self.addressing = Loopback(tuple(held.getsockname()[1] for held in self._holders), redirects or {})
        self.hosts = tuple(
            Host(site, None, f"{site}.sock", folder / f"{site}.log", self.store(site))
            for site in range(len(sites))
            if site not in absent
        )
        settings = {"timeout_s": 20.0, "addressing": self.addressing, "observes": True} | settings
        self._launch(DaemonsConfig(self.hosts, CacheRules(strategy), SEED, **settings))

    def __enter__(self):
        try:
            for host in self.hosts:
                eventually(lambda host=host: self.answers(host.site))
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        self._stop()
        for holder in self._holders:
            holder.close()

    def store(self, site):
        return self.folder / f"store-{site}"

    def body(self, obj):
        return CONTENT.read(obj, 0, int(self.catalogue.size_bytes[obj]))

    def ask(self, site, path, method="GET", **options):
        address, port = self.addressing.of_site(site)
        with requests.Session() as session:
            session.trust_env = False
            return session.request(method, f"http://{address}:{port}{path}", timeout=20, **options)

    def get(self, site, obj, **options):
        return self.ask(site, f"/objects/{obj + 1}", **options)

    def control(self, site, route, **body):
        path = quote(f"/proc/{self.launcher.pid}/cwd/{site}.sock", safe="")
        url = f"http+unix://{path}/control/{route}"
        with requests_unixsocket.Session() as session:
            session.trust_env = False
            method = "GET" if route in ("objects", "filled") else "POST"
            return session.request(method, url, json=body, timeout=20)

    def fill(self, site, keys):
        """Order a plan of these copies, and wait for them."""
        ordered = self.control(site, "plan", planned=keys, keep=[], fetch=keys)
        return self.control(site, "filled") if ordered.ok else ordered

    def held(self, site):
        return self.control(site, "objects").json()["objects"]

    def statistics(self, site):
        return self.ask(site, "/statistics").json()

    def settled(self, site):
        """The statistics, once nothing is under way."""
        return eventually(lambda: (figures := self.statistics(site))["active"] == 0 and figures)

    def worker(self, site):
        """Until one has been replaced."""
        return children(self.launcher.pid)[[host.site for host in self.hosts].index(site)]

    def replay(self, rows, warmup=0, timeout_s=20.0):
        """Run the load generator on (time, site, object) rows, and return the outcomes in their order."""
        time_s, site, obj = (np.array(column) for column in zip(*rows, strict=True))
        outcomes = self.folder / "outcomes.jsonl"
        outcomes.unlink(missing_ok=True)
        listed = Requests(time_s, site, obj, warmup)
        namespaces = dict.fromkeys(site.tolist())
        audience = Audience.of_downloads(listed, self.catalogue, 0.5)
        config = LoadConfig(namespaces, audience, SEED, timeout_s, outcomes, self.addressing)
        with self._start("load", config, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as load:
            assert load.stdout.readline() == "ready\n"
            load.communicate("go\n")
        assert load.returncode == 0
        lines = outcomes.read_text().splitlines()
        return sorted((Outcome(**json.loads(line)) for line in lines), key=lambda outcome: outcome.index)

    def _start(self, module, config, **pipes):
        (self.folder / f"{module}.pickle").write_bytes(pickle.dumps(config))
        command = [sys.executable, "-P", "-m", f"nodes.{module}", f"{module}.pickle"]
        return subprocess.Popen(command, cwd=self.folder, env=ENVIRONMENT, text=True, **pipes)

    def _launch(self, config):
        self.launcher = FORKS.Process(target=_launch_in, args=(self.folder, config))
        self.launcher.start()

    def _stop(self):
        self.launcher.terminate()
        self.launcher.join()

    def answers(self, site):
        try:
            return self.statistics(site)
        except requests.ConnectionError:
            return None


class CommandRig(Rig):
    """Starts the launcher by its command, as the emulator does."""

    def _launch(self, config):
        self.launcher = self._start("launcher", config, stderr=subprocess.PIPE)

    def _stop(self):
        self.launcher.terminate()
        self.launcher.communicate()
