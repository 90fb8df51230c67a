"""Compiling with Numba, whose machine code is kept on disk wherever that can be written."""

from collections.abc import Callable
from typing import Any

import numba


def cached_jit(function: Callable[..., object], **options: Any) -> Any:
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:
        # Neither the installation nor the user's home can be written.
        return numba.njit(**options)(function)
