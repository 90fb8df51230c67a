"""The system calls that Python 3.11 lacks, and process limits."""

import ctypes
import os
import resource
import signal
import socket
from contextlib import suppress

_CLONE_NEWNET = 0x40000000
_CLONE_NEWUSER = 0x10000000
_PR_SET_PDEATHSIG = 1
_SO_RCVBUFFORCE = 33
_SYS_PIDFD_OPEN, _SYS_PIDFD_GETFD = 434, 438
_libc = ctypes.CDLL(None, use_errno=True)


def enter_namespace(path: str | None) -> None:
    """Move the calling thread into the network namespace at `path`, if there is one."""
    if path is not None:
        _enter(path, _CLONE_NEWNET, "network")


def enter_user_namespace(path: str) -> None:
    """The process must have only one thread."""
    _enter(path, _CLONE_NEWUSER, "user")


def unshare_user_namespace() -> None:
    if _libc.unshare(_CLONE_NEWUSER):
        code = ctypes.get_errno()
        raise OSError(code, f"cannot make a user namespace: {os.strerror(code)}")


def _enter(path: str, flag: int, kind: str) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        if _libc.setns(descriptor, flag):
            code = ctypes.get_errno()
            raise OSError(code, f"cannot enter the {kind} namespace: {os.strerror(code)}", path)
    finally:
        os.close(descriptor)


def copy_descriptor(pid: int, descriptor: int) -> int:
    """A descriptor of this process for a file that a child of it has open. It needs Linux 5.6."""
    # A Python built against older kernel headers, as conda-forge's is, has no os.pidfd_open.
    process = _system_call(_SYS_PIDFD_OPEN, pid, 0)
    try:
        return _system_call(_SYS_PIDFD_GETFD, process, descriptor, 0)
    finally:
        os.close(process)


def _system_call(number: int, *arguments: int) -> int:
    result: int = _libc.syscall(number, *arguments)
    if result < 0:
        code = ctypes.get_errno()
        raise OSError(code, os.strerror(code))
    return result


def deepen_buffer(wire: socket.socket, size_bytes: int) -> None:
    """Only root may pass net.core.rmem_max."""
    for option in (socket.SO_RCVBUF, _SO_RCVBUFFORCE):
        with suppress(PermissionError):
            wire.setsockopt(socket.SOL_SOCKET, option, size_bytes)


def die_with(parent_pid: int) -> None:
    """Have the kernel kill this process when its parent ends, however it ends."""
    _libc.prctl(_PR_SET_PDEATHSIG, ctypes.c_ulong(signal.SIGKILL))
    if os.getppid() != parent_pid:
        os._exit(1)


def raise_open_file_limit() -> None:
    """The usual 1,024 descriptors are too few for hundreds of streams."""
    _, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (hard, hard))
