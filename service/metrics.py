"""Prometheus metrics of one process."""

from bisect import bisect_left
from collections import Counter
from collections.abc import Iterator, Mapping
from itertools import accumulate

from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.core import (
    CounterMetricFamily,
    GaugeMetricFamily,
    HistogramMetricFamily,
    Metric,
)

Counts = Mapping[str, int]

LATENCY_BUCKETS = (25e-6, 50e-6, 1e-4, 25e-5, 5e-4, 1e-3, 25e-4, 5e-3, 0.01, 0.025, 0.1, 0.5, 2.5)


class Histogram:
    """Plain numbers, as the library's histogram takes a lock and costs as much as an estimate."""

    def __init__(self) -> None:
        self._counts = [0] * (len(LATENCY_BUCKETS) + 1)
        self._sum = 0.0

    def observe(self, seconds: float) -> None:
        self._counts[bisect_left(LATENCY_BUCKETS, seconds)] += 1
        self._sum += seconds

    def family(self, name: str, meaning: str) -> Metric:
        bounds = [*map(str, LATENCY_BUCKETS), "+Inf"]
        buckets = list(zip(bounds, accumulate(self._counts), strict=True))
        return HistogramMetricFamily(name, meaning, buckets=buckets, sum_value=self._sum)


class Metrics:
    def __init__(self) -> None:
        self.samples = 0
        self.load = 0.0
        self.latency = Histogram()
        self.loop_lag = Histogram()
        self.checkpoint_bytes = 0
        self.checkpoints: Counter[str] = Counter()
        self.refusals: Counter[str] = Counter()
        self.responses: Counter[str] = Counter()
        self.sockets: Counter[str] = Counter(stream=0, streams=0, watch=0)
        self._given: tuple[Counts, Counts, Counts] = {}, {}, {}
        self._registry = CollectorRegistry()
        self._registry.register(self)
        ProcessCollector(registry=self._registry)

    def render(self, sessions: Counts, streams: Counts, samples: Counts) -> bytes:
        """With sessions by status, and streams and samples by tenant."""
        self._given = sessions, streams, samples
        return generate_latest(self._registry)

    def collect(self) -> Iterator[Metric]:
        counter, gauge = CounterMetricFamily, GaugeMetricFamily
        sessions, streams, samples = self._given
        yield counter("rope_samples", "Samples answered.", self.samples)
        yield counter("rope_checkpoint_bytes", "Bytes of checkpoints.", self.checkpoint_bytes)
        yield gauge("rope_load", "Share of the core that real-time streams need.", self.load)
        yield self.latency.family("rope_message_latency_seconds", "From a message to its reply.")
        yield self.loop_lag.family("rope_loop_lag_seconds", "How long work waits for its turn.")
        for kind, name, meaning, label, values in (
            (gauge, "rope_sessions", "Sessions in memory.", "status", sessions),
            (gauge, "rope_tenant_streams", "Live streams.", "tenant", streams),
            (counter, "rope_tenant_samples", "Samples answered.", "tenant", samples),
            (gauge, "rope_sockets", "Open websockets.", "kind", self.sockets),
            (counter, "rope_refusals", "Requests and messages refused.", "code", self.refusals),
            (counter, "rope_http_responses", "HTTP responses.", "status", self.responses),
            (counter, "rope_checkpoints", "Checkpoints tried.", "outcome", self.checkpoints),
        ):
            family = kind(name, meaning, labels=[label])
            for value, count in values.items():
                family.add_metric([value], count)
            yield family
