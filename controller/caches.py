"""The daemons' control routes. They are on Unix sockets, so control traffic stays off the shaped links."""

import logging
from collections.abc import Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import Any
from urllib.parse import quote

import requests
import requests_unixsocket

from controller.errors import ControllerError
from solvers.net.network import Network

log = logging.getLogger(__name__)


class DaemonClient:
    def __init__(self, sockets: Mapping[int, str], network: Network) -> None:
        self._sites = network.sites
        self.sockets = sockets
        #: Sites whose daemon is known not to be running. Nothing is posted to them.
        self.down: frozenset[int] = frozenset()
        #: Whether the scenario's events may make a daemon fail by now.
        self.expects_faults = False

    def get(self, site: int, route: str) -> Any:
        return self._call("GET", site, route, None)

    def post(self, route: str, bodies: Mapping[int, object]) -> dict[int, Any]:
        """Post to several daemons at once, and return their answers by site."""
        return self._call_each("POST", route, bodies)

    def get_each(self, route: str, sites: Iterable[int]) -> dict[int, Any]:
        return self._call_each("GET", route, dict.fromkeys(sites))

    def _call_each(self, method: str, route: str, bodies: Mapping[int, object]) -> dict[int, Any]:
        """Where faults are expected, a daemon that fails is left out, and the others go on."""
        sites = [site for site in bodies if site not in self.down]
        with ThreadPoolExecutor(max(1, len(sites))) as pool:
            calls = {site: pool.submit(self._call, method, site, route, bodies[site]) for site in sites}
        answers = {}
        for site, call in calls.items():
            try:
                answers[site] = call.result()
            except ControllerError as error:
                if not self.expects_faults:
                    raise
                log.warning("%s", error)
        return answers

    def _call(self, method: str, site: int, route: str, body: object) -> Any:
        url = f"http+unix://{quote(self.sockets[site], safe='')}{route}"
        # Filling a cache takes as long as it takes: the daemon gives up on a fetch that stops moving.
        timeout_s = None if route == "/control/filled" else 30
        try:
            with requests_unixsocket.Session() as session:
                session.trust_env = False
                response = session.request(method, url, json=body, timeout=timeout_s)
        except requests.RequestException as error:
            raise ControllerError(
                f"the daemon of {self._sites[site].name!r} did not answer {route}: {error}"
            ) from None
        if not response.ok:
            raise ControllerError(
                f"the daemon of {self._sites[site].name!r} refused {route}: {response.text.strip()}"
            )
        return response.json()
