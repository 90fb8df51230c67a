"""One emulation, seen from inside its sandbox: boot, place, replay, and report."""

import json
import pickle
import subprocess
import threading
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from multiprocessing import Pipe
from pathlib import Path
from typing import Any

from controller.caches import DaemonClient
from controller.config import ControllerConfig
from controller.errors import ControllerError
from controller.findings import Findings
from controller.memory import Memory
from controller.rpc import call
from nodes.cache.logs import ChunkServed, OriginBytes, ViewerRequest, read
from nodes.config import DaemonsConfig, Host, LoadConfig, TrafficConfig
from nodes.live_folder import live_names
from nodes.viewer.outcome import Outcome
from solvers.loading import WithPlugins
from solvers.model import Plan, Requests
from solvers.net.events import Event
from solvers.viewer.audience import Audience
from testbed.emulator.fidelity.monitor import Monitor
from testbed.emulator.network import shaping
from testbed.emulator.network.access import AccessShapers, Slots
from testbed.emulator.network.fabric import Fabric, set_link, tcp_buffer_bytes
from testbed.emulator.network.openvswitch import OpenVswitch
from testbed.emulator.sandbox.capturing import start_captures, stop_captures
from testbed.emulator.sandbox.events import EventRunner
from testbed.emulator.sandbox.programs import Program, in_namespace, python_module
from testbed.emulator.sandbox.sites import Sites
from testbed.emulator.spec import Machine, Report, Spec

_CHANNEL = "controller.sock"


class Deployment:
    """The process that opened the sandbox calls these methods, one at a time."""

    def __init__(self, logs: Path) -> None:
        self._logs = logs
        self._replays, self._live_since_s, self._zero_s = 0, 0.0, 0.0
        self._monitor: Monitor | None = None
        self._event_runner: EventRunner | None = None
        self._traffic: Program | None = None
        self._captures: list[Program] = []
        self._asking = threading.RLock()

    def boot(self, spec: Spec) -> Machine:
        """Bring up everything but the shapers. Slow starters are launched first and waited for last."""
        self._spec = spec
        self._network = spec.wiring.network
        self._daemons = DaemonClient(
            {site: f"site-{site}.sock" for site in spec.wiring.hosts}, spec.wiring.network
        )
        self._launch_controller()
        self._openvswitch = OpenVswitch(self._logs)
        use_netem = shaping.has_netem()
        self._fabric = Fabric(
            spec.wiring,
            self._openvswitch.datapath,
            use_netem,
            spec.seed,
            self._logs,
            spec.slowdown,
            spec.congestion_control,
        )
        self._shapers = shaping.plan_shapers(spec.wiring, self._fabric.namespaces, use_netem, spec.slowdown)
        self._access, self._access_ends, self._slots = None, {}, {}
        if spec.audience:
            slots, names = Slots(spec.audience), [site.name for site in self._network.sites]
            self._slots, self._access_ends = slots.of_session, self._fabric.add_access(slots, use_netem)
            self._access = AccessShapers(slots, self._access_ends, names, use_netem, spec.slowdown)
        self._launch_daemons()
        # A switch that finds no controller waits a second before it tries again.
        self._ask_controller("ping", timeout_s=spec.start_timeout_s)
        self._fabric.start_switches()
        self._ask_controller("install_paths", spec.start_timeout_s)
        self._openvswitch.deepen_port_buffers()
        self._sites = Sites(self._daemons, self._launcher, spec.start_timeout_s)
        self._sites.await_all()
        delay = "netem" if use_netem else "delay-line"
        switch = self._openvswitch
        return Machine(switch.datapath, delay, spec.congestion_control, tcp_buffer_bytes(), switch.version)

    def place(self) -> None:
        self._ask_controller("place")

    def shape(self) -> None:
        shaping.install(self._shapers, self._spec.queue_s)
        if self._access:
            self._access.install(self._spec.queue_s)
        self._captures = start_captures(self._spec, self._access_ends, self._logs)

    def carry_out(self, plan: Plan) -> None:
        self._ask_controller("carry_out", plan)

    def start_replay(self, requests: Requests) -> None:
        spec = self._spec
        self._replays += 1
        outcomes = Path(f"outcomes-{self._replays}.jsonl")
        outcomes.touch()
        self._outcome_file, self._unread = outcomes, 0
        config = LoadConfig(
            dict(self._fabric.namespaces),
            spec.audience or Audience.of_downloads(requests, spec.catalogue.served, spec.buffer_s),
            spec.seed,
            spec.clock.real_s(spec.player_timeout_s(requests)),
            outcomes,
            clock=spec.clock,
            start_s=spec.start_s,
            slots=self._slots,
            viewer_namespaces={site: viewers for site, (_, viewers) in self._access_ends.items()},
            browser=spec.browser,
            has_sessions=spec.audience is not None,
            in_progress=spec.warm.sessions if spec.warm else {},
            added_s=spec.added_s[0],
        )
        command = python_module("nodes.load", _pickled("load", WithPlugins(config)))
        self._load = Program("load-generator", command, self._logs, piped=True)
        monitor = self._watch()
        self._load.await_ready(spec.start_timeout_s)
        self._start_clock(monitor.start, self._load.signal_start)

    def go_live(self) -> tuple[dict[int, str], dict[int, str]]:
        """Start the clock for viewers from outside. Returns the namespaces of hosts and of viewers."""
        from testbed.emulator.live.access import open_access_links
        from testbed.emulator.live.metrics import offer_metrics

        offer_metrics(lambda: self._ask_controller("metrics"), self._fabric.namespaces.values())
        self._live_since_s = time.time()
        self._start_clock(*[self._watch().start] if self._spec.logs_requests else ())
        behind = {site: viewers for site, (_, viewers) in self._access_ends.items()}
        open_access_links(self._spec, self._fabric.namespaces, behind, self._slots)
        return self._fabric.namespaces, behind

    def faults(self) -> list[str]:
        """What has gone wrong so far. A log may go with the sandbox, so its end is quoted."""
        with self._asking:
            stopped = [str(daemon.failure("stopped")) for daemon in self._stopped()]
        events = self._event_runner.faults if self._event_runner else []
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

    def busiest_of_late(self) -> float:
        return self._watch().busiest_of_late()

    def report(self, wait: bool = True) -> Report:
        """Gather plans, counters and faults. With `wait`, let plans and transfers end first."""
        faults = list(self._event_runner.stop()) if self._event_runner else []
        findings = self._ask_controller("finish", wait) if self._controller.running else Findings()
        faults += findings.faults
        statistics, stored = {}, []
        try:
            statistics = self._sites.settled_statistics(
                self._spec.clock.real_s(self._spec.timeout_s) if wait else 0.0
            )
            stored = self._sites.stored(
                [site for site in self._network.caches if site not in self._spec.servers]
            )
        except ControllerError as error:
            faults.append(str(error))
        faults += [*self._sites.deaths(), *stop_captures(self._captures)]
        self._captures = []
        traffic_bytes = self._stop_traffic(faults)
        faults += [f"the {daemon.name} stopped; see {daemon.log}" for daemon in self._stopped()]
        took_s, late_s = (
            (self._event_runner.took_s, self._event_runner.late_s) if self._event_runner else ([], [])
        )
        readings = self._monitor.readings() if self._monitor else None
        faults += self._monitor.faults if self._monitor else []
        shapers = shaping.read_back(self._shapers) + (self._access.read_back() if self._access else [])
        stores = {site: _store_of(site) for site in self._spec.wiring.cache_hosts}
        chunks = [(site, each) for site, store in stores.items() for each in read(store, ChunkServed)]
        requests = [
            (site, each._replace(time_s=each.time_s - self._live_since_s))
            for site, store in stores.items()
            for each in read(store, ViewerRequest)
        ]
        return Report(
            findings,
            statistics,
            shapers,
            faults,
            stored,
            took_s,
            late_s,
            readings,
            self._spec.slowdown,
            chunks,
            requests,
            traffic_bytes,
            [
                OriginBytes(began_s - self._zero_s, ended_s - self._zero_s, count_bytes)
                for store in stores.values()
                for began_s, ended_s, count_bytes in read(store, OriginBytes)
            ],
            live_names(),
        )

    def execute(self, site: int | None, command: list[str]) -> subprocess.CompletedProcess[bytes]:
        """Run a program on a site's host, or beside the switches if `site` is None."""
        namespace = None if site is None else self._fabric.namespaces[site]
        return subprocess.run(
            in_namespace(namespace, command), stdin=subprocess.DEVNULL, capture_output=True, check=False
        )

    def _stop_traffic(self, faults: list[str]) -> dict[int, int]:
        """Returns the payload that was sent to each site."""
        traffic, self._traffic = self._traffic, None
        if traffic is None:
            return {}
        printed, _ = traffic.process.communicate()
        if traffic.process.returncode or traffic.log.stat().st_size:
            faults.append(f"the cross traffic stopped; see {traffic.log}")
        return dict(json.loads(printed or b"[]"))

    def _watch(self) -> Monitor:
        self._monitor = self._monitor or Monitor(
            lambda: self._network, self._fabric.namespaces, self._openvswitch.datapath
        )
        return self._monitor

    def _stopped(self) -> list[Program]:
        daemons = [*self._openvswitch.daemons, *self._fabric.daemons, self._controller, self._launcher]
        return [daemon for daemon in daemons if not daemon.running]

    def _start_clock(self, *starters: Callable[[], None]) -> None:
        spec, announce = self._spec, partial(self._ask_controller, "note_event")
        self._event_runner = runner = EventRunner(spec.clock, self._carry_out_event, announce)
        earlier = [event for event in spec.events if event.at_s < spec.start_s]
        runner.catch_up(earlier)
        if spec.traffic and not self._traffic:
            config = TrafficConfig(spec.traffic, self._fabric.namespaces, spec.clock, spec.start_s)
            command = python_module("nodes.traffic", _pickled("traffic", config))
            self._traffic = Program("cross-traffic", command, self._logs, piped=True)
            self._traffic.await_ready(spec.start_timeout_s)
            starters = (*starters, self._traffic.signal_start)
        if spec.warm or spec.planning:
            zero = {"zero_ns": round((spec.clock.now_s() - spec.start_s) * 1e9)}
            left_out = {*spec.servers, *(earlier[-1].down if earlier else ())}
            self._daemons.post(
                "/control/clock", {site: zero for site in spec.wiring.cache_hosts if site not in left_out}
            )
        self._zero_s = zero_s = spec.clock.now_s() - spec.start_s
        self._ask_controller("start_clock", zero_s)
        for start in starters:
            start()
        runner.start(spec.events[len(earlier) :], zero_s)

    def _carry_out_event(self, event: Event) -> None:
        if event.kind in ("set-rate", "cut-link", "restore-link"):
            self._network = network = event.network(self._spec.wiring.network)
            if event.kind == "set-rate":
                self._shapers = shaping.change_rates(self._shapers, network, self._spec.queue_s)
            else:
                set_link(network, *event.sites, up=event.kind == "restore-link")
        elif event.kind == "restart-controller":
            self._restart_controller()
        if event.stops_daemon:
            self._sites.kill(*event.sites)
        if event.starts_daemon:
            self._sites.start(*event.sites)

    def _restart_controller(self) -> None:
        """The switches keep forwarding meanwhile, and reconnect by themselves."""
        with self._asking:
            try:
                memory = self._ask_controller("hand_over")
            finally:
                # Even if that failed, it holds its locks, and would answer nothing more.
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
            self._daemons.sockets,
            spec.planning,
            spec.online,
            spec.redirects,
            _CHANNEL,
            spec.rules.admission,
            spec.seed,
            any(event.is_fault for event in spec.events),
            memory,
            spec.clock,
            spec.warm and replace(spec.warm, caches={}, sessions={}),
            spec.rules.prefixes,
            spec.below_bitrate,
            spec.start_s,
        )
        self._controller_connection, theirs = Pipe()
        with theirs:
            command = python_module(
                "controller", _pickled("controller", WithPlugins(config)), theirs.fileno()
            )
            self._controller = Program("controller", command, self._logs, [theirs.fileno()])

    def _launch_daemons(self) -> None:
        spec = self._spec
        sources: dict[int, dict[int, int]] = {site: {} for site in spec.servers}
        for (site, obj), source in spec.redirects.rules.items():
            sources.get(site, {})[obj] = source
        hosts = tuple(
            Host(
                site,
                namespace,
                self._daemons.sockets[site],
                self._logs / f"site-{site}.log",
                _store_of(site),
                *spec.servers.get(site, ("", "")),
                sources.get(site, {}),
            )
            for site, namespace in self._fabric.namespaces.items()
        )
        config = DaemonsConfig(
            hosts,
            spec.rules,
            spec.seed,
            spec.clock.real_s(spec.timeout_s),
            spec.verbose,
            clock=spec.clock,
            zero_s=spec.clock.now_s() - spec.start_s,
            warm=spec.warm.caches if spec.warm else {},
            channel=_CHANNEL,
            announces=spec.announces,
            buffer_s=spec.buffer_s,
            direct=spec.direct,
            logs_requests=spec.logs_requests,
            chunk_bytes=spec.chunk_bytes,
            added_s=spec.added_s[1],
            observes=bool(spec.planning and spec.planning.observed and spec.planning.epoch_s),
        )
        command = python_module("nodes.launcher", _pickled("daemons", WithPlugins(config)))
        self._launcher = Program("launcher", command, self._logs)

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


def _store_of(site: int) -> Path:
    return Path(f"store-{site}").absolute()
