"""What keeping the common dates costs, and who is told."""

import numpy as np
import pytest
from pytest import approx

from models.data.panel import Panel
from models.data.sampling import take_sample
from models.data.screening import blaming_short_assets
from models.errors import InputError, naming
from models.notes import relevant_to
from service.datasets.statistics import StatisticsQuery, dataset_statistics
from service.settings import Settings
from tests.service.prices import log_returns

DAYS = np.busday_offset("2020-01-01", np.arange(600))


def without(rows):
    """Prices of which C lacks some rows."""
    values = 100 * np.exp(np.cumsum(log_returns(), axis=0))
    values[rows, 2] = np.nan
    return Panel("prices", "fraction", ("A", "B", "C"), DAYS, values)


def as_returns(prices, kind):
    values = np.full(prices.values.shape, np.nan)
    for column, levels in enumerate(prices.values.T):
        rows = np.flatnonzero(~np.isnan(levels))
        growth = levels[rows[1:]] / levels[rows[:-1]]
        values[rows[1:], column] = np.log(growth) if kind == "log_returns" else growth - 1
    return Panel(kind, "fraction", prices.assets, DAYS[1:], values[1:])


@pytest.mark.parametrize(
    ("rows", "codes"),
    [
        (slice(10, None, 30), []),
        (slice(100), ["dropped_dates"]),
        (slice(-3, None), ["latest_dates_dropped"]),
        (slice(300, None), ["dropped_dates", "latest_dates_dropped"]),
        (np.arange(600) % 5 != 4, ["dropped_dates", "mixed_periods"]),
    ],
    ids=["holidays", "listed late", "reported late", "delisted", "weekly"],
)
def test_a_portfolio_is_warned_of_an_asset_that_it_does_not_hold_but_that_cuts_its_dates(rows, codes):
    notes = [note for note in relevant_to(take_sample(without(rows)).notes, ["A"]) if note.severity == "warning"]
    assert [note.code for note in notes] == codes
    assert all(note.assets == ("C",) and "out of assets" in note.message for note in notes)


def test_rows_that_only_other_assets_have_are_not_lost():
    assert take_sample(without(np.arange(600) % 5 != 4), ["C"]).notes == ()


@pytest.mark.parametrize("kind", ["log_returns", "simple_returns"])
@pytest.mark.parametrize("window", [None, 1, 77])
def test_returns_on_dropped_dates_are_compounded_as_prices_are(kind, window):
    prices = without(np.r_[:20, 25:599:3, 598])
    expected, found = (take_sample(panel, window=window) for panel in (prices, as_returns(prices, kind)))
    assert found.returns == approx(expected.returns)


def test_a_refusal_for_too_few_returns_names_the_short_asset():
    panel = without(slice(540))
    with pytest.raises(InputError, match="missing values of C"):
        take_sample(panel, window=100)
    blamed = pytest.raises(InputError, match=r"^The sample is cut short by C\. A fit needs more\.")
    with blamed, blaming_short_assets(take_sample(panel)), naming("A"):
        raise InputError("too_few_returns", "A fit needs more.")


def test_statistics_state_and_annualise_each_assets_own_period():
    found = dataset_statistics(without(np.arange(600) % 5 != 4), StatisticsQuery(), Settings())
    daily, weekly = found.assets["A"], found.assets["C"]
    assert (daily.period, weekly.period, found.common_period) == ("day", "week", "week")
    assert (daily.annual_volatility, weekly.annual_volatility) == approx((daily.std * 252**0.5, weekly.std * 52**0.5))


def test_statistics_on_common_dates_agree_for_prices_and_returns():
    prices, query = without(slice(10, 590, 3)), StatisticsQuery(align="common")
    expected, found = (dataset_statistics(p, query, Settings()) for p in (prices, as_returns(prices, "simple_returns")))
    assert found.assets["A"].std == approx(expected.assets["A"].std)
