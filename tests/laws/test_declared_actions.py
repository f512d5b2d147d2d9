"""Spelling does not matter: a declared split, dividend or rename gives the figures of prices adjusted all along."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from models.data.actions import Dividend, Rename, Split
from models.data.adjustment import with_actions
from models.data.panel import Panel
from models.data.sampling import take_sample
from models.data.updating import extend_sample
from tests.models.markets import EVERY_METHOD, fitted, risk
from tests.models.monitoring.monitors import ONE_OF_EACH_METHOD, backtest

ROWS, FITTED = 330, 320
PUT = {"type": "option", "asset": "NEW", "right": "put", "strike": 90, "expiry": "2022-01-03", "volatility": 0.3}
FUND = {"positions": [{"asset": "NEW", "quantity": 300}, {"asset": "B", "quantity": 50}]}
HEDGED = {"positions": [*FUND["positions"], PUT | {"quantity": 100}]}


def spellings(seed, align):
    """Adjusted prices; and the same as traded, with actions on both sides of the row FITTED."""
    generator = np.random.default_rng(seed)
    dates = np.busday_offset("2020-01-01", np.arange(ROWS))
    prices = 100 * np.exp(np.cumsum(generator.standard_t(5, (ROWS, 2)) @ [[0.01, 0.005], [0, 0.01]], axis=0))
    if align == "own":
        prices[[40, 41, 200, FITTED + 2], 0] = prices[[90, FITTED - 1], 1] = np.nan
    traded, actions = prices.copy(), []
    for row, column in ((FITTED + 5, 1), (FITTED + 2, 0), (FITTED - 1, 1), (150, 0), (40, 0)):
        paid = row + np.isnan(traded[row:, column]).argmin()
        amount = generator.uniform(0.01, 0.2) * traded[paid, column]
        traded[:paid, column] *= 1 + amount / traded[paid, column]
        actions.append(Dividend(asset="AB"[column], date=dates[row].item(), amount=amount))
    for row, ratio in ((FITTED + 2, generator.choice([1.5, 4])), (200, 0.1)):
        traded[:row, 0] *= ratio
        earlier = [each for each in actions if each.type == "dividend" and each.asset == "A" and each.date < dates[row]]
        actions = [
            each.model_copy(update={"amount": each.amount * ratio}) if each in earlier else each for each in actions
        ]
        actions.append(Split(asset="A", date=dates[row].item(), ratio=ratio))
    actions.append(Rename(asset="A", date=dates[FITTED + 4].item(), to="NEW"))
    old = np.arange(ROWS) < FITTED + 4
    columns = np.column_stack([np.where(old, traded[:, 0], np.nan), traded[:, 1], np.where(old, np.nan, traded[:, 0])])
    sent = Panel("prices", "fraction", ("A", "B", "NEW"), dates, columns)
    return Panel("prices", "fraction", ("NEW", "B"), dates, prices), sent, actions


def rows(panel, chosen):
    return replace(panel, dates=panel.dates[chosen], values=panel.values[chosen])


@pytest.mark.parametrize("align", ["common", "own"])
@pytest.mark.parametrize("seed", range(5))
def test_samples_and_their_updates_have_the_adjusted_returns_and_the_traded_price(seed, align):
    plain, sent, actions = spellings(seed, align)
    expected, declared = take_sample(plain, align=align), with_actions(sent, actions)
    updated = take_sample(declared, end=sent.dates[FITTED - 1].item(), align=align)
    for chosen in (slice(FITTED, FITTED + 3), slice(FITTED + 3, ROWS)):
        updated = extend_sample(updated, rows(sent, chosen), actions)
    whole = take_sample(declared, align=align)
    assert updated.prices == approx(whole.prices)
    for sample in (whole, updated):
        assert sample.assets == expected.assets
        assert sample.returns == approx(expected.returns, abs=1e-12)
        assert sample.prices[-1] == approx(expected.prices[-1])
        assert "suspect_jump" not in {note.code for note in sample.notes}


@pytest.mark.parametrize("align", ["common", "own"])
def test_no_action_changes_a_day_before_its_date(align):
    _, sent, actions = spellings(0, align)
    for row in (39, 149, 199, FITTED + 1):
        day = sent.dates[row].item()
        then = with_actions(rows(sent, slice(row + 1)).select(["A", "B"]), [a for a in actions if a.date <= day])
        known, later = (take_sample(panel, end=day, align=align) for panel in (then, with_actions(sent, actions)))
        assert later.assets == known.assets == ("A", "B")
        assert np.array_equal(later.returns, known.returns)
        assert np.array_equal(later.prices, known.prices)
        assert later.prices[-1, 0] == sent.values[row, 0]


@pytest.mark.parametrize("method", EVERY_METHOD)
def test_every_method_gives_the_figures_of_adjusted_prices(method):
    align = "own" if list(EVERY_METHOD).index(method) % 2 else "common"
    plain, sent, actions = spellings(1, align)
    figures = []
    for panel, later, declared in ((plain, plain, ()), (with_actions(sent, actions), sent, actions)):
        model = fitted(EVERY_METHOD[method], take_sample(panel, end=sent.dates[FITTED - 1].item(), align=align))
        model = model.advance(extend_sample(model.sample, rows(later, slice(FITTED, ROWS)), declared), ROWS - FITTED)
        answer = risk(model, FUND, HEDGED, scenarios=2048, horizon=1 if method == "block_maxima" else 20)
        figures.append([figure for row in answer.results for figure in (row.var, row.es)])
    assert figures[1] == approx(figures[0], rel=5e-3)  # the optimisers' tolerance, on returns that differ by rounding


@pytest.mark.parametrize("method", ONE_OF_EACH_METHOD)
def test_every_method_backtests_as_on_adjusted_prices(method):
    align = "own" if list(ONE_OF_EACH_METHOD).index(method) % 2 else "common"
    plain, sent, actions = spellings(2, align)
    fund, settings = {"amounts": {"NEW": 3e4, "B": -1e4}}, {"spec": ONE_OF_EACH_METHOD[method], "align": align}
    expected, found = (backtest(panel, fund, 10, **settings)[1] for panel in (plain, with_actions(sent, actions)))
    assert found.loss == approx(expected.loss)
    assert found.var == approx(expected.var, rel=5e-3)
