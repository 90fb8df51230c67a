import json
import os

import pytest

from testbed.emulator.live.up import live_spec
from testbed.errors import InputError
from testbed.experiment import build_experiment, choose_strategy
from testbed.scenario import load_scenario
from testbed.workload.folder import listing
from tests.scenarios import cachebed, experiment_of, link

LINKS = [link("origin", "a"), link("a", "b")]
FILES = {"a.mp4": 3000, "sub/deep/é 1.ts": 200, "z": 10}


@pytest.fixture(autouse=True)
def media(tmp_path):
    for name, size in FILES.items():
        path = tmp_path / "media" / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(bytes(size))
    return tmp_path / "media"


def experiment(folder, trace=None, catalogue=(), **sections):
    return experiment_of(folder, LINKS, trace, catalogue={"folder": "media", **dict(catalogue)}, **sections)


def sizes(made):
    return dict(zip(made.catalogue.names, made.catalogue.size_bytes.tolist(), strict=True))


@pytest.mark.parametrize("workload", [{}, {"kind": "rounds"}, {"kind": "sans", "items": 2}])
def test_objects_are_the_files_in_order_of_path(tmp_path, workload):
    assert list(sizes(experiment(tmp_path, workload=workload)).items()) == list(FILES.items())


def test_objects_takes_the_first_files_and_scale_their_sizes(tmp_path):
    made = experiment(tmp_path, catalogue={"objects": 2}, scale=0.5)
    assert sizes(made) == {"a.mp4": 1500, "sub/deep/é 1.ts": 100}
    with pytest.raises(InputError, match="scale=1"):
        live_spec(made, choose_strategy(made, "local"))


def test_what_cannot_be_served_is_left_out_and_counted(tmp_path, media):
    (tmp_path / "private").write_text("not for the testbed")
    for name, target in {"out": "../private", "up": "..", "in": "z", "dir": "sub", "loop": "loop"}.items():
        (media / name).symlink_to(target)
    (media / "empty").touch()
    os.mkfifo(media / "pipe")
    for name in (".hidden", "line\nbreak", os.fsdecode(b"\xe9")):
        (media / name).write_text("x")
    made = experiment(tmp_path)
    assert sizes(made) == FILES | {"in": 10}
    assert "media: left out 2, such as 'out': a link that leaves the folder." in made.notes
    assert sum(int(note.split()[3].rstrip(",")) for note in made.notes if note.startswith("media")) == 9


def test_a_trace_names_files_by_path_or_url(tmp_path):
    ids = ["gone", "z", "/a.mp4?t=3", "http://host/sub/deep/e%CC%81%201.ts", "../media/z", "./z"]
    made = experiment(
        tmp_path, [(time, "a", name, "") for time, name in enumerate(ids)], workload={"warmup": 2}
    )
    assert sizes(made) == FILES
    assert (made.requests.obj.tolist(), made.requests.warmup) == ([2, 0, 1, 2], 1)
    assert any("left out 2 of 6 requests" in note for note in made.notes)


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ({"catalogue": {"folder": "absent"}}, "catalogue.folder: .*No such file"),
        ({"catalogue": {"folder": "media/z"}}, "Not a directory"),
        ({"catalogue": {"size": "1MB"}}, "catalogue.size: .*own sizes"),
        ({"catalogue": {"objects": 4}}, "needs 4 objects, and the folder has 3"),
        ({"workload": {"kind": "overlap"}}, "catalogue.objects: missing"),
        ({"workload": {"flash": [{"object": 4, "start": "0s", "end": "1s", "rate": 1}]}}, "from 1 to 3"),
        ({"trace": [(0, "a", "other", 5)]}, 'asks for "other", and the folder has "a.mp4"'),
    ],
)
def test_mistakes(tmp_path, keys, said):
    with pytest.raises(InputError, match=said):
        experiment(tmp_path, **keys)


def test_too_many_entries_are_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(listing, "MAX_ENTRIES", 4)
    with pytest.raises(InputError, match="more than 4 entries"):
        experiment(tmp_path)


def test_results_name_the_files_and_repeat_from_anywhere(tmp_path):
    scenario = experiment(tmp_path).scenario.path
    done = cachebed("simulate", scenario, "--instant", "--strategy", "popular", "--out", tmp_path / "out")
    assert done.returncode == 0, done.stderr
    folder = tmp_path / "out" / "popular"
    assert set(json.loads((folder / "plan.json").read_bytes())["placement"]["a"]) == set(FILES)
    assert sizes(build_experiment(load_scenario(folder / "scenario.toml"))) == FILES
