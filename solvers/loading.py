"""Runs plug-ins from their source text, and carries them to the other processes of a run."""

import importlib
import pickle
import sys
import traceback
from dataclasses import dataclass
from hashlib import sha256
from types import ModuleType
from typing import Any

import cloudpickle


@dataclass(frozen=True)
class Plugin:
    """A file's name and bytes, or with no `source`, the name of an installed module."""

    name: str
    source: bytes | None = None

    @property
    def module(self) -> str:
        """A file's module is named after its content, so that the file may be called anything."""
        return self.name if self.source is None else f"cachebed_plugin_{sha256(self.source).hexdigest()[:16]}"


_plugins: dict[str, Plugin] = {}


def loaded() -> list[Plugin]:
    return list(_plugins.values())


def load(plugin: Plugin) -> None:
    """Run a plug-in, unless it has been run. Its own exceptions pass through."""
    if plugin.module in _plugins:
        return
    if plugin.source is None:
        importlib.import_module(plugin.name)
    else:
        code = compile(plugin.source, plugin.name, "exec", dont_inherit=True)
        module = sys.modules[plugin.module] = ModuleType(plugin.module)
        exec(code, vars(module))
    _plugins[plugin.module] = plugin


def blame(error: BaseException, *more: Plugin) -> str | None:
    """The file, line and cause of an error that came through a plug-in's code. None for any other."""
    modules = {*_plugins, *(plugin.module for plugin in more)}
    places = [
        f"{frame.f_code.co_filename}, line {line}"
        for frame, line in traceback.walk_tb(error.__traceback__)
        if frame.f_globals.get("__name__") in modules
    ]
    return f"{places[-1]}: {type(error).__name__}: {error}" if places else None


class WithPlugins:
    """Pickles as `value` does, lambdas too. Whoever unpickles it loads this process's plug-ins first."""

    def __init__(self, value: object) -> None:
        self._value = value

    def __reduce__(self) -> tuple[Any, ...]:
        return _arrive, (loaded(), cloudpickle.dumps(self._value))


def _arrive(plugins: list[Plugin], pickled: bytes) -> Any:
    for plugin in plugins:
        load(plugin)
    return pickle.loads(pickled)
