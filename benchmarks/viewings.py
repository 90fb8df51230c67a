"""Ten million rows of a video CDN's log become viewings within five times the time that reading them takes.

    python benchmarks/viewings.py [--rows 10000000]

The log is nginx's, with a token in each URL and CMCD in half of them. Its viewers watch 2,000 titles of four
renditions and separate audio, and three share each address. A third have neither token nor CMCD, which makes
them the slowest to follow. Reading is `read_trace`, and the other time runs from the file to the scenario's
workload, reading included. Each has its own process. It exits 1 if a target is missed or a viewing is lost.
"""

import argparse
import resource
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import polars as pl
from trace_loading import in_own_process

from testbed.scenario import load_scenario
from testbed.traces import read_trace
from testbed.workload import build_workload

MAX_RATIO, MAX_MEMORY_BYTES = 5, 3e9
TITLES, MEAN_SEGMENTS, VIEWINGS_AN_HOUR = 2000, 48, 5000
SCENARIO = """
network = { preset = "star", sites = 3, rate = "10Gbit" }
caches = { capacity = "100GB" }
workload = { file = "edge.log" }
"""


def hour_of_log(hour: int) -> pl.DataFrame:
    rng, count = np.random.default_rng(hour), VIEWINGS_AN_HOUR
    popularity = 1 / np.arange(1, TITLES + 1)
    viewings = pl.DataFrame(
        {
            "viewing": hour * count + np.arange(count),
            "start_s": 1.75e9 + 3600 * (hour + rng.random(count)),
            "title": rng.choice(TITLES, count, p=popularity / popularity.sum()),
            "segments": rng.geometric(1 / MEAN_SEGMENTS, count).clip(2, 300),
            "rung": rng.integers(0, 4, count),
        }
    )
    viewing, step = pl.col("viewing"), pl.col("step")
    # Two playlists come first, and then video and audio in turn.
    number, is_audio = (step - 2) // 2, step % 2 == 1
    rung = pl.when(number < 2).then(0).otherwise("rung")
    path = (
        pl.when(step == 0)
        .then(pl.lit("master.m3u8"))
        .when(step == 1)
        .then(pl.lit("v0/index.m3u8"))
        .when(is_audio)
        .then(pl.format("audio/{}.aac", number))
        .otherwise(pl.format("v{}/{}.ts", rung, number))
    )
    scene = 60 + (pl.col("title") * 1000 + number).hash() % 80
    size = pl.when(step < 2).then(900).when(is_audio).then(64_000).otherwise(2000 * 2**rung * scene)
    end_s = pl.col("start_s") + pl.max_horizontal(0.2 * step, 2 * step - 24)
    token = pl.format("?token={}{}", viewing.hash(1), viewing.hash(2))
    cmcd = pl.format("&CMCD=bl%3D{}00%2Csid%3D%22{}%22", step, viewing.hash(3))
    query = (
        pl.when(viewing % 3 == 0).then(pl.lit("")).when(viewing % 6 < 3).then(token).otherwise(token + cmcd)
    )
    line = pl.format(
        '10.0.{}.{} - - [{} +0000] "GET /vod/{}/{}{} HTTP/1.1" 200 {} "-" "ExoPlayerLib/2.19" '
        "msec={} rt=0.15 cache=HIT",
        viewing // 768,
        viewing // 3 % 256,
        pl.from_epoch(end_s.cast(pl.Int64)).dt.to_string("%d/%b/%Y:%H:%M:%S"),
        *("title", path, query, size.cast(pl.Int64), end_s.round(3)),
    )
    rows = viewings.with_columns(step=pl.int_ranges(2 * pl.col("segments") + 2)).explode("step")
    return rows.sort(end_s).select(line)


def write_log(folder: Path, rows: int) -> tuple[int, int]:
    """Its rows and its viewings."""
    written = hours = 0
    with (folder / "edge.log").open("wb") as file:
        while written < rows:
            (lines := hour_of_log(hours)).write_csv(file, include_header=False, quote_style="never")
            written, hours = written + lines.height, hours + 1
    (folder / "scenario.toml").write_text(SCENARIO)
    return written, hours * VIEWINGS_AN_HOUR


def measure(folder: Path, whole: bool) -> tuple[int, float, int]:
    began_s = time.perf_counter()
    found = (
        build_workload(load_scenario(folder / "scenario.toml")).requests
        if whole
        else read_trace(folder / "edge.log")
    )
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return len(found), time.perf_counter() - began_s, peak if sys.platform == "darwin" else peak * 1024


def main() -> bool:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--rows", type=int, default=10_000_000)
    with TemporaryDirectory() as name:
        rows, viewings = in_own_process(write_log, Path(name), parser.parse_args().rows)
        (_, read_s, read_bytes), (found, whole_s, peak_bytes) = (
            in_own_process(measure, Path(name), whole) for whole in (False, True)
        )
    print(f"{rows:,} rows are read in {read_s:.0f} s and {read_bytes / 1e9:.2f} GB.")
    print(
        f"They become {found:,} of {viewings:,} viewings in {whole_s:.0f} s, {whole_s / read_s:.1f} "
        f"times as long, and {peak_bytes / 1e9:.2f} GB."
    )
    return (
        abs(found - viewings) <= viewings / 100
        and whole_s <= MAX_RATIO * read_s
        and peak_bytes < MAX_MEMORY_BYTES
    )


if __name__ == "__main__":
    sys.exit(not main())
