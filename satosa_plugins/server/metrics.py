"""Prometheus metrics. No label names a user, a peer or an address."""

import logging
import os
from collections.abc import Iterable

from prometheus_client import CollectorRegistry, Counter, Histogram, generate_latest
from prometheus_client.core import GaugeMetricFamily, Metric
from prometheus_client.multiprocess import MultiProcessCollector
from prometheus_client.registry import Collector

from satosa_plugins.errors import logger
from satosa_plugins.site.site import Site

_SECONDS = (0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 1, 5)


class Metrics(Collector):
    def __init__(self, site: Site) -> None:
        self._site = site
        self._registry = CollectorRegistry()
        own: CollectorRegistry | None = self._registry
        if "PROMETHEUS_MULTIPROC_DIR" in os.environ:
            MultiProcessCollector(self._registry)  # type: ignore[no-untyped-call]
            own = None
        self._registry.register(self)
        self._requests = Histogram(
            "satosa_ap_request_seconds",
            "Requests, by plugin and HTTP status",
            ("plugin", "status"),
            buckets=_SECONDS,
            registry=own,
        )
        self._refusals = Counter("satosa_ap_refusals", "Refusals", ("kind",), registry=own)
        # Many refusals are SAML answers with status 200, but every one is logged.
        logger.addFilter(self._count_refusal)

    def observe(self, plugin: str, status: str, seconds: float) -> None:
        self._requests.labels(plugin, status).observe(seconds)

    def text(self) -> bytes:
        return generate_latest(self._registry)

    def collect(self) -> Iterable[Metric]:
        metadata = GaugeMetricFamily(
            "satosa_ap_metadata_expiry_seconds", "An aggregate's validUntil", labels=["url"]
        )
        for aggregate in self._site.peers.aggregates:
            copy = aggregate.cache.copy_of("")
            metadata.add_metric([aggregate.url], copy.valid_until if copy else 0)
        pairs = (*self._site.signing_keys, *self._site.encryption_keys)
        expiry = min(pair.certificate.not_valid_after_utc for pair in pairs).timestamp()
        name = "satosa_ap_certificate_expiry_seconds"
        return metadata, GaugeMetricFamily(name, "The first of our certificates to expire", expiry)

    def _count_refusal(self, record: logging.LogRecord) -> bool:
        if kind := getattr(record, "refusal", None):
            self._refusals.labels(kind).inc()
        return True
