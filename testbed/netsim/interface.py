"""What the rest of the simulator needs of a network, without importing Numba."""

from typing import Final

#: In place of a row of a table.
NONE: Final = -1
#: What happens to a transfer. It is DONE, or has reached its MARK, or WANTS more than it has been allowed, or
#: its source has been SILENT for too long. UNFINISHED is for compiled code to be called again.
NOTHING: Final = 0
DONE: Final = 1
MARK: Final = 2
WANTS: Final = 3
SILENT: Final = 4
UNFINISHED: Final = 5
#: What Python does to a transfer in passing.
ALLOW: Final = 0
SET_MARK: Final = 1
LOOK: Final = 2


class Listener:
    """Whoever a transfer is for."""

    def on(self, event: int, now_s: float, first_s: float) -> None:
        """`first_s` is when its first byte came, or NaN."""
