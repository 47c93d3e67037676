"""Prometheus's text format, rendered a little at a time."""

import copy
from collections.abc import Iterable, Mapping
from itertools import accumulate
from typing import Any, NamedTuple

from prometheus_client import ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily
from prometheus_client.metrics_core import Metric

from hotpair.health.timing import BOUNDS_S, Histogram
from hotpair.panel.pacer import Pacer
from hotpair.panel.server import Response

SAMPLES_AT_ONCE = 25
CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"

_process = ProcessCollector(registry=None)


def family(name: str, help: str, values: float | Mapping[Any, float], *labels: str) -> Metric:
    """A counter if the name ends in `_total`, else a gauge. Keys are label values."""
    kind = CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily
    metric = kind(f"hotpair_{name}", help, labels=labels)
    for key, value in values.items() if isinstance(values, Mapping) else [((), values)]:
        metric.add_metric([*map(str, key if isinstance(key, tuple) else (key,))], float(value))
    return metric


def histogram(name: str, help: str, observed: Histogram) -> Metric:
    bounds = [*map(str, BOUNDS_S), "+Inf"]
    buckets = list(zip(bounds, accumulate(observed.counts), strict=True))
    return HistogramMetricFamily(f"hotpair_{name}", help, buckets=buckets, sum_value=observed.sum_s)


class _Part(NamedTuple):
    metric: Metric

    def collect(self) -> Iterable[Metric]:
        return [self.metric]


async def render(metrics: Iterable[Metric], pacer: Pacer) -> Response:
    text = []
    for source in (metrics, None):
        await pacer.breathe()
        for metric in source or _process.collect():
            for start in range(0, len(metric.samples), SAMPLES_AT_ONCE):
                await pacer.breathe()
                part = copy.copy(metric)
                part.samples = metric.samples[start : start + SAMPLES_AT_ONCE]
                lines = generate_latest(_Part(part))
                text.append(lines.split(b"\n", 2)[2] if start else lines)  # HELP and TYPE once
    return Response(b"".join(text), CONTENT_TYPE)
