"""Which notes a risk answer or a backtest carries."""

from dataclasses import replace

import numpy as np
import pytest

from models.backtest.result import summarise
from models.backtest.series import MISSING, CountedNote
from models.backtest.tables import long_columns
from models.notes import info, warning
from tests.models.backtest.test_engine import HISTORICAL, plan_of, run
from tests.models.markets import EVERY_METHOD, codes, fitted, garch_returns, recent, risk, sample_of

HEDGE = {"weights": {"A": 1, "B": -1}}


def tracker(sign=1):
    """B follows A but for independent noise of 0.005% a day, and the market has just turned wild."""
    rng = np.random.default_rng(12)
    index = garch_returns(rng.standard_t(6, 1000) / 1.5**0.5)[0]
    index[-5:] = [0.03, -0.035, 0.03, -0.03, 0.025]
    return sample_of(index, np.log1p(sign * np.expm1(index) + rng.normal(0, 5e-5, 1000)), rng.normal(0, 0.01, 1000))


def with_notes(sample):
    notes = (info("done", "Done."), warning("split", "WTI: check it.", ["WTI"]), warning("gap", "Gap.", ["SP500"]))
    return replace(sample, notes=notes)


@pytest.mark.parametrize("sign", [1, -1], ids=["tracker", "inverse fund"])
@pytest.mark.parametrize("name", ["default", "filtered_historical"])
def test_an_overstated_hedge_is_named(name, sign):
    answer = risk(fitted(EVERY_METHOD[name], tracker(sign)), {"weights": {"A": 1, "B": -sign}}, confidence=[0.99])
    assert answer.results[0].es > 2 * 2.665 * 5e-5
    (note,) = (note for note in answer.notes if note.code == "close_hedge")
    assert sorted(note.assets) == ["A", "B"] and "overstated" in note.message


def test_the_method_that_the_hedge_warning_advises_gives_the_true_es():
    answer = risk(fitted({"method": "pot", "filter": {}}, tracker()), HEDGE, confidence=[0.99])
    assert answer.results[0].es == pytest.approx(2.665 * 5e-5, rel=0.2)


@pytest.mark.parametrize("horizon", [1, 10])
def test_an_ordinary_long_short_book_gets_no_hedge_warning(horizon):
    books = [{"weights": {"SP500": 1, "NASDAQ": -size}} for size in (0.5, 0.8, 1)]
    assert "close_hedge" not in codes(risk(fitted({}, recent()), *books, horizon=horizon, scenarios=4096))


@pytest.mark.parametrize(("sizes", "doubted"), [((60, 40), True), ((50, -50), True), ((3, -0.5), False)])
def test_weights_in_percent_are_pointed_out(sizes, doubted):
    positions, model = dict(zip(("SP500", "WTI"), sizes, strict=True)), fitted(HISTORICAL, recent())
    assert ("weights_in_percent" in codes(risk(model, {"weights": positions}))) == doubted
    assert "weights_in_percent" not in codes(risk(model, {"amounts": positions}))


@pytest.mark.parametrize("name", ["pot", "block_maxima", "normal"])
def test_a_loss_beyond_the_position_is_a_warning(name):
    model, oil = fitted(EVERY_METHOD[name], recent()), {"weights": {"WTI": 1}}
    year = risk(model, oil, horizon=250)
    assert year.results[1].es > 1 and "loss_not_compounded" in codes(year)
    assert "loss_not_compounded" not in codes(risk(model, oil, horizon=10))


def test_an_answer_has_the_notes_on_its_assets_with_warnings_first():
    model = fitted(HISTORICAL, with_notes(recent()))
    assert [note.code for note in risk(model, {"weights": {"WTI": 1, "SP500": 0}}).notes] == ["split", "done"]
    assert codes(risk(model, {"rule": "min_variance"})) == codes(model.summary()) == {"split", "gap", "done"}


def test_one_note_speaks_for_all_levels_and_many_portfolios():
    books = [{"weights": {"WTI": 60 + size}} for size in range(6)]
    notes = risk(fitted(HISTORICAL, recent()), *books, confidence=[0.999, 0.9995, 0.9999]).notes
    assert sorted(note.code for note in notes) == ["beyond_sample", "weights_in_percent"]
    assert all("p5" in note.message for note in notes)


def test_a_backtest_has_the_notes_on_its_assets_and_counts_across_chunks():
    plan = plan_of(with_notes(recent(310)), {"past": HISTORICAL}, [{"weights": {"WTI": 60}}], days=10)
    notes = summarise(plan, run(plan, chunks=2)).notes
    assert [note.code for note in notes] == ["split", "weights_in_percent", "done"]
    assert "on 10 of 10 days" in notes[1].message


def test_a_volatility_that_collapses_between_refits_is_counted():
    """Large moves follow small ones, so the fitted filter ignores shocks, and misses the crash at the end."""
    returns = np.random.default_rng(4).normal(0, 0.01, 700) * np.tile([0.5, 1.5], 350)
    returns[-6:] = -0.1
    spec = {"method": "filtered_historical", "filter": {"ar": 0, "variance": "garch"}}
    plan = plan_of(sample_of(returns), {"s": spec}, days=20, window=600, refit_every=20)
    (note,) = (note for note in summarise(plan, run(plan, chunks=2)).notes if note.code == "volatility_collapsed")
    assert "on 4 of 20 days" in note.message
    assert (note.severity, note.assets) == ("warning", ("A",))


def test_a_remark_stored_without_a_severity_gets_that_of_its_code():
    plan = plan_of(recent(310), {"past": HISTORICAL}, days=10)
    remarks = tuple(
        CountedNote("spec past", code, 2, 0, "text.") for code in ("fit_on_bound", "tail_bound", "no_forecast")
    )
    notes = summarise(plan, replace(run(plan), remarks=remarks)).notes
    assert {note.code for note in notes if note.severity == "warning"} == {"tail_bound", "no_forecast"}


def test_a_day_without_a_forecast_is_neither_an_exception_nor_a_pass():
    track = run(plan_of(replace(recent(303), dates=None), {"past": HISTORICAL}, days=3, confidence=[0.99]))
    track.loss[:], track.var[:], track.state[..., 2] = [2, 0, np.nan], [1, 1, np.nan], MISSING
    columns = long_columns(track, *track.select(None, None, None))
    assert (columns["exception"].tolist(), columns["date"].tolist()) == ([1, 0, None], [None] * 3)


def test_a_backtest_without_drift_centres_each_window():
    sample, normal = recent(305), {"method": "normal"}
    centred = run(plan_of(sample, {"s": normal}, days=5, drift="zero"))
    assert centred.var == pytest.approx(run(plan_of(sample, {"s": normal | {"mean": "zero"}}, days=5)).var)
