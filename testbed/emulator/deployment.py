"""One emulation, seen from inside its sandbox: boot, place, replay, and report."""

import json
import pickle
import subprocess
import threading
from dataclasses import replace
from multiprocessing import Pipe
from pathlib import Path
from typing import Any

from controller.caches import Daemons
from controller.config import ControllerConfig
from controller.errors import ControllerError
from controller.findings import Findings
from controller.memory import Memory
from controller.rpc import call
from nodes.config import DaemonsConfig, Host, LoadConfig
from nodes.outcome import Outcome
from solvers.events import Event
from solvers.loading import WithPlugins
from solvers.model import Plan, Requests
from solvers.strategy import GroupStrategy
from testbed.emulator import shaping
from testbed.emulator.fabric import CONGESTION_CONTROL, Fabric, set_link
from testbed.emulator.monitor import Monitor
from testbed.emulator.openvswitch import OpenVswitch
from testbed.emulator.programs import Daemon, in_namespace, python_module
from testbed.emulator.sites import Sites
from testbed.emulator.spec import Machine, Report, Spec
from testbed.emulator.timetable import Timetable


class Deployment:
    """The process that opened the sandbox calls these methods, one at a time."""

    def __init__(self, logs: Path) -> None:
        self._logs = logs
        self._replays = 0
        self._monitor: Monitor | None = None
        self._timetable: Timetable | None = None
        self._asking = threading.RLock()

    def boot(self, spec: Spec) -> Machine:
        """Bring up everything but the shapers. Slow starters are launched first and waited for last."""
        self._spec = spec
        self._network = spec.wiring.network
        self._daemons = Daemons(
            {site: f"site-{site}.sock" for site in spec.wiring.hosts}, spec.wiring.network
        )
        copies_come_later = spec.planning and (spec.planning.epoch_s or not spec.planning.fill_ahead)
        self._waits = spec.admission == "wait"
        followed = spec.redirects.askers or copies_come_later or (self._waits and not spec.planning)
        self._group_socket = "group.sock" if isinstance(spec.online, GroupStrategy) else None
        self._directory_socket = "directory.sock" if followed or self._group_socket else None
        self._admission_socket = None if spec.admission == "off" else "admission.sock"
        self._launch_controller()
        self._openvswitch = OpenVswitch(self._logs)
        use_netem = shaping.has_netem()
        self._fabric = Fabric(spec.wiring, self._openvswitch.datapath, use_netem, spec.seed, self._logs)
        self._shapers = shaping.plan_shapers(spec.wiring, self._fabric.namespaces, use_netem)
        self._launch_daemons()
        # A switch that finds no controller waits a second before it tries again.
        self._ask_controller("ping", timeout_s=spec.start_timeout_s)
        self._fabric.start_switches()
        self._ask_controller("install_paths", spec.start_timeout_s)
        self._openvswitch.deepen_port_buffers()
        self._sites = Sites(self._daemons, self._launcher, spec.start_timeout_s)
        self._sites.await_all()
        delay = "netem" if use_netem else "delay-line"
        return Machine(self._openvswitch.datapath, delay, CONGESTION_CONTROL, self._openvswitch.version)

    def place(self) -> None:
        self._ask_controller("place")

    def shape(self) -> None:
        shaping.install(self._shapers, self._spec.queue_s)

    def carry_out(self, plan: Plan) -> None:
        self._ask_controller("carry_out", plan)

    def start_replay(self, requests: Requests) -> None:
        spec = self._spec
        self._replays += 1
        outcomes = Path(f"outcomes-{self._replays}.jsonl")
        outcomes.touch()
        self._outcome_file, self._unread = outcomes, 0
        namespaces: dict[int, str | None] = dict(self._fabric.namespaces)
        patience_s = spec.timeout_s
        if self._waits:
            # The caches time their sources. A player need only outlast a queue that every stream is in.
            patience_s += float(
                (8 * spec.catalogue.size_bytes / spec.catalogue.bitrate_bps)[requests.obj].sum()
            )
        config = LoadConfig(
            namespaces, spec.catalogue, requests, spec.seed, spec.buffer_s, patience_s, outcomes
        )
        command = python_module("nodes.load", _pickled("load", config))
        self._load = Daemon("load-generator", command, self._logs, piped=True)
        self._monitor = self._monitor or Monitor(
            lambda: self._network, self._fabric.namespaces, self._openvswitch.datapath
        )
        self._load.await_ready(spec.start_timeout_s)
        self._ask_controller("start_clock")
        self._monitor.start()
        self._load.signal_start()
        self._timetable = Timetable(spec.events, self._carry_out_event)

    def go_live(self) -> dict[int, str]:
        """Start the clock for viewers that come from outside. Returns the hosts' namespaces."""
        from testbed.emulator.metrics import offer_metrics

        offer_metrics(lambda: self._ask_controller("metrics"), self._fabric.namespaces.values())
        self._ask_controller("start_clock")
        self._timetable = Timetable(self._spec.events, self._carry_out_event)
        return self._fabric.namespaces

    def faults(self) -> list[str]:
        """What has gone wrong so far. A log may go with the sandbox, so its end is quoted."""
        with self._asking:
            stopped = [str(daemon.failure("stopped")) for daemon in self._stopped()]
        events = self._timetable.faults if self._timetable else []
        return stopped or [*events, *self._ask_controller("faults")]

    def poll_replay(self) -> tuple[list[Outcome], bool]:
        """The requests that have ended since the last call, and whether the replay is over."""
        over = not self._load.running
        if over and self._load.process.returncode:
            raise self._load.failure(f"exited with status {self._load.process.returncode}")
        with self._outcome_file.open("rb") as file:
            file.seek(self._unread)
            *lines, _ = file.read().split(b"\n")
        self._unread += sum(map(len, lines)) + len(lines)
        return [Outcome(**json.loads(line)) for line in lines], over

    def report(self, wait: bool = True) -> Report:
        """Gather plans, counters and faults. With `wait`, let plans and transfers end first."""
        faults = self._timetable.stop() if self._timetable else []
        findings = self._ask_controller("finish", wait) if self._controller.running else Findings()
        faults += findings.faults
        statistics, stored = {}, []
        try:
            statistics = self._sites.settled_statistics(self._spec.timeout_s if wait else 0.0)
            stored = self._sites.stored(self._spec.wiring.network.caches)
        except ControllerError as error:
            faults.append(str(error))
        faults += self._sites.deaths()
        faults += [f"the {daemon.name} stopped; see {daemon.log}" for daemon in self._stopped()]
        took_s = self._timetable.took_s if self._timetable else []
        readings = self._monitor.readings() if self._monitor else None
        return Report(
            findings, statistics, shaping.read_back(self._shapers), faults, stored, took_s, readings
        )

    def execute(self, site: int | None, command: list[str]) -> subprocess.CompletedProcess[bytes]:
        """Run a program on a site's host, or beside the switches if `site` is None."""
        namespace = None if site is None else self._fabric.namespaces[site]
        return subprocess.run(
            in_namespace(namespace, command), stdin=subprocess.DEVNULL, capture_output=True, check=False
        )

    def _stopped(self) -> list[Daemon]:
        daemons = [*self._openvswitch.daemons, *self._fabric.daemons, self._controller, self._launcher]
        return [daemon for daemon in daemons if not daemon.running]

    def _carry_out_event(self, event: Event) -> None:
        """The controller hears first of a daemon that stops, and last of one that starts."""
        self._network = network = event.network(self._spec.wiring.network)
        if event.kind == "set-rate":
            self._shapers = shaping.change_rates(self._shapers, network, self._spec.queue_s)
        elif event.kind in ("cut-link", "restore-link"):
            set_link(network, *event.sites, up=event.kind == "restore-link")
        elif event.kind == "restart-controller":
            self._restart_controller()
        if event.stops_daemon:
            self._ask_controller("note_event", replace(event, down=event.down.union(event.sites)))
            self._sites.kill(*event.sites)
        if event.starts_daemon:
            self._sites.start(*event.sites)
        self._ask_controller("note_event", event)

    def _restart_controller(self) -> None:
        """The switches keep forwarding meanwhile, and reconnect by themselves."""
        with self._asking:
            memory = self._ask_controller("hand_over")
            self._controller.process.kill()
            self._controller.process.wait()
            self._controller_connection.close()
            self._launch_controller(memory)
            self._ask_controller("install_paths", self._spec.start_timeout_s)
            self._ask_controller("start_clock")

    def _launch_controller(self, memory: Memory | None = None) -> None:
        spec = self._spec
        config = ControllerConfig(
            spec.wiring,
            spec.catalogue,
            self._daemons.sockets,
            spec.planning,
            spec.online,
            spec.redirects,
            self._directory_socket,
            self._admission_socket,
            self._group_socket,
            self._waits,
            spec.seed,
            any(event.is_fault for event in spec.events),
            memory,
        )
        self._controller_connection, theirs = Pipe()
        with theirs:
            command = python_module(
                "controller", _pickled("controller", WithPlugins(config)), theirs.fileno()
            )
            self._controller = Daemon("controller", command, self._logs, [theirs.fileno()])

    def _launch_daemons(self) -> None:
        spec = self._spec
        hosts = tuple(
            Host(
                site,
                namespace,
                self._daemons.sockets[site],
                self._logs / f"site-{site}.log",
                Path(f"store-{site}").absolute(),
            )
            for site, namespace in self._fabric.namespaces.items()
        )
        config = DaemonsConfig(
            hosts,
            spec.wiring.network,
            spec.catalogue,
            spec.online,
            spec.seed,
            spec.timeout_s,
            spec.verbose,
            directory_socket=self._directory_socket,
            admission_socket=self._admission_socket,
            group_socket=self._group_socket,
            waits=self._waits,
            buffer_s=spec.buffer_s,
        )
        command = python_module("nodes.launcher", _pickled("daemons", WithPlugins(config)))
        self._launcher = Daemon("launcher", command, self._logs)

    def _ask_controller(self, method: str, *args: object, timeout_s: float | None = None) -> Any:
        try:
            with self._asking:
                return call(self._controller_connection, method, *args, timeout_s=timeout_s)
        except TimeoutError:
            raise self._controller.failure(f"was not ready after {timeout_s:g} s") from None
        except ConnectionError:
            raise self._controller.failure("stopped") from None
        except ControllerError as error:
            raise self._controller.failure(f"failed: {error}") from None


def _pickled(name: str, config: object) -> Path:
    path = Path(f"{name}.pickle")
    path.write_bytes(pickle.dumps(config))
    return path
