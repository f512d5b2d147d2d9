"""How often each 95% interval holds the true VaR and ES: python -m benchmarks.interval_coverage [WORD ...]

Words pick the cases whose label has one of them. The cases with refits take several minutes each.
"""

import math
import sys
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from pydantic import TypeAdapter
from scipy import stats

from benchmarks.panels import garch_paths
from benchmarks.tables import header, row
from models.arrays import Array
from models.assessment.request import RiskOptions
from models.assessment.risk import assess
from models.data.sample import Sample
from models.methods.registry import fit
from models.portfolios.spec import EQUAL
from models.specs import Spec

LEVELS = [0.95, 0.99]
DF = 6
VOLATILITY = 1e-4  # so small that losses are linear, and the truth has a closed form
UNIT = math.sqrt((DF - 2) / DF)


class History(NamedTuple):
    returns: Array
    spread: float
    """The standard deviation of the equal-weight portfolio's next return."""
    df: float


def normal(rng: np.random.Generator, days: int) -> History:
    return History(VOLATILITY * rng.standard_normal((days, 1)), VOLATILITY, math.inf)


def student(rng: np.random.Generator, days: int) -> History:
    return History(VOLATILITY * UNIT * rng.standard_t(DF, (days, 1)), VOLATILITY, DF)


def one_garch(rng: np.random.Generator, days: int) -> History:
    returns, (volatility,) = garch_paths(UNIT * rng.standard_t(DF, (days, 1)), VOLATILITY)
    return History(returns, volatility, DF)


def garch(rng: np.random.Generator, days: int, moves: float = 0.0) -> History:
    """Two GARCH series with Student innovations; their correlation follows a DCC if it `moves`."""
    z, target = np.empty((days, 2)), np.array([[1, 0.5], [0.5, 1]])
    state, correlation = target, 0.5
    for day in range(days):
        first, other = rng.standard_normal(2) * UNIT / math.sqrt(rng.chisquare(DF) / DF)
        z[day] = first, correlation * first + math.sqrt(1 - correlation**2) * other
        state = (0.05 - moves) * target + moves * np.outer(z[day], z[day]) + 0.95 * state
        correlation = state[0, 1] / math.sqrt(state[0, 0] * state[1, 1])
    returns, (one, two) = garch_paths(z, VOLATILITY)
    return History(returns, math.sqrt(one**2 + two**2 + 2 * correlation * one * two) / 2, DF)


class Case(NamedTuple):
    spec: dict[str, Any]
    history: Callable[[np.random.Generator, int], History]
    samples: int = 1000
    days: int = 1000
    bootstrap: bool = False


CASES = {
    "`historical`": Case({"method": "historical"}, student),
    "`historical`, bootstrap": Case({"method": "historical"}, student, bootstrap=True),
    "`normal`": Case({"method": "normal"}, normal),
    "`normal`, bootstrap": Case({"method": "normal"}, normal, bootstrap=True),
    "`normal`, EWMA": Case({"method": "normal", "covariance": "ewma"}, normal),
    "`monte_carlo`": Case({"method": "monte_carlo"}, normal),
    "`pot`, `tail_share`": Case({"method": "pot"}, student),
    "`pot`, `threshold`": Case({"method": "pot", "threshold": 1.18 * VOLATILITY}, student),
    "`block_maxima`": Case({"method": "block_maxima"}, student, 400, 2500),
    "`pot` with a filter": Case({"method": "pot", "filter": {}}, one_garch, 300),
    "`filtered_historical`": Case({"method": "filtered_historical"}, garch, 300),
    "`copula`, default": Case({}, garch, 300),
    "`copula`, DCC": Case({"copula": {"dynamics": "dcc"}}, lambda rng, days: garch(rng, days, 0.03), 200),
}


def truths(history: History) -> list[float]:
    """VaR and ES at each level."""
    found = []
    for level in LEVELS:
        if math.isinf(history.df):
            var = stats.norm.ppf(level)
            found += [var, stats.norm.pdf(var) / (1 - level)]
        else:
            var = stats.t.ppf(level, DF)
            found += [UNIT * var, UNIT * stats.t.pdf(var, DF) / (1 - level) * (DF + var**2) / (DF - 1)]
    return [history.spread * value for value in found]


def holds(case: Case, seed: int) -> list[bool]:
    """An end that is null is open."""
    history = case.history(np.random.default_rng(seed), case.days)
    sample = Sample(tuple("AB"[: history.returns.shape[1]]), history.returns)
    model = fit(TypeAdapter(Spec).validate_python(case.spec), sample)
    method = "bootstrap" if case.bootstrap else "analytic"
    options = RiskOptions(confidence=LEVELS, interval=0.95, interval_method=method, seed=seed, scenarios=16384)
    results = assess(model, model.forecast(options.outlook), [EQUAL], options).results
    intervals = [ends or [] for result in results for ends in (result.var_interval, result.es_interval)]
    return [
        (low is None or low <= truth) and (high is None or truth <= high)
        for (low, high), truth in zip(intervals, truths(history), strict=True)
    ]


def main() -> None:
    header("Method", "Returns", "Samples", *(f"{name} {level:.0%}" for level in LEVELS for name in ("VaR", "ES")))
    for label, case in CASES.items():
        if any(word in label for word in sys.argv[1:] or [""]):
            rates = np.mean([holds(case, seed) for seed in range(case.samples)], axis=0)
            row(label, f"{case.days:,}", f"{case.samples:,}", *(f"{rate:.0%}" for rate in rates))


if __name__ == "__main__":
    main()
