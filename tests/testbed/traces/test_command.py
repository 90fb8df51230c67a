import json

import numpy as np
import pytest

from testbed.traces._analysis import zipf_alpha
from tests.scenarios import cachebed


def test_counts_analysis_and_what_was_left_out(tmp_path):
    path = tmp_path / "mine.csv"
    path.write_text("time,film,size\n0,A,10\n1,A,10\n\n2,B,0\n3,C,30\n4,A,10\n5,,1\n6,B,-\n")
    found = json.loads(cachebed("trace", path, "--column", "object=film", "--json").stdout)
    assert found == {
        "format": "csv",
        "dialect": None,
        "video": None,
        "ranges": 0,
        "notes": ["No column gives the method or the status, so every row was taken as a read."],
        "rows": 7,
        "requests": 4,
        "objects": 2,
        "clients": 0,
        "sites": 0,
        "bytes": 60,
        "skipped": {"object never has a size": 2, "no object": 1},
        "skipped_lines": {"object never has a size": [5, 9], "no object": [8]},
        "columns": {"time": "time", "object": "film", "size": "size"},
        "duration_s": 4,
        "zipf_alpha": None,
        "one_timers": 1,
        "working_set_bytes": 40,
        "infinite_cache": {"hit_rate": 0.5, "byte_hit_rate": pytest.approx(1 / 3)},
    }
    shown = cachebed("trace", path, "--column", "object=2", "--default-size", "1kB").stdout
    assert "1: no object (line 8)" in shown
    assert "working set     1.04 kB" in shown


@pytest.mark.parametrize("alpha", [0.6, 0.8, 1.2])
def test_the_zipf_fit_finds_the_exponent(alpha):
    popularity = np.arange(1, 10_001) ** -alpha
    counts = np.random.default_rng(0).multinomial(200_000, popularity / popularity.sum())
    assert zipf_alpha(counts) == pytest.approx(alpha, abs=0.03)
    assert zipf_alpha(np.full(10, 5)) == 0
