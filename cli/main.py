"""The command's arguments. A command's code is imported only when it runs, which keeps --help quick."""

import argparse
import os
import signal
import sys
from collections.abc import Sequence
from importlib import import_module
from pathlib import Path

from service import VERSION
from service.errors import ServiceError, SetupError
from service.operations.scratch import ensure_scratch_folder

THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")

Parser = argparse.ArgumentParser


def _option_groups() -> dict[str, Parser]:
    groups = {name: Parser(add_help=False) for name in ("database", "address", "workers", "reports")}
    groups["database"].add_argument(
        "--data-dir",
        type=Path,
        help="the embedded database's folder, unless TAILGAUGE_DATABASE_URL is set (tailgauge-data)",
    )
    groups["address"].add_argument("--host", help="the address to listen on (127.0.0.1)")
    groups["address"].add_argument("--port", type=int, help="the port to listen on (8000)")
    groups["address"].add_argument(
        "--allow-no-key", action="store_true", default=None, help="listen beyond loopback although there is no API key"
    )
    groups["address"].add_argument("--api-processes", type=int, metavar="N", help="processes that answer requests (1)")
    groups["address"].add_argument(
        "--memory-bytes", type=int, metavar="N", help="the budget of heavy requests (a third of the memory limit)"
    )
    groups["workers"].add_argument("--workers", type=int, help="worker processes (one per core)")
    groups["reports"].add_argument(
        "--reports", type=Path, default="tailgauge-reports", metavar="FOLDER", help="where to save them (%(default)s)"
    )
    return groups


def _parser() -> Parser:
    parser = Parser(prog="tailgauge", description="A market-risk service: VaR and Expected Shortfall, with backtests.")
    parser.add_argument("--version", action="version", version=VERSION)
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    groups = _option_groups()

    def add(
        name: str, run: str, summary: str, *options: str, under: "argparse._SubParsersAction[Parser]" = commands
    ) -> Parser:
        command = under.add_parser(name, help=summary, description=summary, parents=[groups[key] for key in options])
        command.set_defaults(run=run)
        return command

    add("demo", "demo:demo", "forecast, backtest and monitor real prices on a throwaway service", "reports")
    serve = add("serve", "running:serve", "run the database, the API and the workers", "database", "address", "workers")
    serve.add_argument("--socket", type=Path, metavar="PATH", help="listen on this Unix socket instead of a port")
    _submit_options(add("submit", "submit:submit", "forecast and backtest files on a running service", "reports"))
    add("api", "running:api", "run the API alone", "database", "address")
    add("worker", "running:worker", "run workers alone", "database", "workers")
    add("migrate", "upkeep:migrate", "bring the database's schema up to date", "database")
    add("compile", "compiling:compile_kernels", "compile the numerical kernels ahead of the first start")

    keys = commands.add_parser("keys", help="create, list and revoke API keys")
    actions = keys.add_subparsers(required=True, metavar="ACTION")
    create = add("create", "keys:create", "create a key and print it, once", "database", under=actions)
    create.add_argument("name", help="who or what will use it")
    create.add_argument("--scope", choices=["read", "write"], default="write", help="what it may do (write)")
    create.add_argument("--team", default="default", help="whose data it sees (default)")
    add("list", "keys:show", "list the keys", "database", under=actions)
    add("revoke", "keys:revoke", "revoke a key", "database", under=actions).add_argument("id", help="from `keys list`")

    prune = add("prune", "upkeep:prune", "delete old results that nothing newer needs", "database")
    prune.add_argument("--older-than", type=float, required=True, metavar="DAYS", help="since they ended")
    prune.add_argument("--datasets", action="store_true", help="also old datasets that nothing uses")
    prune.add_argument("--dry-run", action="store_true", help="count them only")
    add("backup", "upkeep:back_up", "write the database to a file", "database").add_argument("file", type=Path)
    add("restore", "upkeep:restore", "load a backup into an empty database", "database").add_argument("file", type=Path)
    return parser


def _submit_options(command: Parser) -> None:
    command.epilog = "The API key, if the service needs one, is read from TAILGAUGE_KEY."
    command.add_argument("files", nargs="+", type=Path, metavar="FILE", help="prices or returns, joined on date")
    command.add_argument(
        "--url", default=os.environ.get("TAILGAUGE_URL", "http://127.0.0.1:8000"), help="(%(default)s)"
    )
    command.add_argument("--kind", choices=["prices", "log_returns", "simple_returns"], default="prices")
    command.add_argument("--unit", choices=["fraction", "percent"], default="fraction", help="of returns")
    command.add_argument("--option", nargs="+", default=[], metavar="NAME=VALUE", help="how to read the file")
    command.add_argument(
        "--factor-type", choices=["price", "level", "volatility", "rate", "spread"], help="of every column (price)"
    )
    command.add_argument("--currency", metavar="CODE", help="of every column")
    command.add_argument(
        "--factors", type=Path, metavar="JSON", help="a file of types, currencies and scales by column"
    )
    command.add_argument(
        "--assets", nargs="+", metavar="ASSET", help="the columns to use (all that the portfolio needs)"
    )
    command.add_argument("--align", choices=["common", "own"], help="shared dates, or each asset's own (own if ragged)")
    command.add_argument(
        "--window", type=int, metavar="N", help="returns in each fit (all; in the backtest up to 1000)"
    )
    positions = command.add_mutually_exclusive_group()
    positions.add_argument("--weights", nargs="+", metavar="ASSET=WEIGHT", help="the portfolio (equal weights)")
    positions.add_argument("--amounts", nargs="+", metavar="ASSET=MONEY", help="the portfolio in money")
    positions.add_argument("--positions", type=Path, metavar="FILE", help="a holdings file, or a portfolio in JSON")
    command.add_argument(
        "--positions-option", nargs="+", default=[], metavar="NAME=VALUE", help="how to read the holdings"
    )
    command.add_argument("--portfolio-currency", metavar="CODE", help="of the positions' figures (their file's)")
    command.add_argument("--skip-unknown", action="store_true", help="leave out positions without prices, naming them")
    command.add_argument("--confidence", nargs="+", default=["0.95", "0.99"], metavar="LEVEL", help="(0.95 0.99)")
    command.add_argument("--horizon", type=int, default=1, metavar="DAYS", help="(1)")
    command.add_argument("--copulas", nargs="+", default=["gaussian", "student", "clayton"], metavar="FAMILY")
    command.add_argument("--drift", choices=["fitted", "zero"], default="fitted", help="the expected return (fitted)")
    command.add_argument("--no-shrinkage", action="store_true", help="never shrink the correlation of a wide panel")
    backtest = command.add_mutually_exclusive_group()
    backtest.add_argument("--days", type=int, metavar="N", help="backtest the last N days (250, or as many as fit)")
    backtest.add_argument("--no-backtest", action="store_true", help="forecast only")
    command.add_argument("--refit-every", type=int, default=10, metavar="DAYS", help="in the backtest (10)")


def main(argv: Sequence[str] | None = None) -> None:
    arguments = _parser().parse_args(argv)
    # Work is spread over processes, and one thread makes sums repeat exactly. This must precede NumPy's import.
    os.environ.update(dict.fromkeys(THREAD_VARIABLES, "1"))
    ensure_scratch_folder()
    signal.signal(signal.SIGTERM, lambda _number, _frame: sys.exit(128 + signal.SIGTERM))
    module, function = arguments.run.split(":")
    try:
        getattr(import_module(f"cli.{module}"), function)(arguments)
    except (SetupError, ServiceError) as error:
        sys.exit(f"tailgauge: {error}")
    except KeyboardInterrupt:
        sys.exit(128 + signal.SIGINT)
