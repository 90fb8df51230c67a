"""Small scenarios that tests change with overrides."""

from testbed.experiment import build_experiment
from testbed.scenario import load_scenario

NETWORK = """\
[network]
links = [
  { from = "origin", to = "hub", rate = "16Mbit", reverse_rate = "2Mbit", delay = "10ms" },
  { from = "hub", to = "a", rate = "20Mbit" },
  { from = "hub", to = "Zürich", rate = "20Mbit" },
]

[sites.hub]
capacity = 0
weight = 0
"""

ZIPF = f"""\
{NETWORK}
[caches]
capacity = "20MB"

[catalogue]
objects = 200
size = "500kB"

[workload]
rate = 3
warmup = 40
requests = 120
"""

TRACE = f"""\
{NETWORK}
[caches]
capacity = "20MB"

[workload]
kind = "trace"
file = "trace.csv"
"""


def load(folder, *overrides, text=ZIPF):
    path = folder / "scenario.toml"
    path.write_text(text, encoding="utf-8")
    return load_scenario(path, overrides)


def build(folder, *overrides, text=ZIPF):
    return build_experiment(load(folder, *overrides, text=text))


def replay(folder, rows, *overrides, header="time,object,size"):
    (folder / "trace.csv").write_text("\n".join([header, *rows]) + "\n", encoding="utf-8")
    return build(folder, *overrides, text=TRACE)


def site_of_each_request(experiment):
    return [experiment.network.sites[site].name for site in experiment.requests.site]
