"""Scenarios for tests, and the command."""

import io
import logging
import signal
import subprocess
import sys
from contextlib import ExitStack, chdir, contextmanager, redirect_stderr, redirect_stdout
from pathlib import Path
from unittest.mock import patch

import tomli_w

from solvers import loading, registry
from testbed.cli import main
from testbed.experiment import build_experiment
from testbed.scenario import load_scenario

CACHEBED = Path(sys.executable).with_name("cachebed")


def link(start, end, rate="50Mbit", **more):
    return {"from": start, "to": end, "rate": rate, **more}


def write_scenario(folder, links, trace=None, **sections):
    """`trace` is rows of (time, site, object, size). Sections given replace the small defaults."""
    document = {"network": {"origin": "origin", "links": links}, "caches": {"capacity": "10MB"}}
    if trace is None:
        document["catalogue"] = {"objects": 10, "size": "20kB"}
        document["workload"] = {"rate": 40, "requests": 20}
    document |= sections
    if trace is not None:
        rows = ["time,site,object,size", *(",".join(map(str, row)) for row in trace)]
        (folder / "trace.csv").write_text("\n".join(rows), encoding="utf-8")
        document["workload"] = {"kind": "trace", "file": "trace.csv", **sections.get("workload", {})}
    # Most tests follow the very requests that they list, from empty caches.
    document["workload"] = {"warmup": 0, "cooldown": 0, **document.get("workload", {})}
    path = folder / "scenario.toml"
    path.write_text(tomli_w.dumps(document), encoding="utf-8")
    return path


def experiment_of(folder, links, trace=None, **sections):
    return build_experiment(load_scenario(write_scenario(folder, links, trace, **sections)))


def cachebed(*arguments, check=False, cwd="."):
    """The command, in this process, which has imported its libraries already."""
    out, err, words = io.StringIO(), io.StringIO(), [str(CACHEBED), *map(str, arguments)]
    with ExitStack() as stack:
        for context in (chdir(cwd), plugins_forgotten(), redirect_stdout(out), redirect_stderr(err)):
            stack.enter_context(context)
        stack.enter_context(patch.object(sys, "argv", words))
        stack.enter_context(patch.object(logging.root, "handlers", []))
        stack.callback(signal.signal, signal.SIGTERM, signal.getsignal(signal.SIGTERM))
        status = 0
        try:
            main()
        except SystemExit as exit_:
            status = exit_.code or 0
    assert not (check and status), err.getvalue()
    return subprocess.CompletedProcess(words, status, out.getvalue(), err.getvalue())


def cachebed_process(*arguments, check=False, **options):
    """The installed command, for a test of its environment, its streams or its start."""
    return subprocess.run(
        [CACHEBED, *map(str, arguments)], capture_output=True, text=True, check=check, **options
    )


@contextmanager
def plugins_forgotten():
    """Those that are loaded within. It gives a function that forgets them sooner."""
    registries = [each for each in vars(registry).values() if isinstance(each, registry.Registry)]
    tables = [loading._plugins, *(each._entries for each in registries)]
    before = [dict(table) for table in tables]

    def forget():
        for table, entries in zip(tables, before, strict=True):
            table.clear()
            table.update(entries)

    try:
        yield forget
    finally:
        forget()
