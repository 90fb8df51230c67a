"""Follows each viewer through the log: by its session, else by its token, else by where it has got to."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from testbed.viewings._model import IS_MANIFEST, IS_SEGMENT, Role, role

#: After this much silence a viewing has ended. Without a session or a token, it may not seek after the
#: second.
LONGEST_PAUSE_S, _IDLE_S = 1800.0, 120.0
#: A player asks for its first segment within this time of the manifest.
_STARTING_S = 30.0
#: Rows may be this many segments out of order.
NEAR = 3
#: Of the viewings of one title at one address, the latest this many are told apart by their positions.
_MOST_OPEN = 200
#: A larger file is no part of playing, and would hold up the viewing's connection.
_MOST_BESIDE_BYTES = 1_000_000
_MANIFEST, _VIDEO, _AUDIO = int(Role.MANIFEST), int(Role.VIDEO), int(Role.AUDIO)


@dataclass(slots=True, eq=False)
class _Viewing:
    """Until it has a `position`, it may be no more than its `host` loading a manifest again."""

    number: int
    last_s: float
    session: int = 0
    token: int = 0
    position: int | None = None
    host: "_Viewing | None" = None


def grouped(rows: pl.DataFrame, pieces: pl.DataFrame, first_number: int) -> pl.DataFrame:
    """With each row's `role` and `viewing`, which is null if it has none."""
    rows = rows.hstack(pieces.select("role", "title", "position", "ranged")[rows["piece"]])
    is_followed = (IS_SEGMENT | IS_MANIFEST) & pl.col("title").is_not_null()
    followed = rows.filter(is_followed).sort("address", "title", "time_s", "role", "position")
    begins = ((pl.col("address").diff() != 0) | (pl.col("title").diff() != 0)).fill_null(True)
    # A range's position is a guess, which is worse the further it is from the start.
    slack = NEAR + pl.col("ranged") * pl.col("position").fill_null(0) // 3
    columns = followed.select(begins, "time_s", "role", "position", "session", "token", slack=slack)
    followed = followed.with_columns(viewing=_Follower().follow(columns) + first_number)
    others = rows.filter(~is_followed)
    for by in ("who", "address"):
        others = _beside(others, followed.sort("time_s"), by)
    is_small = (role == Role.SETUP) | (pl.col("sent_bytes") <= _MOST_BESIDE_BYTES)
    others = others.with_columns(viewing=pl.when(is_small).then("viewing"))
    return pl.concat([followed, others]).drop(
        "address", "who", "session", "token", "position", "ranged", "title"
    )


def _beside(others: pl.DataFrame, followed: pl.DataFrame, by: str) -> pl.DataFrame:
    """A key, an initialisation segment or a picture goes with the viewer's nearest request."""
    found = others.select(by, "time_s").join_asof(
        followed.select(by, "time_s", "viewing"),
        on="time_s",
        by=by,
        strategy="nearest",
        tolerance=_STARTING_S,
        check_sortedness=False,
    )["viewing"]
    return others.with_columns(viewing=others.get_column("viewing", default=found).fill_null(found))


class _Follower:
    def __init__(self) -> None:
        self._all: list[_Viewing] = []
        #: Of the title and the address at hand.
        self._open: list[_Viewing] = []

    def follow(self, rows: pl.DataFrame) -> np.ndarray:
        """Each row's viewing."""
        numbers, named = [], dict[int, _Viewing]()
        for begins, time_s, kind, position, session, token, slack in zip(
            *(each.to_list() for each in rows), strict=True
        ):
            if begins:
                self._open, named = [], {}
            viewing = named.get(session or -token)
            # One token may serve for hours.
            most_s = _IDLE_S if kind == _MANIFEST and not session else LONGEST_PAUSE_S
            if viewing is None or time_s - viewing.last_s > most_s:
                viewing = self._find(time_s, kind, position, session, token, slack) or self._begin(
                    time_s, session, token
                )
                if session:
                    viewing.session, named[session] = session, viewing
                if token:
                    viewing.token, named[-token] = token, viewing
            viewing.last_s = time_s
            if kind == _VIDEO:
                viewing.position = position
            numbers.append(viewing.number)
        final = [(each.host if each.host and each.position is None else each).number for each in self._all]
        return np.array(final, np.int32)[numbers]

    def _begin(self, time_s: float, session: int, token: int) -> _Viewing:
        kept_s = {True: _STARTING_S, False: LONGEST_PAUSE_S}
        self._open = [
            each for each in self._open[-_MOST_OPEN:] if time_s - each.last_s <= kept_s[each.position is None]
        ]
        hosts = [
            each
            for each in self._open
            if each.position is not None
            and time_s - each.last_s <= _STARTING_S
            and not (session or (token and each.token))
        ]
        viewing = _Viewing(len(self._all), time_s, host=max(hosts, key=_last_s, default=None))
        self._all.append(viewing)
        self._open.append(viewing)
        return viewing

    def _find(
        self, time_s: float, kind: int, position: int, session: int, token: int, slack: int
    ) -> _Viewing | None:
        """For a row whose session or token, if it has one, has not been seen."""
        if kind == _MANIFEST:
            return None
        able = [each for each in self._open if not each.session and time_s - each.last_s <= LONGEST_PAUSE_S]
        if token and (own := [each for each in able if each.token == token]):
            return own[-1]
        waiting = [each for each in able if each.position is None and time_s - each.last_s <= _STARTING_S]
        playing = [each for each in able if each.position is not None]
        is_named = bool(session or token)
        if playing and kind in (_VIDEO, _AUDIO) and not (is_named and waiting):
            expected = position - (kind == _VIDEO)
            nearest = min(playing, key=lambda each: (abs(expected - (each.position or 0)), -each.last_s))
            off = abs(expected - (nearest.position or 0))
            # A token may be renewed on the way, but only a request for the next segment shows that.
            if not off or (not is_named and off <= (min(1, position) if waiting else slack)):
                for each in waiting:
                    each.host = each.host or nearest
                return nearest
        if waiting:
            return waiting[-1]
        recent = [each for each in playing if time_s - each.last_s <= _IDLE_S and not is_named]
        return max(recent, key=_last_s, default=None)


def _last_s(viewing: _Viewing) -> float:
    return viewing.last_s
