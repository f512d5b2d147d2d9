"""The demo's monitor: lives through the last days of the prices, and prints where it stands."""

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from cli.backtesting import DAYS
from cli.client import Json, ServiceClient, ending_the_command
from cli.comparison import notes_of, print_result
from tailgauge import Monitor

NAME, PORTFOLIO, CONFIDENCE = "desk", "fund", 0.99
POSITIONS = [
    {"asset": "SP500", "amount": 8e6, "book": "equity/broad"},
    {"asset": "NASDAQ", "amount": -2e6, "book": "equity/hedge"},
    {"asset": "WTI", "amount": 1e6, "book": "energy"},
    {"type": "cash", "amount": 1e6, "book": "cash"},
]
BENCHMARK = {"weights": {"SP500": 1}}
LIMITS = [
    {"id": "UCITS: 20-day VaR over the benchmark's", "portfolio": PORTFOLIO, "rule": "ucits_relative"},
    {"id": "1-day VaR", "portfolio": PORTFOLIO, "confidence": CONFIDENCE, "limit": 450_000},
    {"id": "1-day VaR of energy", "portfolio": PORTFOLIO, "book": "energy", "confidence": CONFIDENCE, "limit": 150_000},
]
SCENARIOS = 16_384
"""A quarter of the default, for speed."""
WINDOW = 3000
"""It includes 2008. On a calm window alone, the cap on simulated volatility holds back the 20-day VaR of late 2018."""


def run_monitor(client: ServiceClient, console: Console, prices: Json) -> None:
    """Create a monitor that fills in its history, then send it the last day as a trading system would."""
    console.print(f"\nMonitoring a fund, with the S&P 500 as its benchmark, through the last {DAYS} days:")
    request = {
        "name": NAME,
        "dataset": _days(prices, slice(-1)),
        "start": prices["dates"][-DAYS - 1],
        "window": WINDOW,
        "scenarios": SCENARIOS,
        "portfolios": [{"name": PORTFOLIO, "positions": POSITIONS, "benchmark": BENCHMARK}],
        "limits": LIMITS,
    }
    monitor = Monitor(client, NAME)
    with ending_the_command(), console.status("Computing each day"):
        client.call("POST", "/v1/monitors", json=request)
        monitor.send_prices(_days(prices, slice(-1, None)), wait=False)
        state = dict(monitor.wait())
    print_result(console, _table(state), notes_of(state))
    console.print(_limits_table(state))
    for standing in state["standings"]:
        counted = f"Exceptions of {100 * standing['confidence']:g}% VaR in {standing['days']} days"
        console.print(Text.assemble(f"{counted}: {standing['exceptions']}, ", (standing["zone"], standing["zone"])))


def _days(prices: Json, rows: slice) -> Json:
    series = {asset: values[rows] for asset, values in prices["series"].items()}
    return {"dates": prices["dates"][rows], "series": series}


def _table(state: Json) -> Table:
    table = Table(title=f"\n1-day loss at {CONFIDENCE:.0%} as of {state['as_of']}", box=box.SIMPLE_HEAD)
    table.add_column("Book")
    for column in ("VaR", "Change", "ES"):
        table.add_column(column, justify="right")
    for row in state["latest"]:
        if row["confidence"] == CONFIDENCE:
            figures = f"{row['var']:,.0f}", f"{row['var'] - row['previous_var']:+,.0f}", f"{row['es']:,.0f}"
            table.add_row(row["book"] or row["portfolio"], *figures)
    return table


def _limits_table(state: Json) -> Table:
    table = Table(box=box.SIMPLE_HEAD)
    table.add_column("Limit")
    for column in ("Now", "At most", "Use", "Status"):
        table.add_column(column, justify="right")
    for limit in state["limits"]:
        form = ",.0f" if limit["unit"] == "portfolio" else ".2f"
        figures = format(limit["value"], form), format(limit["limit"], form), f"{limit['use']:.0%}"
        table.add_row(limit["id"], *figures, limit["status"])
    return table
