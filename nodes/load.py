"""The open-loop load generator: `python -P -m nodes.load CONFIG.pickle`.

It prints `ready`, starts its clock on reading a line, and exits when the measured requests have ended.
"""

import email
import gc
import json
import pickle
import socket
import sys
import threading
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TextIO

from nodes.config import LoadConfig
from nodes.content import Content
from nodes.files import content_of
from nodes.process.linux import raise_open_file_limit
from nodes.viewer.browser import Browser
from nodes.viewer.browser_player import BrowserPlayer
from nodes.viewer.outcome import Outcome
from nodes.viewer.player import Player
from nodes.viewer.rates import RateFollower
from nodes.viewer.relay import start_relays
from solvers.clock import Clock
from solvers.model import Requests

# A player's thread starts this much ahead, so that making it is no part of the request's latency.
_LEAD_S = 0.02


class _Recorder:
    """Writes each outcome as it comes, so that an interrupted run keeps what it measured."""

    def __init__(self, file: TextIO, starts: Requests) -> None:
        self.recorded = 0
        self.playing: dict[int, Player | BrowserPlayer] = {}
        self.measured_are_over = threading.Event()
        self._file, self._starts, self._measured_left = file, starts, starts.measured.stop - starts.warmup
        self._lock = threading.Lock()

    def play(self, index: int, outcomes: Callable[[], list[Outcome]]) -> None:
        try:
            self._record(outcomes())
        finally:
            with self._lock:
                del self.playing[index]
                self._measured_left -= self._starts.is_measured(index)
                if not self._measured_left:
                    self.measured_are_over.set()

    def end_window(self, clock: Clock, end_s: float) -> None:
        """Once the startups that began in it are over."""
        clock.sleep_until(end_s)
        while any(
            each.is_starting and self._starts.is_measured(at) for at, each in self.playing.copy().items()
        ):
            clock.sleep_until(clock.now_s() + _LEAD_S)
        self.measured_are_over.set()

    def _record(self, outcomes: list[Outcome]) -> None:
        """Those of one request of the list."""
        line = "".join(json.dumps(vars(outcome)) + "\n" for outcome in outcomes)
        with self._lock:
            self._file.write(line)
            self._file.flush()
            self.recorded += 1


def generate(config: LoadConfig) -> str | None:
    """Replay the requests. Returns what kept it from recording them all, if anything did."""
    raise_open_file_limit()
    config = replace(config, relays=start_relays(config))
    content = content_of(config.audience.files, config.seed)
    with config.outcomes.open("a", encoding="utf-8") as file:
        recorder = _Recorder(file, config.audience.starts)
        rates = RateFollower(config)
        browser = Browser(config.browser.chromium, config.browser.hls_js) if config.browser else None
        _warm_up(config)
        gc.collect()
        gc.freeze()
        print("ready", flush=True)
        if not sys.stdin.readline():
            return "standard input closed before the signal to start"
        made = _replay(config, content, recorder, rates, browser)
        if browser:
            browser.stop()
    lost = made - recorder.recorded
    return f"{lost} outcomes could not be written to {config.outcomes}" if lost else None


def _warm_up(config: LoadConfig) -> None:
    """Do the imports and first-use work of a request, without sending one."""
    config.audience.session(0)
    email.message_from_string("Content-Type: text/plain").get_content_type()
    socket.getaddrinfo("127.0.0.1", None, flags=socket.AI_NUMERICHOST)


def _replay(
    config: LoadConfig, content: Content, recorder: _Recorder, rates: RateFollower, browser: Browser | None
) -> int:
    """Returns how many requests were made."""
    clock, starts, made = config.clock, config.audience.starts, 0
    rates.zero_s = start_s = clock.now_s() - config.start_s
    if window_s := config.audience.window_s:
        threading.Thread(target=recorder.end_window, args=(clock, start_s + window_s[1]), daemon=True).start()
    for index, time_s in enumerate(starts.time_s):
        due_s, is_later = start_s + float(time_s), index >= starts.measured.stop
        if is_later and recorder.measured_are_over.wait(
            clock.real_s(max(0, due_s - _LEAD_S - clock.now_s()))
        ):
            break
        clock.sleep_until(due_s - _LEAD_S)
        player: Player | BrowserPlayer
        if (
            browser
            and config.browser
            and config.browser.plays(index)
            and not is_later
            and index not in config.in_progress
        ):
            player = BrowserPlayer(config, content, index, due_s, rates, browser)
        else:
            player = Player(config, content, index, due_s, rates)
        recorder.playing[index], made = player, made + 1
        try:
            threading.Thread(
                target=recorder.play, args=(index, player.play), name="player", daemon=True
            ).start()
        except RuntimeError as error:
            recorder.play(index, partial(player.give_up, error))
    recorder.measured_are_over.wait()
    for player in recorder.playing.copy().values() if config.has_sessions else ():
        if isinstance(player, Player):
            player.leave()
    for thread in threading.enumerate():
        if thread.name == "player":
            thread.join()
    return made


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit("usage: python -P -m nodes.load CONFIG.pickle")
    sys.exit(generate(pickle.loads(Path(sys.argv[1]).read_bytes())))
