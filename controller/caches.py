"""The daemons' control routes. They are on Unix sockets, so control traffic stays off the shaped links."""

from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import Any
from urllib.parse import quote

import requests
import requests_unixsocket

from controller.errors import ControllerError
from solvers.network import Network


class Daemons:
    def __init__(self, sockets: Mapping[int, str], network: Network) -> None:
        self._sites = network.sites
        self.sockets = sockets
        #: Sites whose daemon is known not to be running. Nothing is posted to them.
        self.down: frozenset[int] = frozenset()

    def get(self, site: int, route: str) -> Any:
        return self._call("GET", site, route, None)

    def post(self, route: str, bodies: Mapping[int, object]) -> dict[int, Any]:
        """Post to several daemons at once, and return their answers by site."""
        bodies = {site: body for site, body in bodies.items() if site not in self.down}
        with ThreadPoolExecutor(max(1, len(bodies))) as pool:
            answers = pool.map(lambda site: self._call("POST", site, route, bodies[site]), bodies)
            return dict(zip(bodies, answers, strict=True))

    def _call(self, method: str, site: int, route: str, body: object) -> Any:
        url = f"http+unix://{quote(self.sockets[site], safe='')}{route}"
        # Filling a cache takes as long as it takes: the daemon gives up on a fetch that stops moving.
        timeout_s = None if route == "/control/fetch" else 30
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
