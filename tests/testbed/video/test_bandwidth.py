import json
from pathlib import Path

import pytest

from solvers.net.frames import FRAME_BYTES, PAYLOAD_SHARE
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
        ("0,0 9\n1,0 2,5\n3,0 1\n", "utf-8"),
        ("time_ms,bandwidth_kbps\n0,9000\n1000,2500\n3000,1000\n", "utf-8"),
        ("# time (ms) rate (kbit/s)\n0 9000\n1000 2500\n3000 1000\n", "utf-8"),
        ("Ride 7, 2024\n\nThroughput (kB/s),RSRP,Time [s]\n9,-99,0\n312.5,-98,1\n125,-,3\n", "utf-8"),
        ("seconds,bytes_per_second\n0,9\n1,312500\n3,125000\n", "utf-8"),
        (
            "uploadMbps,downloadMbps,timestamp\n1,9,1712345678000\n1,2.5,1712345679000\n1,1,1712345681000",
            "utf-8",
        ),
        ("duration_ms\tbytes\n1000\t312500\n2000\t250000\n", "utf-8"),
        ('time_ms,kbps\n0,"9,000.0"\n1000,"2,500.0"\n3000,"1,000.0"\n', "utf-8"),
        ('time,rate\nms,kbit/s\n0,9\n"1,000","2,500"\n"3,000","1,000"\n', "utf-8"),
        ("# Seconds and Mbit/s, a walk about 3 Mbit/s.\n0 9\n1 2.5\n3 1\n", "utf-8"),
        ("# Seconds and Mbit/s, on a walk\n0,9\n1,2.5\n3,1\n", "utf-8"),
        ("Throughput on the tram\n0 9\n1 2.5\n3 1\n", "utf-8"),
        ("0 9 Mbit/s\n1 2500 kbit/s\n3 1 Mbit/s\n", "utf-8"),
        (
            "Timestamp,Speed,DL_bitrate,UL_bitrate,State\n2023.04.09_14.59.59,17,9,25,D\n"
            "2023.04.09_15.00.00,17,2500,25,D\n2023.04.09_15.00.02,17,1000,25,I\n",
            "utf-8",
        ),
        ("time,Mbps\n2024-01-31 23:59:59,9\n2024-02-01 00:00:00,2.5\n2024-02-01 00:00:02,1\n", "utf-8"),
    ],
)
def test_a_trace_reads_the_same_however_it_was_saved(tmp_path, text, encoding):
    trace = read_bandwidth(saved(tmp_path, text, encoding)).trace
    assert trace.starts_s == [0, 1, 3]
    assert [rate_bps * PAYLOAD_SHARE for rate_bps in trace.rates_bps] == pytest.approx([2.5e6, 1e6])


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        ("2.5,Mbits/sec\n900,Kbits/sec\n", None),
        ("2.5 Mbit/s\n900kbit/s\n", None),
        ("Throughput (kbit/s)\n2500\n900\n", None),
        ("2500\n900\n", ["kbps"]),
        ("a,b,c\n7,2500,1\n7,900,1\n", ["", "kbit/s"]),
    ],
)
def test_rates_with_no_times_last_a_second_each(tmp_path, text, columns):
    trace = read_bandwidth(saved(tmp_path, text), columns).trace
    assert trace.starts_s == [0, 1, 2]
    assert [rate_bps * PAYLOAD_SHARE for rate_bps in trace.rates_bps] == pytest.approx([2.5e6, 9e5])


def test_units_that_are_not_stated_and_not_plausible_must_be_given(tmp_path):
    path = saved(tmp_path, "".join(f"{700 * row} 600\n" for row in range(20)))
    with pytest.raises(InputError, match=r"does not state its units.*access\.columns"):
        read_bandwidth(path)
    trace = read_bandwidth(path, ["time_ms", "rate_kbps"]).trace
    assert (trace.length_s, trace.mean_bps * PAYLOAD_SHARE) == pytest.approx((13.3, 6e5))


def test_a_first_row_that_may_be_damaged_data_is_named_in_a_note(tmp_path):
    [note] = read_bandwidth(saved(tmp_path, "about 4\n1 2\n2 3\n3 3\n")).notes
    assert 'line 1, "about 4"' in note


def test_rows_that_add_nothing_are_counted_in_notes(tmp_path):
    trace, _, notes = read_bandwidth(saved(tmp_path, "time,Mbps\n0,1\n1,2\n1,3\n2,-\n3,4\n"))
    assert [rate_bps * PAYLOAD_SHARE for rate_bps in trace.rates_bps] == pytest.approx([2e6, 2e6, 4e6])
    assert [note.split(", ")[1] for note in notes] == ["from line 4", "from line 5"]


@pytest.mark.parametrize(
    ("text", "packets_a_second"), [("1", 1000), ("12\n", 1000 / 12), ("1\n1\n2\n2\n", 2000)]
)
def test_a_short_mahimahi_loop_is_a_steady_rate(tmp_path, text, packets_a_second):
    assert read_bandwidth(saved(tmp_path, text)).trace.mean_bps == pytest.approx(
        packets_a_second * FRAME_BYTES * 8
    )


def test_the_examples_traces_are_read():
    paths = sorted((Path(__file__).parents[3] / "examples/4g").glob("*.txt"))
    means_bps = [read_bandwidth(path).trace.mean_bps for path in paths]
    assert means_bps == pytest.approx([14e6, 3.5e6, 7e6], rel=0.5)


def test_sabres_latency_is_averaged_over_time_and_no_rate_is_zero(tmp_path):
    assert read_bandwidth(saved(tmp_path, json.dumps(SABRE))).round_trip_s == pytest.approx(0.06)
    assert read_bandwidth(saved(tmp_path, "0 1\n1 0\n2 1")).trace.rates_bps[0] == SLOWEST_BPS


def test_a_real_mahimahi_trace_has_its_mean_rate(real_data):
    trace = read_bandwidth(real_data / "video/lte.down").trace
    assert (trace.length_s, trace.mean_bps * 1500 / FRAME_BYTES) == pytest.approx((120, 4.56e6), rel=0.002)


@pytest.mark.parametrize(
    ("read", "text", "message"),
    [
        (read_bandwidth, " \n", "line 1: the file is empty"),
        (read_bandwidth, "0 1\n1 fast\n", 'line 2: "1 fast" cannot be read'),
        (read_bandwidth, "time,Mbps\n0,1\n1,2\nMean,1.5\n", "line 4: "),
        (read_bandwidth, "time,bw_a,bw_b\n0,1,2\n1,2,3\n", "both rates"),
        (read_bandwidth, "time;kbps\n0;1,500\n1;2,500\n", "decimal comma"),
        (read_bandwidth, "time;kbps\n0;950\n1;2.500\n", "decimal point"),
        (read_bandwidth, "time,kbps\n#VALUE!,950\n1,900\n2,800\n", "line 2: "),
        (read_bandwidth, "0 2500\n1 3100\n2 2900\n", "does not state its units"),
        (read_bandwidth, "2500\n900\n3100\n", "line 2: one number a line"),
        (read_bandwidth, "1000\n2000\n3000\n", "one number a line"),
        (read_bandwidth, "5\n5\n5\n10\n", "one number a line"),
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
