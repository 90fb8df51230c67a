"""One site's gunicorn: a master, and one worker with a thread for each stream."""

import logging
import socket
from contextlib import suppress
from typing import Any

from flask import Flask
from gunicorn.app.base import BaseApplication
from gunicorn.workers.gthread import ThreadWorker

from nodes.app import create_app
from nodes.cache import Cache
from nodes.config import DaemonsConfig, Host
from nodes.linux import die_with
from nodes.origin import Origin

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
    def __init__(self, config: DaemonsConfig, host: Host, restarts: int = 0) -> None:
        self._config = config
        self._host = host
        self._restarts = restarts
        self._life = 0
        super().__init__()

    def load_config(self) -> None:
        address, port = self._config.addressing.listener(self._host.site)
        settings = {
            "bind": [f"{address}:{port}", f"unix:{self._host.control_socket}"],
            "umask": 0o077,
            "workers": 1,
            "worker_class": Worker,
            "threads": MAX_STREAMS,
            "worker_connections": 2 * MAX_STREAMS,
            # A worker that is short of processor time must not be taken for dead.
            "timeout": 0,
            "graceful_timeout": 0,
            "accesslog": "-" if self._config.verbose else None,
            "access_log_format": '%(t)s %(h)s "%(r)s" %(s)s %({cachebed-served}o)s %(L)s',
            "post_fork": self._forked,
        }
        if "control_socket_disable" in self.cfg.settings:
            settings["control_socket_disable"] = True
        for name, value in settings.items():
            self.cfg.set(name, value)

    def load(self) -> Flask:
        """Runs in each new worker, so one that replaces a dead worker reads the store afresh."""
        config, host = self._config, self._host
        logging.basicConfig(level=logging.INFO, format="[%(asctime)s] [%(levelname)s] %(message)s")
        is_origin = host.site == config.network.origin
        return create_app(Origin(config) if is_origin else Cache(config, host, self._life))

    def _forked(self, arbiter: Any, worker: Any) -> None:
        die_with(worker.ppid)
        self._life = worker.age + (self._restarts << 20)
