import socket
import time

import pytest

from tests.nodes.rig import ORIGIN, Rig

TEN, EMPTY, LARGE = range(3)
HIT, MISS = 1, 2


@pytest.fixture(scope="module")
def rig(tmp_path_factory):
    with Rig(tmp_path_factory.mktemp("http"), [10, 0, 700_000], [10**6, 0]) as rig:
        assert rig.fill(HIT, [TEN, EMPTY, LARGE]).ok
        yield rig


@pytest.fixture(params=[ORIGIN, HIT, MISS], ids=["origin", "hit", "miss"])
def site(request):
    return request.param


@pytest.mark.parametrize(
    ("obj", "header", "first", "last"),
    [
        (TEN, "bytes=0-0", 0, 0),
        (TEN, "bytes=5-", 5, 9),
        (TEN, "bytes=-4", 6, 9),
        (TEN, "bytes=0-999", 0, 9),
        (TEN, "bytes=-999", 0, 9),
        (TEN, "Bytes=2-3, 50-60", 2, 3),
        (LARGE, "bytes=65530-600000", 65530, 600000),
    ],
)
def test_ranges(rig, site, obj, header, first, last):
    response = rig.get(site, obj, headers={"Range": header})
    assert response.status_code == 206
    assert response.headers["Content-Range"] == f"bytes {first}-{last}/{len(rig.body(obj))}"
    assert response.content == rig.body(obj)[first : last + 1]
    assert (response.headers["Cachebed-Served"] == "local") == (site == HIT)


@pytest.mark.parametrize(("obj", "header"), [(TEN, "bytes=10-"), (TEN, "bytes=-0"), (EMPTY, "bytes=0-")])
def test_unsatisfiable_ranges(rig, site, obj, header):
    response = rig.get(site, obj, headers={"Range": header})
    assert response.status_code == 416
    assert response.headers["Content-Range"] == f"bytes */{len(rig.body(obj))}"


def test_ranges_that_are_ignored(rig, site):
    headers = [
        "bytes=5-2",
        "bytes=a-b",
        "bytes=-",
        "bytes=",
        "items=0-1",
        "bytes=0-1,4-5",
        "bytes=" + "9" * 5000,
    ]
    for obj, header in [(EMPTY, "bytes=-4"), *((TEN, header) for header in headers)]:
        response = rig.get(site, obj, headers={"Range": header})
        assert (response.status_code, response.content) == (200, rig.body(obj)), header


@pytest.mark.parametrize("obj", [TEN, EMPTY, LARGE])
def test_head_describes_get_and_fetches_nothing(rig, site, obj):
    whole = rig.get(site, obj)
    assert (whole.status_code, whole.content) == (200, rig.body(obj))
    before = rig.settled(site)
    head = rig.get(site, obj, method="HEAD", headers={"Range": "bytes=0-0"})
    assert head.status_code == 200
    for name in ("Content-Length", "Content-Type", "ETag", "Accept-Ranges"):
        assert head.headers[name] == whole.headers[name]
    assert rig.settled(site) == before


def test_conditions(rig, site):
    tag = rig.get(ORIGIN, TEN).headers["ETag"]
    assert tag != rig.get(ORIGIN, LARGE).headers["ETag"]
    for headers, status in [
        ({"Range": "bytes=5-", "If-Range": tag}, 206),
        ({"Range": "bytes=5-", "If-Range": '"other"'}, 200),
        ({"Range": "bytes=5-", "If-Range": f"W/{tag}"}, 200),
        ({"Range": "bytes=50-", "If-Range": "Wed, 21 Oct 2015 07:28:00 GMT"}, 200),
        ({"If-None-Match": tag}, 304),
        ({"If-None-Match": '"other"'}, 200),
        ({"If-Match": tag}, 200),
        ({"If-Match": '"other"'}, 412),
    ]:
        assert rig.get(site, TEN, headers=headers).status_code == status, headers


def test_bad_requests_are_explained(rig, site):
    for name in ("0", "4", "x", "-1", "9" * 30):
        assert rig.ask(site, f"/objects/{name}").status_code == 404
    for name, value in [("Cachebed-Purpose", "fun"), ("Cachebed-Viewer", "3"), ("Cachebed-Viewer", "x")]:
        response = rig.get(site, TEN, headers={name: value})
        assert response.status_code == 400
        assert name in response.json()["error"]


def test_control_routes_are_not_on_the_network(rig):
    assert rig.ask(HIT, "/control/objects").status_code == 404
    assert rig.ask(HIT, "/control/demand", "POST").status_code == 404
    assert TEN in rig.held(HIT)


def test_one_connection_carries_several_requests(rig, site):
    request = b"GET /objects/1 HTTP/1.1\r\nHost: cache\r\n\r\n"
    with socket.create_connection(rig.addressing.of_site(site), timeout=10) as connection:
        for _ in range(2):
            connection.sendall(request)
            received = b""
            while not received.endswith(b"\r\n\r\n" + rig.body(TEN)):
                piece = connection.recv(4096)
                assert piece
                received += piece


def test_clients_that_are_slow_to_close_do_not_hold_up_others(rig):
    """Gunicorn's own worker would wait two seconds for each of them, ten in all."""
    started = time.monotonic()
    connections = []
    for _ in range(6):
        connection = socket.create_connection(rig.addressing.of_site(HIT), timeout=10)
        connections.append(connection)
        connection.sendall(b"GET /objects/1 HTTP/1.1\r\nHost: cache\r\nConnection: close\r\n\r\n")
        while connection.recv(4096):
            pass
    assert time.monotonic() - started < 5
    for connection in connections:
        connection.close()


def test_the_stripes_of_a_stream_count_as_one_request(rig):
    rig.control(HIT, "demand")
    for slots in (":0:2", ":1:3", ":4"):
        assert rig.get(HIT, LARGE, headers={"Range": f"stripes=0-{slots}"}).status_code == 206
    requests = rig.control(HIT, "demand").json()["requests"]
    assert ({key for key, _, _ in requests}, sum(share for _, share, _ in requests)) == ({LARGE}, 1)
