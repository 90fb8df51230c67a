"""Holds Ctrl-C, SIGTERM and SIGHUP back until what a run has measured is written."""

import signal
import threading
from types import FrameType
from typing import Any, Self

from testbed.errors import EmulatorError


class Interruption:
    """After `hold`, the first signal takes effect only when the block ends. A second acts at once."""

    def __init__(self) -> None:
        self.pending: int | None = None
        self._handlers: dict[int, Any] = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *exception: object) -> None:
        self._release()
        # A testbed may stop because of the signal. Any other error, such as a full disk, must be seen.
        if self.pending and (kind is None or issubclass(kind, EmulatorError)):
            signal.raise_signal(self.pending)

    def hold(self) -> None:
        if threading.current_thread() is threading.main_thread() and not (self._handlers or self.pending):
            for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
                if signal.getsignal(number) not in (signal.SIG_IGN, None):
                    self._handlers[number] = signal.signal(number, self._note)

    def _note(self, number: int, frame: FrameType | None) -> None:
        self.pending = number
        self._release()

    def _release(self) -> None:
        while self._handlers:
            signal.signal(*self._handlers.popitem())
