"""Request bodies for the description, and the data on which a route can build an example of its own.

Every route with a JSON body has an example, and a test sends each. They work as they stand on the example model and
monitor, once `DATASET_ID` is replaced by a real id.
"""

import math
import random

import numpy as np
from fastapi.openapi.models import Example


def _simulated_prices(days: int) -> dict[str, list[float]]:
    """Two correlated series whose volatility comes in waves."""
    noise = random.Random(1)
    prices = {"ACME": [100.0], "GLOBEX": [40.0]}
    for day in range(days - 1):
        volatility, shared = 0.008 * math.exp(0.5 * math.sin(day / 12)), noise.gauss()
        for series in prices.values():
            series.append(round(series[-1] * math.exp(volatility * (shared + noise.gauss())), 2))
    return prices


_DAYS = 300
DATASET = {
    "name": "simulated",
    "kind": "prices",
    "dates": np.busday_offset(np.datetime64("2024-01-01"), np.arange(_DAYS)).astype(str).tolist(),
    "series": _simulated_prices(_DAYS),
}
PORTFOLIO = {"name": "long-short", "amounts": {"ACME": 1_000_000, "GLOBEX": -400_000}}
_PUT = {"type": "option", "asset": "ACME", "right": "put", "strike": 95, "expiry": "2025-12-19", "volatility": 0.2}
POSITIONS = {
    "name": "protected",
    "positions": [
        {"asset": "ACME", "quantity": 10_000, "book": "equity/shares"},
        {"asset": "GLOBEX", "quantity": 5000, "book": "equity/shares"},
        _PUT | {"id": "put", "quantity": 50, "multiplier": 100, "book": "equity/hedges"},
    ],
}

DATASET_ID = "00000000-0000-4000-8000-000000000000"
MONITOR = "example"

DATASETS = {
    "short": Example(
        summary="Prices with a missing value",
        value={
            "name": "fx",
            "kind": "prices",
            "dates": ["2019-09-27", "2019-09-30"],
            "series": {"COP": [3462.0, 3477.4], "MXN": [19.68, None]},
        },
    )
}
COMBINATIONS = {
    "shifted": Example(
        summary="Two series of the simulated prices, one dated a day earlier. Put in your dataset's id",
        value={
            "columns": [
                {"dataset_id": DATASET_ID, "asset": "ACME"},
                {"dataset_id": DATASET_ID, "asset": "GLOBEX", "shift": -1},
            ]
        },
    )
}
PORTFOLIOS = {"amounts": Example(summary="Money in each asset", value=PORTFOLIO)}
MODELS = {
    "default": Example(summary="The default model on simulated prices", value={"spec": {}, "dataset": DATASET}),
}
RISKS = {
    "defaults": Example(summary="Equal weights at 95% and 99%", value={"confidence": [0.95, 0.99]}),
    "book": Example(
        summary="A book on the example model, over ten days, with contributions",
        value={"portfolios": [PORTFOLIO], "confidence": [0.975], "horizon": 10, "contributions": True},
    ),
    "positions": Example(
        summary="Shares and a put that protects them, by sub-book",
        value={"portfolios": [POSITIONS], "confidence": [0.99]},
    ),
}
STRESS_TESTS = {
    "replay_and_shock": Example(
        summary="A past month, a fall of a tenth, and the three worst weeks",
        value={
            "portfolios": [POSITIONS],
            "scenarios": [
                {"name": "August", "start": "2024-07-31", "end": "2024-08-30"},
                {"name": "fall", "shocks": {"ACME": {"return": -0.1}}},
            ],
            "worst": {"count": 3, "days": 5},
        },
    )
}
UPDATES = {
    "next_day": Example(
        summary="The day after the example model's last",
        value={
            "dates": ["2025-02-24"],
            "series": {asset: [p[-1]] for asset, p in _simulated_prices(_DAYS + 1).items()},
        },
    )
}
FORECASTS = {
    "one_call": Example(
        summary="Simulated prices and a portfolio in, VaR and ES out",
        value={"portfolios": [PORTFOLIO], "confidence": [0.99], "dataset": DATASET},
    )
}
BACKTESTS = {
    "two_specs": Example(
        summary="The default model against historical simulation, over 40 days",
        value={
            "specs": {"default": {}, "historical": {"method": "historical"}},
            "days": 40,
            "window": 250,
            "refit_every": 10,
            "dataset": DATASET,
        },
    )
}
MONITORS = {
    "desk": Example(
        summary="A book with a limit on its VaR, from the last of the simulated prices on",
        value={
            "name": MONITOR,
            "portfolios": [PORTFOLIO],
            "limits": [{"portfolio": PORTFOLIO["name"], "measure": "var", "confidence": 0.99, "limit": 30_000}],
            "dataset": DATASET,
        },
    )
}
MONITOR_CHANGES = {
    "limit": Example(
        summary="A higher limit",
        value={"limits": [{"portfolio": PORTFOLIO["name"], "measure": "var", "confidence": 0.99, "limit": 40_000}]},
    )
}
TRADE_CHECKS = {
    "held": Example(summary="The positions last sent", value={}),
    "larger": Example(
        summary="The book after a trade, held to its limit",
        value={"portfolios": [PORTFOLIO | {"amounts": {"ACME": 1_500_000, "GLOBEX": -400_000}}]},
    ),
}
TAIL_ANALYSES = {
    "peaks": Example(
        summary="Peaks over a threshold of a portfolio's losses",
        value={"spec": {"method": "pot"}, "portfolio": PORTFOLIO, "interval": 0.95, "dataset": DATASET},
    )
}
