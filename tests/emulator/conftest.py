import os
from pathlib import Path

import pytest

from testbed.emulator.sandbox.handle import require_namespaces, require_programs
from testbed.errors import EmulatorError


def pytest_collection_modifyitems(items):
    for item in items:
        if item.path.is_relative_to(Path(__file__).parent):
            item.add_marker(pytest.mark.emulator)
            if item.get_closest_marker("alone") or item.get_closest_marker("idle"):
                item.add_marker(pytest.mark.timed)


@pytest.fixture(scope="package", autouse=True)
def emulator():
    """Skips on a machine that cannot emulate, except in CI."""
    try:
        require_programs()
        require_namespaces()
    except EmulatorError as error:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(str(error))
