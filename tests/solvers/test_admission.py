from solvers.admission.reservations import Reservations
from solvers.frames import FRAME_BYTES, PAYLOAD_BYTES
from solvers.network import Link, Network, Site

ONE_STREAM_BPS = 1e6 * FRAME_BYTES / PAYLOAD_BYTES + 1


def reservations(streams, **limits):
    """The origin, and then sites 1 and 2 in a line."""
    links = [Link(*ends, streams * ONE_STREAM_BPS) for ends in ((0, 1), (1, 0), (1, 2), (2, 1))]
    return Reservations(Network([Site(name, 1, **limits) for name in "o12"], links, origin=0))


def test_a_link_takes_as_many_streams_as_fit_with_their_headers_in_each_direction():
    room = reservations(2)
    assert [room.reserve([2, 0], 1e6) for _ in range(3)] == [True, True, False]
    assert not room.reserve([2, 1], 1e6)
    assert room.reserve([1, 2], 1e6)
    assert not reservations(0.99).reserve([1, 0], 1e6)


def test_a_refusal_takes_nothing_and_a_release_frees_its_stretch():
    room = reservations(1)
    assert room.reserve([2, 1], 1e6)
    assert not room.reserve([2, 1, 0], 1e6)
    room.release([2, 1], 1e6)
    assert room.reserve([2, 1, 0], 1e6)
    room.release([1, 0], 1e6)
    assert (room.reserve([2, 1], 1e6), room.reserve([1, 0], 1e6)) == (False, True)


def test_peer_limits_hold_between_caches_only():
    room = reservations(9, peer_down_bps=ONE_STREAM_BPS)
    assert [room.reserve([2, source], 1e6) for source in (1, 1, 0, 0)] == [True, False, True, True]
