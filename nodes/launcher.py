"""Starts every site's daemon: `python -P -m nodes.launcher CONFIG.pickle`.

Everything is imported once and then forked, so the daemons start fast and share their memory.
"""

import gc
import os
import pickle
import signal
import sys
import traceback
from collections.abc import Iterator
from itertools import count
from pathlib import Path
from typing import NoReturn

from nodes.app import create_app
from nodes.config import DaemonsConfig, Host
from nodes.linux import die_with, enter_namespace, raise_open_file_limit
from nodes.origin import Origin
from nodes.protocol import LAUNCHER_ORDER
from nodes.server import Server
from solvers.registry import EVICTION_POLICIES

_SIGNALS = {signal.SIGCHLD, signal.SIGINT, signal.SIGTERM, signal.SIGUSR1}


def launch(config: DaemonsConfig) -> str | None:
    """Run the daemons until told to stop, or until one of them ends: then say which."""
    raise_open_file_limit()
    _warm_up(config)
    gc.collect()
    gc.freeze()
    signal.pthread_sigmask(signal.SIG_BLOCK, _SIGNALS)
    masters: dict[int, Host] = {}
    try:
        for host in config.hosts:
            masters[_fork_master(config, host, 0)] = host
        restarts = count(1)
        while (heard := signal.sigwait(_SIGNALS)) in (signal.SIGCHLD, signal.SIGUSR1):
            if heard == signal.SIGUSR1:
                _obey(config, masters, restarts)
            pid, status = os.waitpid(-1, os.WNOHANG) if masters else (0, 0)
            if pid in masters:
                return _obituary(config, masters.pop(pid), os.waitstatus_to_exitcode(status))
        return None
    finally:
        for pid in masters:
            os.kill(pid, signal.SIGTERM)
        for pid in masters:
            os.waitpid(pid, 0)


def _obey(config: DaemonsConfig, masters: dict[int, Host], restarts: Iterator[int]) -> None:
    """Carry out the order in the file, and delete it to say so."""
    order = Path(LAUNCHER_ORDER)
    verb, site = order.read_text().split()
    [host] = (host for host in config.hosts if host.site == int(site))
    running = next((pid for pid in masters if masters[pid] is host), None)
    if verb == "kill" and running:
        os.killpg(running, signal.SIGKILL)
        os.waitpid(running, 0)
        del masters[running]
    elif verb == "start" and not running:
        masters[_fork_master(config, host, next(restarts))] = host
    order.unlink()


def _fork_master(config: DaemonsConfig, host: Host, restarts: int) -> int:
    launcher_pid = os.getpid()
    return os.fork() or _become_master(config, host, launcher_pid, restarts)


def _warm_up(config: DaemonsConfig) -> None:
    """Load, before forking, what would otherwise be loaded by each daemon on first use."""
    EVICTION_POLICIES[config.strategy.eviction]
    Server(config, config.hosts[0]).cfg.logger_class  # noqa: B018
    create_app(Origin(config)).test_client().get("/statistics")


def _become_master(config: DaemonsConfig, host: Host, launcher_pid: int, restarts: int) -> NoReturn:
    """Gunicorn's master and its workers both leave through here, never through the launcher's code."""
    status = 1
    try:
        die_with(launcher_pid)
        # Ctrl-C reaches the launcher alone, which then stops the daemons in order.
        os.setpgid(0, 0)
        signal.pthread_sigmask(signal.SIG_UNBLOCK, _SIGNALS)
        host.log.parent.mkdir(parents=True, exist_ok=True)
        with host.log.open("ab") as log, Path(os.devnull).open("rb") as nothing:
            os.dup2(nothing.fileno(), 0)
            os.dup2(log.fileno(), 1)
            os.dup2(log.fileno(), 2)
        enter_namespace(host.namespace)
        Server(config, host, restarts).run()
    except SystemExit as exit_:
        status = exit_.code if isinstance(exit_.code, int) else int(exit_.code is not None)
    except BaseException:
        traceback.print_exc()
    finally:
        os._exit(status)


def _obituary(config: DaemonsConfig, host: Host, code: int) -> str:
    how = f"was killed by signal {-code}" if code < 0 else f"exited with status {code}"
    return f"the daemon of site {config.network.sites[host.site].name!r} {how}; its log is {host.log}"


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit("usage: python -P -m nodes.launcher CONFIG.pickle")
    sys.exit(launch(pickle.loads(Path(sys.argv[1]).read_bytes())))
