"""Root tries the command as nobody, in a private mount that has a /dev/net/tun of its own."""

import json
import os
import re
import subprocess
import sys
import sysconfig
import tempfile
from pathlib import Path

import pytest

from testbed.emulator.sandbox.handle import MOUNT_SYS, unshare_command
from testbed.emulator.sandbox.programs import succeeds
from tests.emulator.live import assert_sound
from tests.scenarios import CACHEBED, link, write_scenario

pytestmark = pytest.mark.slow

CHECKOUT = Path(__file__).parents[2]
PYTHON = f"python{sysconfig.get_python_version()}"
AS_NOBODY = ["setpriv", "--reuid=65534", "--regid=65534", "--clear-groups"]
# The checkout and the environment may lie in a closed folder, so they are mounted in nobody's home.
MOVE_IN = """
mount -t tmpfs -o mode=777 home "$HOME"
cd "$HOME"
mkdir -p "$PYTHONPATH" "$USER_PACKAGES"
mount --bind -o ro "$CHECKOUT" "$PYTHONPATH"
mount --bind -o ro "$PACKAGES" "$USER_PACKAGES"
cp "$CACHEBED" "$SCENARIO" .
mknod -m "$TUN_MODE" tun c 10 200
mount --bind tun /dev/net/tun
exec "$@"
"""
# The scenario's own requests last half a second, so a plan that serves this viewer comes from a later epoch.
UP_AND_EXEC = """
export XDG_RUNTIME_DIR="$HOME/run"
mkdir run
mkfifo said
"$0" cachebed up scenario.toml --strategy popular \
  --set strategy.demand=observed --set strategy.epoch=0.6s >said &
trap 'kill $!; wait' EXIT
exec 3<said
read -r line <&3
"$0" cachebed exec b -- timeout 60 sh -ec '
  id -u
  until curl -fsS -D - -o got http://localhost/objects/10 | grep "Source-Name: b"; do sleep 0.1; done'
stat -c '%u %s' got
"""


@pytest.fixture(scope="module")
def python():
    """An interpreter of this version that nobody may run."""
    if os.geteuid():
        pytest.skip("the other emulator tests already run as an ordinary user")
    if not succeeds(*AS_NOBODY, "unshare", "--map-root-user", *unshare_command()[1:], *MOUNT_SYS):
        pytest.skip("this machine does not let ordinary users make namespaces")
    for candidate in (os.path.realpath(sys.executable), f"/usr/bin/{PYTHON}"):
        if succeeds(*AS_NOBODY, "test", "-x", candidate):
            return candidate
    pytest.skip(f"no {PYTHON} is open to all users")


def run_as_nobody(python, folder, tun_mode, script=None):
    scenario = write_scenario(folder, [link("origin", "a", delay="1ms"), link("a", "b")])
    run = [python, "cachebed", "run", scenario.name, "--json"]
    command = [*AS_NOBODY, *(["sh", "-ec", script, python] if script else run)]
    with tempfile.TemporaryDirectory(dir="/tmp") as home:
        environment = {
            "PATH": "/usr/bin:/bin",
            "HOME": home,
            "CACHEBED_NO_REPORT": "1",
            "PYTHONPATH": f"{home}/checkout",
            "USER_PACKAGES": f"{home}/.local/lib/{PYTHON}/site-packages",
            "CHECKOUT": CHECKOUT,
            "PACKAGES": sysconfig.get_path("purelib"),
            "CACHEBED": CACHEBED,
            "SCENARIO": scenario,
            "TUN_MODE": tun_mode,
        }
        return subprocess.run(
            ["unshare", "--mount", "sh", "-ec", MOVE_IN, "sh", *command],
            env=environment,
            capture_output=True,
            text=True,
            check=False,
        )


def test_an_ordinary_user_can_run(python, tmp_path):
    done = run_as_nobody(python, tmp_path, "666")
    assert done.returncode in (0, 3), done.stderr
    assert_sound(json.loads(done.stdout)[0])


def test_an_ordinary_user_can_watch_while_plans_follow_demand(python, tmp_path):
    done = run_as_nobody(python, tmp_path, "666", UP_AND_EXEC)
    assert done.stdout.splitlines() == ["65534", "Cachebed-Source-Name: b", "65534 20000"], done.stderr


def test_a_user_who_may_not_open_tun_is_told_to_use_sudo(python, tmp_path):
    done = run_as_nobody(python, tmp_path, "600")
    if done.stdout:
        [summary] = json.loads(done.stdout)
        assert (summary["datapath"], summary["delay"]) == ("kernel", "netem")
        pytest.skip("this kernel needs no /dev/net/tun")
    assert done.returncode == 1
    assert "Traceback" not in done.stderr
    said = done.stderr.splitlines()[-1]
    assert "/dev/net/tun" in said
    assert re.search(r"with sudo: sudo /\S+/cachebed run scenario.toml --json$", said)
