"""Whole sweeps: killed, resumed, and on a real scheduler."""

import csv
import json
import os
import subprocess
import sys
import threading
import time
from contextlib import ExitStack

import psutil
import pytest
from distributed import Client

from testbed.sweep import cluster
from testbed.sweep import pool as pool
from testbed.sweep.runner import Task
from tests.scenarios import CACHEBED, link, write_scenario

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="they send Linux's signals")

PLUGIN = """import os, pathlib, time
from solvers.plugin import OnlineStrategy, register_strategy

@register_strategy("coin")
class Coin(OnlineStrategy):
    def keeps(self, site, obj, viewer, source, rng):
        print("chatter")
        match os.environ.get("FATE"), len(self.catalogue):
            case "hang", 2:
                pathlib.Path("hanging").write_text(str(os.getpid()))
                time.sleep(100)
            case "crash", 2:
                os.kill(os.getpid(), 9)
            case "crash", 3:
                raise ValueError("no luck")
            case "kill the worker", _:
                os.kill(os.getppid(), 9)
                time.sleep(100)
        return rng.random() < 0.5
"""
BLINDFOLD = """import sys
def refuse(event, arguments):
    if event in ("open", "os.scandir") and str(arguments[0]).startswith({folder!r}):
        raise PermissionError(13, "another machine's file")
sys.addaudithook(refuse)
"""


def wait_for(condition):
    deadline = time.monotonic() + 90
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.05)
    return found


def start(stack, *command, **options):
    process = stack.enter_context(subprocess.Popen(list(map(str, command)), **options))
    stack.callback(process.kill)
    return process


def two_workers(stack, folder, **first_variables):
    """A scheduler's address on loopback, and its workers."""

    def dask(program, *arguments, **variables):
        loopback = ["--host=127.0.0.1", "--no-dashboard", "--dashboard-address=127.0.0.1:0"]
        command = [sys.executable, "-m", f"distributed.cli.dask_{program}", *loopback, *arguments]
        return start(stack, *command, cwd=folder, env=os.environ | {"PYTHONPATH": folder} | variables)

    dask("scheduler", "--port=0", "--scheduler-file=address.json")
    file = folder / "address.json"
    wait_for(lambda: file.exists() and file.read_text().endswith("}"))
    address = json.loads(file.read_text())["address"]
    worker = ["worker", address, "--no-nanny", "--nthreads=1", "--local-directory=."]
    workers = dask(*worker, **first_variables), dask(*worker)
    with Client(address, timeout=90, set_as_default=False) as client:
        client.wait_for_workers(2, timeout=90)
    return address, *workers


def has_ended(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def rows_of(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def test_a_killed_sweep_resumes_and_failed_points_lose_nothing_else(sweep, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "controller.py").write_text(PLUGIN)
    scenario = write_scenario(tmp_path, [link("origin", "a")], strategy={"name": "coin"})
    options = [scenario, "--plugin=controller.py", "--vary=catalogue.objects=1,2,3,4", "--instant"]
    options += ["--out=out", "--json"]

    with ExitStack() as stack:
        start(stack, CACHEBED, "sweep", *options, "--serial", env=os.environ | {"FATE": "hang"})
        hanging = tmp_path / "hanging"
        runner = int(wait_for(lambda: hanging.exists() and hanging.read_text()))
        # Another thread stores the first point, perhaps after the second has begun.
        wait_for(lambda: any(tmp_path.glob("out/points/*/summary.json")))
    wait_for(lambda: has_ended(runner))
    [first] = tmp_path.glob("out/points/*/summary.json")
    written = first.stat().st_mtime_ns

    monkeypatch.setenv("FATE", "crash")
    assert sweep(*options, "--workers=1").exit_code == 1
    rows = rows_of(tmp_path / "out/points.csv")
    assert [row["status"] for row in rows] == ["valid", "failed", "failed", "valid"]
    assert "signal 9" in rows[1]["error"]
    assert "controller.py, line 15: ValueError: no luck" in rows[2]["error"]

    monkeypatch.delenv("FATE")
    done = sweep(*options, "--serial")
    assert done.exit_code == 0
    assert "2 already done" in done.stderr
    assert {row["valid"] for row in json.loads(done.stdout)} == {1}
    assert first.stat().st_mtime_ns == written


@pytest.mark.slow
def test_a_scheduler_that_loses_a_worker_gives_the_serial_table(sweep, tmp_path, monkeypatch):
    # On a busy machine the scheduler may be slow to answer.
    monkeypatch.setattr(cluster, "_CONNECT_TIMEOUT_S", 90)
    inputs, elsewhere = tmp_path / "inputs", tmp_path / "elsewhere"
    (inputs / "films/in").mkdir(parents=True)
    elsewhere.mkdir()
    for number in range(5):
        (inputs / f"films/in/{number}").write_bytes(b"x" * (1000 + number))
    (inputs / "log.csv").write_text("time,object\n" + "".join(f"{i},in/{i * i % 5}\n" for i in range(40)))
    (inputs / "net.txt").write_text("origin a\norigin b\n")
    (inputs / "coin.py").write_text(PLUGIN)
    (inputs / "scenario.toml").write_text(
        'network.file = "net.txt"\nworkload.file = "log.csv"\ncatalogue.folder = "films"\n'
    )
    (elsewhere / "sitecustomize.py").write_text(BLINDFOLD.format(folder=str(inputs)))
    options = [inputs / "scenario.toml", "--plugin", inputs / "coin.py", "--strategy=coin", "--instant"]
    options += ["--vary=caches.capacity=2kB,4kB", "--seeds=4"]

    with ExitStack() as stack:
        address, victim, survivor = two_workers(stack, elsewhere, FATE="kill the worker")
        assert sweep(*options, "--scheduler", address, "--out", tmp_path / "remote").exit_code == 0
        assert victim.poll() == -9
        assert not psutil.Process(survivor.pid).children()
        assert len(list(elsewhere.rglob("log.csv"))) == 1, "only the dead worker's copy is left"

    assert sweep(*options, "--serial", "--out", tmp_path / "serial").exit_code == 0
    serial = tmp_path / "serial"
    alike = [*serial.glob("*.csv"), *serial.glob("points/*/requests.csv"), *serial.glob("points/*/*.toml")]
    assert len(alike) == 2 + 8 + 8
    for path in alike:
        assert (tmp_path / "remote" / path.relative_to(serial)).read_text() == path.read_text()
    assert len({row["byte_hit_rate"] for row in rows_of(serial / "points.csv")}) > 2


@pytest.mark.parametrize(("mode", "together"), [("run", False), ("simulate", True)])
def test_the_workers_of_one_machine_take_turns_to_emulate(tmp_path, monkeypatch, mode, together):
    meeting, met = threading.Barrier(2), []

    class Meeting:
        def __init__(self, plugins):
            pass

        def do(self, task, folder):
            try:
                meeting.wait(30 if together else 0.3)
            except threading.BrokenBarrierError:
                met.append(False)
            else:
                met.append(True)

    monkeypatch.setattr(pool, "Runner", Meeting)
    monkeypatch.setattr(pool, "_EMULATING", f"\0cachebed-test-{os.getpid()}")
    task = Task(None, "local", mode, False)
    workers = [threading.Thread(target=pool.RunnerPool([]).do, args=(task, tmp_path)) for _ in range(2)]
    for worker in workers:
        worker.start()
    for worker in workers:
        worker.join()
    assert met == [together] * 2
