"""A running testbed that a test can poke."""

import csv
import json
import re
import time
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from solvers.model import Plan, Requests, Routes
from solvers.net.addresses import site_address
from testbed.emulator.emulate import await_outcomes, spec_for
from testbed.emulator.fidelity.checks import LOAD_DEPENDENT, run_checks
from testbed.emulator.sandbox.handle import Sandbox
from testbed.experiment import choose_strategy
from testbed.results.fields import Emulated
from tests.scenarios import cachebed


class Live:
    """Sites go by name, and objects by index."""

    def __init__(self, sandbox, experiment):
        self.sandbox = sandbox
        self.experiment = experiment
        self.network = experiment.network
        self.objects = len(experiment.catalogue)
        self.sites = {site.name: index for index, site in enumerate(self.network.sites)}

    def start(self, *requests):
        """Each request is (time, site, object)."""
        times, sites, objects = zip(*requests, strict=True)
        sites = [self.sites[site] for site in sites]
        self.sandbox.call(
            "start_replay", Requests(np.array(times, float), np.array(sites), np.array(objects))
        )

    def outcomes(self):
        outcomes = await_outcomes(self.sandbox)
        assert [outcome.error for outcome in outcomes] == [None] * len(outcomes)
        return outcomes

    def replay(self, *requests):
        self.start(*requests)
        return self.outcomes()

    def checks(self, outcomes, report=None):
        """By name. `outcomes` are those of every replay so far."""
        outcomes = [replace(each, index=index) for index, each in enumerate(outcomes)]
        rows = np.zeros(len(outcomes), dtype=int)
        requests = Requests(rows, rows + self.experiment.requests.site[0], rows)
        experiment = replace(self.experiment, arrivals=requests)
        return {
            each.name: each
            for each in run_checks(report or self.sandbox.call("report"), outcomes, experiment)
        }

    def sources(self, outcomes):
        return [self.network.sites[outcome.source].name for outcome in outcomes]

    def carry_out(self, placement, routes=()):
        """`placement` maps sites to objects, and `routes` are (site, object, source, share)."""
        held = np.zeros((len(self.sites), self.objects), dtype=bool)
        for site, objects in placement.items():
            held[self.sites[site], objects] = True
        rows = [(self.sites[site], obj, self.sites[source], share) for site, obj, source, share in routes]
        self.sandbox.call("carry_out", Plan(held, Routes.of(rows), bound=1.0))

    def execute(self, site, *command):
        done = self.sandbox.call("execute", self.sites.get(site), list(command))
        assert done.returncode == 0, done.stderr
        return done.stdout.decode()

    def ofctl(self, command, site, *arguments):
        return self.execute(
            None, "ovs-ofctl", "-O", "OpenFlow13", command, f"s{self.sites[site]}", *arguments
        )

    def kill_worker(self, site):
        listening = self.execute(site, "ss", "--listening", "--tcp", "--processes", "--no-header")
        [worker] = re.findall(r"pid=(\d+)", listening)
        self.execute(site, "sh", "-c", f"kill -9 {worker}")

    def statistics(self, site):
        url = f"http://{site_address(self.sites[site])}/statistics"
        return json.loads(self.execute(site, "curl", "--silent", "--noproxy", "*", url))


@contextmanager
def live(experiment, logs, strategy="none", **changes):
    spec = replace(spec_for(experiment, choose_strategy(experiment, strategy)), **changes)
    with Sandbox(logs) as sandbox:
        sandbox.call("boot", spec)
        sandbox.call("shape")
        yield Live(sandbox, experiment)


def wait_until(condition, timeout_s=170):
    """The default outlasts a boot under software emulation."""
    deadline = time.monotonic() + timeout_s
    while not condition():
        assert time.monotonic() < deadline, "the condition never held"
        time.sleep(0.05)


def assert_sound(summary, failures=0):
    """Every check but those that depend on what else the machine is doing."""
    failed = [each for each in summary["checks"] if not each["ok"] and each["name"] not in LOAD_DEPENDENT]
    assert not failed, failed
    assert failures in (None, summary["served"]["failed"]), summary["failures"]


def run(scenario, *options, failures=0, **more):
    """Runs the command, and returns each strategy's summary with its requests under "rows"."""
    out = scenario.parent / "out"
    done = cachebed("run", scenario, "--json", "--overwrite", "--out", out, *options, **more)
    assert done.returncode in (0, 3), done.stderr
    summaries = json.loads(done.stdout)
    assert (done.returncode == 0) == all(summary["valid"] for summary in summaries)
    for summary in summaries:
        assert_sound(summary, failures)
        assert summary.keys() <= Emulated.__annotations__.keys()
        folder = out / summary["strategy"]
        assert json.loads((folder / "summary.json").read_text(encoding="utf-8")) == summary
        with (folder / "requests.csv").open(encoding="utf-8", newline="") as file:
            summary["rows"] = list(csv.DictReader(file))
    return summaries
