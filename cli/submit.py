"""`tailgauge submit`"""

import math
import os
from argparse import Namespace
from pathlib import Path

from rich.console import Console

from cli.backtesting import LEAST_DAYS, LEAST_WINDOW, WINDOW, Span, backtest_copulas, count_returns, fit_span
from cli.client import Json, ServiceClient
from cli.comparison import compare_copulas, describe_dataset, plain_console
from cli.saving import ReportFolder
from models.notes import name_some
from models.schema import MAX_NAME_LENGTH
from service.errors import SetupError


def submit(arguments: Namespace) -> None:
    request = {name: getattr(arguments, name) for name in ("assets", "window", "horizon")}
    request["confidence"] = [_number(text) for text in arguments.confidence]
    request["portfolios"] = [_portfolio(arguments)]
    name = name_some([file.stem for file in arguments.files], 3)[:MAX_NAME_LENGTH]
    options = {"name": name, "kind": arguments.kind, "unit": arguments.unit} | _pairs(arguments.option)
    files = [("file", (file.name, _read(file))) for file in arguments.files]
    console = plain_console()
    with ServiceClient(arguments.url, os.environ.get("TAILGAUGE_KEY")) as client:
        dataset = client.call("POST", "/v1/datasets", params=options, files=files)
        describe_dataset(console, dataset)
        families = arguments.copulas
        if len(arguments.assets or dataset["assets"]) == 1 and len(families) > 1:
            families = ["student" if "student" in families else families[0]]
            console.print("With one asset the copula plays no part, so only one model is fitted.")
        reports = ReportFolder(client, console, arguments.reports, dataset)
        try:
            forecasts = compare_copulas(client, console, dataset, families, request | {"contributions": True})
            reports.save_forecasts(forecasts)
            if not arguments.no_backtest and (span := _span(client, console, dataset, arguments)):
                rolling = request | {"refit_every": arguments.refit_every}
                reports.save_backtest(backtest_copulas(client, console, dataset, families, span, rolling))
        finally:
            reports.announce()
    console.print(f"They are also on the service, with every view: {arguments.url.rstrip('/')}/", soft_wrap=True)


def _read(file: Path) -> bytes:
    try:
        return file.read_bytes()
    except OSError as error:
        raise SetupError(f"Cannot read {file}: {error.strerror}.") from error


def _span(client: ServiceClient, console: Console, dataset: Json, arguments: Namespace) -> Span | None:
    """The backtest that the data has room for, with a word on what was chosen."""
    returns = count_returns(client, dataset, arguments.assets)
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
            return {"name": "custom", form: {asset: _number(text) for asset, text in _pairs(given).items()}}
    return {"name": "equal weights", "rule": "equal"}


def _pairs(words: list[str]) -> dict[str, str]:
    pairs = {}
    for word in words:
        name, _, value = word.rpartition("=")
        if not name or name in pairs:
            raise SetupError(f"Write {word!r} as NAME=VALUE, and each name once.")
        pairs[name] = value
    return pairs


def _number(text: str) -> float:
    try:
        if math.isfinite(float(text)):
            return float(text)
    except ValueError:
        pass
    raise SetupError(f"{text!r} is not a number such as 0.25 or -50000.")
