"""Catalogues whose segments are computed, against the same ones listed one by one."""

import json
import pickle
import tracemalloc

import numpy as np
import pytest

from tests.scenarios import experiment_of
from tests.testbed.simulator.test_simulate import ONE_CACHE, run

DURATIONS = {"kind": "lognormal", "median": "40s", "sigma": 1.5, "max": "30min"}


def write_movie(folder, segments, rungs):
    size_bytes = np.random.default_rng(1).integers(100, 900, (segments, rungs)) * 2 ** np.arange(rungs)
    movie = {
        "bitrates_kbps": [2**rung for rung in range(rungs)],
        "segment_sizes_bits": (8 * size_bytes).tolist(),
    }
    (folder / "movie.json").write_text(json.dumps({"segment_duration_ms": 4000, **movie}))
    return size_bytes


@pytest.mark.parametrize(
    "keys",
    [
        {"segment": "4s", "ladder": ["1Mbit", "2.5Mbit"]},
        {"segment": "0.7s", "bitrate": ["1Mbit", "3Mbit"]},
        {"manifest": "movie.json"},
    ],
)
def test_objects_add_up_their_files_and_a_rendition_has_at_most_three(tmp_path, keys):
    write_movie(tmp_path, 7, 3)
    experiment = experiment_of(tmp_path, ONE_CACHE, catalogue={"objects": 60, "duration": DURATIONS, **keys})
    catalogue, videos = pickle.loads(pickle.dumps(experiment.catalogue)), experiment.audience.videos
    size_bytes = np.array([catalogue.files.size_bytes[key] for key in range(len(catalogue.files))])
    assert np.add.reduceat(size_bytes, catalogue.parts.first[:-1]).tolist() == catalogue.size_bytes.tolist()
    for title, layout in enumerate(videos.layouts):
        assert sum(layout.lengths_s) == pytest.approx(videos.duration_s[title])
        manifest_bytes = 2000 * (len(layout.segments) == 1)
        assert size_bytes[layout.segments[-1]].sum() + manifest_bytes == videos.titles.size_bytes[title]
        for rung, keys in enumerate(layout.segments):
            assert 1 <= len({catalogue.object_of[key] for key in keys}) <= 3
            part = catalogue.file_part(keys[-1])
            assert (part.title, part.rung, part.start_s) == (
                title,
                rung,
                pytest.approx(sum(layout.lengths_s[:-1])),
            )


def test_each_title_is_its_own_stretch_of_the_movie(tmp_path):
    movie = write_movie(tmp_path, 50, 2)[:, 1].tolist()
    keys = {"objects": 9, "duration": ["40s", "400s"], "manifest": "movie.json"}
    experiment = experiment_of(tmp_path, ONE_CACHE, catalogue=keys)
    firsts = set()
    for layout in experiment.audience.videos.layouts:
        own = experiment.catalogue.files.size_bytes[layout.segments[1]].tolist()
        firsts.add(next(at for at in range(50) if (movie * 4)[at : at + len(own)] == own))
    assert len(firsts) == 9


def test_two_hundred_million_segments_take_no_room(tmp_path):
    write_movie(tmp_path, 1350, 9)
    duration = {"kind": "lognormal", "median": "80min", "sigma": 0.3}
    tracemalloc.start()
    experiment = experiment_of(
        tmp_path,
        ONE_CACHE,
        catalogue={"objects": 20_000, "duration": duration, "manifest": "movie.json"},
        viewers={"watch": "20s"},
        workload={"requests": 5},
    )
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert len(experiment.catalogue.files) > 2e8 > peak_bytes
    assert run(experiment)[1].sessions.watched_s == pytest.approx([20] * 5)
