"""What a log of segmented video comes to."""

from dataclasses import dataclass
from enum import IntEnum
from typing import Any

import polars as pl


class Role(IntEnum):
    """What a file is to a player. Within one tick of a log's clock, they are taken to come in this order."""

    MANIFEST = 0
    PLAYLIST = 1
    #: An initialisation segment, an index or a key.
    SETUP = 2
    VIDEO = 3
    AUDIO = 4
    OTHER = 5


LONGEST_SEGMENT_S = 30.0

role = pl.col("role")
IS_SEGMENT = role.is_in([Role.VIDEO, Role.AUDIO])
IS_MANIFEST = role <= Role.PLAYLIST

#: By object of the trace, where manifests have said what the files are. `track` and `number` are for
#: segments.
KNOWN_FILES = pl.Schema(
    {
        "role": pl.Int8(),
        "title": pl.String(),
        "track": pl.String(),
        "number": pl.Int64(),
        "length_s": pl.Float64(),
    }
)


@dataclass(frozen=True, eq=False)
class Viewings:
    """Each table's rows go by their numbers in the others.

    `table` is in order of `time_s`. It has `title`; the trace's `site` and `client`; `rate_bps`,
    `max_buffer_s`, `watched_s` and `seeks`; the log's `requests`, `hits`, `sent_bytes` and `hit_bytes`, of
    the rows with a cache status; and its `requests` from `first` up to `stop`.

    `requests` has `piece`, whether that is `played`, `watch_s` at the first of each play, `not_before_s` and
    `pause_s`.

    `pieces` are what a cache stores: a file, a range of one, or a version of a live playlist. Each has its
    trace's `object` and `name`, `start` (-1 for a whole file), `size`, `role`, `title`, `track`, and
    `position` in segments. `kbps` may be stated.

    `titles` have `name`, `segment_s` and `live`.
    """

    table: pl.DataFrame
    requests: pl.DataFrame
    pieces: pl.DataFrame
    titles: pl.DataFrame
    notes: list[str]

    def described(self) -> dict[str, Any]:
        """Fit for JSON."""
        return {
            "viewings": self.table.height,
            "titles": self.table["title"].n_unique(),
            "live_viewings": int(self.titles["live"].gather(self.table["title"]).sum()),
            "watched_s": round(float(self.table["watched_s"].sum()), 3),
            "seeks": int(self.table["seeks"].sum()),
        }


NAME_THE_LAYOUT = (
    "Describe their names with workload.segments, as in "
    r"'(?P<title>.+)/(?P<track>[^/]+)/s(?P<number>\d+)\.ts'."
)


class NotUnderstoodError(Exception):
    """The log has segmented video, which cannot be replayed. The message says why, and gives the fix."""
