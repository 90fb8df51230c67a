"""A cache hit, against one nginx worker and a bare Flask `send_file` under gunicorn.

    sudo apt-get install nginx wrk
    python benchmarks/cache_hit.py [--rounds N]

The targets are 0.9 of nginx's throughput on a 16 MB file, over 8 connections, and 1.2 times Flask's median
latency on 64 kB, over one. All three servers send the cache's own files on loopback, with sendfile, on
connections that are kept alive. They take turns of two seconds under wrk, and medians count.
Run it on an idle machine. It exits 1 if a target is missed.
"""

import argparse
import re
import shutil
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from statistics import median

import requests
from emulation import print_head, print_row, scratch

from testbed.emulator.sandbox.handle import search_path
from tests.nodes.rig import Rig, eventually, reserve

LARGE, SMALL = range(2)
SIZES_BYTES = [16_000_000, 64_000]
CACHE, TURN_S, LEAST_THROUGHPUT, MOST_LATENCY = 1, 2, 0.9, 1.2
LOOPBACK = "127.0.0.1"

NGINX = """
user root; daemon off; worker_processes 1; pid nginx.pid;
events {}
http {
  access_log off; sendfile on; tcp_nopush on; keepalive_requests 1000000;
  client_body_temp_path .; proxy_temp_path .; fastcgi_temp_path .; uwsgi_temp_path .; scgi_temp_path .;
  server { listen %s; location /objects/ { alias %s/; } }
}
"""
FLASK = """
from flask import Flask, send_file
app = Flask(__name__)
@app.get("/objects/<int:number>")
def get(number):
    return send_file(f"%s/{number}")
"""


def program(name: str) -> str:
    return shutil.which(name, path=search_path()) or sys.exit("Install with: sudo apt-get install nginx wrk")


def nginx(rig: Rig, address: str) -> list[str]:
    (rig.folder / "nginx.conf").write_text(NGINX % (address, rig.store(CACHE)))
    return [program("nginx"), "-p", str(rig.folder), "-c", "nginx.conf", "-e", "stderr"]


def flask(rig: Rig, address: str) -> list[str]:
    (rig.folder / "bare.py").write_text(FLASK % rig.store(CACHE))
    return [sys.executable, "-m", "gunicorn", "--bind", address, "--threads", "8", "bare:app"]


@contextmanager
def serving(rig: Rig, command: Callable[[Rig, str], list[str]]) -> Iterator[str]:
    """Yields the server's address once it has sent the right bytes."""
    with reserve(LOOPBACK) as holder, (rig.folder / f"{command.__name__}.log").open("w") as log:
        address = f"{LOOPBACK}:{holder.getsockname()[1]}"
        # Gunicorn keeps a control socket in the home folder.
        environment = {"HOME": str(rig.folder)}
        with subprocess.Popen(command(rig, address), cwd=rig.folder, stderr=log, env=environment) as server:
            try:
                eventually(lambda: server.poll() is not None or answers(rig, address))
                if server.poll() is not None:
                    sys.exit(Path(log.name).read_text())
                yield address
            finally:
                server.terminate()


def answers(rig: Rig, address: str) -> bool:
    with requests.Session() as session:
        session.trust_env = False
        try:
            return all(session.get(url(address, obj)).content == rig.body(obj) for obj in (LARGE, SMALL))
        except requests.ConnectionError:
            return False


def url(address: str, obj: int) -> str:
    return f"http://{address}/objects/{obj + 1}"


def wrk(address: str, obj: int, connections: int) -> str:
    command = [program("wrk"), "--latency", "-t1", f"-c{connections}", f"-d{TURN_S}s", url(address, obj)]
    said = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    if "Non-2xx" in said or "Socket errors" in said:
        sys.exit(said)
    return said


def figure(said: str, label: str, units: dict[str, float]) -> float:
    [(number, unit)] = re.findall(rf"{label}\s+([\d.]+)(\w+)", said)
    return float(number) * units[unit]


def throughput_gb_s(address: str) -> float:
    return figure(wrk(address, LARGE, 8), "Transfer/sec:", {"MB": 2**20 / 1e9, "GB": 2**30 / 1e9})


def latency_ms(address: str) -> float:
    return figure(wrk(address, SMALL, 1), " 50%", {"us": 1e-3, "ms": 1, "s": 1e3})


def in_turns(measure: Callable[[str], float], addresses: list[str], rounds: int) -> list[float]:
    taken = [[measure(address) for address in addresses] for _ in range(rounds)]
    return [median(figures) for figures in zip(*taken, strict=True)]


def main(folder: Path, rounds: int) -> bool:
    with Rig(folder, SIZES_BYTES, [sum(SIZES_BYTES)]) as rig:
        rig.fill(CACHE, [LARGE, SMALL]).raise_for_status()
        with serving(rig, nginx) as at_nginx, serving(rig, flask) as at_flask:
            addresses = ["{}:{}".format(*rig.addressing.of_site(CACHE)), at_nginx, at_flask]
            rates = in_turns(throughput_gb_s, addresses, rounds)
            times = in_turns(latency_ms, addresses, rounds)
        if rig.statistics(CACHE)["fetches"] != len(SIZES_BYTES):
            sys.exit("not every request was a hit")
    print_head("A hit", "cachebed", "nginx", "Bare Flask", "To nginx", "To Flask", "Target")
    fast = print_row(
        rates[0] >= LEAST_THROUGHPUT * rates[1],
        "16 MB, throughput",
        *(f"{rate:.2f} GB/s" for rate in rates),
        *(f"{rates[0] / rate:.2f}" for rate in rates[1:]),
        f"at least {LEAST_THROUGHPUT} of nginx",
    )
    prompt = print_row(
        times[0] <= MOST_LATENCY * times[2],
        "64 kB, median latency",
        *(f"{time:.3f} ms" for time in times),
        *(f"{times[0] / time:.2f}" for time in times[1:]),
        f"at most {MOST_LATENCY} times Flask",
    )
    return fast and prompt


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=5)
    with scratch() as work:
        sys.exit(not main(work, parser.parse_args().rounds))
