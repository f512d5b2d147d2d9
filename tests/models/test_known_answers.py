"""Figures that a wrong sign, tail or power would leave plausible, against values worked out by hand."""

import numpy as np
import pytest
from pytest import approx
from scipy import stats

from benchmarks.copula_recovery import dcc_scores
from models.backtest.engine import run_chunk
from models.backtest.plan import Plan
from models.backtest.request import BacktestOptions
from models.backtest.series import CountedNote, add_count
from models.data.period import period_of
from models.portfolios.spec import PortfolioSpec
from models.risk.loss import RiskMeasures, percentile_intervals
from models.risk.settings import ForecastSettings, IntervalOptions
from tests.models.markets import fitted, recent, sample_of


@pytest.mark.parametrize("horizon", [1, 4, 10])
def test_pot_is_scipys_pareto_tail_times_the_square_root_of_the_horizon(horizon):
    losses = 0.004 * np.random.default_rng(0).standard_t(4, 2000)
    model = fitted({"method": "pot", "tail_share": None, "threshold": 0.006}, sample_of(np.log1p(-losses)))
    excess = losses[losses > 0.006] - 0.006
    shape, _, scale = stats.genpareto.fit(1000 * excess, floc=0)
    var = stats.genpareto.isf(0.01 * len(losses) / len(excess), shape, 0.006, scale / 1000)
    es = (var + scale / 1000 - shape * 0.006) / (1 - shape)
    loss = model.forecast(ForecastSettings(horizon, 1024, 0)).loss(np.ones(1))
    assert loss.measures([0.99])[0][:2] == approx(np.sqrt(horizon) * np.array([var, es]), rel=1e-3)
    assert loss.cdf(np.array([np.sqrt(horizon) * var])) == approx([0.99], abs=1e-4)


def test_a_backtests_pit_is_the_share_of_the_window_that_lost_no_more():
    sample = recent(340)
    options = BacktestOptions(specs={"past": {"method": "historical"}}, window=300, days=40)
    series = run_chunk(Plan(sample, [PortfolioSpec(name="equal", rule="equal")], options), range(40))
    losses = -np.expm1(sample.returns).mean(axis=1)
    shares = [np.mean(losses[day - 300 : day] <= losses[day]) for day in range(300, 340)]
    assert series.pit[0, 0] == approx(shares, abs=1 / 300)


@pytest.mark.parametrize("bias", [-0.05, 0.0, 0.05])
def test_a_bootstrap_interval_moves_against_the_bias_of_its_replicates(bias):
    """If refits come out e^bias times the estimate, the truth is about e^-bias times the estimate."""
    errors = np.linspace(-0.49, 0.49, 99)  # the 5th and the 95th are ±0.45
    replicates = [[RiskMeasures(2 * factor, 3 * factor)] for factor in np.exp(bias + errors)]
    options = IntervalOptions(interval=0.9, bootstrap_samples=99)
    (found,) = percentile_intervals(replicates, 1, options, [RiskMeasures(2.0, 3.0)])
    ends = np.exp(np.array([-0.45, 0.45]) - bias)
    assert found.var == approx(2 * ends)
    assert found.es == approx(3 * ends)


def test_new_rows_move_a_models_dcc_state_by_engles_recursion():
    sample = sample_of(*(0.01 * dcc_scores(np.random.default_rng(0), 3, 503, 0.08, 0.85, df=30)))
    spec = {"filter": None, "margins": {"type": "normal"}, "copula": {"family": "gaussian", "dynamics": "dcc"}}
    model = fitted(spec, sample.rows(0, 500))
    copula, past = model.joint.copula, sample.returns[:500]
    state = copula.state
    for score in (sample.returns[500:] - past.mean(axis=0)) / past.std(axis=0):
        score = np.clip(score, stats.norm.ppf(1e-4), stats.norm.isf(1e-4))
        state = (1 - copula.a - copula.b) * copula.target + copula.a * np.outer(score, score) + copula.b * state
    assert np.abs(state - copula.state).max() > 0.05
    assert model.advance(sample, 3).joint.copula.state == approx(state, rel=5e-3)


def test_pot_splits_a_far_level_as_the_ten_worst_days_split_their_loss():
    sample = recent(1000)
    parts = -np.expm1(sample.returns)
    worst = parts[np.argsort(parts.sum(axis=1))[-10:]].sum(axis=0)
    loss = fitted({"method": "pot"}, sample).forecast(ForecastSettings(1, 1024, 0)).loss(np.ones(3))
    var, _ = loss.contributions(0.999)
    assert var / var.sum() == approx(worst / worst.sum())


def test_dates_a_fortnight_apart_make_twenty_six_periods_a_year():
    assert period_of(np.datetime64("2020-01-03") + 14 * np.arange(30)).per_year == approx(26.1, abs=0.05)


@pytest.mark.parametrize(
    ("severities", "shown"),
    [(("info", "info"), 0), (("info", "warning"), 1), (("warning", "info"), 0), (("warning", "warning"), 0)],
)
def test_a_backtest_shows_the_first_warning_of_a_kind_or_else_its_first_note(severities, shown):
    counts = {}
    for period, severity in enumerate(severities):
        add_count(counts, CountedNote("spec a", "code", 1, period, "A message.", severity))
    assert [(note.first, note.count) for note in counts.values()] == [(shown, 2)]
