"""One site's gunicorn worker, with a thread for each stream.

The launcher stands in for gunicorn's master, since a master for each site would take a quarter of its memory.
"""

import logging
import os
import socket
from contextlib import suppress
from typing import Any

from flask import Flask
from gunicorn.app.base import BaseApplication
from gunicorn.sock import create_sockets
from gunicorn.workers.gthread import ThreadWorker

from nodes.cache.daemon import CacheDaemon
from nodes.config import DaemonsConfig, Host
from nodes.daemon import Daemon
from nodes.http.app import create_app
from nodes.origin import Origin
from nodes.servers.base import SUPERVISOR_PORT

# Threads are made as they are needed. Requests beyond this many wait for one.
MAX_STREAMS = 2048


class Worker(ThreadWorker):  # type: ignore[misc]
    def handle(self, conn: Any) -> Any:
        """Keep the accepting thread from waiting on a finished connection.

        Gunicorn lingers there, for up to two seconds, until the client closes too. Behind a slow link the
        client is still receiving, and every new request would wait. With reading shut, it returns at once.
        """
        keep_alive = super().handle(conn)
        if keep_alive is False:
            with suppress(OSError):
                conn.sock.shutdown(socket.SHUT_RD)
        return keep_alive


class Server(BaseApplication):  # type: ignore[misc]
    def __init__(
        self, config: DaemonsConfig, host: Host, life: int = 1, supervisor: Daemon | None = None
    ) -> None:
        """With a `supervisor`, the site's port is another server's."""
        self._supervisor = supervisor
        self._config = config
        self._host = host
        self._life = life
        super().__init__()

    def load_config(self) -> None:
        address, port = self._config.addressing.listener(self._host.site)
        settings = {
            "bind": [
                f"127.0.0.1:{SUPERVISOR_PORT}" if self._supervisor else f"{address}:{port}",
                f"unix:{self._host.control_socket}",
            ],
            "umask": 0o077,
            "threads": MAX_STREAMS,
            "worker_connections": 2 * MAX_STREAMS,
            "graceful_timeout": 0,
            # A player whose buffer is full is silent for a segment's length.
            "keepalive": 3600,
            "accesslog": "-" if self._config.verbose else None,
            "access_log_format": '%(t)s %(h)s "%(r)s" %(s)s %({cachebed-served}o)s %(L)s',
        }
        for name, value in settings.items():
            self.cfg.set(name, value)

    def load(self) -> Flask:
        """Runs in each new worker, so one that replaces a dead worker reads the store afresh."""
        config, host = self._config, self._host
        logging.basicConfig(level=logging.INFO, format="[%(asctime)s] [%(levelname)s] %(message)s")
        is_origin = host.site == config.network.origin
        return create_app(
            self._supervisor or (Origin(config) if is_origin else CacheDaemon(config, host, self._life))
        )

    def run(self) -> None:
        """Serve in this process until SIGTERM."""
        log = self.cfg.logger_class(self.cfg)
        worker = Worker(self._life, os.getppid(), create_sockets(self.cfg, log), self, 0, self.cfg, log)
        worker.pid = os.getpid()
        worker.init_process()
