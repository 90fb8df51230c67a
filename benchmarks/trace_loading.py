"""A CSV trace loads within three times what Polars alone takes, a Common Log Format file within ten.

    python benchmarks/trace_loading.py [--rows 10000000]

Both files hold the same requests: Zipf 0.8 over a tenth as many objects, from a two-hundredth as many
clients, 100 a second. Polars alone is `read_csv` of the same file, which for the log splits it at spaces.
Each reading has its own process, is timed without the imports, and is the best of three. Memory is the
process's peak. Run it on an idle machine. It exits 1 if a target is missed.
"""

import argparse
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import polars as pl

from testbed.traces import read_trace

TARGETS = {"trace.csv": 3, "access.log": 10}
MAX_MEMORY_BYTES = 2e9
REPEATS = 3


def write_files(folder: Path, rows: int) -> None:
    rng = np.random.default_rng(0)
    popularity = np.arange(1, rows // 10 + 1) ** -0.8
    obj = rng.choice(len(popularity), rows, p=popularity / popularity.sum())
    requests = pl.LazyFrame(
        {
            "time": (1.7e9 + np.cumsum(rng.exponential(0.01, rows))).round(3),
            "object": obj,
            "size": rng.integers(1000, 10**7, len(popularity))[obj],
            "client": rng.integers(0, rows // 200, rows),
        }
    ).with_columns(object=pl.format("/video/{}.mp4", "object"), client=pl.format("host{}.example", "client"))
    requests.sink_csv(folder / "trace.csv")
    date = pl.from_epoch(pl.col("time").cast(pl.Int64)).dt.to_string("%d/%b/%Y:%H:%M:%S")
    line = pl.format('{} - - [{} +0000] "GET {} HTTP/1.1" 200 {}', "client", date, "object", "size")
    requests.select(line).sink_csv(folder / "access.log", include_header=False, quote_style="never")


def polars_alone(path: Path) -> pl.DataFrame:
    if path.suffix == ".csv":
        return pl.read_csv(path)
    return pl.read_csv(path, separator=" ", has_header=False)


def measure(read, path: Path, rows: int) -> tuple[float, int]:
    start = time.perf_counter()
    found = len(read(path))
    elapsed_s = time.perf_counter() - start
    if found != rows:
        raise RuntimeError(f"{path.name}: read {found:,} of {rows:,} rows")
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return elapsed_s, peak if sys.platform == "darwin" else peak * 1024


def in_own_process(function, *arguments):
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def main() -> bool:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--rows", type=int, default=10_000_000)
    rows = parser.parse_args().rows
    print("| File | Rows | Polars alone | cachebed | Ratio | Target | Peak memory | Met |")
    print("| --- | --- | --- | --- | --- | --- | --- | --- |")
    all_met = True
    with TemporaryDirectory() as name:
        in_own_process(write_files, Path(name), rows)
        for file, target in TARGETS.items():
            runs = [
                [in_own_process(measure, read, Path(name, file), rows) for read in (polars_alone, read_trace)]
                for _ in range(REPEATS)
            ]
            baseline_s, ours_s = (min(run[side][0] for run in runs) for side in (0, 1))
            peak_bytes = max(run[1][1] for run in runs)
            met = ours_s <= target * baseline_s and peak_bytes < MAX_MEMORY_BYTES
            all_met &= met
            print(
                f"| {file} | {rows:,} | {baseline_s:.2f} s | {ours_s:.2f} s | {ours_s / baseline_s:.1f} "
                f"| {target} | {peak_bytes / 1e9:.2f} GB | {'yes' if met else 'NO'} |"
            )
    return all_met


if __name__ == "__main__":
    sys.exit(not main())
