"""How often the verdict's tests reject right forecasts, and wrong ones: `python -m benchmarks.verdict_power`.

Losses follow a GARCH(1,1) with Student innovations. Every forecaster sees the same simulated series.
"""

import argparse
import time
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import stats
from threadpoolctl import threadpool_limits

from benchmarks.tables import header, row
from models.arrays import Array
from models.validation.comparison import compare
from models.validation.series import ForecastSeries
from models.validation.verdict import MEANINGS, evaluate

DEGREES = 5
ALPHA, BETA = 0.10, 0.88
UNDERSTATED = 0.8
SETTINGS = ((250, 0.975), (250, 0.99), (1000, 0.975), (1000, 0.99))
LENGTHS, LEVELS = (50, 250, 1000, 2500), (0.95, 0.99)
"""At which the overall judgement's false alarms are counted."""
FORECASTERS = ("right", "thin", "low", "static")
SEEDS = 20
"""The verdict's seed varies too, so that the rates are not those of one simulated null distribution."""

_SHOCK = stats.t(DEGREES, scale=np.sqrt(1 - 2 / DEGREES))
_BURN_IN = 250


def simulate(runs: int, days: int, random: np.random.Generator) -> tuple[Array, Array]:
    """Losses of unit unconditional variance and their volatilities, a row per run."""
    shocks = _SHOCK.rvs((_BURN_IN + days, runs), random_state=random)
    variance = np.ones_like(shocks)
    for day in range(1, len(shocks)):
        variance[day] = 1 - ALPHA - BETA + (ALPHA * shocks[day - 1] ** 2 + BETA) * variance[day - 1]
    volatility = np.sqrt(variance[_BURN_IN:])
    return (volatility * shocks[_BURN_IN:]).T.copy(), volatility.T.copy()


def forecasters(loss: Array, volatility: Array, confidence: float) -> Iterator[dict[str, ForecastSeries]]:
    """Per run: the truth, a normal tail with the right VaR, too low a scale, and the unconditional distribution."""
    var = _SHOCK.ppf(confidence)
    es = _SHOCK.expect(lb=var, conditional=True)
    normal = stats.norm(scale=var / stats.norm.ppf(confidence))
    thin_es = normal.expect(lb=var, conditional=True)
    pool = np.sort(loss, axis=None)
    tail = pool[int(confidence * len(pool)) :]
    for own, scale in zip(loss, volatility, strict=True):
        low, flat = UNDERSTATED * scale, np.ones_like(own)
        yield {
            "right": ForecastSeries(confidence, own, var * scale, es * scale, _SHOCK.cdf(own / scale)),
            "thin": ForecastSeries(confidence, own, var * scale, thin_es * scale, normal.cdf(own / scale)),
            "low": ForecastSeries(confidence, own, var * low, es * low, _SHOCK.cdf(own / low)),
            "static": ForecastSeries(
                confidence, own, tail[0] * flat, tail.mean() * flat, pool.searchsorted(own) / len(pool)
            ),
        }


def blurred(right: ForecastSeries, random: np.random.Generator) -> ForecastSeries:
    """The truth times an error of about 20% that lasts a month. Any two such forecasters are equally good."""
    assert right.es is not None
    error = np.exp(0.2 * np.convolve(random.standard_normal(right.days + 20), np.ones(21), "valid") / np.sqrt(21))
    return replace(right, var=right.var * error, es=right.es * error)


def rejecting(forecasts: ForecastSeries, seed: int) -> list[str]:
    """The tests that reject these forecasts, with `any` if there is one, and `overall` if that judgement does."""
    verdict = evaluate(forecasts, seed)
    assert verdict.overall is not None
    names = [name for name, outcome in verdict.tests.items() if outcome.rejected]
    return names + ["any"] * bool(names) + ["overall"] * bool(verdict.overall.rejected)


def false_alarm_rates(days: int, confidence: float, runs: int) -> list[float]:
    """Of the overall judgement on right forecasts, with ES and pit, and with VaR alone."""
    random = np.random.default_rng([days, round(1000 * confidence), 1])
    alarms = []
    for run, by_name in enumerate(forecasters(*simulate(runs, days, random), confidence)):
        right = by_name["right"]
        inputs = right, replace(right, es=None, pit=None)
        alarms.append(["overall" in rejecting(forecasts, run * SEEDS // runs) for forecasts in inputs])
    return list(np.mean(alarms, axis=0))


def rejection_rates(days: int, confidence: float, runs: int) -> dict[tuple[str, str], float]:
    """By test and forecaster. A test that is null has not rejected."""
    random = np.random.default_rng([days, round(1000 * confidence)])
    counts: Counter[tuple[str, str]] = Counter()
    for run, by_name in enumerate(forecasters(*simulate(runs, days, random), confidence)):
        seed, right = run * SEEDS // runs, by_name["right"]
        for name, forecasts in by_name.items():
            counts.update((test, name) for test in rejecting(forecasts, seed))
            first, second = (blurred(right, random), blurred(right, random)) if name == "right" else (right, forecasts)
            comparison = compare({"first": first, "second": second}, seed)
            (duel,) = comparison.diebold_mariano
            counts["diebold_mariano", name] += bool(duel.rejected) and (name == "right" or duel.spec == "first")
            counts["misled", name] += bool(duel.rejected) and duel.spec == "second"
            kept = comparison.confidence_set or []
            counts["confidence_set", name] += len(kept) == 1 and (name == "right" or kept == ["first"])
    return {key: count / runs for key, count in counts.items()}


def print_false_alarms(runs: int) -> None:
    print(f"Percent of {runs:,} right series that `overall` rejects: with ES and pit / with VaR alone.")
    header("Days", *(f"{100 * confidence:g}%" for confidence in LEVELS))
    for days in LENGTHS:
        columns = (false_alarm_rates(days, confidence, runs) for confidence in LEVELS)
        row(f"{days:,}", *(" / ".join(f"{100 * rate:.1f}" for rate in rates) for rates in columns))


def print_size_and_power(runs: int) -> None:
    columns = [rejection_rates(days, confidence, runs) for days, confidence in SETTINGS]
    print(f"\nPercent of {runs:,} series rejected: **right** / thin / low / static.")
    header("Test", *(f"{days:,} days, {100 * confidence:g}%" for days, confidence in SETTINGS))
    for test in ("overall", "any", *MEANINGS, "diebold_mariano", "confidence_set"):
        rates = ([100 * column.get((test, name), 0) for name in FORECASTERS] for column in columns)
        label = "At least one test" if test == "any" else f"`{test}`"
        row(label, *("**{:.1f}** / {:.0f} / {:.0f} / {:.0f}".format(*cell) for cell in rates))
    misled = ", ".join(f"{100 * column['misled', 'low']:.1f}%" for column in columns)
    print(f"\nDiebold-Mariano finds `low` significantly better than the truth in {misled} of series, by column.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=2000, help="simulated series per cell")
    runs = parser.parse_args().runs
    with threadpool_limits(1):
        print_false_alarms(runs)
        print_size_and_power(runs)
    print(f"\n{time.process_time():.0f} CPU seconds.")


if __name__ == "__main__":
    main()
