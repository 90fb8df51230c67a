import os
import subprocess
import sys

import pytest

from solvers.cache import core
from tests.scenarios import cachebed, link, write_scenario

#: Once one of the modules has been imported as Python, so are the others.
AS_PYTHON = """
import solvers.agenda, testbed.simulator.fetches, testbed.cli
assert testbed.simulator.fetches.__file__.endswith(".py")
testbed.cli.main()
"""
NUMPY_PLUGIN = '''
import numpy as np
from solvers.plugin import BitrateRule, EvictionPolicy, OnlineStrategy
from solvers.plugin import register_abr, register_eviction, register_strategy

@register_eviction("numpy-fifo")
class Fifo(EvictionPolicy):
    """Oldest first."""
    def on_hit(self, obj, now_s):
        if obj % 5 == 0:
            self.remove(np.int64(obj))
    def on_insert(self, obj, now_s): pass
    def on_remove(self, obj): pass
    def admit(self, obj, size_bytes, now_s): return np.True_
    def pop_victim(self, now_s): return np.int64(next(iter(self.sizes)))

@register_strategy("numpy-peers")
class Peers(OnlineStrategy):
    """Any holder."""
    uses_directory = True
    def source(self, site, obj, holders): return np.int64(min(holders, default=self.network.origin))
    def keeps(self, site, obj, viewer, source, rng): return np.True_

@register_abr("numpy-rung")
class Rung(BitrateRule):
    """By the buffer."""
    def choose(self, now): return np.int64(now.buffer_s > 3)
'''


def test_the_compiled_request_path_gives_the_same_files_as_python(tmp_path):
    if core.__file__.endswith(".py") and not os.environ.get("CI"):
        pytest.skip("the request path has not been compiled since it last changed")
    assert not core.__file__.endswith(".py")
    (tmp_path / "mine.py").write_text(NUMPY_PLUGIN)
    scenario = write_scenario(
        tmp_path,
        [link("origin", "a", "20Mbit", delay="10ms"), link("a", "b", "5Mbit", delay="2ms")],
        caches={"capacity": "15%"},
        catalogue={"objects": 12, "duration": "20s", "segment": "2s", "ladder": ["0.4Mbit", "1.2Mbit"]},
        workload={"rate": 1, "requests": 60},
        viewers={"access": {"rate": "4Mbit", "delay": "5ms"}},
        player={"abr": "numpy-rung"},
        strategy={"name": "numpy-peers", "eviction": "numpy-fifo", "prefetch": 1},
        events=[{"at": "20s", "kind": "kill-cache", "site": "a"}],
    )
    words = ["simulate", scenario, "--plugin", tmp_path / "mine.py", "--out"]
    cachebed(*words, tmp_path / "compiled", check=True)
    command = [sys.executable, "-c", AS_PYTHON, *words, tmp_path / "python"]
    subprocess.run(command, check=True)
    for name in ("requests.csv", "sessions.csv", "link_use.csv"):
        compiled, python = (tmp_path / way / "numpy-peers" / name for way in ("compiled", "python"))
        assert compiled.read_bytes() == python.read_bytes()
