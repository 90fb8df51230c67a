"""Scenarios, workloads, the emulator, results and the command line.

The names in `__all__` are the public Python API: see docs/plugins.md. They are imported when first used.
"""

from typing import TYPE_CHECKING

from testbed import native

if TYPE_CHECKING:
    from testbed.api import Results, Scenario, load, plan, read, run, simulate
    from testbed.errors import EmulatorError, InputError

__all__ = ["EmulatorError", "InputError", "Results", "Scenario", "load", "plan", "read", "run", "simulate"]

native.use_if_built()


def __getattr__(name: str) -> object:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    _import_own_packages()
    from testbed import api, errors

    return getattr(errors if name.endswith("Error") else api, name)


def __dir__() -> list[str]:
    return __all__


def _import_own_packages() -> None:
    """A notebook's folder comes first on the import path, and may hold the user's own controller.py."""
    import sys
    from importlib.machinery import PathFinder
    from importlib.util import module_from_spec
    from pathlib import Path

    for name in ("solvers", "nodes", "controller"):
        spec = PathFinder.find_spec(name, [str(Path(__file__).parents[1])])
        assert spec
        assert spec.loader
        if name not in sys.modules:
            module = sys.modules[name] = module_from_spec(spec)
            spec.loader.exec_module(module)
        elif not Path(found := sys.modules[name].__file__ or "").samefile(spec.origin or ""):
            raise ImportError(f"{found} has been imported in place of cachebed's own {name}. Rename it.")
