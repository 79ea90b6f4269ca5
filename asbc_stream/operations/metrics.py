"""Fields of a status, in Prometheus's text format."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from typing import Any, NamedTuple

from prometheus_client import ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"
_READINGS_AT_ONCE = 500


class Metric(NamedTuple):
    """A name that ends in `_total` is a counter. `field` is where a status has its value; with
    `states`, the value is whether the field is one of them.
    """

    name: str
    field: str
    help: str
    states: tuple[object, ...] = ()


class Reading(NamedTuple):
    stream: str
    channel: str
    unit: str
    value: float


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


def readings_exposition(readings: Iterable[Reading]) -> Iterator[bytes]:
    """A few hundred at a time, for the same reason."""
    readings, first = iter(readings), True
    while some := list(islice(readings, _READINGS_AT_ONCE)):
        family = GaugeMetricFamily("asbc_reading", "The latest value.", labels=Reading._fields[:3])
        for reading in some:
            family.add_metric(reading[:3], reading.value)
        text = generate_latest(_Collected(family))  # type: ignore[arg-type]
        yield text if first else text.split(b"\n", 2)[2]  # HELP and TYPE come once
        first = False


def process_exposition() -> bytes:
    """This process's CPU time, memory and file descriptors, where the system tells them."""
    return generate_latest(ProcessCollector(registry=None))  # type: ignore[arg-type]
