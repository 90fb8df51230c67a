"""The result files have the fields that the manual's reference is made from."""

import json

from testbed.results import fields
from tests.scenarios import cachebed, link, write_scenario


def test_a_simulation_writes_only_what_is_described(tmp_path):
    keys = {"caches": {"capacity": "40kB", "chunk": "5kB"}, "viewers": {"access": {"rate": "8Mbit"}}}
    scenario = write_scenario(tmp_path, [link("origin", "a")], **keys)
    cachebed("simulate", scenario, "--strategy", "pa", "--no-report", "--out", tmp_path, check=True)
    summary, plan = (json.loads((tmp_path / f"pa/{name}.json").read_text()) for name in ("summary", "plan"))
    not_emulated = {"kernel", "datapath", "congestion_control"}
    assert summary.keys() - not_emulated <= fields.Simulated.__annotations__.keys()
    assert plan.keys() <= fields.PlanFile.__annotations__.keys()
    tables = {"requests": fields.RequestRow, "link_use": fields.LinkRow, "transit": fields.TransitRow}
    for name, row in (tables | {"sessions": fields.SessionRow}).items():
        header = (tmp_path / f"pa/{name}.csv").read_text().partition("\n")[0].split(",")
        assert header == [column.removesuffix("_") for column in row.__annotations__][: len(header)]
