"""Fields of a status, in Prometheus's text format."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

from prometheus_client import ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"


class Metric(NamedTuple):
    """A name that ends in `_total` is a counter. `field` is where a status has its value; with
    `states`, the value is whether the field is one of them.
    """

    name: str
    field: str
    help: str
    states: tuple[object, ...] = ()


class _Collected(NamedTuple):
    family: Any

    def collect(self) -> list[Any]:
        return [self.family]


def exposition(
    metrics: Iterable[Metric], statuses: Sequence[Any], by_stream: bool = True
) -> Iterator[bytes]:
    """One metric at a time, so that a caller with a large fleet can do other work in between."""
    for metric in metrics:
        kind = CounterMetricFamily if metric.name.endswith("_total") else GaugeMetricFamily
        family = kind(f"asbc_{metric.name}", metric.help, labels=["stream"] * by_stream)
        for status in statuses:
            value = getattr(status, metric.field)
            if value is not None:
                value = value in metric.states if metric.states else value
                family.add_metric([status.name] if by_stream else [], float(value))
        yield generate_latest(_Collected(family))  # type: ignore[arg-type]


def process_exposition() -> bytes:
    """This process's CPU time, memory and file descriptors, where the system tells them."""
    return generate_latest(ProcessCollector(registry=None))  # type: ignore[arg-type]
