"""A viewer: plays one session over HTTP."""

import math

from nodes.config import LoadConfig
from nodes.content import Content
from nodes.process.linux import enter_namespace
from nodes.viewer.client import Client
from nodes.viewer.outcome import Outcome
from nodes.viewer.rates import RateFollower

#: Sessions in mid-play go on one after another, within this time.
_RESUME_OVER_S = 0.5


class Player:
    """Session `index`, due at `due_s` on the configuration's clock."""

    def __init__(
        self, config: LoadConfig, content: Content, index: int, due_s: float, rates: RateFollower
    ) -> None:
        self._index, self._rates = index, rates
        self._namespace = config.namespace_of(index)
        self._from_s = 0.0
        if packed := config.in_progress.get(index):
            self._session = config.audience.unpacked(packed)
            self._from_s = (
                config.start_s
                - float(config.audience.starts.time_s[index])
                + _RESUME_OVER_S * (index + 1) / len(config.in_progress)
            )
        else:
            self._session = config.audience.session(index)
        self._client = Client(config, content, index, due_s, self._session)

    def play(self) -> list[Outcome]:
        """Returns once nothing more is to be fetched, which may be long before playback ends.

        The thread stays at the site.
        """
        now_s = self._from_s
        try:
            enter_namespace(self._namespace)
            with self._rates.following(self._index):
                while get := self._session.next_request(now_s):
                    now_s = self._client.request(get)
        except Exception as error:
            return self.give_up(error)
        finally:
            self._client.disconnect()
        return self._outcomes()

    @property
    def is_starting(self) -> bool:
        return self._session.is_starting

    def leave(self) -> None:
        """From another thread. A request that is already waiting for its time is not made."""
        self._session.leave(self._client.now_s())
        self._client.has_left.set()

    def give_up(self, error: Exception) -> list[Outcome]:
        self._client.note_fault(error)
        return self._outcomes()

    def _outcomes(self) -> list[Outcome]:
        session, client = self._session, self._client
        if not client.outcomes:
            client.begin_outcome(0, self._from_s)
            client.note(late_s=0.0)
        client.note(experience=list(seen := session.experience()))
        if session.streams:
            is_whole = not math.isnan(session.playback.finish_s)
            client.note(
                startup_s=None if math.isnan(seen.startup_s) else seen.startup_s,
                smooth_start_s=session.playback.smooth_start_s if is_whole else None,
                stalls=seen.stalls,
                stall_s=seen.stall_s,
            )
        return client.outcomes
