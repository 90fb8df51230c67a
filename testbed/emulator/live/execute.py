"""Turns this process into a user's program at one site of a testbed that is up.

Only the network changes: the files, working folder, terminal and streams stay the user's.
"""

import os
import signal
import sys
from pathlib import Path
from typing import NoReturn

from nodes.process.linux import enter_namespace, enter_user_namespace, unshare_user_namespace
from testbed.emulator.live.rendezvous import Entry, entries
from testbed.errors import EmulatorError, InputError
from testbed.wording import shown, suggestion

_NOT_FOUND, _NOT_RUNNABLE = 127, 126


def execute_at(name: str | None, site: str, command: list[str], behind_access: bool) -> NoReturn:
    entry = _testbed(name)
    namespace = _namespace(entry, site, behind_access)
    try:
        _enter(entry.user_namespace, namespace)
    except OSError as error:
        raise EmulatorError(f"cannot enter the testbed {entry.name!r}: {error.strerror}") from None
    # A site has no route to any proxy.
    environment = {key: value for key, value in os.environ.items() if not key.lower().endswith("_proxy")}
    environment |= {"no_proxy": "*", "NO_PROXY": "*"}
    # Python ignores these, and the program would inherit that.
    for number in (signal.SIGPIPE, signal.SIGXFSZ):
        signal.signal(number, signal.SIG_DFL)
    try:
        os.execvpe(command[0], command, environment)
    except OSError as error:
        print(f"cachebed: cannot run {command[0]!r}: {error.strerror}", file=sys.stderr)
        sys.exit(_NOT_FOUND if isinstance(error, FileNotFoundError) else _NOT_RUNNABLE)


def _testbed(name: str | None) -> Entry:
    running = entries()
    if not running:
        who = "without sudo, leave it out" if os.geteuid() == 0 else "with sudo, use sudo"
        raise InputError(
            f"no testbed is up. Start one with `cachebed up SCENARIO`. If you did so {who} here too."
        )
    names = ", ".join(repr(entry.name) for entry in running)
    chosen = [entry for entry in running if name in (None, entry.name)]
    if not chosen:
        raise InputError(f"no testbed named {name!r} is up. Choose from {names}.")
    if len(chosen) > 1:
        raise InputError(f"{len(chosen)} testbeds are up: {names}. Choose one with --name.")
    if not chosen[0].sites:
        raise EmulatorError(f"the testbed {chosen[0].name!r} is still starting. Wait until it says it is up.")
    return chosen[0]


def _namespace(entry: Entry, site: str, behind_access: bool) -> str:
    if site not in entry.sites:
        raise InputError(
            f"the testbed {entry.name!r} has no site {shown(site)}. {suggestion(site, entry.sites)}"
        )
    if behind_access and site not in entry.access:
        raise InputError(f"{shown(site)} has no access link. Give it viewers, and set viewers.access.")
    return (entry.access if behind_access else entry.sites)[site]


def _enter(user_namespace: str | None, namespace: str) -> None:
    user, group = os.geteuid(), os.getegid()
    if user_namespace is None:
        enter_namespace(namespace)
        return
    enter_user_namespace(user_namespace)
    enter_namespace(namespace)
    # In the sandbox its user is root. One more namespace gives the program the user's own identity back.
    unshare_user_namespace()
    for file, line in (("setgroups", "deny"), ("uid_map", f"{user} 0 1"), ("gid_map", f"{group} 0 1")):
        Path("/proc/self", file).write_text(line)
