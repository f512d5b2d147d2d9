"""Prometheus metrics: the requests of all API processes, and from the database the queue, the monitors and its size."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime, time
from functools import partial
from itertools import accumulate, product
from typing import get_args

from prometheus_client import CollectorRegistry, Metric, ProcessCollector, generate_latest
from prometheus_client.core import GaugeMetricFamily, HistogramMetricFamily
from prometheus_client.registry import Collector
from prometheus_client.utils import floatToGoString

from api.load.admission import memory_budget
from api.load.counters import LATENCY_BUCKETS, Counters, CounterShare, share_counters
from service.events.webhooks import count_undelivered
from service.jobs.lifecycle import DURATION_BUCKETS
from service.jobs.statistics import QueueStatistics, queue_statistics
from service.monitors.overview import Age, MonitorStatus, monitor_ages
from service.storage.capacity import storage_use
from service.storage.database import Service
from service.storage.resources import ResourceKind

_QUEUED_KINDS = (ResourceKind.MODEL, ResourceKind.FORECAST, ResourceKind.BACKTEST, ResourceKind.MONITOR_UPDATE)


class Metrics:
    def __init__(self, service: Service, share: CounterShare | None = None) -> None:
        self.counters = Counters(share or share_counters(1)[0])
        self.latency = _Latency(self.counters)
        self._registry = CollectorRegistry()
        self._registry.register(_ApiCollector(self.counters, memory_budget(service.settings)))
        self._registry.register(_DatabaseCollector(service))

    def render(self) -> bytes:
        return generate_latest(self._registry)


@dataclass(frozen=True)
class _Latency:
    """Records a request's time in the shared counters, through the calls of a Prometheus histogram."""

    counters: Counters
    series: tuple[str, str, int] = ("", "", 0)

    def labels(self, method: str, route: str, status: int | str) -> "_Latency":
        return _Latency(self.counters, (method, route, int(status)))

    def observe(self, seconds: float) -> None:
        self.counters.observe(*self.series, seconds)


class _ApiCollector(Collector):
    def __init__(self, counters: Counters, budget: int) -> None:
        self._counters, self._budget = counters, budget

    def collect(self) -> Iterator[Metric]:
        latency = HistogramMetricFamily(
            "tailgauge_request_seconds", "Time taken to answer a request.", labels=["method", "route", "status"]
        )
        for labels, (*counts, seconds) in self._counters.latencies().items():
            buckets = zip(map(floatToGoString, LATENCY_BUCKETS), accumulate(counts), strict=True)
            latency.add_metric(labels, list(buckets), seconds)
        yield latency
        pids, reserved, waiting = map(self._counters.of_each_process, ("pid", "reserved", "waiting"))
        yield GaugeMetricFamily("tailgauge_memory_budget_bytes", "Memory for heavy requests.", self._budget * len(pids))
        yield GaugeMetricFamily("tailgauge_admitted_bytes", "Memory reserved by heavy requests.", sum(reserved))
        yield GaugeMetricFamily("tailgauge_waiting_requests", "Requests that wait to be admitted.", sum(waiting))
        yield from _process_totals(pids)


def _process_totals(pids: list[int]) -> Iterator[Metric]:
    """The standard process metrics, summed over the processes that are alive; of their start times, the latest."""
    readings = [list(ProcessCollector(pid=partial(int, pid), registry=None).collect()) for pid in pids]
    for families in zip(*filter(None, readings), strict=False):
        total = families[0]
        combine = max if total.name == "process_start_time_seconds" else sum
        total.samples = [total.samples[0]._replace(value=combine([each.samples[0].value for each in families]))]
        yield total


class _DatabaseCollector(Collector):
    def __init__(self, service: Service) -> None:
        self._service = service

    def collect(self) -> Iterator[Metric]:
        with self._service.engine.connect() as connection:
            queue = queue_statistics(connection)
            monitors, undelivered = monitor_ages(connection), count_undelivered(connection)
        yield GaugeMetricFamily("tailgauge_workers", "Workers with a heartbeat in the last 10 s.", queue.live_workers)
        yield GaugeMetricFamily("tailgauge_queue_depth", "Steps of jobs that wait for a worker.", queue.waiting_steps)
        yield from _backlog(queue)
        yield _durations(queue)
        yield from _monitors(monitors)
        yield GaugeMetricFamily("tailgauge_webhooks_undelivered", "Events sent, and not yet accepted.", undelivered)
        use = storage_use(self._service)
        yield GaugeMetricFamily("tailgauge_database_bytes", "The size of the database.", use.database_bytes)
        if use.free_bytes is not None:
            yield GaugeMetricFamily("tailgauge_disk_free_bytes", "Free space on the database's disk.", use.free_bytes)


def _monitors(monitors: list[Age]) -> Iterator[Metric]:
    about = "Time since the start, in UTC, of a monitor's last day computed."
    ages = GaugeMetricFamily("tailgauge_monitor_age_seconds", about, labels=["monitor"])
    for monitor in monitors:
        if monitor.as_of:
            age = datetime.now(UTC) - datetime.combine(monitor.as_of, time(), UTC)
            ages.add_metric([monitor.name], age.total_seconds())
    counts = GaugeMetricFamily("tailgauge_monitors", "Monitors, by status.", labels=["status"])
    for status in get_args(MonitorStatus):
        counts.add_metric([status], sum(monitor.status == status for monitor in monitors))
    yield from (ages, counts)


def _backlog(queue: QueueStatistics) -> Iterator[Metric]:
    labels = ["kind", "status"]
    jobs = GaugeMetricFamily("tailgauge_jobs", "Unfinished jobs.", labels=labels)
    ages = GaugeMetricFamily("tailgauge_oldest_job_seconds", "Age of the oldest unfinished job.", labels=labels)
    groups = {(group.kind, group.status): group for group in queue.backlog}
    for key in product(map(str, _QUEUED_KINDS), ("queued", "running")):
        jobs.add_metric(key, groups[key].jobs if key in groups else 0)
        ages.add_metric(key, groups[key].oldest_seconds if key in groups else 0)
    yield from (jobs, ages)


def _durations(queue: QueueStatistics) -> Metric:
    family = HistogramMetricFamily("tailgauge_job_seconds", "Run time of ended jobs.", labels=["kind", "status"])
    for key in product(map(str, _QUEUED_KINDS), ("succeeded", "failed", "cancelled")):
        ended = [bucket for bucket in queue.ended if (bucket.kind, bucket.status) == key]
        counts = [
            (floatToGoString(bound), sum(bucket.jobs for bucket in ended if bucket.at_most_seconds <= bound))
            for bound in DURATION_BUCKETS
        ]
        family.add_metric(key, counts, sum(bucket.seconds for bucket in ended))
    return family
