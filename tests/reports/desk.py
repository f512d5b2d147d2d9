"""Monitors in and out of trouble, for the tests of their pages."""

from datetime import UTC, datetime
from uuid import uuid4

import numpy as np

from tests.service.prices import prices, rows

DAYS = 400


def settled(api, name):
    while (monitor := api.read(f"/v1/monitors/{name}", wait=30))["status"] == "updating":
        pass
    return monitor


def positions(zinc, book="metals/base"):
    held = [("ZINC", zinc, book), ("LEAD", 4000, book), ("ALUM", -3000, "hedges")]
    return [{"id": asset, "asset": asset, "quantity": size, "book": path} for asset, size, path in held]


def desk_after_a_fall(api, firm="firm", book="metals/base"):
    """Its last day has more zinc, and prices 8% down. The whole's limit is then breached, and the hedges' is not."""
    name, data = f"0-{uuid4().hex[:8]}", prices(DAYS)
    limits = [
        {"portfolio": firm, "measure": "var", "confidence": 0.99, "limit": 5000},
        {"portfolio": firm, "book": "hedges", "measure": "es", "confidence": 0.975, "limit": 1e6},
    ]
    api.submit(
        "/v1/monitors",
        name=name,
        dataset=rows(data, 0, DAYS - 1),
        start=data["dates"][-60],
        spec={"method": "normal", "covariance": "ewma"},
        portfolios=[{"name": "index", "rule": "equal"}, {"name": firm, "positions": positions(5000, book)}],
        limits=limits,
    )
    api.ok("PUT", f"/v1/monitors/{name}/portfolios/{firm}", json={"name": firm, "positions": positions(8000, book)})
    fallen = {asset: [0.92 * values[-2]] for asset, values in data["series"].items()}
    api.submit(f"/v1/monitors/{name}/prices", dates=data["dates"][-1:], series=fallen)
    monitor = settled(api, name)
    assert monitor["status"] == "ready", monitor["error"]
    return monitor


def weekdays(count, days_ago=1):
    """They end on the last weekday that is at least so many days ago."""
    last = np.datetime64(datetime.now(UTC).date()) - days_ago
    return np.busday_offset(last, np.arange(1 - count, 1), roll="backward").astype(str).tolist()


def steady(days, falls=None, step=0.01):
    """A price that goes up and down by `step`, and so never loses more than VaR, but for `falls` by row."""
    changes = np.resize([step, -step], days)
    for row, fall in (falls or {}).items():
        changes[row] = np.log(1 - fall)
    return (100 * np.exp(np.cumsum(changes))).tolist()


def small_monitor(api, name, falls=None, days_ago=1, **request):
    """Of two days, on the assets A and B. The falls are those of A. One-day VaR is 2.3% at 99%, and 2.0% at 97.5%."""
    dates = weekdays(262, days_ago)
    dataset = {"dates": dates, "series": {"A": steady(262, falls), "B": steady(262, {5: 0.005}, -0.01)}}
    request = {"portfolios": [{"name": "fund", "amounts": {"A": 1e6}}], "start": dates[-2]} | request
    api.submit("/v1/monitors", name=name, dataset=dataset, spec={"method": "normal"}, **request)


FUND_DAYS = weekdays(560)
OLD_FALL, GROWTH, NEW_MODEL = -280, -10, -5


def euro_fund(api):
    """Dollar shares, ten times as many for the last ten days, which breaches the limit. Its VaR then has nine digits.

    OIL falls by a tenth on the last day and on the day `OLD_FALL`. The window changes on the day `NEW_MODEL`.
    """

    def holding(size):
        held = [("OIL", 6 * size, "value/energy", "Energy"), ("CHIP", size, "growth", "Technology")]
        positions = [
            {"asset": asset, "quantity": quantity, "book": book, "tags": {"sector": sector}}
            for asset, quantity, book, sector in held
        ]
        unmodelled = [{"id": "Warrant", "value": 1e8, "reason": "it has no prices"}]
        return {"name": "fund", "currency": "EUR", "positions": positions, "unmodelled": unmodelled}

    def send(start, stop):
        api.submit(f"{path}/prices", **rows(data, start, stop))

    days, path = len(FUND_DAYS), f"/v1/monitors/{(name := f'0-{uuid4().hex[:8]}')}"
    rates = 1.1 + 0.002 * np.sin(np.arange(days))
    series = {"OIL": steady(days, {OLD_FALL: 0.1, -1: 0.1}), "CHIP": steady(days, {5: 0.005}), "EURUSD": rates.tolist()}
    dollars, data = {"currency": "USD"}, {"dates": FUND_DAYS, "series": series}
    factors = {"OIL": dollars, "CHIP": dollars, "EURUSD": {"type": "fx", "base": "EUR", "quote": "USD"}}
    crash = {"name": "oil crash", "shocks": {"OIL": {"return": -0.3}}, "others": "unchanged"}
    api.submit(
        "/v1/monitors",
        name=name,
        dataset=rows(data, 0, GROWTH) | {"factors": factors},
        start=FUND_DAYS[OLD_FALL - 2],
        spec={"method": "normal"},
        confidence=[0.99],
        refit_every=1000,
        portfolios=[holding(1e6)],
        limits=[
            {"portfolio": "fund", "confidence": 0.99, "limit": 8e7},
            {"portfolio": "fund", "measure": "stress", "scenario": crash, "limit": None},
        ],
    )
    api.ok("PUT", f"{path}/portfolios/fund", json=holding(1e7))
    send(GROWTH, NEW_MODEL)
    api.ok("PATCH", path, json={"window": 400})
    send(NEW_MODEL, None)
    api.submit(f"{path}/accounts", portfolio="fund", dates=FUND_DAYS[-3:], pnl=[-9e8, -8e8, 0])
    monitor = settled(api, name)
    assert monitor["status"] == "ready", monitor["error"]
    return monitor | {"series": series}
