"""A daemon's figures for Prometheus."""

from collections.abc import Iterator
from typing import cast

from flask import Blueprint, Response, request
from prometheus_client import CollectorRegistry, Counter
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.exposition import choose_encoder
from prometheus_client.registry import Collector

from nodes.daemon import Daemon
from nodes.http import protocol

_STORAGE = {
    "stored_objects": "Objects in the store",
    "stored_bytes": "Bytes in the store",
    "capacity_bytes": "The store's capacity",
}
_COUNTS = {"fetches": "Fetches begun", "fallbacks": "Fetches that fell back to the origin"}
#: Each metric's label, and the counter behind each of that label's values.
_BYTES = {
    "sent": ("to", {"viewers": "sent_to_viewers", "caches": "sent_to_caches"}),
    "fetched": ("from", {"origin": "fetched_from_origin", "caches": "fetched_from_caches"}),
}


class _Statistics(Collector):
    """The figures of /statistics, read when they are asked for."""

    def __init__(self, daemon: Daemon, site: str) -> None:
        self._daemon = daemon
        self._site = site

    def collect(self) -> Iterator[Metric]:
        figures = self._daemon.statistics()
        for name, meaning in _STORAGE.items():
            if figures[name] is not None:
                yield self._single(GaugeMetricFamily, name, meaning, figures[name])
        yield self._single(GaugeMetricFamily, "active", "Transfers and fetches under way", figures["active"])
        for name, meaning in _COUNTS.items():
            yield self._single(CounterMetricFamily, name, meaning, figures[name])
        for name, (label, counters) in _BYTES.items():
            labels = ["site", label, "purpose"]
            family = CounterMetricFamily(f"cachebed_{name}_bytes", f"Body bytes {name}", labels=labels)
            for other_end, counter in counters.items():
                for purpose, count in cast(dict[str, int], figures[counter]).items():
                    family.add_metric([self._site, other_end, purpose], count)
            yield family

    def _single(
        self, kind: type[GaugeMetricFamily | CounterMetricFamily], name: str, meaning: str, value: object
    ) -> Metric:
        family = kind(f"cachebed_{name}", meaning, labels=["site"])
        family.add_metric([self._site], cast(int, value))
        return family


def metrics_routes(daemon: Daemon) -> Blueprint:
    routes = Blueprint("metrics", __name__)
    site = daemon.config.network.sites[daemon.site].name
    registry = CollectorRegistry()
    registry.register(_Statistics(daemon, site))
    answers = Counter(
        "cachebed_requests", "Requests for objects' bytes", ["site", "by", "served"], registry=registry
    )

    @routes.after_app_request
    def count(response: Response) -> Response:
        if served := response.headers.get(protocol.SERVED, "failed" if response.status_code == 502 else ""):
            by = "caches" if daemon.is_peer(request.environ["REMOTE_ADDR"]) else "viewers"
            answers.labels(site, by, served).inc()
        return response

    @routes.get("/metrics")
    def metrics() -> Response:
        encode, content_type = choose_encoder(request.headers.get("Accept", ""))
        return Response(encode(registry), content_type=content_type)

    return routes
