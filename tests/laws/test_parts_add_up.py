"""Law 6: the parts of VaR and ES add up, and each is right by itself."""

from functools import cache

import numpy as np
import pytest
from pytest import approx

from models.assessment.request import RiskOptions
from models.assessment.risk import assess
from models.data.panel import Panel
from models.data.sampling import take_sample
from models.portfolios.exposures import build_book
from models.portfolios.spec import PortfolioSpec
from tests.laws.test_a_book_follows_its_factors import both_calendars, every_method
from tests.laws.test_what_happened_stays import ONE_PER_METHOD, both_horizons, with_holidays
from tests.models.markets import fitted
from tests.models.portfolios import desk

SECTORS = ("first", "second", None)
POSITIONS = [
    each | {"id": str(k), "book": f"desk/{k % 2}", "tags": {"sector": SECTORS[k % 3]} if SECTORS[k % 3] else {}}
    for k, each in enumerate(desk.EVERY_TYPE)
]
GROUP_BY = ["sector", "currency", "risk_class"]
ONE_SERIES = {"pot", "block_maxima", "two_scale", "ensemble"}
"""These split their figures as their worst past days do, which is no derivative."""


@cache
def model_of(method, align):
    market = desk.market(days=330)
    values = np.where(np.isnan(with_holidays(market.prices, 2, 0.004)), np.nan, market.prices)
    panel = Panel("prices", "fraction", market.assets, market.dates, values, market.factors)
    return fitted(ONE_PER_METHOD[method], take_sample(panel, align=align, review=False))


def portfolio(positions):
    return PortfolioSpec(name="p", currency="USD", positions=positions)


@every_method
@both_calendars
@both_horizons
def test_positions_books_and_groups_add_up_and_each_is_right(method, align, horizon):
    model, time = model_of(method, align), "passes" if (align == "own") == (horizon == 1) else "frozen"
    plain = RiskOptions(confidence=[0.95], horizon=horizon, scenarios=1024, time=time)
    forecast, options = model.forecast(plain.outlook), plain.model_copy(update={"group_by": GROUP_BY})
    (row,) = assess(model, forecast, [portfolio(POSITIONS)], options).results
    groups = {(each.by, each.group): each for each in row.groups}
    for parts in (
        [each for each in row.books if "/" in each.book],
        *([each for each in row.groups if each.by == by] for by in GROUP_BY),
    ):
        assert [sum(each.contribution_var for each in parts), sum(each.contribution_es for each in parts)] == approx(
            [row.var, row.es]
        )

    (alone,) = assess(model, forecast, [portfolio(POSITIONS[::3])], plain).results
    assert (groups["sector", "first"].var, groups["sector", "first"].es) == approx((alone.var, alone.es))

    if method not in ONE_SERIES and time == "frozen":  # Euler: a contribution is the derivative by the part's size
        book = build_book(portfolio(POSITIONS), model.sample, None)
        rates = [place for place, factor in enumerate(model.sample.factors) if factor.type == "rate"]
        parts = {
            ("sector", "first"): book.select(range(0, len(POSITIONS), 3)),
            ("risk_class", "rate"): book.restricted_to(rates),
        }
        for key, part in parts.items():
            more, less = (forecast.revalue(book + step * part).measures([0.95])[0].es for step in (1e-6, -1e-6))
            assert groups[key].contribution_es == approx((more - less) / 2e-6, rel=1e-4)


@every_method
@both_horizons
@pytest.mark.parametrize("time", ["frozen", "passes"])
def test_a_position_that_is_cut_in_two_is_split_in_proportion(method, horizon, time):
    legs = [desk.PUT | {"id": str(size), "quantity": -size} for size in (100, 300)]
    options = RiskOptions(confidence=[0.95], horizon=horizon, scenarios=1024, time=time, contributions=True)
    (row,) = assess(model_of(method, "own"), None, [portfolio(legs)], options).results
    part = row.contributions["100"]
    assert (part.var, part.es, part.standalone_var) == approx((row.var / 4, row.es / 4, row.var / 4), rel=1e-3)
