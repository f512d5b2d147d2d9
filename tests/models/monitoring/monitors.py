"""Simulated prices, and monitors and backtests on them, with no storage."""

from dataclasses import replace
from datetime import date

import numpy as np
from pydantic import TypeAdapter

from models.backtest.engine import run_chunk
from models.backtest.plan import plan_backtest
from models.backtest.request import BacktestOptions
from models.data.actions import Actions
from models.data.adjustment import with_actions
from models.data.factors import Factor, convention_of, declare_factors
from models.data.panel import Panel
from models.monitoring.alerts import Alerts, Raised
from models.monitoring.days import Journal, Past
from models.monitoring.engine import MonitorEngine
from models.monitoring.limits import Limits
from models.monitoring.record import Dated, MonitorRecord
from models.monitoring.settings import MonitorOptions
from models.monitoring.timeline import Timeline
from models.portfolios.spec import PortfolioSpec
from tests.models.markets import EVERY_METHOD
from tests.models.portfolios.desk import EVERY_TYPE, MARKET, TODAY

FIRST = 300
"""The row of the first day."""
DATES = np.busday_offset(TODAY, np.arange(-FIRST, 200)).tolist()
ONE_OF_EACH_METHOD = {spec.get("method", "copula"): spec for spec in reversed(EVERY_METHOD.values())}
FUND = {"currency": "USD", "positions": EVERY_TYPE}
STOCKS = {"A": (100, {}), "B": (50, {}), "C": (20, {})}


def prices(days, market=STOCKS, seed=0, volatility=1.0):
    """Correlated walks that stand at the market's quotes on the first day, and go on for so many more."""
    assets, random = tuple(market), np.random.default_rng(seed)
    factors = declare_factors(assets, {asset: Factor(**fields) for asset, (_, fields) in market.items() if fields})
    shocks = 0.006 * volatility * random.standard_t(6, (len(DATES), len(assets) + 1))
    walks = (shocks[:, 1:] + shocks[:, :1]).cumsum(axis=0)[: FIRST + days + 1]
    convention, quotes = convention_of(factors), np.array([float(quote) for quote, _ in market.values()])
    values = convention.levels_after(quotes, convention.to_moves((walks - walks[FIRST]).T)).T
    return Panel("prices", "fraction", assets, np.array(DATES[: len(values)], "datetime64[D]"), values, factors)


def every_factor(days, seed=0):
    """Volatility comes in waves. Without any, a filter's likelihood is flat, and a warm start may end elsewhere."""
    return prices(days, MARKET, seed, np.exp(0.8 * np.sin(np.arange(len(DATES)) / 12))[:, None])


def changed(panel, asset, rows, factor=np.nan):
    """The panel with some of an asset's prices multiplied, or by default missing."""
    values = panel.values.copy()
    values[rows, panel.assets.index(asset)] *= factor
    return replace(panel, values=values)


def day(number):
    """The date so many days after the first."""
    return DATES[FIRST + number]


def actions_of(actions):
    return TypeAdapter(Actions).validate_python(list(actions))


def engine(panel, portfolio, later=(), limits=(), actions=(), settings=(), series=None, record=None, **options):
    """A monitor of the portfolio `p`. `later` positions, `limits` and `settings` each come with a date.

    `series` and `record` hold further fields of its timeline and of its record.
    """
    usual = {"spec": {"method": "historical"}, "window": 260, "confidence": [0.99], "scenarios": 512, "start": day(0)}
    positions = [(since, PortfolioSpec(name="p", **fields)) for since, fields in [(date.min, portfolio), *later]]
    of_timeline = {
        "joins_after": [date.min] * len(panel.assets),
        "options": MonitorOptions(**usual | options),
        "changes": [(since, MonitorOptions(**usual | options | new)) for since, new in settings],
        "actions": actions_of(actions),
    }
    fields = {
        "positions": {"p": Dated.of(positions)},
        "limits": Dated.of((since, TypeAdapter(Limits).validate_python(given)) for since, given in limits),
    }
    return MonitorEngine(MonitorRecord(Timeline(panel, **of_timeline | (series or {})), **fields | (record or {})))


def days(*given, **fields):
    found = engine(*given, **fields)
    return list(map(Journal(Past()).finish, found.compute(found.record.timeline.days)))


def rows(*given, **fields):
    """Those of the whole portfolio."""
    return [each.rows[0] for each in days(*given, **fields)]


def figures(found, names=("value", "var", "es", "loss", "var_change_market")):
    return [getattr(row, name) or 0.0 for row in found for name in names]


def lived(monitor):
    """The days, and the events that those after the first raise."""
    journal, alerts, found = Journal(Past()), Alerts(Raised()), []
    for computed in monitor.compute(monitor.record.timeline.days):
        found.append(journal.finish(computed))
        if len(found) == 1:
            alerts.history([computed.date], journal.closed(found[-1]), False)
        else:
            alerts.new_day(journal.closed(found[-1]))
    return found, [alert for alert in alerts.found if alert.date > found[0].date]


def limit(amount, **fields):
    return {"portfolio": "p", "confidence": 0.99, "limit": amount, **fields}


def backtest(panel, portfolio, count, spec=None, align="own", actions=(), end=None, **options):
    """The plan and series of the last `count` days, with the settings of `engine`."""
    usual = {"window": 260, "confidence": [0.99], "scenarios": 512, "refit_every": 20}
    options = BacktestOptions(
        specs={"s": {"method": "historical"} if spec is None else spec}, days=count, **usual | options
    )
    panel = with_actions(panel, actions_of(actions))
    plan = plan_backtest(panel, [PortfolioSpec(name="p", **portfolio)], options, align, end)
    plan.check()
    return plan, run_chunk(plan, range(plan.periods))
