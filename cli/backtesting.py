"""Backtests copulas against historical simulation, and prints how they fared."""

from collections.abc import Sequence
from typing import NamedTuple

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from cli.client import Json, ServiceClient
from cli.comparison import copula_spec, notes_of, print_result
from cli.market_data import download_panel
from models.data.sample import Align
from models.data.sampling import take_sample
from service.errors import SetupError

DAYS, WINDOW = 250, 1000
LEAST_DAYS, LEAST_WINDOW = 50, 250
"""Fewer days say nothing of a 99% VaR, and a GARCH fit needs this many returns."""


class Span(NamedTuple):
    """The days that a backtest forecasts, and the returns in each of its fits."""

    days: int
    window: int


def count_returns(client: ServiceClient, dataset: Json, assets: Sequence[str] | None, align: Align = "common") -> int:
    """The days of returns that the assets give, counted as the service counts them."""
    return len(take_sample(download_panel(client, dataset), assets, align=align, keep_all=True))


def fit_span(returns: int, days: int | None, window: int | None, horizon: int) -> Span | None:
    """What is given stands; the rest shrinks to fit, the window first. None if too few days would be left."""
    if days is not None:
        return Span(days, window or max(min(WINDOW, returns - days), LEAST_WINDOW))
    window = window or max(min(WINDOW, returns - DAYS), LEAST_WINDOW)
    days = min(DAYS, returns - window)
    return Span(days, window) if days >= max(LEAST_DAYS, horizon) else None


def backtest_copulas(
    client: ServiceClient,
    console: Console,
    dataset: Json,
    families: Sequence[str],
    span: Span,
    request: Json,
    copula: Json | None = None,
) -> Json:
    """Run and print the backtest; return the job. `copula` holds options for every family."""
    specs = {family: copula_spec(family, copula) for family in families} | {"historical": {"method": "historical"}}
    request = request | span._asdict() | {"name": dataset["name"], "dataset_id": dataset["id"], "specs": specs}
    often = "every time" if request["refit_every"] == 1 else f"every {request['refit_every']}"
    console.print(
        f"\nBacktesting against historical simulation over the last {span.days:,} returns, "
        f"with a window of {span.window:,}, refitted {often}:"
    )
    (job,) = client.run_jobs("/v1/backtests", {"backtest": request}, console).values()
    if not (result := job["result"]):
        raise SetupError(f"backtest: {(job['error'] or {}).get('detail', job['status'])}")
    by_level = [
        note.model_copy(update={"message": f"At {100 * body['confidence']:g}%: {note.message}"})
        for body in (*result["results"], *result["comparison"])
        for note in notes_of(body)
    ]
    print_result(console, _table(result), notes_of(result) + by_level)
    return job


def _table(result: Json) -> Table:
    period = f", {result['start']} to {result['end']}" if result["start"] else ""
    table = Table(
        title=f"\nBacktest of {result['horizon']}-{result['period']} VaR and ES{period}",
        caption="The judgement takes all tests together, and rejects a right model 5% of the time. "
        "Green only means not too many exceptions. In the ranking, * marks those that could be the best.",
        box=box.SIMPLE_HEAD,
    )
    for column in ("Level", "Model", "Judgement", "Exceptions", "Expected", "Zone", "Rank"):
        table.add_column(column, justify="right" if column in ("Exceptions", "Expected") else "left")
    ranks = {
        (comparison["confidence"], standing["spec"]): f"{standing['rank']}{'*' * bool(standing['in_confidence_set'])}"
        for comparison in result["comparison"]
        for standing in comparison["ranking"]
    }
    for confidence in sorted({verdict["confidence"] for verdict in result["results"]}):
        for verdict in (verdict for verdict in result["results"] if verdict["confidence"] == confidence):
            zone = verdict["traffic_light"]["zone"]
            table.add_row(
                f"{100 * confidence:g}%",
                verdict["spec"],
                _judgement(verdict),
                f"{verdict['exceptions']:,}",
                f"{verdict['expected_exceptions']:.4g}",
                Text(zone, style=zone),
                ranks.get((confidence, verdict["spec"]), ""),
            )
        table.add_section()
    return table


def _judgement(verdict: Json) -> Text:
    """A service of release 1.0.0 gives none."""
    if not (overall := verdict.get("overall")):
        return Text("none")
    return Text("rejected", style="red") if overall["rejected"] else Text("not rejected")
