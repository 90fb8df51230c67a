import os
from pathlib import Path

import pytest
from hypothesis import settings

# First, so that every test meets the compiled request path if there is one.
import testbed  # noqa: F401

# The suite starts the commands hundreds of times. Tests of the report take this away.
os.environ["CACHEBED_NO_REPORT"] = "1"
# The tests are what runs in parallel. NumPy's own threads would only spin.
os.environ["OPENBLAS_NUM_THREADS"] = "1"

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def real_data():
    """The folder of public traces and topologies, which is not part of the repository."""
    folder = Path(__file__).parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the public traces and topologies are not beside this checkout")
    return folder


@pytest.fixture
def forget_plugins():
    """For a test that loads plug-ins in its own process. Call the fixture to forget them sooner."""
    from tests.scenarios import plugins_forgotten

    with plugins_forgotten() as forget:
        yield forget
