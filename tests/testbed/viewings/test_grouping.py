"""Who watched what, and for how long."""

import random
from dataclasses import replace

import pytest

from testbed.traces import read_trace
from testbed.viewings import find_viewings
from tests.testbed.viewings.logs import PLAIN, Naming, Viewer, lines_of, write_log


@pytest.fixture
def found(tmp_path):
    return lambda lines: find_viewings(read_trace(write_log(tmp_path, lines)))


@pytest.mark.parametrize("query", ["", "token={n:032}", "CMCD=sid%3D%22s{n}%22", "token=" + "f" * 32])
def test_viewers_of_one_title_at_one_address_are_told_apart(found, query):
    viewers = [
        Viewer(start_s, stretches=[range(30)], query=query.format(n=n))
        for n, start_s in enumerate([0, 0.5, 9, 41])
    ]
    table = found(lines_of(viewers)).table
    assert table["time_s"].to_list() == pytest.approx([0, 0.5, 9, 41], abs=0.01)
    assert (table["stop"] - table["first"]).sum() == 4 * 33
    assert table["seeks"].sum() == 0


@pytest.mark.parametrize("query", ["token=" + "a1" * 16, "CMCD=sid%3D%22s%22"])
def test_a_session_or_a_token_follows_a_viewer_to_another_address(found, query):
    lines = lines_of([Viewer(0, query=query)])
    assert (
        found(lines[:6] + [line.replace("192.0.2.1", "198.51.100.7") for line in lines[6:]]).table.height == 1
    )


def test_a_token_that_is_renewed_or_only_on_the_master_makes_no_new_viewing(found):
    lines = lines_of([Viewer(0, stretches=[range(30)], query="token=AAAA")])
    tokens = ["M"] + ["A"] * 15 + ["B"] * len(lines)
    assert (
        found(
            [line.replace("AAAA", token * 20) for line, token in zip(lines, tokens, strict=False)]
        ).table.height
        == 1
    )


def test_a_manifest_loaded_again_is_no_new_viewing_and_a_pause_is_not_watched(found):
    plain, broken = (
        found(lines_of([Viewer(0, stretches=[range(40)], breaks=breaks)]))
        for breaks in ({}, {8: None, 15: 300, 30: None})
    )
    assert broken.described() == pytest.approx(plain.described(), abs=1)
    # The last request is 36 segments into playing, and the viewer left before the next.
    assert plain.described()["watched_s"] == pytest.approx(36.5 * 4, abs=1)
    assert broken.requests["pause_s"].sum() == pytest.approx(300, abs=1)


def test_the_same_title_watched_twice_is_two_viewings(found):
    assert found(lines_of([Viewer(0), Viewer(45), Viewer(4000)])).described()["viewings"] == 3


def test_those_who_left_before_the_start_are_viewings_that_played_nothing(found):
    viewers = [
        Viewer(0),
        Viewer(100, stretches=[], client="192.0.2.2"),
        Viewer(200, stretches=[range(1)], client="192.0.2.3"),
    ]
    lines = lines_of(viewers)
    size = lines[-1].split()[9]
    table = found([*lines[:-1], lines[-1].replace(f" {size} ", " 5000 ")]).table
    assert [each > 0 for each in table["watched_s"]] == [True, False, False]


def test_rows_in_any_order_give_the_same(found):
    viewers = [Viewer(17 * n, "ab"[n % 2], [range(5, 25), range(8)], f"192.0.2.{n % 3}") for n in range(9)]
    for precise in (True, False):
        lines = lines_of(viewers, precise=precise)
        ordered, shuffled = found(lines), found(random.Random(1).sample(lines, len(lines)))
        assert (ordered.described()["viewings"], ordered.described()["seeks"]) == (9, 9)
        assert shuffled.described() == pytest.approx(ordered.described(), rel=0.01)


def test_viewings_cut_by_the_logs_ends_count_and_what_is_no_viewing_is_reported(tmp_path):
    lines = lines_of(
        [Viewer(0, stretches=[range(30)]), Viewer(60, stretches=[range(30)], client="192.0.2.2")]
    )
    page = lines[20].replace(lines[20].split()[6], "/index.html").replace("192.0.2.1", "192.0.2.9")
    trace = read_trace(write_log(tmp_path, [*lines[10:20], page, "192.0.2.1 - - [15/Jun", *lines[21:-10]]))
    viewings = find_viewings(trace)
    assert (viewings.described()["viewings"], viewings.described()["seeks"], sum(trace.skipped.values())) == (
        2,
        0,
        1,
    )
    assert viewings.notes[0].startswith("1 of 46 requests")


@pytest.mark.parametrize("naming", [PLAIN, Naming("", PLAIN.video), replace(PLAIN, playlist=PLAIN.manifest)])
def test_a_live_channel_is_known_by_its_viewers_keeping_in_step(found, naming):
    viewers = [
        Viewer(
            80 * n,
            "news",
            [range(9000 + 20 * n, 9050 + 20 * n)],
            f"192.0.2.{n % 2 if naming.manifest else n}",
            live=True,
        )
        for n in range(4)
    ]
    viewings = found(lines_of([*viewers, Viewer(0), Viewer(300), Viewer(600)], naming))
    assert (viewings.table.height, viewings.described()["live_viewings"], viewings.described()["seeks"]) == (
        7,
        4,
        0,
    )


def test_the_access_rate_is_bytes_over_the_time_taken(found):
    assert found(lines_of([Viewer(0)])).table["rate_bps"][0] == pytest.approx(2e7, rel=0.05)
    assert found(lines_of([Viewer(0)], precise=False)).table["rate_bps"][0] is None
