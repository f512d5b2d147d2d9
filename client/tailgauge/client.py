"""The entry point."""

import os
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, suppress
from typing import Any, Literal, Self, TypeVar, Unpack, cast
from uuid import UUID

from tailgauge.answers import Answer, Table
from tailgauge.inputs import File, Prices, is_files, query_of, request_of, upload_of
from tailgauge.local import LocalSession
from tailgauge.monitors import MONITORS, Monitor
from tailgauge.resources import Backtest, Dataset, Forecast, Job, Model
from tailgauge.session import TRIES, Session
from tailgauge.shapes import BacktestOptions, Event, ForecastOptions, Json, ModelOptions, MonitorOptions, Object

DEFAULT_URL = "http://127.0.0.1:8000"

AnyJob = TypeVar("AnyJob", bound=Job[Any])
Collection = Literal["datasets", "portfolios", "models", "forecasts", "backtests", "tail-analyses", "monitors"]


class Client:
    """A tailgauge service, by default the one that TAILGAUGE_URL and TAILGAUGE_KEY name.

    A request is tried `tries` times while the service is busy or out of reach. `options`, such as `timeout` and
    `verify`, go to httpx. Where a method takes `prices`, a stored dataset or its id will do. One that starts a job
    returns when the job has succeeded, or at once if `wait` is false.
    """

    def __init__(self, url: str | None = None, key: str | None = None, *, tries: int = TRIES, **options: Any) -> None:
        url = url or os.environ.get("TAILGAUGE_URL") or DEFAULT_URL
        self.session = Session(url, os.environ.get("TAILGAUGE_KEY") if key is None else key, tries, **options)
        """`session.call(method, path, ...)` reaches any route, with the same retries and errors."""

    @classmethod
    def local(cls, data_dir: File | None = None, *, workers: int | None = None, key: str | None = None) -> Self:
        """Start a private service, which stops when the client is closed or the program ends.

        Its data is kept in `data_dir`, or else thrown away. `workers` is one per core by default. `key` is needed
        only for a folder in which keys were created. The whole of tailgauge must be installed.
        """
        client = cls.__new__(cls)
        client.session = LocalSession(data_dir, workers, key)
        return client

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Close the connections, and stop a local service."""
        self.session.close()

    def upload(self, prices: Prices, **options: Any) -> Dataset:
        """Store series. `options` are `name`, `kind`, `unit` and `factors`, or for files those of an upload."""
        body = self.session.call("POST", Dataset.collection, **upload_of(prices, options))
        return Dataset(self.session, body).log_warnings()

    def upload_portfolio(self, holdings: File | Object, **options: Any) -> Json:
        """Store a holdings file or a portfolio's JSON. What it returns is an entry for `portfolios`."""
        stored = Answer[Json](self.session.call("POST", "/v1/portfolios", **upload_of(holdings, options)))
        return {"portfolio_id": stored.log_warnings()["id"]}

    def forecast(
        self, prices: "Prices | UUID | Model", *, wait: bool = True, **options: Unpack[ForecastOptions]
    ) -> Forecast:
        """VaR and ES from a model fitted to the prices, or from a model given in their place."""
        source = {"model_id": prices.id} if isinstance(prices, Model) else self._data(prices)
        return self._submit(Forecast, request_of(options) | source, wait)

    def fit(self, prices: "Prices | UUID", *, wait: bool = True, **options: Unpack[ModelOptions]) -> Model:
        """A model to ask for risk, to stress and to update."""
        return self._submit(Model, request_of(options) | self._data(prices), wait)

    def backtest(self, prices: "Prices | UUID", *, wait: bool = True, **options: Unpack[BacktestOptions]) -> Backtest:
        """Rolling forecasts against the losses that came, by default of the default model."""
        return self._submit(Backtest, {"specs": {"default": {}}} | request_of(options) | self._data(prices), wait)

    def create_monitor(
        self, name: str, prices: "Prices | UUID", *, wait: bool = True, **options: Unpack[MonitorOptions]
    ) -> Monitor:
        """A standing model with its portfolios and limits, computed from `start` to the last of the prices."""
        self.session.ask("POST", MONITORS, json={"name": name} | request_of(options) | self._data(prices))
        monitor = self.monitor(name)
        if wait:
            monitor.wait()
        return monitor

    def monitor(self, name: str) -> Monitor:
        """The monitor of this name. The service is not asked until it is used."""
        return Monitor(self.session, name)

    def get_dataset(self, id: str | UUID) -> Dataset:
        """A stored dataset."""
        return Dataset.fetch(self.session, id)

    def get_model(self, id: str | UUID) -> Model:
        """A stored model, in whatever state."""
        return Model.fetch(self.session, id)

    def get_forecast(self, id: str | UUID) -> Forecast:
        """A stored forecast, in whatever state."""
        return Forecast.fetch(self.session, id)

    def get_backtest(self, id: str | UUID) -> Backtest:
        """A stored backtest, in whatever state."""
        return Backtest.fetch(self.session, id)

    def list(self, collection: Collection, **query: Any) -> Table[Json]:
        """All that match filters such as `name` and `status`, from as many pages as it takes."""
        return Table(self.session.pages(f"/v1/{collection}", query_of(query)))

    def events(
        self, after: int = 0, *, monitor: str | None = None, type: str | None = None, follow: bool = False
    ) -> Iterator[Event]:
        """The events after the one with that id, oldest first. With `follow` it never ends, and outlasts any outage."""
        return self.session.feed("/v1/events", query_of({"monitor": monitor, "type": type}), after, follow)

    def acknowledge(self, event: int, comment: str) -> Event:
        """Record that the event with this id, such as a breach, has been seen, and what was decided."""
        return cast(
            Event, self.session.call("POST", f"/v1/events/{event:d}/acknowledgement", json={"comment": comment})
        )

    def audit(self, after: int = 0, *, monitor: str | None = None) -> Table[Json]:
        """The team's accepted writes after the entry with that id, oldest first."""
        return Table(self.session.feed("/v1/audit", query_of({"monitor": monitor}), after))

    def commenting(self, comment: str) -> AbstractContextManager[None]:
        """Within this `with` block, the audit trail keeps the comment with each write that this thread makes."""
        return self.session.commenting(comment)

    def _data(self, prices: "Prices | UUID") -> Json:
        """The fields of a request that give its data. Only files are stored beforehand."""
        if isinstance(prices, str | UUID):
            with suppress(ValueError):
                return {"dataset_id": str(UUID(str(prices)))}
        if isinstance(prices, Mapping) and "id" in prices:
            return {"dataset_id": prices["id"]}
        if is_files(prices):
            return {"dataset_id": self.upload(prices).id}
        return {"dataset": upload_of(prices, {})["json"]}

    def _submit(self, kind: type[AnyJob], request: Json, wait: bool) -> AnyJob:
        job = kind(self.session, self.session.call("POST", kind.collection, json=request))
        return job.wait() if wait else job
