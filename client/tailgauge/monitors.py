"""A monitor: send it positions and prices, and read its history."""

from collections.abc import Sequence
from http import HTTPStatus
from pathlib import Path
from typing import Any, Unpack

from tailgauge.answers import Answer, Table, rows_of
from tailgauge.errors import JobFailedError
from tailgauge.inputs import File, Prices, plain, query_of, request_of, upload_of
from tailgauge.resources import Forecast, save_report
from tailgauge.session import Session, segment
from tailgauge.shapes import (
    Day,
    HistoryOptions,
    Json,
    ModelSettings,
    Object,
    Pnl,
    RiskFigures,
    RiskOptions,
    Row,
    StressTestOptions,
)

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
        return self._computed(None, timeout)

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

    def remove_portfolio(self, name: str, *, start: Day | None = None, wait: bool = True) -> Answer[Row]:
        """Stop following a portfolio, and keep its history. With `start`, take back the positions from that date on."""
        return self._write("DELETE", f"/portfolios/{segment(name)}", wait, params=query_of({"from": start}))

    def remove_series(self, asset: str, *, wait: bool = True) -> Answer[Row]:
        """Drop a series that no portfolio names."""
        return self._write("DELETE", f"/series/{segment(asset)}", wait)

    def set_limits(self, limits: Sequence[Object], *, wait: bool = True) -> Answer[Row]:
        """Replace all the limits. Past days keep those that they had."""
        return self._write("PATCH", "", wait, json={"limits": plain(limits)})

    def set_model(self, *, wait: bool = True, **settings: Unpack[ModelSettings]) -> Answer[Row]:
        """Change the model from the next new date. Past days keep theirs."""
        return self._write("PATCH", "", wait, json=plain(settings))

    def send_actions(self, actions: Sequence[Object], *, wait: bool = True) -> Answer[Row]:
        """Declare splits, dividends, renames and delistings, each with its `type`, `asset` and `date`."""
        return self._write("POST", "/actions", wait, json={"actions": plain(actions)})

    def remove_action(self, id: str | int, *, wait: bool = True) -> Answer[Row]:
        """Take back one of `actions()`."""
        return self._write("DELETE", f"/actions/{segment(id)}", wait)

    def send_accounts(self, portfolio: str, accounts: Prices, *, wait: bool = True, **options: Any) -> Answer[Row]:
        """Send a portfolio's `nav` and actual `pnl` by date: a frame with those columns, a file, or the API's JSON."""
        upload = upload_of(accounts, options | {"portfolio": portfolio})
        if body := upload.get("json"):
            body |= body.pop("series", {})
        return self._write("POST", "/accounts", wait, **upload)

    def history(self, **options: Unpack[HistoryOptions]) -> Table[Row]:
        """Every row that matches, oldest first, from as many pages as it takes."""
        rows = Table[Row](self._session.pages(f"{self._path}/history", query_of(options)))
        rows.columns = list(Row.__annotations__)
        return rows

    def limits(self, **query: Any) -> Table[Json]:
        """Each day's use of each limit, oldest first. The filters are `start`, `end`, `id` and `portfolio`."""
        return Table(self._session.pages(f"{self._path}/limits", query_of(query)))

    def summary(self, *, start: Day | None = None, end: Day | None = None) -> Answer[Json]:
        """The limits over a period as its `rows`, and the counts of exceptions under `["portfolios"]`."""
        return Answer(self._read("/summary", start=start, end=end), "limits")

    def verdict(self, *, start: Day | None = None, end: Day | None = None, pnl: Pnl | None = None) -> Answer[Json]:
        """The backtests of each portfolio and level, on the last 250 days or from `start` to `end`."""
        return Answer(self._read("/verdict", start=start, end=end, pnl=pnl))

    def explanation(self, portfolio: str, date: Day | None = None) -> Json:
        """A day's loss by position and by risk class, by default the last day's."""
        return self._read("/explanation", portfolio=portfolio, date=date)

    def prices(self, **query: Any) -> Table[Json]:
        """The prices as they were sent, a row per date. The filters are `start`, `end` and `assets`."""
        values = self._read("/prices", **query)
        return rows_of({"date": values["dates"]} | values["series"])

    def portfolio(self, name: str, date: Day | None = None) -> Json:
        """The positions held at a close, by default those last sent."""
        return self._read(f"/portfolios/{segment(name)}", date=date)

    def actions(self) -> Table[Json]:
        """The corporate actions on record."""
        return Table(self._read("/actions")["items"])

    def forecast(self, date: Day, *, wait: bool = True, **options: Unpack[RiskOptions]) -> Forecast:
        """A stored forecast with a past day's prices, model and positions."""
        body = self._session.call("POST", f"{self._path}/forecasts", json=request_of({"date": date, **options}))
        return Forecast(self._session, body).wait() if wait else Forecast(self._session, body)

    def risk(self, **options: Unpack[RiskOptions]) -> Answer[RiskFigures]:
        """VaR and ES on the last day. For portfolios named as the monitor's, `["limits"]` is a pre-trade check."""
        body = self._session.call("POST", f"{self._path}/risk", json=request_of(options))
        return Answer[RiskFigures](body).log_warnings()

    def stress_test(self, **options: Unpack[StressTestOptions]) -> Answer[Json]:
        """Losses under past periods and given shocks, by default of the positions last sent."""
        body = self._session.call("POST", f"{self._path}/stress-tests", json=request_of(options))
        return Answer[Json](body).log_warnings()

    def save_report(self, file: File, **query: Any) -> Path:
        """Save a morning's report (`date`) or a period's (`start`, `end`), as one HTML page that needs no service."""
        return save_report(self._session, self._path, file, query)

    def delete(self) -> None:
        """Delete the monitor and its history. Its events are kept."""
        self._session.ask("DELETE", self._path)

    def _read(self, route: str, **query: Any) -> Json:
        return self._session.call("GET", self._path + route, params=query_of(query))

    def _write(self, method: str, route: str, wait: bool, **options: Any) -> Answer[Row]:
        response = self._session.ask(method, self._path + route, **options)
        receipt = response.json() if response.content else {}
        if response.status_code == HTTPStatus.ACCEPTED:
            Answer[Json](receipt).log_warnings()  # such as rows of a file that were left out
        return self._computed(receipt.get("write") or self.state().get("write")) if wait else self.state()

    def _computed(self, write: int | None, timeout: float | None = None) -> Answer[Row]:
        """The state once that write is computed, or else all of them."""
        state = Answer[Row](self._session.wait(self._path, timeout, write), "latest")
        if state["status"] == "failed" and not (write and state["computed"] >= write):
            raise JobFailedError(state["error"]["code"], state["error"]["detail"])
        return state.log_warnings()
