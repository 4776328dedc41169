"""The text of /metrics. A scrape only reads snapshots.

prometheus-client writes the process's metrics and each family's head. The samples are written here,
because it needs some 20 microseconds for each, which for a hundred prefixes holds up the event loop.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from functools import cache, lru_cache
from itertools import chain
from typing import TypeVar
from weakref import WeakKeyDictionary

from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily
from prometheus_client.registry import Collector
from prometheus_client.utils import floatToGoString

from catchmond.serve.backend import Backend
from catchmond.serve.latency_metrics import latency_readings
from catchmond.serve.metrics import (
    catchment_readings,
    daemon_readings,
    prefix_readings,
    snapshot_readings,
)
from catchmond.sources.source import Metric, Reading

T = TypeVar("T")

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"

_ESCAPES = str.maketrans({"\\": r"\\", '"': r"\"", "\n": r"\n"})

Samples = dict[str, str]
"""The lines of each metric, by its HELP and TYPE lines."""


class Exposition:
    """All that a prefix's samples come from is immutable, so each such object is formatted once."""

    def __init__(self, backend: Backend) -> None:
        self._backend = backend
        self._large: WeakKeyDictionary[object, Samples] = WeakKeyDictionary()  # weak, to free old catchments
        self._small: dict[int, tuple[object, Samples]] = {}  # by id, for tuples and what has no hash
        self._process = CollectorRegistry()
        ProcessCollector(registry=self._process)

    def text(self) -> bytes:
        backend = self._backend
        snapshots, status = backend.snapshots, backend.status()
        last, self._small = self._small, {}

        def large(source: T, readings: Callable[[T], Iterable[Reading]]) -> Samples:
            if (found := self._large.get(source)) is None:
                found = self._large[source] = samples(readings(source))
            return found

        def small(source: object, readings: Iterable[Reading]) -> Samples:
            self._small[id(source)] = last.get(id(source)) or (source, samples(readings))
            return self._small[id(source)][1]

        text = joined(
            *(large(snapshot.catchment, catchment_readings) for snapshot in snapshots.values()),
            *(
                large(one, latency_readings)
                for name, one in backend.latency.latest.items()
                if name in snapshots
            ),
            *(large(snapshot, snapshot_readings) for snapshot in snapshots.values()),
            *(small(one, prefix_readings(name, one)) for name, one in status.monitor.prefixes.items()),
            samples(backend.events.history_readings()),
            *(small(readings, readings) for readings in backend.events.prefix_readings().values()),
            samples(chain(backend.predictions.readings(list(snapshots)), daemon_readings(status))),
        )
        return text.encode(errors="replace") + generate_latest(self._process)


def samples(readings: Iterable[Reading]) -> Samples:
    families: dict[str, tuple[Metric, str, list[str]]] = {}
    for metric, value, labels in readings:
        if metric.name not in families:
            families[metric.name] = metric, metric.full_name, []
        _, name, lines = families[metric.name]
        number = float(value) if math.isfinite(value) else floatToGoString(value)  # type: ignore[no-untyped-call]
        lines.append(f"{name}{_labels(metric.labels, labels)} {number}\n")
    return {_head(metric): "".join(lines) for metric, _, lines in families.values()}


def joined(*parts: Samples) -> str:
    """The format wants all samples of a metric together."""
    families: dict[str, list[str]] = {}
    for part in parts:
        for head, lines in part.items():
            families.setdefault(head, []).append(lines)
    return "".join(head + "".join(lines) for head, lines in families.items())


@cache
def _head(metric: Metric) -> str:
    family = CounterMetricFamily if metric.kind == "counter" else GaugeMetricFamily

    class Empty(Collector):
        def collect(self) -> Iterator[CounterMetricFamily | GaugeMetricFamily]:
            yield family(metric.full_name, metric.help)

    return generate_latest(Empty()).decode()


@lru_cache(maxsize=1 << 16)
def _labels(names: tuple[str, ...], values: tuple[str, ...]) -> str:
    pairs = (
        f'{name}="{value.translate(_ESCAPES)}"' for name, value in sorted(zip(names, values, strict=True))
    )
    return f"{{{','.join(pairs)}}}" if names else ""
