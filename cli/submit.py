"""`tailgauge submit`"""

import os
from argparse import Namespace

from rich.console import Console

from cli.backtesting import LEAST_DAYS, LEAST_WINDOW, WINDOW, Span, backtest_copulas, count_returns, fit_span
from cli.book import assets_needed, load_book
from cli.client import Json, ServiceClient
from cli.comparison import compare_copulas, describe_dataset, plain_console
from cli.inputs import number, pairs, read_file
from cli.market_data import choose_alignment, download_panel, upload_prices
from cli.saving import ReportFolder
from service.errors import SetupError


def submit(arguments: Namespace) -> None:
    """Forecast and backtest one portfolio on the files' prices, print the figures and save the reports."""
    request = {name: getattr(arguments, name) for name in ("assets", "window", "horizon", "drift")}
    request["confidence"] = [number(text) for text in arguments.confidence]
    request["portfolios"] = [_portfolio(arguments)]
    _check_positions_options(arguments)
    copula = {"shrinkage": False} if arguments.no_shrinkage else {}
    console = plain_console()
    with ServiceClient(arguments.url, os.environ.get("TAILGAUGE_KEY")) as client:
        dataset = upload_prices(client, arguments)
        describe_dataset(console, dataset)
        if arguments.positions:
            book = load_book(client, console, dataset, arguments)
            request |= {"portfolios": [book], "assets": arguments.assets or assets_needed(book, dataset)}
        assets = request["assets"]
        if not arguments.assets and assets and len(assets) < len(dataset["assets"]):
            console.print(f"The positions need {len(assets):,} of the series, and only those are modelled.")
        request["align"] = arguments.align or choose_alignment(console, download_panel(client, dataset), assets)
        families = arguments.copulas
        if len(assets or dataset["assets"]) == 1 and len(families) > 1:
            families = ["student" if "student" in families else families[0]]
            console.print("With one asset the copula plays no part, so only one model is fitted.")
        reports = ReportFolder(client, console, arguments.reports, dataset)
        try:
            forecast = request | {"contributions": True}
            reports.save_forecasts(compare_copulas(client, console, dataset, families, forecast, copula))
            if not arguments.no_backtest:
                returns = count_returns(client, dataset, assets, request["align"])
                if span := _span(console, returns, arguments):
                    rolling = request | {"refit_every": arguments.refit_every}
                    reports.save_backtest(backtest_copulas(client, console, dataset, families, span, rolling, copula))
        finally:
            reports.announce()
    console.print(f"They are also on the service, with every view: {arguments.url.rstrip('/')}/", soft_wrap=True)


def _check_positions_options(arguments: Namespace) -> None:
    """Refuse, before anything is uploaded, a file that cannot be read and options that would have no effect."""
    if arguments.positions:
        read_file(arguments.positions)
    elif arguments.positions_option or arguments.portfolio_currency or arguments.skip_unknown:
        raise SetupError("--positions-option, --portfolio-currency and --skip-unknown need --positions.")


def _span(console: Console, returns: int, arguments: Namespace) -> Span | None:
    """The backtest that the data has room for, with a word on what was chosen."""
    span = fit_span(returns, arguments.days, arguments.window, arguments.horizon)
    if span is None:
        least = f"a window of {arguments.window or LEAST_WINDOW:,} and {max(LEAST_DAYS, arguments.horizon)} days"
        console.print(f"\nNo backtest: {returns:,} returns are too few for {least} to forecast.")
    elif arguments.window is None:
        console.print(
            f"\nThe forecasts above use all {returns:,} returns, and the backtest a window of {span.window:,}"
            f"{', to fit the data' if span.window < WINDOW else ''}. --window sets both, and --days its length."
        )
    return span


def _portfolio(arguments: Namespace) -> Json:
    for form in ("weights", "amounts"):
        if given := getattr(arguments, form):
            return {"name": "custom", form: {asset: number(text) for asset, text in pairs(given).items()}}
    return {"name": "equal weights", "rule": "equal"}
