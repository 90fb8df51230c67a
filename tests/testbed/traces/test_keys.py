"""Cache keys, and the columns of a CDN's log."""

import json
from hashlib import md5

import pytest

from testbed.traces import KeyChoice, _filter, describe, read_trace


def secret(*parts):
    return md5(repr(parts).encode()).hexdigest()


@pytest.fixture
def names(tmp_path):
    def names(template, size=lambda viewer, file: 90_000 + 1000 * file, viewers=4, **key):
        """Each viewer asks for each of five files."""
        rows = ["time\tclient\turl\tsize"]
        for v in range(viewers):
            for f in range(5):
                url = template.format(v=v, f=f, s=secret(v), each=secret(v, f), e=1_750_000_000 + v // 2)
                rows.append(f"{v * 9 + f}\t192.0.2.{v}\t{url}\t{size(v, f)}")
        (path := tmp_path / "log.tsv").write_text("\n".join(rows))
        names.trace = read_trace(path, key=KeyChoice(**key))
        return names.trace.object_names

    return names


@pytest.mark.parametrize(
    "template",
    [
        "/a/{f}.ts?CMCD=bl%3D{v}00%2Csid%3D%22{s}%22",
        "/a/{f}.ts?Expires={e}&Signature={each}&Key-Pair-Id=K2",
        "/a/{f}.ts?X-Amz-Algorithm=AWS4&X-Amz-Credential=AK%2F{v}&X-Amz-Date={e}&X-Amz-Signature={each}",
        "/a/{f}.ts?sv=2022&se={e}&sp=r&sr=b&sig={each}",
        "/a/{f}.ts?URLPrefix=aHR0&Expires={e}&KeyName=k&Signature={s}",
        "/a/{f}.ts?hdntl=exp={e}~acl=/*~hmac={s}",
        "/a/{f}.ts?md5={each}&expires={e}",
        "/a/{f}.ts?auth_key={e}-0-0-{each}",
        "/exp={e}~acl=%2f*~hmac={s}/a/{f}.ts",
        "/bcdn_token={s}&expires={e}/a/{f}.ts",
        "/{e}_{s}/a/{f}.ts",
        "/a/{f}.ts;jsessionid={s}",
    ],
)
def test_signatures_are_dropped_even_from_one_viewers_urls(names, template):
    assert names(template, viewers=1) == [f"/a/{n}.ts" for n in range(5)]
    assert "Cache keys leave out" in " ".join(names.trace.notes)


@pytest.mark.parametrize(
    "template",
    [
        "/a/{f}.ts?u={s}&until={e}",
        "/a/{f}.ts?_={each}",
        "/a/{f}.ts?u={v}",
        "/{s}/a/{f}.ts",
        "/a/{s}/{f}.ts",
        "/{s}/{e}/a/{f}.ts",
    ],
)
@pytest.mark.parametrize("learning_rows", [10, 1000])
def test_what_varies_by_viewer_for_one_file_is_dropped(names, monkeypatch, template, learning_rows):
    monkeypatch.setattr(_filter, "_LEARNING_ROWS", learning_rows)
    assert names(template) == [f"/a/{n}.ts" for n in range(5)]


@pytest.mark.parametrize(
    "template", ["/get?id={each}", "/a/{f}.ts?title={s}", "/{s}/a/{f}.ts", "/download.php?token={each}"]
)
def test_what_selects_content_stays(names, template):
    assert len(names(template, size=lambda viewer, file: 90_000 + 1000 * file + 7000 * viewer)) == 20


@pytest.mark.parametrize("template", ["/a/{f}.aac?lang={v}", "/get?id={each}", "/vod/{s}/{f}.ts"])
def test_equal_sizes_alone_do_not_make_one_file(names, template):
    assert len(names(template, size=lambda viewer, file: 64_000)) == 20


def test_content_stays_beside_a_signature_and_a_host(names):
    assert (
        names("https://me:pw@tv.example/{f}.jpg?h=320&token={s}&w=9")[0]
        == "https://tv.example/0.jpg?h=320&w=9"
    )


def test_the_users_rules_take_the_place_of_the_defaults(names):
    template = "/t{v}/a/{f}.ts?x={f}&token={s}&CMCD=su"
    assert names(template, drop_query="all", rewrite=[(r"^/t\d/(\w)/", r"/\1\1/")]) == [
        f"/aa/{n}.ts" for n in range(5)
    ]
    paths, tokens = zip(
        *(name.split("?token=") for name in names(template, drop_query=["x"], rewrite=[])[::5]), strict=True
    )
    assert list(paths) == [f"/t{n}/a/0.ts" for n in range(4)]
    assert len({int(token.strip("~")) for token in tokens}) == 4


def test_nested_and_prefixed_headings_go_by_their_last_words(tmp_path):
    record = {
        "event": {"start_time": "2025-06-01T08:00:00Z", "id": "r1"},
        "http": {
            "request": {"method": "GET", "bytes": 70},
            "response": {"status_code": 200, "body": {"bytes": 900}},
        },
        "upstream": {"status": 502, "cache_status": "HIT", "response_time": 0.5},
        "req": {"url": "/a.ts"},
        "server": {"ip": "10.0.0.1"},
        "viewer": {"ip": "192.0.2.1"},
        "cdnEdgeLocation": "LHR",
    }
    (path := tmp_path / "log.jsonl").write_text(json.dumps(record))
    trace = read_trace(path)
    assert (trace.object_names, trace.client_names, trace.site_names) == (["/a.ts"], ["192.0.2.1"], ["LHR"])
    assert (trace.size_bytes.tolist(), describe(trace)["logged"]) == (
        [900],
        {"hit_rate": 1, "byte_hit_rate": 1},
    )


@pytest.mark.parametrize(
    ("status", "hit"),
    [
        *(
            (each, 1)
            for each in ("HIT", "TCP_MEM_HIT", "RefreshHit", "STALE", '"MISS, HIT"', "1", '"edge; hit"')
        ),
        *(
            (each, 0)
            for each in (
                "MISS",
                "EXPIRED",
                "BYPASS",
                "OriginShieldHit",
                '"HIT, MISS"',
                "dynamic",
                "0",
                "CONFIG_NOCACHE",
            )
        ),
    ],
)
def test_a_cache_status_after_a_combined_line(tmp_path, status, hit):
    line = '192.0.2.1 - - [01/Jun/2025:08:00:00 +0000] "GET /a HTTP/1.1" 200 10 "-" "a b=1"'
    (path := tmp_path / "log").write_text(f"{line} x_cache={status} cs=-\n{line} x_cache=- cs=-\n")
    assert describe(read_trace(path))["logged"] == {"hit_rate": hit, "byte_hit_rate": hit}
    assert "logged" not in describe(read_trace(path, columns={"cache": "cs"}))


def test_times_in_whole_seconds_keep_a_slow_request_after_the_one_before(tmp_path):
    lines = [
        f'192.0.2.1 - - [15/Jun/2025:15:06:{second} +0000] "GET /{name} HTTP/1.1" 200 700 "-" "tv" rt={taken}'
        for second, name, taken in [(40, "first", 0.06), (41, "second", 1.26), (45, "third", 2.5)]
    ]
    (path := tmp_path / "access.log").write_text("\n".join(lines))
    trace = read_trace(path)
    assert [trace.object_names[each] for each in trace.obj] == ["/first", "/second", "/third"]
    assert trace.time_s.tolist() == [0, 0, 3]
