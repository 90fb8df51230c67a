"""The open-loop load generator: `python -P -m nodes.load CONFIG.pickle`.

It prints `ready`, starts its clock on reading a line, and exits when every request has ended.
"""

import gc
import json
import pickle
import socket
import sys
import threading
import time
from pathlib import Path
from typing import TextIO

import requests

from nodes.config import LoadConfig
from nodes.content import Content
from nodes.files import content_of
from nodes.linux import raise_open_file_limit
from nodes.outcome import Outcome
from nodes.player import Player

# A player's thread starts this much ahead, so that making it is no part of the request's latency.
_LEAD_S = 0.02


class _Recorder:
    """Writes each outcome as it comes, so that an interrupted run keeps what it measured."""

    def __init__(self, file: TextIO) -> None:
        self.recorded = 0
        self._file = file
        self._lock = threading.Lock()

    def play(self, player: Player) -> None:
        self.record(player.play())

    def record(self, outcome: Outcome) -> None:
        line = json.dumps(vars(outcome)) + "\n"
        with self._lock:
            self._file.write(line)
            self._file.flush()
            self.recorded += 1


def generate(config: LoadConfig) -> str | None:
    """Replay the requests. Returns what kept it from recording them all, if anything did."""
    raise_open_file_limit()
    content = content_of(config.catalogue, config.seed)
    with config.outcomes.open("a", encoding="utf-8") as file:
        recorder = _Recorder(file)
        _warm_up(config, content)
        gc.collect()
        gc.freeze()
        print("ready", flush=True)
        if not sys.stdin.readline():
            return "standard input closed before the signal to start"
        _replay(config, content, recorder)
    lost = len(config.requests) - recorder.recorded
    return f"{lost} outcomes could not be written to {config.outcomes}" if lost else None


def _warm_up(config: LoadConfig, content: Content) -> None:
    """Do the imports and first-use work of a request, without sending one."""
    if len(config.requests):
        Player(config, content, 0, 0.0).request()
    requests.Session().close()
    socket.getaddrinfo("127.0.0.1", None, flags=socket.AI_NUMERICHOST)


def _replay(config: LoadConfig, content: Content, recorder: _Recorder) -> None:
    start_s = time.monotonic()
    for index, time_s in enumerate(config.requests.time_s):
        due_s = start_s + float(time_s)
        if (early_s := due_s - _LEAD_S - time.monotonic()) > 0:
            time.sleep(early_s)
        player = Player(config, content, index, due_s)
        try:
            threading.Thread(target=recorder.play, args=(player,), name="player", daemon=True).start()
        except RuntimeError as error:
            recorder.record(player.outcome(error))
    for thread in threading.enumerate():
        if thread.name == "player":
            thread.join()


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit("usage: python -P -m nodes.load CONFIG.pickle")
    sys.exit(generate(pickle.loads(Path(sys.argv[1]).read_bytes())))
