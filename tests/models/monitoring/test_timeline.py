"""A monitor's days and models, with no storage."""

from datetime import date

import numpy as np
import pytest
from pytest import approx

from models.data.own_calendars import days_as_they_came, model_days
from models.data.panel import Panel
from models.errors import FitError
from models.monitoring.forwarders import Holding, compute_days
from models.monitoring.settings import MonitorOptions
from models.monitoring.timeline import Estimator, Timeline
from models.portfolios.spec import PortfolioSpec
from models.progress import no_progress
from models.rolling.estimation import RollingState
from tests.service.prices import log_returns

DATES = np.busday_offset("2020-01-01", np.arange(200))
QUOTES = 100 * np.exp(np.random.default_rng(0).normal(0, 0.01, (200, 2)).cumsum(axis=0))
HELD = [Holding("p", date.min, PortfolioSpec(name="p", amounts={"A": 1}))]


def days(quotes=QUOTES, failing=(), **options):
    """The days from row 150 on. The refits of the rows `failing` fail."""
    options = {"spec": {"method": "normal"}, "window": 100, "refit_every": 10, "start": DATES[150].item()} | options
    panel = Panel("prices", "fraction", ("A", "B"), DATES[: len(quotes)], quotes)
    timeline = Timeline(panel, [date.min] * 2, MonitorOptions(**options))
    failures = {DATES[row].item(): RollingState(failure="It did not converge.") for row in failing}
    return list(compute_days(Estimator(timeline, failures.get), HELD, timeline.days, no_progress))


def fitted_rows(found):
    return sorted({int(np.searchsorted(DATES, np.datetime64(day.fitted))) for day in found})


@pytest.mark.parametrize("seed", range(5))
def test_whether_a_date_is_a_day_depends_on_no_later_date(seed):
    random, dates = np.random.default_rng(seed), np.datetime64("2020-01-01") + np.arange(90)
    present = random.random((90, 3)) < random.uniform(0.3, 0.9)
    present[: random.integers(40), 0] = present[random.integers(40, 90) :, 1] = False
    expected = [model_days(present[:stop], dates[:stop])[-1] for stop in range(1, 91)]
    assert days_as_they_came(present, dates).tolist() == expected


def test_a_day_never_sees_a_later_one():
    assert days(QUOTES[:165]) == days(QUOTES[:175])[:15]


def test_a_failed_refit_keeps_the_last_parameters_and_warns():
    found = days(QUOTES[:185], failing=[160, 170])
    assert fitted_rows(found) == [150, 180]
    assert ["failed_refit" in day.rows[0].warnings for day in found] == [False] * 10 + [True] * 20 + [False] * 5
    assert found[25].rows[0].var == found[0].rows[0].var


def test_without_any_fit_there_is_no_day():
    with pytest.raises(FitError, match="did not converge"):
        days(failing=[150])


def test_an_asset_that_falls_silent_stays_until_the_window_lacks_its_twenty_changes():
    quotes = QUOTES[:175].copy()
    quotes[155:, 1] = np.nan
    assert fitted_rows(days(quotes)) == [150, 160, 170]
    assert fitted_rows(days(quotes, window=30)) == [150, 160, 165, 170]


def test_a_window_longer_than_the_data_takes_all_of_it():
    last = days(QUOTES[:151], window=1000, spec={"method": "historical"}, confidence=[0.9])[0]
    losses = 1 - QUOTES[1:151, 0] / QUOTES[:150, 0]
    assert last.rows[0].var == approx(np.quantile(losses, 0.9, method="inverted_cdf"))


def test_filters_reach_a_day_in_one_step_as_they_would_day_by_day():
    """The day is further from its refit than a window is long."""
    dates = np.busday_offset("2020-01-01", np.arange(600))
    panel = Panel("prices", "fraction", ("A",), dates, np.exp(log_returns(600, 1).cumsum(axis=0)))
    options = MonitorOptions(
        spec={"method": "filtered_historical"}, window=250, refit_every=999, start=dates[300].item()
    )
    timeline = Timeline(panel, [date.min], options)
    estimator, first, last = Estimator(timeline, {}.get), timeline.days[0], timeline.days[-1]
    stepped = estimator.state_on(first, timeline.window(first))[0]
    for day in timeline.days[1:]:
        stepped = stepped.step(timeline.window(day, review=False), 1)
    jumped = estimator.state_on(last, timeline.window(last))[0]
    assert jumped.model.series()["A"]["volatility"] == approx(stepped.model.series()["A"]["volatility"], rel=1e-9)
