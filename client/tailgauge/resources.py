"""Datasets, and the jobs that run on them: models, forecasts and backtests."""

from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Literal, Self, Unpack

from tailgauge.answers import Answer, AnyRow, Table, dated_frame, rows_of
from tailgauge.errors import JobFailedError
from tailgauge.inputs import File, Prices, query_of, request_of, upload_of
from tailgauge.session import Session, segment
from tailgauge.shapes import Json, RiskFigures, RiskOptions, StressTestOptions

if TYPE_CHECKING:
    import pandas


class Resource(Answer[AnyRow]):
    """Something that the service stores, as it was last read."""

    collection: ClassVar[str]

    def __init__(self, session: Session, body: Json) -> None:
        super().__init__(body)
        self._session = session

    @classmethod
    def fetch(cls, session: Session, id: object) -> Self:
        """The one with this id."""
        return cls(session, session.call("GET", f"{cls.collection}/{segment(id)}"))

    @property
    def id(self) -> str:
        """Its id on the service."""
        return str(self["id"])

    @property
    def _path(self) -> str:
        return f"{self.collection}/{self.id}"

    def delete(self) -> None:
        """Delete it from the service. Refused with `in_use` while something refers to it."""
        self._session.ask("DELETE", self._path)


class Dataset(Resource[Json]):
    """Stored series."""

    collection = "/v1/datasets"

    @property
    def rows(self) -> Table[Json]:
        """The values as the service read them, a row per date."""
        values = self._session.call("GET", f"{self._path}/values")
        return rows_of(({"date": values["dates"]} if values["dates"] else {}) | values["series"])

    def to_frame(self) -> "pandas.DataFrame":
        """The values as the service read them, indexed by date."""
        return dated_frame(self._session.call("GET", f"{self._path}/values"))

    def append(self, prices: Prices, **options: Any) -> "Dataset":
        """A new dataset: this one with more rows."""
        body = self._session.call("POST", f"{self._path}/observations", **upload_of(prices, options))
        return Dataset(self._session, body).log_warnings()


class Job(Resource[AnyRow]):
    """Queued work. Reading its rows or notes waits for it."""

    @property
    def result(self) -> Json:
        """The whole result."""
        return dict(self._body["result"] or self.wait()["result"])

    _result = result

    def wait(self, timeout: float | None = None) -> Self:
        """Return once it has succeeded. Raises `JobFailedError`, or `TimeoutError` after `timeout` seconds."""
        if self["status"] != "succeeded":
            self._body = self._session.wait(self._path, timeout)
        if self["status"] != "succeeded":
            error = self["error"] or {"code": self["status"], "detail": f"{self._path} was {self['status']}."}
            raise JobFailedError(error["code"], error["detail"])
        return self.log_warnings()

    def cancel(self) -> None:
        """End it at once. Refused with `already_ended` if it has succeeded or failed."""
        self._body = self._session.call("POST", f"{self._path}/cancel")

    def save_report(self, file: File, **query: Any) -> Path:
        """Save its report, as one HTML page that needs no service."""
        return save_report(self._session, self._path, file, query)


class Forecast(Job[RiskFigures]):
    """Stored VaR and ES."""

    collection = "/v1/forecasts"

    def save_table(self, file: File, table: Literal["results", "groups", "portfolios", "factors"] = "results") -> Path:
        """Save one of its tables as CSV, with the codes of the warnings on each row."""
        if self["status"] != "succeeded":
            self.wait()
        Path(file).write_bytes(self._session.ask("GET", f"{self._path}/table", params={"table": table}).content)
        return Path(file)


class Backtest(Job[Json]):
    """Rolling forecasts against the losses that came. `result` has the verdicts in full."""

    collection = "/v1/backtests"

    @property
    def rows(self) -> Table[Json]:
        """The verdicts as a flat table, a row per spec, portfolio and level."""
        return Table(self._read("summary", {})["rows"])

    def series(
        self, *, spec: str | None = None, portfolio: str | None = None, confidence: float | None = None
    ) -> Table[Json]:
        """Each day's loss, VaR and ES, for all the specs, portfolios and levels or for those named."""
        columns = self._read("table", {"spec": spec, "portfolio": portfolio, "confidence": confidence})
        return rows_of({name: column for name, column in columns.items() if column is not None})

    def _read(self, table: str, query: Json) -> Json:
        if self["status"] != "succeeded":
            self.wait()
        return self._session.call("GET", f"{self._path}/{table}", params=query_of(query))


class Model(Job[Json]):
    """A fitted model, which answers risk requests at once. `result` has its parameters and diagnostics."""

    collection = "/v1/models"

    @property
    def rows(self) -> Table[Json]:
        """The fitted margins, a row per asset; none for a method without them."""
        return Table({"asset": asset} | margin for asset, margin in (self.result.get("margins") or {}).items())

    def risk(self, **options: Unpack[RiskOptions]) -> Answer[RiskFigures]:
        """VaR and ES. Nothing is stored."""
        return Answer[RiskFigures](self._post("risk", json=request_of(options))).log_warnings()

    def stress_test(self, **options: Unpack[StressTestOptions]) -> Answer[Json]:
        """Losses under past periods and given shocks. Nothing is stored."""
        return Answer[Json](self._post("stress-tests", json=request_of(options))).log_warnings()

    def update(self, prices: Prices, **options: Any) -> "Model":
        """A new model: this one moved over later rows, without a refit. The rows cannot be a file."""
        return Model(self._session, self._post("updates", **upload_of(prices, options))).log_warnings()

    def _post(self, route: str, **options: Any) -> Json:
        if self["status"] != "succeeded":
            self.wait()
        return self._session.call("POST", f"{self._path}/{route}", **options)


def save_report(session: Session, path: str, file: File, query: Json) -> Path:
    """Save the report of the resource at `path`, without links to the service."""
    page = session.ask("GET", f"{path}/report", params={"links": False} | query_of(query))
    Path(file).write_bytes(page.content)
    return Path(file)
