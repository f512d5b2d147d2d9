"""The service beside the baseline, as ratios of one run: python -m benchmarks.speed [--only ROW ...]

The service is timed end to end over HTTP with two workers. The baseline runs on one core, so its time is halved.
"""

import argparse
import math
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from arch import arch_model
from scipy import stats
from threadpoolctl import threadpool_limits

from benchmarks import baseline, latency
from benchmarks.panels import as_dataset, packaged, read_prices
from benchmarks.serving import Subject, serving, timed
from benchmarks.tables import header, row
from cli.client import Json
from models.data.sample import Sample
from models.filters.fitted import FittedFilter
from models.filters.select import fit_filter
from models.specs import FilterSpec

WINDOW, DAYS, BASELINE_DAYS, SCENARIOS = 4000, 250, 25, 16384
GARCH = {"variance": "garch", "innovations": "normal"}
HISTORICAL: Json = {"specs": {"historical": {"method": "historical"}}}


def cold_filter(sample: Sample) -> None:
    ours = theirs = gap = 0.0
    for index in range(len(sample.assets)):
        returns = sample.column(index)[-WINDOW:]
        seconds, fitted = timed(partial(fit_filter, FilterSpec.model_validate(GARCH), returns), 25)
        assert isinstance(fitted, FittedFilter)
        scaled = returns / returns.std()
        with warnings.catch_warnings(action="ignore"):
            peer_seconds, _ = timed(lambda y=scaled: arch_model(y, mean="AR", lags=1).fit(disp="off"), 9)  # type: ignore[misc]
            # arch is given the same pre-sample values, so that the two likelihoods are one function.
            backcast = float(np.mean(fitted.shocks**2)) / returns.var()
            peer = arch_model(np.append(scaled.mean(), scaled), mean="AR", lags=1).fit(disp="off", backcast=backcast)
        gap = max(gap, peer.loglikelihood - len(returns) * math.log(returns.std()) - fitted.log_likelihood)
        ours, theirs = ours + seconds / len(sample.assets), theirs + peer_seconds / len(sample.assets)
    agreement = f"arch's log-likelihood at most {gap:.4f} higher"
    row(
        "Cold AR(1)-GARCH(1,1) fit, in process",
        f"{1e3 * theirs:.1f} ms",
        f"{1e3 * ours:.2f} ms",
        f"{theirs / ours:.0f}×",
        agreement,
    )


def backtest_request(subject: Subject, sample: Sample) -> Json:
    specs = {family: {"filter": GARCH, "copula": {"family": family}} for family in baseline.COPULAS}
    window = min(WINDOW, len(sample) - DAYS)
    return {"dataset_id": subject.upload(as_dataset(sample)), "specs": specs, "days": DAYS, "window": window}


def backtest(subject: Subject, sample: Sample) -> None:
    """The three take turns, so that a slow spell of the machine falls on all of them."""
    with serving(workers=1) as single:
        request, own = backtest_request(subject, sample), backtest_request(single, sample)
        rounds = []
        for _ in range(3):
            two, job = timed(partial(subject.run, "/v1/backtests", request))
            one, other = timed(partial(single.run, "/v1/backtests", own))
            glued, peer = timed(
                partial(baseline.backtest, sample.returns, own["window"], BASELINE_DAYS, SCENARIOS, 0.99)
            )
            rounds.append((two, one, glued * DAYS / BASELINE_DAYS / 2))
    ours, alone, theirs = np.median(rounds, axis=0)
    gaps = []
    for family, var in peer.items():
        asked = {"spec": family, "confidence": 0.99}
        series = subject.client.call("GET", f"/v1/backtests/{job['id']}/series", params=asked)
        gaps.append(abs(np.mean(np.array(series["var"][-BASELINE_DAYS:]) / var) - 1))
    agreement = f"mean 99% VaR within {max(gaps):.1%}"
    row(
        "Backtest, three copulas refitted daily", f"{theirs:.1f} s", f"{ours:.2f} s", f"{theirs / ours:.0f}×", agreement
    )
    agreement = "equal results" if other["result"] == job["result"] else "RESULTS DIFFER"
    row("The same, one worker against two", f"{alone:.2f} s", f"{ours:.2f} s", f"{alone / ours:.2f}×", agreement)


def vine(subject: Subject, sample: Sample) -> None:
    sample = sample.rows(max(len(sample) - WINDOW, 0), len(sample))
    spec = {"filter": None, "margins": {"type": "empirical"}, "copula": {"family": "vine"}}
    request = {"dataset_id": subject.upload(as_dataset(sample)), "spec": spec}
    ours, job = timed(lambda: subject.run("/v1/models", request), 3)
    ranks = stats.rankdata(sample.returns, axis=0) / (len(sample) + 1)
    theirs, aic = timed(lambda: baseline.vine_aic(ranks, threads=2))
    agreement = f"AIC {job['result']['copula']['aic']:.1f} against {aic:.1f}"
    row(
        "Vine selection; pyvinecopulib on two threads",
        f"{theirs:.1f} s",
        f"{ours:.2f} s",
        f"{theirs / ours:.0f}×",
        agreement,
    )


def wide(subject: Subject, sample: Sample) -> None:
    request = {"dataset_id": subject.upload(as_dataset(sample))}
    ours, _ = timed(lambda: subject.run("/v1/forecasts", request), 3)
    theirs = timed(lambda: [baseline.fit_margin(column, gjr_student=True) for column in sample.returns.T])[0] / 2
    label = f"Default forecast, {len(sample.assets)} assets × {len(sample):,} days, against its margins alone"
    peak = f"largest process {subject.peak_megabytes():,.0f} MB"
    row(label, f"{theirs:.1f} s", f"{ours:.2f} s", f"{theirs / ours:.1f}×", peak)


def first_reading(subject: Subject, sample: Sample) -> None:
    """A wide forecast leaves its model's summary to whoever reads the model first."""
    fit, job = timed(partial(subject.run, "/v1/forecasts", {"dataset_id": subject.upload(as_dataset(sample))}))
    read = partial(subject.client.call, "GET", f"/v1/models/{job['result']['model_id']}", params={"brief": True})
    first, second = timed(read)[0], timed(read)[0]
    label = f"First reading of a model of {len(sample.assets):,} assets, against its forecast"
    row(label, f"{fit:.1f} s", f"{first:.1f} s", f"{first / fit:.2f} of the time", f"the second takes {second:.1f} s")


def backtest_pair(subject: Subject, sample: Sample, label: str, plain: Json, heavy: Json) -> None:
    """A heavy backtest against a plain one on the same data. They take turns."""
    data = {"dataset_id": subject.upload(as_dataset(sample)), "days": DAYS}
    works = [partial(subject.run, "/v1/backtests", data | request) for request in (plain, heavy)]
    base, ours = np.median([[timed(work)[0] for work in works] for _ in range(3)], axis=0)
    row(label, f"{base:.2f} s", f"{ours:.2f} s", f"{ours / base:.1f}× as long", "")


def minimum_variance(subject: Subject, sample: Sample) -> None:
    fixed = {"name": "fixed", "weights": dict.fromkeys(sample.assets, 1 / len(sample.assets))}
    plain, heavy = (HISTORICAL | {"portfolios": [each]} for each in (fixed, {"name": "least", "rule": "min_variance"}))
    label = f"Historical backtest on {len(sample.assets)} assets, daily minimum variance against fixed weights"
    backtest_pair(subject, sample, label, plain, heavy)


def one_fit(subject: Subject, sample: Sample) -> None:
    label = f"Default backtest on {len(sample.assets)} assets, {DAYS} days, one fit, against historical"
    backtest_pair(subject, sample, label, HISTORICAL | {"refit_every": DAYS}, {"refit_every": DAYS})


def risk(subject: Subject, sample: Sample) -> None:
    latency.risk(subject, sample, backtest_request(subject, sample) | {"scenarios": 2**18})


PANELS = {"narrow": (5, WINDOW + DAYS), "medium": (87, 2534), "wide": (452, 1257), "widest": (2000, 1000)}
"""The assets and days of each packaged panel."""
ROWS: dict[str, tuple[Callable[[Subject, Sample], None], str]] = {
    "filter": (lambda _, sample: cold_filter(sample), "narrow"),
    "backtest": (backtest, "narrow"),
    "vine": (vine, "narrow"),
    "risk": (risk, "narrow"),
    "clients": (lambda _, sample: latency.clients(sample), "narrow"),
    "one-fit": (one_fit, "medium"),
    "wide": (wide, "wide"),
    "first-reading": (first_reading, "widest"),
    "two-assets": (latency.two_assets, "wide"),
    "min-variance": (minimum_variance, "wide"),
}
"""What each name measures, and on which panel."""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    for name, (assets, days) in PANELS.items():
        parser.add_argument(f"--{name}", type=Path, metavar="CSV", help=f"prices: about {assets} assets, {days:,} days")
    parser.add_argument("--only", nargs="+", choices=ROWS, default=list(ROWS))
    arguments = parser.parse_args()
    header("Work", "Baseline", "tailgauge", "Ratio", "Also")
    with threadpool_limits(1), serving(workers=2) as subject:
        for measure, panel in map(ROWS.__getitem__, arguments.only):
            path = getattr(arguments, panel)
            measure(subject, read_prices(path) if path else packaged(*PANELS[panel]))


if __name__ == "__main__":
    main()
