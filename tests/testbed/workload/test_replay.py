import numpy as np
import pytest

from testbed.errors import InputError
from testbed.scenario.resolved import resolved_toml
from tests.testbed.scenarios import TRACE, build, replay, site_of_each_request

ROWS = ["100,A,1000", "101,B,2000", "161,A,1000", "163,C,3000", "500,D,4000"]


@pytest.mark.parametrize(
    ("overrides", "times"),
    [
        ([], [0, 1, 61, 63, 400]),
        (["scale=0.5"], [0, 0.5, 30.5, 31.5, 200]),
        (["workload.limit=99"], [0, 1, 61, 63, 400]),
        (["workload.max_gap=5s"], [0, 1, 6, 8, 13]),
        (["workload.max_gap=5s", "scale=0.5"], [0, 0.5, 3, 4, 6.5]),
        (["workload.limit=4", "workload.max_gap=5s", "workload.duration=4s"], [0, 0.5, 3, 4]),
        (["workload.limit=4", "workload.max_gap=5s", "workload.duration=4s", "scale=0.1"], [0, 0.5, 3, 4]),
        (["workload.limit=2", "workload.duration=4s"], [0, 4]),
        (["workload.limit=1", "workload.duration=4s"], [0]),
        (["workload.start=1s", "workload.end=63s"], [0, 60]),
        (["workload.start=1min", "workload.limit=2", "scale=0.5"], [0, 1]),
    ],
)
def test_window_then_limit_then_max_gap_then_duration(tmp_path, overrides, times):
    assert replay(tmp_path, ROWS, *overrides).requests.time_s == pytest.approx(times)


def test_the_catalogue_holds_only_what_is_replayed(tmp_path):
    experiment = replay(tmp_path, ROWS[::-1], "workload.limit=3", "workload.cooldown=0", "scale=0.1")
    catalogue, obj = experiment.catalogue, experiment.requests.obj
    assert len(catalogue) == len(catalogue.names) == 2
    assert [catalogue.names[index] for index in obj] == ["A", "B", "A"]
    assert catalogue.size_bytes[obj].tolist() == [100, 200, 100]


def test_a_sample_keeps_whole_objects_and_follows_the_seed(tmp_path):
    def sampled(*overrides):
        experiment = replay(tmp_path, [f"{time},{time % 1000},1" for time in range(3000)], *overrides)
        assert set(np.bincount(experiment.requests.obj)) == {3}
        return set(experiment.catalogue.names)

    fifth = sampled("workload.sample=0.2")
    assert len(fifth) == pytest.approx(200, abs=40)
    assert fifth < sampled("workload.sample=0.5")
    assert len(fifth & sampled("workload.sample=0.2", "seed=2")) < 80


def test_max_size_cuts_large_objects_before_the_scale(tmp_path):
    experiment = replay(tmp_path, ROWS, "workload.max_size=2500B", "scale=0.1")
    assert sorted(experiment.catalogue.size_bytes) == [100, 200, 250, 250]
    assert "cuts 2 of 4 objects" in experiment.notes[0]


def test_shaping_and_columns_survive_in_the_stored_scenario(tmp_path):
    keys = ["columns.time=1", "columns.object=film", "start=1s", "end=2min", "sample=1", "max_size=2kB"]
    first = replay(tmp_path, ROWS, *(f"workload.{key}" for key in keys), header="when,film,size")
    again = build(tmp_path, text=resolved_toml(first.scenario, "local"))
    assert again.scenario.workload == first.scenario.workload
    assert [again.catalogue.names[index] for index in again.requests.obj] == ["B", "A", "C"]


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        (["start=1h"], "start: the window holds none"),
        (["start=2s", "end=1s"], "end: is not after"),
        (["sample=1e-9"], "sample: keeps none"),
        (["columns.film=2"], "columns: 'film' is not"),
        (["columns.time=true"], "columns.time.*is not a column"),
    ],
)
def test_shaping_that_cannot_work_is_refused(tmp_path, keys, said):
    with pytest.raises(InputError, match=rf"workload\.{said}"):
        replay(tmp_path, ROWS, *(f"workload.{key}" for key in keys))


def test_demand_is_counts_over_time(tmp_path):
    rows = ["0,A,1,a", "1,A,1,a", "4,B,1,Zürich", "10,A,1,a"]
    experiment = replay(tmp_path, rows, "workload.warmup=2", header="time,object,size,site")
    order = [experiment.catalogue.names.index(name) for name in "AB"]
    assert experiment.known_demand()[:, order].tolist() == [[0, 0], [0, 0], [0.3, 0], [0, 0.1]]


def test_a_trace_of_one_instant_has_finite_demand(tmp_path):
    experiment = replay(tmp_path, ["5,A,1", "5,A,1"])
    assert experiment.known_demand().sum() == 2


def test_a_site_column_pins_whatever_the_weights(tmp_path):
    rows = ["0,A,1,c,hub", "1,A,1,c,Zürich", "2,A,1,c,", "3,A,1,,"]
    experiment = replay(tmp_path, rows, "sites.Zürich.weight=0", header="time,object,size,client,site")
    assert site_of_each_request(experiment) == ["hub", "Zürich", "a", "a"]


@pytest.mark.parametrize(
    ("site", "expected"),
    [("Zurich", '"Zurich", which is on no link.*Did you mean "Zürich"'), ("origin", "which is the origin")],
)
def test_a_site_that_cannot_have_viewers_is_refused(tmp_path, site, expected):
    with pytest.raises(InputError, match=expected):
        replay(tmp_path, [f"0,A,1,{site}"], header="time,object,size,site")


def test_a_client_keeps_its_site_whatever_the_seed_and_the_other_rows(tmp_path):
    def sites(clients, seed):
        rows = [f"{time},A,1,host{client}" for time, client in enumerate(clients)]
        overrides = (f"seed={seed}", "sites.a.weight=3")
        return site_of_each_request(replay(tmp_path, rows, *overrides, header="time,object,size,client"))

    every = sites(range(4000), seed=1)
    assert every.count("a") / 4000 == pytest.approx(0.75, abs=0.025)
    assert sites([*range(99, 49, -1)] * 2, seed=2) == every[99:49:-1] * 2


def test_requests_without_a_client_are_spread_by_weight(tmp_path):
    experiment = replay(tmp_path, [f"{time},A,1" for time in range(4000)], "sites.a.weight=3")
    assert np.bincount(experiment.requests.site) / 4000 == pytest.approx([0, 0, 0.75, 0.25], abs=0.025)


def test_a_trace_without_sizes_needs_default_size(tmp_path):
    with pytest.raises(InputError, match=r"workload\.default_size: missing"):
        replay(tmp_path, ["0,A"], header="time,object")
    experiment = replay(tmp_path, ["0,A"], "workload.default_size=1MB", header="time,object")
    assert experiment.catalogue.size_bytes.tolist() == [10**6]


def test_rows_left_out_are_told(tmp_path):
    note, reading = replay(tmp_path, [*ROWS, "600,E,0"]).notes
    assert reading.startswith(
        "trace.csv: read as csv, with time = 'time', object = 'object', size = 'size'. No"
    )
    assert note.startswith("trace.csv: left out 1 of 6 rows: ")


def test_a_warmup_must_leave_something_to_measure(tmp_path):
    with pytest.raises(InputError, match=r"workload\.warmup: 5 leaves none"):
        replay(tmp_path, ROWS, "workload.warmup=5")


def test_a_real_log(tmp_path, real_data):
    log = real_data / "traces" / "nasa-1995-07.log"
    shaping = ("workload.limit=2000", "workload.max_gap=10s", "workload.duration=30s")
    requests = build(tmp_path, f"workload.file={log}", *shaping, text=TRACE).requests
    assert (len(requests), requests.time_s[0], requests.time_s[-1]) == (2000, 0, 30)
    assert set(requests.site) == {2, 3}
