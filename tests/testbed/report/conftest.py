import shutil

import pytest

from testbed.experiment import choose_strategy
from testbed.jobs import simulate_job
from testbed.progress import silent
from testbed.report import write_report
from tests.scenarios import experiment_of, link

SCRIPT = "<script>x</script>"


def simulated(experiment, name, out, instant=False):
    (out / name).mkdir(parents=True)
    return simulate_job(experiment, choose_strategy(experiment, name), out / name, silent, instant)


@pytest.fixture(scope="session")
def results(tmp_path_factory):
    """Two strategies, with epochs and a fault. Admission makes them timed without compiling anything."""
    folder = tmp_path_factory.mktemp("report")
    experiment = experiment_of(
        folder,
        [link("origin", SCRIPT), link(SCRIPT, "東京 $x^$\x01")],
        caches={"capacity": "60kB"},
        workload={"rate": 40, "requests": 200},
        strategy={"epoch": "2s", "admission": "wait"},
        events=[{"at": "4s", "kind": "kill-cache", "site": SCRIPT}],
    )
    for name in ("local", "pa"):
        simulated(experiment, name, folder / "out")
    return folder / "out"


@pytest.fixture(scope="session")
def page(results, tmp_path_factory):
    return write_report([results], tmp_path_factory.mktemp("page"))


@pytest.fixture
def copied(results, tmp_path):
    return shutil.copytree(results, tmp_path / "copy")


@pytest.fixture
def no_charts(monkeypatch):
    """For tests of the words, which need not wait for the pictures."""
    monkeypatch.setattr("testbed.report.page._contents", lambda entries: [])
