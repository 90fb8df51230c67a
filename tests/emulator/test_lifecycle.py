"""Starting and stopping."""

import json
import os
import signal
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import pytest

from testbed.emulator.fidelity.checks import LOAD_DEPENDENT
from testbed.errors import EmulatorError
from tests.emulator.live import assert_sound, live, wait_until
from tests.scenarios import CACHEBED, cachebed_process, experiment_of, link, write_scenario

LINKS = [link("origin", "a", delay="1ms"), link("a", "b")]


def hold_up_controller(monkeypatch, folder, statements):
    """Python runs sitecustomize before anything else."""
    source = f"import sys, time\nif 'controller' in sys.orig_argv:\n    {statements}\n"
    (folder / "sitecustomize.py").write_text(source)
    monkeypatch.setenv("PYTHONPATH", str(folder))


def test_a_late_controller_is_waited_for(tmp_path, monkeypatch):
    hold_up_controller(monkeypatch, tmp_path, "time.sleep(3)")
    began = time.monotonic()
    with live(experiment_of(tmp_path, LINKS), tmp_path / "logs") as net:
        assert time.monotonic() - began > 3
        assert net.sources(net.replay((0, "b", 0))) == ["origin"]


@pytest.mark.parametrize(
    ("then", "said"),
    [
        ("time.sleep(600)", "was not ready after 1 s"),
        pytest.param("raise SystemExit", "stopped", marks=pytest.mark.slow),
    ],
)
def test_a_controller_that_never_comes_fails_the_run_with_its_log(tmp_path, monkeypatch, then, said):
    hold_up_controller(monkeypatch, tmp_path, f"print('its last words', flush=True); {then}")
    with (
        pytest.raises(EmulatorError, match=f"(?s)the controller {said}.*its last words"),
        live(experiment_of(tmp_path, LINKS), tmp_path / "logs", start_timeout_s=1.0),
    ):
        pass


def processes_marked(mark):
    found = []
    for process in Path("/proc").glob("[0-9]*"):
        with suppress(OSError):
            if mark.encode() in (process / "environ").read_bytes():
                found.append(process.name)
    return found


def devices():
    return sorted(path.name for path in Path("/sys/class/net").iterdir())


@pytest.mark.parametrize(
    ("number", "status"),
    [
        pytest.param(signal.SIGINT, 130, marks=pytest.mark.slow),
        (signal.SIGTERM, 143),
        (signal.SIGKILL, -signal.SIGKILL),
    ],
)
def test_a_stopped_run_leaves_only_its_results_and_touches_nothing_else(tmp_path, number, status):
    """The planned strategy has epochs still to come, which must not be waited for."""
    strategy = {"name": "popular", "epoch": "90s"} if number == signal.SIGTERM else {"name": "local"}
    workload = {"rate": 20, "warmup": 2, "requests": 2000}
    scenario = write_scenario(tmp_path, LINKS, workload=workload, strategy=strategy)
    scratch = tmp_path / "scratch"
    scratch.mkdir()
    mark = f"TMPDIR={scratch}"
    devices_before = devices()
    # Mininet's own clean-up would kill this by its name.
    bystander = subprocess.Popen(["mininet:h1", "120"], executable="sleep")
    running = subprocess.Popen(
        [CACHEBED, "run", scenario, "--out", tmp_path / "out"],
        env=os.environ | {"TMPDIR": str(scratch)},
        stderr=subprocess.PIPE,
        process_group=0,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # noqa: PLW1509
    )
    try:
        wait_until(lambda: any(path.read_text().count("\n") > 4 for path in scratch.glob("*/outcomes-*")))
        assert len(processes_marked(mark)) > 10
        os.killpg(running.pid, number)
        assert b"Traceback" not in running.communicate(timeout=60)[1]
        assert running.returncode == status
        wait_until(lambda: not processes_marked(mark), timeout_s=20)
        assert list(scratch.iterdir()) == []
        assert devices() == devices_before
        assert bystander.poll() is None
    finally:
        for process in (running, bystander):
            process.kill()
            process.wait()
    if number != signal.SIGKILL:
        folder = tmp_path / "out" / strategy["name"]
        summary = json.loads((folder / "summary.json").read_text())
        assert (summary["partial"], summary["valid"], summary["completed"]) == (True, False, 1)
        assert {check["name"] for check in summary["checks"] if not check["ok"]} - LOAD_DEPENDENT == {
            "finished"
        }
        assert 3 <= summary["requests"] == len((folder / "requests.csv").read_text().splitlines()) - 1 < 2000


@pytest.mark.slow
def test_two_runs_at_once_both_work(tmp_path):
    scenario = write_scenario(tmp_path, LINKS, workload={"rate": 10, "requests": 30})
    with ThreadPoolExecutor() as pool:
        runs = list(pool.map(lambda _: cachebed_process("run", scenario, "--json", cwd=tmp_path), range(2)))
    for done in runs:
        assert_sound(json.loads(done.stdout)[0])
    assert len(list(tmp_path.glob("results/*/local/summary.json"))) == 2
