"""An Open vSwitch that belongs to one sandbox."""

import json
import os
import socket
from contextlib import suppress
from pathlib import Path

from nodes.process.linux import copy_descriptor, deepen_buffer
from testbed.emulator.sandbox.programs import Program, run, succeeds
from testbed.errors import EmulatorError

_START_TIMEOUT_S = 60
#: The kernel doubles this, which makes room for about 14,000 frames.
_PORT_BUFFER_BYTES = 16 << 20


class OpenVswitch:
    def __init__(self, logs: Path) -> None:
        folder = Path("ovs").absolute()
        folder.mkdir()
        for variable in ("OVS_RUNDIR", "OVS_DBDIR", "OVS_LOGDIR", "OVS_SYSCONFDIR"):
            os.environ[variable] = str(folder)
        self.version = run("ovs-vswitchd", "--version").split("\n")[0].split()[-1]
        self.datapath = "kernel" if _has_kernel_datapath() else "userspace"
        if self.datapath == "userspace":
            require_tun("the userspace datapath")
        run("ovsdb-tool", "create")
        quiet = ("-vsyslog:off", "-vconsole:info")
        database = Program("ovsdb-server", ["ovsdb-server", "--remote=punix:db.sock", *quiet], logs)
        database.wait_until((folder / "db.sock").exists, _START_TIMEOUT_S)
        run("ovs-vsctl", "--retry", f"--timeout={_START_TIMEOUT_S}", "--no-wait", "init")
        self.daemons = [database, Program("ovs-vswitchd", ["ovs-vswitchd", "--pidfile", *quiet], logs)]

    def deepen_port_buffers(self) -> None:
        """Let the userspace datapath's ports hold a host's burst.

        Each port is a packet socket with room for some 90 frames, and a TCP window can be more. Open vSwitch
        has no setting for that, and the default belongs to the whole machine. Where this fails, frames
        are dropped sooner, and the verdict says so.
        """
        pid = self.daemons[-1].process.pid
        for link in Path(f"/proc/{pid}/fd").iterdir() if self.datapath == "userspace" else ():
            with suppress(OSError):
                if str(link.readlink()).startswith("socket:"):
                    with socket.socket(fileno=copy_descriptor(pid, int(link.name))) as port:
                        if port.family == socket.AF_PACKET:
                            deepen_buffer(port, _PORT_BUFFER_BYTES)


class TunUnavailableError(EmulatorError):
    """`/dev/net/tun` exists, but not for this user."""


def require_tun(user: str) -> None:
    try:
        os.close(os.open("/dev/net/tun", os.O_RDWR))
    except PermissionError:
        raise TunUnavailableError(f"{user} needs /dev/net/tun, which this user may not open") from None
    except OSError as error:
        raise EmulatorError(f"{user} needs /dev/net/tun: {error.strerror}") from None


def require_ports(ports: dict[str, int]) -> None:
    """Mininet ignores a refused command, so ask the switch itself which ports it has."""
    table = json.loads(run("ovs-vsctl", "--format=json", "--columns=name,ofport,error", "list", "Interface"))
    found = {name: (number, error) for name, number, error in table["data"]}
    for name, number in ports.items():
        got, error = found.get(name, (None, "it was never added"))
        if got != number:
            raise EmulatorError(f"Open vSwitch did not take {name} as port {number}: {error}")


def _has_kernel_datapath() -> bool:
    return succeeds("ovs-dpctl", "add-dp", "probe") and succeeds("ovs-dpctl", "del-dp", "probe")
