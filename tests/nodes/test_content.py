import zlib

from hypothesis import given
from hypothesis import strategies as st

from nodes.content import BLOCK_BYTES, Content

CONTENT = Content(1)
WHOLE = CONTENT.read(3, 0, 4 * BLOCK_BYTES)
near_a_boundary = st.builds(
    lambda block, by: max(0, block * BLOCK_BYTES + by), st.integers(0, 3), st.integers(-40, 40)
)


@given(near_a_boundary, near_a_boundary)
def test_any_range_is_a_slice_of_the_whole(one, other):
    start, stop = sorted((one, other))
    assert len(WHOLE) == 4 * BLOCK_BYTES
    assert CONTENT.read(3, start, stop - start) == WHOLE[start:stop]


def test_content_differs_by_seed_object_and_offset():
    offsets = [0, 1, 100, BLOCK_BYTES, BLOCK_BYTES + 100, 5_000_000_000]
    contents = [CONTENT, Content(2)]
    cuts = [content.read(obj, offset, 24) for content in contents for obj in range(50) for offset in offsets]
    assert len(set(cuts)) == len(cuts)
    assert len(zlib.compress(WHOLE)) > 0.99 * len(WHOLE)


@given(st.integers(0, len(WHOLE) - 1))
def test_one_wrong_bit_is_noticed(position):
    damaged = bytearray(WHOLE)
    damaged[position] ^= 1
    assert CONTENT.matches(3, 0, WHOLE)
    assert not CONTENT.matches(3, 0, bytes(damaged))
