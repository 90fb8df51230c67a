"""The tables that compiled code works on. Rows refer to each other by index, and -1 is none.

Bytes and rates here are TCP payload, and rates are in bytes a second.
"""

import inspect
import zlib
from collections.abc import Callable
from dataclasses import fields
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias, TypeVar, cast

import numba
import numpy as np
from numba.extending import register_jitable

from solvers import frames, playback

NONE = -1

#: A NumPy record array, or one of its rows.
Table: TypeAlias = Any
Row: TypeAlias = Any
Function = TypeVar("Function", bound=Callable[..., object])


def _record(floats: str = "", ints: str = "", flags: str = "") -> np.dtype[np.void]:
    kinds = ((floats, np.float64), (ints, np.int64), (flags, np.bool_))
    return np.dtype([(name, kind) for names, kind in kinds for name in names.split()], align=True)


#: A directed link or a peer limit. The transfers that are sending on it form a list from `first_member`.
#: `full` means that they use all of its rate. The remaining fields are scratch space for sharing it out.
LIMIT = _record(
    floats="rate burst_bytes queue_bytes idle_since_s spare",
    ints="reverse first_member unfrozen touched_in opened_in",
    flags="full",
)
#: The limits from a source to a site. Loss holds the window to `lossy_window_bytes` after `lossless_bytes`.
PATH = _record(floats="round_trip_s lossless_bytes lossy_window_bytes", ints="length slowest")
#: One connection. It carries `done_bytes` at `updated_s`, and sends until `round_end_bytes`. A transfer out
#: of a cache that is still fetching the object has that fetch as its `parent`, and cannot overtake it.
#: While rates are shared out, `ceiling` is the rate of a parent that it follows and that will not change.
TRANSFER = _record(
    floats="size_bytes done_bytes updated_s rate window_bytes round_end_bytes round_start_s event_s ceiling",
    ints="path bottleneck parent first_child next_sibling first_viewer heap_place grouped_in",
    flags="sending frozen catches_up",
)
#: A transfer's place in one limit's list. Row `transfer * stride + hop` is for that hop of its path.
MEMBER = _record(ints="transfer previous next")
VIEWER = _record(
    floats=" ".join(field.name for field in fields(playback.Playback)) + " due_s ttfb_s", ints="request next"
)
OUTCOME = _record(floats="ttfb_s startup_s finish_s smooth_start_s stall_s", ints="stalls")
CLOCK = _record(floats="now_s hit_s fetch_s", ints="heap_size sharing grouped touched")


class State(NamedTuple):
    """`clock` has one row. `group`, `touched` and `stack` are scratch space."""

    clock: Table
    limits: Table
    paths: Table
    path_limits: Table
    transfers: Table
    members: Table
    viewers: Table
    outcomes: Table
    heap: Table
    group: Table
    touched: Table
    stack: Table


def compiled(function: Function, inlined: bool = True) -> Function:
    """Let compiled code call this function.

    Nothing compiled allocates, so nothing counts references. A call that is not inlined copies the
    description of every table, which takes longer than most of these functions do.
    """
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "forceinline": inlined}
    register_jitable(_nrt=False, error_model="numpy", **options)(function)
    return function


def compiled_once(function: Function) -> Function:
    """For a large function with several callers, which would take too long to compile into each."""
    return compiled(function, inlined=False)


def entry(function: Function) -> Function:
    """Compile a function that Python calls, and keep the machine code on disk.

    Numba notices changes only to the function's own file and to what it closes over, so it is made to
    close over a digest of every file that it may call into.
    """
    callee, digest = compiled(function), _SOURCES_DIGEST

    def call(*args: object) -> object:
        digest  # noqa: B018
        return callee(*args)

    call.__qualname__ = function.__qualname__
    return cast(Function, numba.njit(cache=True, _nrt=False, no_cfunc_wrapper=True)(call))


def machine_code(function: Any, *like: object) -> Callable[[tuple[object, ...]], Any]:
    """An `entry` function for arguments of these types, which it takes as one tuple.

    Calling it skips Numba's look-up by type, which costs ten times as much as the call itself.
    """
    code: Callable[[tuple[object, ...]], Any] = function.compile(
        (numba.types.StarArgTuple([numba.typeof(each) for each in like]),)
    )
    return code


_SOURCES = [*sorted(Path(__file__).parent.glob("*.py")), Path(playback.__file__), Path(frames.__file__)]
_SOURCES_DIGEST = zlib.crc32(b"".join(path.read_bytes() for path in _SOURCES))

for _, _function in inspect.getmembers(playback, inspect.isfunction):
    if _function.__module__ == playback.__name__:
        compiled_once(_function)
