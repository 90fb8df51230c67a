"""The user's own files, and seeks."""

import os
import random
from dataclasses import replace
from urllib.parse import quote

import numpy as np
import pytest

from nodes.files import FileContent, FolderCatalogue, tag_of
from tests.nodes.rig import ORIGIN, SEED, Relaying, Rig, eventually

SIZES = {"a b/ü?%20.ts": 5000, "metrics": 7, "changes": 9, "rots": 9, "kept": 2_000_000, "large": 30_000_000}
OBJECTS = {name: obj for obj, name in enumerate(SIZES)}
CACHE, BEHIND_RELAY = 1, 2


def catalogue_of(folder, names):
    found = [(folder / name).stat() for name in names]
    sizes = np.array([each.st_size for each in found])
    modified_ns = np.array([each.st_mtime_ns for each in found])
    return FolderCatalogue(names, sizes, np.full(len(names), 8e5), folder, sizes, modified_ns)


class FolderRig(Rig):
    def _launch(self, config):
        self.catalogue = catalogue_of(self.folder / "media", list(SIZES))
        config.rules.strategy.prepare(config.network, self.catalogue)
        super()._launch(config)

    def body(self, obj):
        return (self.catalogue.folder / self.catalogue.names[obj]).read_bytes()


@pytest.fixture(scope="module")
def rig(tmp_path_factory):
    folder = tmp_path_factory.mktemp("files")
    (folder / "media" / "a b").mkdir(parents=True)
    for name, size in SIZES.items():
        (folder / "media" / name).write_bytes(random.Random(name).randbytes(size))
    with FolderRig(folder, list(SIZES.values()), [3_000_000, 0], Relaying(), {BEHIND_RELAY: CACHE}) as rig:
        yield rig


def test_files_go_by_their_paths(rig):
    path = "/" + quote("a b/ü?%20.ts")
    assert rig.ask(CACHE, "/").text.splitlines()[0] == path
    response = rig.ask(CACHE, path)
    assert (response.content, response.headers["Content-Type"]) == (rig.body(0), "video/mp2t")
    assert "cachebed_stored_bytes" in rig.ask(CACHE, "/metrics").text
    assert rig.ask(CACHE, "/files/metrics").content == rig.body(OBJECTS["metrics"])
    assert rig.ask(ORIGIN, "/..%2F0.log").status_code == 404


def test_a_page_may_read_the_files_and_nothing_else(rig):
    allowed = [
        rig.ask(CACHE, path, headers={"Origin": "http://page.test"}).headers.get(
            "Access-Control-Allow-Origin"
        )
        for path in ("/kept", "/objects/1", "/statistics")
    ]
    assert allowed == ["*", "*", None]


def test_a_changed_file_is_refused(rig):
    os.utime(rig.catalogue.folder / "changes", ns=(0, 0))
    response = rig.ask(CACHE, "/changes")
    assert response.status_code == 502
    assert "changed since" in response.text


def test_players_check_bodies_against_the_files(rig):
    obj = OBJECTS["rots"]
    assert rig.fill(CACHE, [obj]).ok
    (rig.store(CACHE) / str(obj + 1)).write_bytes(bytes(SIZES["rots"]))
    good, bad = rig.replay([(0, CACHE, 0), (0, CACHE, obj)])
    assert (good.error, good.body_ok, bad.body_ok) == (None, True, False)


def test_a_scaled_object_is_its_file_over_and_over(tmp_path):
    (tmp_path / "f").write_bytes(b"abc")
    assert FileContent(catalogue_of(tmp_path, ["f"])).read(0, 2, 6) == b"cabcab"


@pytest.mark.parametrize("site", [CACHE, BEHIND_RELAY])
def test_a_far_seek_skips_the_bytes_before_it(rig, site):
    before = rig.settled(ORIGIN)["sent_to_caches"]["measured"]
    response = rig.ask(site, "/large", headers={"Range": "bytes=29000000-29899999"})
    assert response.content == rig.body(OBJECTS["large"])[29_000_000:29_900_000]
    assert response.headers["Cachebed-Source-Name"] == "site-0"
    assert rig.settled(ORIGIN)["sent_to_caches"]["measured"] - before <= 1_000_000


def test_an_object_that_fits_is_stored_after_a_seek(rig):
    obj = OBJECTS["kept"]
    assert rig.ask(CACHE, "/kept", headers={"Range": "bytes=-10"}).content == rig.body(obj)[-10:]
    eventually(lambda: obj in rig.held(CACHE))
    assert (rig.store(CACHE) / str(obj + 1)).read_bytes() == rig.body(obj)


def test_a_file_that_changes_at_the_same_size_gets_another_tag(rig):
    obj, catalogue = OBJECTS["metrics"], rig.catalogue
    rewritten = replace(catalogue, modified_ns=catalogue.modified_ns + 1)
    tags = {rig.get(site, obj).headers["ETag"] for site in (ORIGIN, CACHE)}
    assert tags == {f'"{tag_of(catalogue, SEED, obj)}"'} != {f'"{tag_of(rewritten, SEED, obj)}"'}
