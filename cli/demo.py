"""`tailgauge demo`"""

from argparse import Namespace
from concurrent.futures import ThreadPoolExecutor

from cli.backtesting import DAYS, WINDOW, Span, backtest_copulas
from cli.client import Json
from cli.comparison import compare_copulas, describe_dataset, plain_console
from cli.monitoring import NAME, run_monitor
from cli.saving import ReportFolder
from cli.throwaway import throwaway_service

COPULAS = ("gaussian", "student", "vine")
REFIT_EVERY = 10


def demo(arguments: Namespace) -> None:
    """Forecast, backtest and monitor the packaged prices on a throwaway service, and save the reports."""
    console = plain_console()
    console.print("Starting Postgres, the API and the workers. A first start also compiles the kernels.")
    loading = ThreadPoolExecutor().submit(market_prices)  # importing arch takes seconds
    with throwaway_service() as service:
        client, prices = service.client, loading.result()
        dataset = client.call("POST", "/v1/datasets", json=prices)
        describe_dataset(console, dataset)
        reports = ReportFolder(client, console, arguments.reports, dataset)
        console.print("Fitting AR(1)-GJR-GARCH(1,1) margins with Pareto tails, joined by each copula:")
        request = {"portfolios": [{"name": "equal weights", "rule": "equal"}]}
        reports.save_forecasts(compare_copulas(client, console, dataset, COPULAS, request | {"contributions": True}))
        rolling = request | {"refit_every": REFIT_EVERY}
        reports.save_backtest(backtest_copulas(client, console, dataset, COPULAS, Span(DAYS, WINDOW), rolling))
        run_monitor(client, console, prices)
        reports.save_monitor(NAME)
        reports.announce()
    file = reports.write("demo-prices.csv", prices_as_csv(prices).encode())
    console.print(f"\nThe prices are in {file}.", soft_wrap=True)
    console.print("For your own data, run `tailgauge serve`, then `tailgauge submit FILE`.")


def market_prices() -> Json:
    """The S&P 500, NASDAQ and WTI prices that the arch package ships, as a dataset."""
    import pandas
    from arch.data import nasdaq, sp500, wti

    columns = {
        "SP500": sp500.load()["Adj Close"],
        "NASDAQ": nasdaq.load()["Adj Close"],
        "WTI": wti.load()["DCOILWTICO"],
    }
    table = pandas.DataFrame(columns).dropna(subset="SP500")
    table = table.loc[: table.dropna().index[-1]]  # oil has no price on the last day
    return {
        "name": "S&P 500, NASDAQ and oil",
        "kind": "prices",
        "dates": [f"{day:%Y-%m-%d}" for day in table.index],
        "series": {asset: [None if pandas.isna(price) else price for price in table[asset]] for asset in columns},
    }


def prices_as_csv(prices: Json) -> str:
    rows = [("date", *prices["series"]), *zip(prices["dates"], *prices["series"].values(), strict=True)]
    return "".join(",".join("" if cell is None else str(cell) for cell in row) + "\n" for row in rows)
