"""The request path, compiled by mypyc from the same source that otherwise runs as Python.

A build is kept under a digest of that source, so an edit takes effect at once, as Python, until the next one.
"""

import contextlib
import shutil
import sys
import zlib
from importlib.machinery import EXTENSION_SUFFIXES, ModuleSpec
from importlib.util import module_from_spec, spec_from_file_location
from pathlib import Path
from types import ModuleType

#: None of these is a plug-in's base: a compiled class cannot be subclassed, and only a dataclass unpickles.
MODULES = [
    "solvers.agenda",
    *(f"solvers.cache.{name}" for name in ("commands", "contents", "core")),
    *(f"solvers.viewer.{name}" for name in ("experience", "playback", "session", "situation")),
    *(f"testbed.netsim.{name}" for name in ("interface", "transfers", "viewer")),
    *(
        f"testbed.simulator.{name}"
        for name in ("at_once", "caches", "engine", "fetches", "legs", "log", "misses", "sessions")
    ),
]
_ROOT = Path(__file__).parents[1]
_SOURCES = [Path(*name.split(".")).with_suffix(".py") for name in MODULES]
_DIGEST = zlib.crc32(b"".join((_ROOT / source).read_bytes() for source in _SOURCES))
_BUILDS = _ROOT / "testbed" / "__pycache__" / f"native{EXTENSION_SUFFIXES[0]}"
_BUILD = _BUILDS / f"{_DIGEST:08x}"
_LIBRARY = "cachebed__mypyc"


class _Finder:
    def find_spec(self, name: str, *_: object) -> ModuleSpec | None:
        if name not in MODULES and name != _LIBRARY:
            return None
        return spec_from_file_location(name, _BUILD / (name.replace(".", "/") + EXTENSION_SUFFIXES[0]))


def use_if_built() -> None:
    """The modules refer to each other directly, so it is all of them or none."""
    if _BUILD.is_dir() and not any(name in sys.modules for name in MODULES):
        sys.meta_path.insert(0, _Finder())


def as_python(name: str) -> ModuleType:
    """A copy of one of them whose functions Numba can read."""
    spec = spec_from_file_location(name, _ROOT / _SOURCES[MODULES.index(name)])
    assert spec
    assert spec.loader
    spec.loader.exec_module(module := module_from_spec(spec))
    return module


def build() -> None:
    """It needs mypy and a C compiler. Other modules are opaque to it, so an edit to them outdates nothing."""
    import tempfile

    from mypyc.build import mypycify
    from setuptools import setup

    if _BUILD.is_dir():
        return
    shutil.rmtree(_BUILDS, ignore_errors=True)
    _BUILDS.mkdir(parents=True)
    with tempfile.TemporaryDirectory(dir=_BUILDS) as folder, contextlib.chdir(folder):
        for source in _SOURCES:
            source.parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(_ROOT / source, source)
        options = [
            "--config-file=",
            "--follow-imports=skip",
            "--ignore-missing-imports",
            "--explicit-package-bases",
        ]
        extensions = mypycify(
            [*options, *map(str, _SOURCES)], opt_level="1", debug_level="0", group_name="cachebed"
        )
        # Fused operations would round otherwise than Python does.
        extensions[0].extra_compile_args.append("-ffp-contract=off")
        setup(ext_modules=extensions, packages=[], script_args=["--quiet", "build_ext", "--build-lib=built"])
        Path("built").rename(_BUILD)
