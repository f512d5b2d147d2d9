"""A monitor: send it positions and prices, and read its history."""

from collections.abc import Sequence
from http import HTTPStatus
from pathlib import Path
from typing import Any, Unpack

from tailgauge.answers import Answer, Table
from tailgauge.errors import JobFailedError
from tailgauge.inputs import File, Prices, plain, query_of, request_of, upload_of
from tailgauge.resources import save_report
from tailgauge.session import Session, segment
from tailgauge.shapes import Day, HistoryOptions, Json, Object, RiskFigures, RiskOptions, Row, StressTestOptions

MONITORS = "/v1/monitors"


class Monitor:
    """The address of a monitor. It keeps no state: every method asks the service.

    A write returns the monitor's state, whose `rows` are those of the last day. It first waits until the write is
    computed, unless `wait` is false.
    """

    def __init__(self, session: Session, name: str) -> None:
        self.name = name
        self._session, self._path = session, f"{MONITORS}/{segment(name)}"

    def __repr__(self) -> str:
        return f"Monitor({self.name!r})"

    def state(self) -> Answer[Row]:
        """Its `status`, `as_of`, `limits` and last rows as they are now, also while it is updating or has failed."""
        return Answer(self._session.call("GET", self._path), "latest")

    def wait(self, timeout: float | None = None) -> Answer[Row]:
        """Its state once all that was accepted is computed. Raises `JobFailedError`, or `TimeoutError`."""
        state = self._session.wait(self._path, timeout)
        if state["status"] == "failed":
            raise JobFailedError(state["error"]["code"], state["error"]["detail"])
        return Answer[Row](state, "latest").log_warnings()

    def send_prices(self, prices: Prices, *, revise: bool = False, wait: bool = True, **options: Any) -> Answer[Row]:
        """Add days, or fill in values. NaN marks a closed market; leave out the column of one that is still open.

        With `revise`, values replace those on record and NaN erases them. `options` are `factors`, or a file's.
        """
        return self._write("POST", "/prices", wait, **upload_of(prices, options | {"revise": revise or None}))

    def set_portfolio(
        self,
        name: str,
        holdings: File | Object | None = None,
        /,
        *,
        start: Day | None = None,
        wait: bool = True,
        **options: Any,
    ) -> Answer[Row]:
        """Set a portfolio from a holdings file, from its JSON, or from options such as `amounts={...}`.

        `start` is the first close at which it is held. By default that is the next new date to arrive, so send
        positions before prices. An earlier date restates the history.
        """
        upload = upload_of({} if holdings is None else holdings, options)
        upload["params"] = upload.get("params", {}) | query_of({"from": start})
        return self._write("PUT", f"/portfolios/{segment(name)}", wait, **upload)

    def remove_portfolio(self, name: str, *, wait: bool = True) -> Answer[Row]:
        """Stop following a portfolio. Its history is kept."""
        return self._write("DELETE", f"/portfolios/{segment(name)}", wait)

    def set_limits(self, limits: Sequence[Object], *, wait: bool = True) -> Answer[Row]:
        """Replace all the limits. Nothing is restated."""
        return self._write("PATCH", "", wait, json={"limits": plain(limits)})

    def history(self, **options: Unpack[HistoryOptions]) -> Table[Row]:
        """Every row that matches, oldest first, from as many pages as it takes."""
        rows = Table[Row](self._session.pages(f"{self._path}/history", query_of(options)))
        rows.columns = list(Row.__annotations__)
        return rows

    def verdict(self, *, start: Day | None = None, end: Day | None = None) -> Answer[Json]:
        """The backtests of each portfolio and level, on the last 250 days or from `start` to `end`."""
        query = query_of({"start": start, "end": end})
        return Answer(self._session.call("GET", f"{self._path}/verdict", params=query))

    def risk(self, **options: Unpack[RiskOptions]) -> Answer[RiskFigures]:
        """VaR and ES on the last day. For portfolios named as the monitor's, `["limits"]` is a pre-trade check."""
        body = self._session.call("POST", f"{self._path}/risk", json=request_of(options))
        return Answer[RiskFigures](body).log_warnings()

    def stress_test(self, **options: Unpack[StressTestOptions]) -> Answer[Json]:
        """Losses under past periods and given shocks, by default of the positions last sent."""
        body = self._session.call("POST", f"{self._path}/stress-tests", json=request_of(options))
        return Answer[Json](body).log_warnings()

    def save_report(self, file: File, **query: Any) -> Path:
        """Save the morning's risk report, as one HTML page that needs no service."""
        return save_report(self._session, self._path, file, query)

    def delete(self) -> None:
        """Delete the monitor and its history. Its events are kept."""
        self._session.ask("DELETE", self._path)

    def _write(self, method: str, route: str, wait: bool, **options: Any) -> Answer[Row]:
        if (receipt := self._session.ask(method, self._path + route, **options)).status_code == HTTPStatus.ACCEPTED:
            Answer[Json](receipt.json()).log_warnings()  # such as rows of a file that were left out
        return self.wait() if wait else self.state()
