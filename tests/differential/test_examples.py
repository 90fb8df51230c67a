"""The example plug-ins decide alike in both modes, request by request."""

from pathlib import Path

import pytest

from testbed.experiment import choose_strategy
from testbed.plugins import load_plugins
from tests.differential.test_modes import both_agree, scenario

PLUGINS = Path(__file__).parents[2] / "examples/plugins"


@pytest.mark.parametrize(
    ("file", "keys"),
    [
        ("time_to_live.py", {"name": "time-to-live", "fresh": "3h"}),
        ("shared_filter.py", {"name": "shared-filter"}),
        ("segmented_lru.py", {"name": "local", "eviction": "slru", "protected": 0.5, "filter": "tinylfu"}),
    ],
)
def test_an_example(tmp_path, forget_plugins, file, keys):
    load_plugins([PLUGINS / file])
    experiment = scenario(tmp_path, **keys)
    assert len(set(both_agree(experiment, lambda: choose_strategy(experiment, None)))) > 2
