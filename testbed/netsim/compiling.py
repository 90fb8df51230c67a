"""Compiling with Numba. Compiled code works on tables, whose rows refer to each other by index."""

import inspect
import zlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias, TypeVar

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numba.extending import NativeValue, intrinsic, register_jitable, unbox

from solvers.arrays.jit import cached_jit
from solvers.eviction import s3fifo
from solvers.net import frames
from testbed import native

if TYPE_CHECKING:
    from solvers.viewer import playback as playback
else:
    playback = native.as_python("solvers.viewer.playback")

#: A NumPy record array, or one of its rows.
Table: TypeAlias = Any
Row: TypeAlias = Any
#: Numba describes an array in five words, and two more for each axis.
_MOST_WORDS_A_TABLE = 16
Function = TypeVar("Function", bound=Callable[..., object])


def record(floats: str = "", ints: str = "", flags: str = "") -> np.dtype[np.void]:
    kinds = ((floats, np.float64), (ints, np.int64), (flags, np.bool_))
    return np.dtype([(name, kind) for names, kind in kinds for name in names.split()], align=True)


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


def _prefetch(_context: object, table: Table, row: Any) -> Any:
    """Have the processor load a row that compiled code will soon need. The row need not exist."""

    def emit(context: Any, builder: Any, _signature: object, given: Any) -> None:
        first = context.make_array(table)(context, builder, given[0]).data
        address = builder.bitcast(builder.gep(first, [given[1]]), cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, *[cgutils.int32_t] * 3])
        hint = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        # For writing, into every level of the cache, and as data.
        builder.call(hint, [address, *map(cgutils.int32_t, (1, 3, 1))])

    return numba.void(table, numba.int64), emit


prefetch: Callable[[Table, int], None] = intrinsic(_prefetch)


def machine_code(function: Callable[..., object], *like: object) -> Callable[[tuple[object, ...]], Any]:
    """A `compiled` function for Python to call, with arguments of these types as one tuple.

    Calling it skips Numba's look-up by type, which costs ten times as much as the call itself.
    """
    return _compile(_entry(function, is_pinned=False), like)


class Pinned:
    """A named tuple of `tables`, described once at an `address`. Passing them would slow every call."""

    def __init__(self, tables: Any) -> None:
        self.tables, self._numba_type_ = tables, numba.types.CPointer(numba.typeof(tables))
        self._description = np.zeros((len(tables), _MOST_WORDS_A_TABLE), np.int64)
        self.address: int = self._description.ctypes.data
        self._describe = machine_code(_describe, self, tables)
        self.replace()

    def replace(self, **tables: Table) -> None:
        self.tables = self.tables._replace(**tables)
        self._describe((self.address, self.tables))

    def entry(self, function: Callable[..., object], *like: object) -> Callable[[tuple[object, ...]], Any]:
        """As `machine_code`, for a function whose first argument is the tables. It is given their address."""
        return _compile(_entry(function, is_pinned=True), (self, *like))


@compiled
def _describe(pointer: Any, tables: Any) -> None:
    pointer[0] = tables


def _pointer_from_address(kind: Any, address: Any, call: Any) -> Any:
    pointer = call.pyapi.long_as_voidptr(address)
    return NativeValue(call.builder.bitcast(pointer, call.context.get_value_type(kind)))


unbox(numba.types.CPointer)(_pointer_from_address)


def _compile(entry: Any, like: tuple[object, ...]) -> Callable[[tuple[object, ...]], Any]:
    code: Callable[[tuple[object, ...]], Any] = entry.compile(
        (numba.types.StarArgTuple([numba.typeof(each) for each in like]),)
    )
    return code


@cache
def _entry(function: Callable[..., object], is_pinned: bool) -> Any:
    """Its machine code is kept on disk.

    Numba notices changes only to the function's own file and to what it closes over, so it is made to
    close over a digest of every file that it may call into.
    """
    digest = _SOURCES_DIGEST

    def call(*args: Any) -> object:
        digest  # noqa: B018
        return function(*args)

    def call_pinned(*args: Any) -> object:
        digest  # noqa: B018
        return function(args[0][0], *args[1:])

    chosen = call_pinned if is_pinned else call
    chosen.__qualname__ = f"{function.__module__}.{function.__qualname__}"
    return cached_jit(chosen, _nrt=False, no_cfunc_wrapper=True)


_SOURCES = [
    *(path for path in sorted(Path(__file__).parent.rglob("*.py")) if b"@compiled" in path.read_bytes()),
    *map(Path(__file__).with_name, ("tables.py", "interface.py")),
    *sorted(Path(__file__).parent.glob("*/state.py")),
    *sorted(Path(__file__).parents[1].glob("simulator/replay/*.py")),
    *(Path(module.__file__ or "") for module in (playback, frames, s3fifo)),
]
_SOURCES_DIGEST = zlib.crc32(b"".join(path.read_bytes() for path in _SOURCES))

for _, _function in inspect.getmembers(playback, inspect.isfunction):
    if _function.__module__ == playback.__name__:
        compiled_once(_function)
