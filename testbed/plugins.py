"""Finds and reads plug-ins, reports their mistakes, and records them beside results."""

import json
import shlex
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, redirect_stdout, suppress
from hashlib import sha256
from pathlib import Path

from solvers.loading import Plugin, blame, load, loaded
from testbed.errors import InputError

GROUP = "cachebed.plugins"
MAX_BYTES = 10_000_000
LIST, COPIES = "plugins.json", "plugins"


def load_plugins(files: Iterable[Path] = ()) -> None:
    """Load the installed plug-ins, and then these files. Call it before a scenario is read."""
    for module in installed_plugins():
        _load(Plugin(module))
    for file in files:
        plugin = Plugin(str(file), _read(file))
        before = _registered()
        known = any(plugin.module == each.module for each in loaded())
        _load(plugin)
        if not known and _registered() == before:
            raise InputError(
                f"{file} registers nothing. Put @register_strategy(NAME) or @register_eviction(NAME), "
                "from solvers.plugin, above a class."
            )


@contextmanager
def blaming_plugins() -> Iterator[None]:
    """An error in a plug-in's code is the user's to fix, so it is shown as bad input."""
    try:
        yield
    except Exception as error:
        if message := blame(error):
            raise InputError(message) from None
        raise


def record_plugins(folder: Path) -> None:
    """List the loaded plug-ins in a result folder, with a copy of each file as it was read."""
    packages = installed_plugins()
    entries = []
    for plugin in loaded():
        if plugin.source is None:
            entries.append({"module": plugin.name, **packages.get(plugin.name, {})})
            continue
        copy = folder / COPIES / Path(plugin.name).name
        while copy.exists():
            copy = copy.with_stem(f"{copy.stem}_")
        copy.parent.mkdir(exist_ok=True)
        copy.write_bytes(plugin.source)
        entries.append({"file": f"{COPIES}/{copy.name}", "sha256": sha256(plugin.source).hexdigest()})
    if entries:
        (folder / LIST).write_text(json.dumps(entries, indent=2) + "\n", encoding="utf-8")


def plugin_advice(scenario: Path, key: Sequence[object]) -> str:
    """For a refused key that a plug-in may supply: each one that a stored scenario needs, and lacks."""
    if tuple(key[:1]) != ("strategy",) and tuple(key) not in (("caches", "sized_by"), ("player", "abr")):
        return ""
    folder = scenario.parent
    present = {sha256(each.source).hexdigest() if each.source else each.name for each in loaded()}
    with suppress(OSError, ValueError, KeyError, TypeError, AttributeError):
        return "".join(
            f" These results were made with a plug-in that is not loaded: {_how_to_load(folder, entry)}."
            for entry in json.loads((folder / LIST).read_bytes())
            if entry.get("sha256", entry.get("module")) not in present
        )
    return ""


def _how_to_load(folder: Path, entry: dict[str, str]) -> str:
    if "file" in entry:
        return f"add --plugin {shlex.quote(str(folder / entry['file']))}"
    return f"install {entry.get('package', entry['module'])} {entry.get('version', '')}".rstrip()


def installed_plugins() -> dict[str, dict[str, str]]:
    """The package behind each module in the entry point group."""
    from importlib.metadata import entry_points

    return {
        point.module: {"package": point.dist.name, "version": point.dist.version} if point.dist else {}
        for point in sorted(entry_points(group=GROUP), key=lambda point: point.module)
    }


def _registered() -> int:
    from solvers.registry import BITRATE_RULES, EVICTION_POLICIES, FILTERS, FORECASTS, STRATEGIES

    return sum(each.added() for each in (STRATEGIES, EVICTION_POLICIES, FILTERS, FORECASTS, BITRATE_RULES))


def _read(file: Path) -> bytes:
    try:
        with file.open("rb") as opened:
            source = opened.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read the plug-in {file}: {error.strerror}. Give a Python file.") from None
    if len(source) > MAX_BYTES:
        raise InputError(f"{file} is larger than the {MAX_BYTES // 10**6} MB that a plug-in may be.")
    # Python reads UTF-8 with or without a mark, but not the UTF-16 that some Windows programs save.
    if source.startswith((b"\xff\xfe", b"\xfe\xff")):
        return source.decode("utf-16", errors="replace").encode()
    return source


def _load(plugin: Plugin) -> None:
    try:
        # Standard output is for results.
        with redirect_stdout(sys.stderr):
            load(plugin)
    except (Exception, SystemExit) as error:
        message = blame(error, plugin)
        if message is None and isinstance(error, SyntaxError):
            message = f"{error.filename or plugin.name}, line {error.lineno or 1}: SyntaxError: {error.msg}"
        raise InputError(message or f"the plug-in {plugin.name} cannot be loaded: {error}") from None
