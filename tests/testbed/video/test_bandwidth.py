import json

import pytest

from solvers.frames import FRAME_BYTES, PAYLOAD_SHARE
from solvers.viewer.access import SLOWEST_BPS
from testbed.errors import InputError
from testbed.video.bandwidth import read_bandwidth
from testbed.video.movie import read_movie

SABRE = [
    {"duration_ms": 1000, "bandwidth_kbps": 2500, "latency_ms": 40},
    {"duration_ms": 2000, "bandwidth_kbps": 1000, "latency_ms": 70},
]


def saved(tmp_path, text, encoding="utf-8"):
    (tmp_path / "file").write_bytes(text.encode(encoding))
    return tmp_path / "file"


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (json.dumps(SABRE), "utf-8-sig"),
        ("0 9\n1 2.5\n3 1\n", "utf-8"),
        ("# walk\r\n\r\n10.0\t9\r\n11.0\t2.5\r\n13.0\t1.0", "utf-16"),
        ("time,mbps\n0,9\n1,2.5\n3,1,\n", "utf-8"),
        ('"time";"rate"\n0,0;9\n1,0;2,5\n3,0;1\n', "utf-8"),
    ],
)
def test_a_trace_reads_the_same_however_it_was_saved(tmp_path, text, encoding):
    trace, _ = read_bandwidth(saved(tmp_path, text, encoding))
    assert trace.starts_s == [0, 1, 3]
    assert [rate_bps * PAYLOAD_SHARE for rate_bps in trace.rates_bps] == pytest.approx([2.5e6, 1e6])


def test_sabres_latency_is_averaged_over_time_and_no_rate_is_zero(tmp_path):
    assert read_bandwidth(saved(tmp_path, json.dumps(SABRE))).round_trip_s == pytest.approx(0.06)
    assert read_bandwidth(saved(tmp_path, "0 1\n1 0\n2 1")).trace.rates_bps[0] == SLOWEST_BPS


def test_a_real_mahimahi_trace_has_its_mean_rate(real_data):
    trace, _ = read_bandwidth(real_data / "video/lte.down")
    assert (trace.length_s, trace.mean_bps * 1500 / FRAME_BYTES) == pytest.approx((120, 4.56e6), rel=0.002)


@pytest.mark.parametrize(
    ("read", "text", "message"),
    [
        (read_bandwidth, " \n", "line 1: the file is empty"),
        (read_bandwidth, "0 1\n1 fast\n", 'line 2: "1 fast" cannot be read'),
        (read_bandwidth, "0 1\n2 1\n\n1 1\n", "line 4: the time goes back"),
        (read_bandwidth, "0 1\n1 -1\n", "line 2: "),
        (read_bandwidth, "0 1\n1 nan\n", "line 2: "),
        (read_bandwidth, "0 1 2\n1 1 2\n", "line 1: "),
        (read_bandwidth, "1\n2\n3 4\n", "line 3: "),
        (read_bandwidth, "1\n2.5\n", "line 2: one number a line"),
        (read_bandwidth, "0 0\n1 0\n", "never carries anything"),
        (
            read_bandwidth,
            '[\n{"duration_ms": 1, "bandwidth_kbps": 1},\n{"duration_ms": 1}]',
            "line 3: bandwidth_kbps is missing",
        ),
        (read_bandwidth, '[{"duration_ms": 1,\n"bandwidth_kbps": "1"}]', "line 2: bandwidth_kbps is"),
        (read_bandwidth, '[\n{"duration_ms": 1,\n', "line 3: not valid JSON"),
        (read_movie, "[]", "line 1: a movie is an object"),
        (
            read_movie,
            '{"segment_duration_ms": 1,\n"bitrates_kbps": [2, 1], "segment_sizes_bits": [[1, 1]]}',
            "line 2: bitrates_kbps must rise",
        ),
        (
            read_movie,
            '{"segment_duration_ms": 1, "bitrates_kbps": [1, 2], "segment_sizes_bits": [\n[1, 1],\n[1]]}',
            "line 3: each segment",
        ),
        (
            read_movie,
            '{"segment_duration_ms": 1, "bitrates_kbps": [1], "segment_sizes_bits": [\n[-8]]}',
            "line 2: a segment's size is -8",
        ),
    ],
)
def test_a_bad_file_is_refused_with_its_line(tmp_path, read, text, message):
    with pytest.raises(InputError, match="file, line") as raised:
        read(saved(tmp_path, text))
    assert message in str(raised.value)
