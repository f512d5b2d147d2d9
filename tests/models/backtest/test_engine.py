from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from models.backtest.engine import run_chunk
from models.backtest.plan import Plan
from models.backtest.request import BacktestOptions
from models.backtest.result import summarise
from models.backtest.series import MISSING, OK, STALE, dump_series, join, load_series
from models.errors import FitError, InputError
from models.filters.fit import FilterFitter
from models.portfolios.spec import PortfolioSpec
from tests.models.markets import EVERY_METHOD, codes, fitted, recent, risk

EQUAL, LEAST = {"rule": "equal"}, {"rule": "min_variance", "target_return": 0.05}
HISTORICAL = {"method": "historical"}


def plan_of(sample, specs, portfolios=(EQUAL,), **fields):
    options = BacktestOptions(specs=specs, **{"window": 300, "scenarios": 1024} | fields)
    plan = Plan(sample, [PortfolioSpec(name=f"p{i}", **each) for i, each in enumerate(portfolios)], options)
    plan.check()
    return plan


def run(plan, chunks=1):
    parts = [load_series(dump_series(run_chunk(plan, plan.chunk(index, chunks)))) for index in range(chunks)]
    return join(parts, [portfolio.is_constant for portfolio in plan.portfolios])


@pytest.mark.parametrize("name", EVERY_METHOD)
def test_no_forecast_sees_its_own_day_or_later(name):
    rng = np.random.default_rng(list(EVERY_METHOD).index(name))
    sample, day = recent(330), int(rng.integers(1, 8))
    returns, prices = sample.returns.copy(), sample.prices.copy()
    returns[day - 9 :] = rng.normal(0, 0.08, (9 - day, 3))
    prices[day - 9 :] *= 2
    portfolios = (LEAST, {"rule": "min_es"}, {"quantities": {"WTI": -3, "SP500": 1}})
    fields = {"days": 9, "refit_every": int(rng.integers(1, 4)), "reselect_every": 5, "window": [300, None][day % 2]}
    calm, wild = (
        run(plan_of(each, {name: EVERY_METHOD[name]}, portfolios, **fields), chunks=2)
        for each in (sample, replace(sample, returns=returns, prices=prices))
    )
    for measure in ("var", "es"):
        assert np.array_equal(getattr(calm, measure)[..., : day + 1], getattr(wild, measure)[..., : day + 1])
    assert np.array_equal(calm.exposures_of(0, 1)[:, : day + 1], wild.exposures_of(0, 1)[:, : day + 1])
    assert (calm.var[..., day + 1] != wild.var[..., day + 1]).any()


def test_historical_simulation_equals_a_plain_loop():
    sample = recent(400)
    track, losses = (
        run(plan_of(sample, {"h": HISTORICAL}, days=100, refit_every=30), 3),
        -np.expm1(sample.returns).mean(1),
    )
    assert track.loss[0, 0] == approx(losses[300:])
    assert track.var[0, 0, 1] == approx([np.sort(losses[day : day + 300])[296] for day in range(100)])
    assert track.dates.tolist() == sample.dates[300:].tolist()


def test_between_refits_the_parameters_stand_and_the_filters_move():
    sample = recent(1020)
    track = run(plan_of(sample, {"d": {}}, days=20, window=1000, refit_every=10))
    refit = fitted({}, sample.rows(10, 1010))
    moved = refit.advance(sample.rows(17, 1017), 7)
    assert track.var[0, 0, 1, 10] == approx(risk(refit, scenarios=1024).results[1].var, rel=1e-3)
    assert track.var[0, 0, 1, 17] == approx(risk(moved, scenarios=1024).results[1].var, rel=1e-3)


@pytest.mark.parametrize("refit_every", [1, 4, 100])
def test_chunks_change_no_more_than_the_optimisers_tolerance(refit_every):
    specs = {name: EVERY_METHOD[name] for name in ("default", "automatic", "ewma")}
    plan = plan_of(recent(1012), specs, (EQUAL, LEAST), days=12, window=1000, refit_every=refit_every, reselect_every=8)
    whole, cut = run(plan), run(plan, 5)
    assert cut.var == approx(whole.var, rel=2e-3)
    assert cut.exposures_of(0, 1) == approx(whole.exposures_of(0, 1))


def test_refits_and_choices_follow_their_calendars():
    plan = plan_of(recent(), {"h": HISTORICAL}, days=100, refit_every=15, reselect_every=40)
    assert (plan.refits.tolist(), plan.selections.tolist()) == ([0, 15, 30, 45, 60, 75, 90], [0, 45, 90])
    assert [day for index in range(30) for day in plan.chunk(index, 30)] == list(range(100))


def test_specs_with_the_same_filter_fit_it_once(monkeypatch):
    fits, real = [], FilterFitter.fit
    monkeypatch.setattr(FilterFitter, "fit", lambda *given: fits.append(1) or real(*given))
    specs = {family: {"copula": {"family": family}} for family in ("gaussian", "clayton")}
    run(plan_of(recent(), specs | {"fhs": {"method": "filtered_historical"}}, days=4))
    assert len(fits) == 4 * 3


def test_a_horizon_is_judged_on_periods_that_do_not_overlap():
    sample = recent()
    plan = plan_of(sample, {"n": {"method": "normal"}}, ({"weights": {"WTI": 1}},), days=105, horizon=10)
    track, prices = run(plan, 2), sample.prices[-101::10, 2]
    assert track.loss[0, 0] == approx(1 - prices[1:] / prices[:-1])
    assert summarise(plan, track).results[0].days == 10


@pytest.mark.parametrize("chunks", [1, 6])
@pytest.mark.parametrize("spec", [{"method": "normal"}, {"method": "pot", "threshold": 0.0}], ids=str)
def test_a_failed_window_keeps_the_last_good_fit_and_is_counted(spec, chunks):
    sample = recent(160)
    returns = sample.returns.copy()
    returns[70:130, 2] = 0 if spec["method"] == "normal" else np.abs(returns[70:130, 2])
    plan = plan_of(replace(sample, returns=returns), {"s": spec}, ({"weights": {"WTI": 1}},), days=110, window=50)
    track = run(plan, chunks)
    stale = np.flatnonzero(track.state[0, 0] == STALE)
    assert set(range(70, 81)) <= set(stale) and track.state[0, 0, -1] == OK
    assert track.var[0, 0, 1, stale] == approx(np.full(len(stale), track.var[0, 0, 1, stale[0] - 1]))
    result = summarise(plan, track)
    assert (result.results[0].days, result.results[0].failed_days) == (110, len(stale))
    assert f"on {len(stale)} of 110 days" in next(note.message for note in result.notes if note.code == "failed_window")


def test_days_before_any_good_fit_are_left_out():
    sample = recent(100)
    returns = sample.returns.copy()
    returns[:60, 0] = 0
    plan = plan_of(replace(sample, returns=returns), {"h": HISTORICAL}, days=50, window=50)
    track = run(plan, 3)
    assert (track.state[0, 0, :11] == MISSING).all() and summarise(plan, track).results[0].days == 39
    hopeless = plan_of(sample, {"p": {"method": "pot", "threshold": 9}}, days=5, window=50)
    with pytest.raises(FitError, match="0 exceedances"):
        summarise(hopeless, run(hopeless))


def test_an_unreachable_target_takes_the_best_asset_with_a_note():
    plan = plan_of(recent(), {"h": HISTORICAL}, ({"rule": "min_variance", "target_return": 5},), days=3)
    track = run(plan)
    best = np.expm1(recent().returns[-301:-1]).mean(axis=0).argmax()
    assert track.exposures_of(0, 0)[:, -1] == approx(np.eye(3)[best], abs=1e-5)
    assert "target_unreachable" in codes(summarise(plan, track))


def test_intervals_are_kept_for_every_kind_of_method():
    specs = {name: EVERY_METHOD[name] for name in ("default", "historical", "pot", "ewma")}
    plan = plan_of(
        recent(), specs, days=3, window=900, refit_every=3, interval=0.9, bootstrap_samples=20, confidence=[0.98]
    )
    track = run(plan)
    assert (track.intervals[..., 0, :] < track.var).all() and (track.var < track.intervals[..., 1, :]).all()
    assert all(row.early_warning for row in summarise(plan, track).results)


def test_too_short_a_sample_is_refused_with_the_counts():
    with pytest.raises(InputError, match="need 1250 returns, and there are 1000"):
        plan_of(recent(), {"d": {}}, window=1000)
    with pytest.raises(InputError, match=r"Spec d: .*needs 250 returns and the sample has 100"):
        plan_of(recent(), {"d": {}}, window=100)


def test_a_filter_that_runs_away_between_refits_is_refitted_at_once():
    sample = recent(1010)
    returns = sample.returns / 20
    returns[1002, 0] = -0.15
    plan = plan_of(
        replace(sample, returns=returns),
        {"e": {"filter": {"variance": "egarch"}}},
        days=10,
        window=1000,
        refit_every=10,
    )
    track = run(plan)
    assert (track.state == OK).all() and "early_refit" in codes(summarise(plan, track))
    assert track.var[0, 0, 1, 3] > 3 * track.var[0, 0, 1, 2]
