"""The wheel works away from the checkout."""

import json
import os
import subprocess
import sys
import sysconfig
from pathlib import Path

import pytest

from tests.emulator.live import assert_sound

CHECKOUT = Path(__file__).parents[2]


@pytest.mark.slow
def test_the_wheel_runs_its_example_beside_a_users_own_controller(tmp_path):
    def must(*command, cwd=tmp_path):
        return subprocess.run(command, cwd=cwd, check=True, capture_output=True, text=True).stdout

    must(sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", tmp_path, CHECKOUT)
    must(sys.executable, "-m", "venv", "--without-pip", "venv")
    python, command = tmp_path / "venv/bin/python", tmp_path / "venv/bin/cachebed"
    [wheel] = tmp_path.glob("*.whl")
    must(sys.executable, "-m", "pip", "--python", python, "install", "--no-deps", "--no-index", wheel)
    # Borrow the dependencies. A folder named in a .pth file brings no editable install with it.
    [packages] = tmp_path.glob("venv/lib/*/site-packages")
    shim = "import _distutils_hack; _distutils_hack.add_shim()"
    (packages / "dependencies.pth").write_text(f"{sysconfig.get_path('purelib')}\n{shim}\n")
    assert must(python, "-c", "import testbed; print(testbed.__file__)").startswith(str(packages))
    example = "from testbed.reproduce.emulation import example_file; print(example_file('dai').read_text())"
    assert must(python, "-c", example).strip() == (CHECKOUT / "examples/dai.toml").read_text().strip()

    work = tmp_path / "work"
    work.mkdir()
    for name in ("controller", "nodes", "solvers", "testbed"):
        (work / f"{name}.py").write_text("raise SystemExit('imported from the working folder')")
    must(command, "init", cwd=work)
    short = ["--set", "workload.warmup=0", "--set", "workload.requests=20"]
    done = subprocess.run(
        [command, "run", "scenario.toml", "--strategy", "pa", "--json", "--out", "out", *short],
        env=os.environ | {"CACHEBED_NO_REPORT": ""},
        cwd=work,
        check=False,
        capture_output=True,
        text=True,
    )
    assert done.returncode in (0, 3), done.stderr
    [summary] = json.loads(done.stdout)
    assert_sound(summary)
    assert summary["served"]["peer"] > 0
    page = (work / "out/report.html").read_text(encoding="utf-8")
    assert "Measured from 0 s on" in page
    assert "could not be drawn" not in page
