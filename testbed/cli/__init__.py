"""The `cachebed` command. Heavy libraries are imported only by the command that needs them."""

import atexit
import gc
import io
import logging
import signal
import sys
from types import FrameType

from testbed.cli import live, reference, reproduce, size, sweep
from testbed.cli.commands import app
from testbed.errors import EmulatorError, InputError

_BAD_INPUT = 2

app.add_typer(live.app)
app.add_typer(sweep.app)
app.add_typer(size.app)
app.add_typer(reference.app)
app.add_typer(reproduce.app)


__all__ = ["app", "main"]


def main() -> None:
    # Searching the libraries' objects for garbage, as they load and at exit, is a quarter of a short command.
    gc.set_threshold(20_000)
    atexit.register(gc.freeze)
    for stream in (sys.stdout, sys.stderr):
        # Redirected output may be in a legacy code page, which lacks some letters of users' names.
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    logging.basicConfig(format="%(message)s")
    signal.signal(signal.SIGTERM, _stop)
    try:
        app()
    except (InputError, EmulatorError, OSError) as error:
        print(f"cachebed: {error}", file=sys.stderr)
        sys.exit(_BAD_INPUT if isinstance(error, InputError) else 1)


def _stop(number: int, frame: FrameType | None) -> None:
    """Unwind, so that an open sandbox is closed before the process ends."""
    sys.exit(128 + number)
