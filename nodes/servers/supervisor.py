"""Runs a cache server at a site, and turns its log into the counters and logs that our own daemon keeps."""

import json
import os
import signal
import subprocess
import sys
import threading
import time
from contextlib import closing, suppress
from http.client import HTTPConnection
from pathlib import Path
from typing import cast

from nodes.cache.logs import ChunkServed, OriginBytes, ViewerRequest, append
from nodes.config import DaemonsConfig, Host
from nodes.daemon import Body, Daemon
from nodes.http.protocol import FAILED_OVER, PURPOSES
from nodes.servers import SERVERS
from nodes.servers.base import ACCESS_LOG, READY_PATH, Logged
from nodes.viewer.outcome import Served
from solvers.cache.commands import Asker
from solvers.net.addresses import HTTP_PORT

#: A server logs a transfer only when it ends, so it counts as busy until its log has been quiet this long.
_QUIET_S = 0.3


class Supervisor(Daemon):
    """It serves no objects itself, only statistics. A server that stops takes the supervisor with it."""

    def __init__(self, config: DaemonsConfig, host: Host) -> None:
        super().__init__(config, host.site)
        self._server, self._store = SERVERS[host.server](config, host), host.store
        self._lock, self._is_ready = threading.Lock(), False
        self._grew_s = -_QUIET_S
        self._peers: set[str] = set()
        host.store.mkdir(exist_ok=True)
        # One copy is kept with the logs. The other has a path that any server takes.
        kept = host.log.with_suffix(f".{self._server.ending}")
        for path in (kept, used := host.store / kept.name):
            path.write_text(self._server.configuration(), encoding="utf-8")
        (host.store / ACCESS_LOG).write_bytes(b"")
        self._read_bytes = 0
        programs = [
            subprocess.Popen(command, cwd=host.store) for command in self._server.commands(used, host.store)
        ]
        while not self._answers():
            if any(program.poll() is not None for program in programs):
                print(f"{host.server} did not start with {kept}", file=sys.stderr, flush=True)
                sys.exit(1)
            time.sleep(0.05)
        for program in programs:
            threading.Thread(target=_end_with, args=(program,), daemon=True).start()

    def offers(self, key: int, asker: Asker) -> bool:
        return False

    def open(self, key: int, asker: Asker, part: range) -> Body | None:
        return None

    def storage(self) -> tuple[int | None, int | None, int]:
        return None, None, self._server.capacity_bytes

    def statistics(self) -> dict[str, object]:
        self._catch_up()
        return super().statistics() | {"active": int(time.monotonic() - self._grew_s < _QUIET_S)}

    def _answers(self) -> bool:
        """And logs what it has answered."""
        with suppress(OSError), closing(HTTPConnection("127.0.0.1", HTTP_PORT, timeout=1)) as connection:
            connection.request("GET", READY_PATH)
            connection.getresponse()
        self._catch_up()
        return self._is_ready

    def _catch_up(self) -> None:
        with self._lock, Path(self._store, ACCESS_LOG).open("rb") as log:
            log.seek(self._read_bytes)
            *lines, _ = log.read().split(b"\n")
            self._read_bytes += sum(map(len, lines)) + len(lines)
            for line in lines:
                logged = self._server.read(json.loads(line.decode(errors="replace")))
                self._is_ready |= logged.path == READY_PATH
                if logged.path in self._server.paths:
                    self._grew_s = time.monotonic()
                    self._count(logged, self._server.paths[logged.path])

    def _count(self, logged: Logged, index: int) -> None:
        counters, config = self.counters, self.config
        purpose = logged.purpose if logged.purpose in PURPOSES else "measured"
        if logged.responder:
            whence = "origin" if logged.responder == str(config.network.origin) else "caches"
            counters.add("fetches")
            counters.add_bytes(f"fetched_from_{whence}", purpose, logged.fetched_bytes)
            counters.add_bytes("fetched_from_site", logged.responder, logged.fetched_bytes)
            if whence == "origin":
                ended_s = config.clock.now_s() - (time.time() - logged.end_s) / config.clock.slowdown
                began_s = ended_s - (logged.took_s - logged.upstream_s) / config.clock.slowdown
                append(self._store, OriginBytes(began_s, ended_s, logged.fetched_bytes))
        answered = logged.status in (200, 206) and logged.source.isdecimal()
        served = cast(Served, logged.served) if answered else "failed"
        source = int(logged.source) if answered else None
        began_s, slowdown = logged.end_s - logged.took_s, config.clock.slowdown
        if (
            (chunks := config.catalogue.chunks)
            and logged.slice_byte is not None
            and logged.session.isdecimal()
        ):
            key = chunks.covering(index, range(logged.slice_byte, logged.slice_byte + 1)).start
            times_s = began_s / slowdown, logged.upstream_s / slowdown
            append(self._store, ChunkServed(int(logged.session), key, served, source, *times_s))
        if not logged.client:
            return
        is_peer, sent_bytes = (
            self.is_peer(logged.client) and logged.fetcher != FAILED_OVER,
            logged.sent_bytes * answered,
        )
        counters.add_bytes("sent_to_caches" if is_peer else "sent_to_viewers", purpose, sent_bytes)
        if logged.fetcher.isdecimal():
            counters.add_bytes("delivered_to_site", logged.fetcher, sent_bytes)
            counters.add_fetch(purpose, logged.connection not in self._peers)
            self._peers.add(logged.connection)
        if config.logs_requests and not is_peer and (sent_bytes or logged.status >= 500):
            part = (
                logged.first_byte,
                logged.first_byte + (sent_bytes or int(config.catalogue.served.size_bytes[index])),
            )
            append(
                self._store,
                ViewerRequest(
                    began_s,
                    index,
                    *part,
                    served,
                    source,
                    logged.upstream_s,
                    None,
                    logged.took_s,
                    int(logged.session) if logged.session.isdecimal() else 0,
                ),
            )


def _end_with(program: subprocess.Popen[bytes]) -> None:
    print(f"{program.args!r} ended with status {program.wait()}", file=sys.stderr, flush=True)
    os.killpg(os.getpid(), signal.SIGKILL)
