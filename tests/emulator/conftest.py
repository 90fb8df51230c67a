import os
from pathlib import Path

import pytest

from testbed.emulator.doctor import examine


def pytest_collection_modifyitems(items):
    for item in items:
        if item.path.is_relative_to(Path(__file__).parent):
            item.add_marker(pytest.mark.emulator)
            if item.get_closest_marker("alone"):
                item.add_marker(pytest.mark.timed)


@pytest.fixture(scope="package", autouse=True)
def emulator():
    """Skips on a machine that cannot emulate, except in CI."""
    for finding in examine():
        if not finding.ok:
            lacking = finding.name != "trial run" or "/dev/net/tun" in finding.detail
            (pytest.skip if lacking and not os.environ.get("CI") else pytest.fail)(finding.detail)
