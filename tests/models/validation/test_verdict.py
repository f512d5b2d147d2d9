import json
from collections import Counter
from dataclasses import replace
from math import log

import numpy as np
import pytest
from pytest import approx
from scipy import stats
from scipy.special import ndtr

from models.validation.exception_statistics import exception_statistics
from models.validation.series import ForecastSeries
from models.validation.verdict import MEANINGS, evaluate

pytestmark = pytest.mark.filterwarnings("error")

NEED_ES = {"es_bootstrap", "acerbi_szekely_1", "acerbi_szekely_2", "acerbi_szekely_ridge", "calibration", "e_value"}
NEED_PIT = {"du_escanciano", "du_escanciano_conditional", "berkowitz", "multinomial"}


def normal_forecasts(shocks, confidence, **more):
    scale, var = np.exp(0.3 * np.sin(np.arange(len(shocks)) / 15)), stats.norm.ppf(confidence)
    es = stats.norm.pdf(var) / (1 - confidence)
    return ForecastSeries(confidence, scale * shocks, scale * var, scale * es, ndtr(shocks), **more)


def codes(verdict):
    return {note.code for note in verdict.notes}


def nulls(verdict):
    return {name for name, outcome in verdict.tests.items() if outcome.p_value is None}


def test_counts_scores_and_early_warnings_by_hand():
    dates = np.array(["2019-12-30", "2019-12-31", "2020-01-02", "2020-01-03", "2020-01-06"], "datetime64[D]")
    interval = np.array([[1.5, 2.5]] * 4 + [[1.5, np.nan]])
    loss = np.array([-1, 2, 2.5, 3, 7])
    verdict = evaluate(ForecastSeries(0.9, loss, np.full(5, 2.0), np.full(5, 4.0), dates=dates, var_interval=interval))
    assert (verdict.days, verdict.exceptions, verdict.expected_exceptions, verdict.exception_rate) == (5, 3, 0.5, 0.6)
    assert (verdict.mean_excess, verdict.es_exceptions, verdict.es_mean_excess) == approx((6.5 / 3, 1, 3))
    assert verdict.quantile_loss == approx((0.1 * 3 + 0.9 * 6.5) / 5)
    assert verdict.fz0 == approx(6.5 / 5 / (0.1 * 4) + 0.5 + log(4) - 1)
    assert dict(verdict.early_warning.var) == {"near": 1, "within": 2, "beyond": 1, "open_days": 1}
    years = [(year.year, year.days, year.exceptions, year.early_warning.var.near) for year in verdict.by_year]
    assert years == [(2019, 2, 0, 1), (2020, 3, 3, 0)]
    assert "mean_excess" in verdict.by_year[0].reasons and "early_warning.es" in verdict.reasons


def test_the_true_forecasts_have_the_lowest_scores():
    right = normal_forecasts(stats.norm.ppf((np.arange(2000) * 0.6180339887 + 0.3) % 1), 0.95)
    best = evaluate(right)
    for factor in (0.9, 1.1):
        other_var, other_es = (
            evaluate(replace(right, var=factor * right.var)),
            evaluate(replace(right, es=factor * right.es)),
        )
        assert other_var.quantile_loss > best.quantile_loss and min(other_var.fz0, other_es.fz0) > best.fz0


def test_a_test_that_lacks_its_input_is_null():
    full = normal_forecasts(np.random.default_rng(0).normal(size=250), 0.95)
    assert nulls(evaluate(full)) == set()
    assert nulls(evaluate(replace(full, es=None))) == NEED_ES
    assert nulls(evaluate(replace(full, pit=None))) == NEED_PIT
    assert nulls(evaluate(replace(full, pit=np.append(full.pit[1:], np.nan)))) == NEED_PIT


def test_days_without_es_leave_the_es_tests_but_void_fz0():
    full = normal_forecasts(np.random.default_rng(1).normal(size=300), 0.95)
    verdict = evaluate(replace(full, es=np.concatenate([np.full(49, np.nan), [0], full.es[50:]])))
    rest = evaluate(full.take(slice(50, None)))
    assert all(verdict.tests[name] == rest.tests[name] for name in NEED_ES)
    assert verdict.fz0 is None and "50 of the 300" in verdict.reasons["fz0"] and "days_without_es" in codes(verdict)


def test_odd_series_give_finite_numbers_or_reasons():
    random = np.random.default_rng(2)
    for _ in range(150):
        days, confidence = random.choice([1, 2, 3, 20, 21, 60]), random.choice([0.5, 0.9, 0.99, 0.999999])

        def column(values, days=days):
            return random.choice(random.choice(values, random.integers(1, 4)), days)

        var = column([-1, 0, 1e-300, 1, 1, 1e18])
        es = var + column([0, 0.5, 1e18, np.nan])
        pit = column([0, 0.3, confidence, np.nextafter(confidence, 1), 0.9999999, 1])
        loss, horizon = column([-1e18, 0, 1, 2, 3, 1e18]), int(random.choice([1, 1, 3]))
        verdict = evaluate(ForecastSeries(float(confidence), loss, var, es, pit, horizon=horizon, overlapping=True))
        json.dumps(verdict.model_dump(), allow_nan=False)
        assert list(verdict.tests) == list(MEANINGS)
        assert {field for field, value in verdict if value is None} == set(verdict.reasons)
        for outcome in verdict.tests.values():
            assert (outcome.p_value is None) == (outcome.rejected is None) == bool(outcome.reason)


def test_all_exceptions_and_none_are_ordinary():
    always, never = (evaluate(normal_forecasts(np.linspace(mean, mean + 1, 1000), 0.99)) for mean in (3, -1))
    for name in ("kupiec", "binomial", "conditional_coverage", "time_to_first_failure", "du_escanciano", "berkowitz"):
        assert always.tests[name].rejected and never.tests[name].rejected
    assert (always.traffic_light.zone, never.traffic_light.zone) == ("red", "green")
    assert always.tests["acerbi_szekely_2"].rejected and never.tests["acerbi_szekely_2"].p_value == 1


def test_a_loss_held_impossible_rejects_the_tail_with_a_note():
    verdict = evaluate(normal_forecasts(np.append(np.random.default_rng(3).normal(size=249), 9), 0.99))
    assert verdict.tests["berkowitz"].rejected and codes(verdict) == {"impossible_losses", "low_power"}


def test_the_unit_changes_no_test_and_the_seed_repeats():
    right = normal_forecasts(np.random.default_rng(4).normal(size=250), 0.95)
    verdict = evaluate(right, 7)
    assert evaluate(right, 7) == verdict != evaluate(right, 8)
    for unit in (1e-8, 1e12):
        scaled = evaluate(replace(right, loss=unit * right.loss, var=unit * right.var, es=unit * right.es), 7)
        assert scaled.fz0 == approx(verdict.fz0 + log(unit))
        for name, outcome in verdict.tests.items():
            assert dict(scaled.tests[name]) == approx(dict(outcome))


def test_right_forecasts_are_rejected_about_one_time_in_twenty_at_250_days_and_99_percent():
    random, runs = np.random.default_rng(5), 600
    verdicts = [evaluate(normal_forecasts(random.normal(size=250), 0.99)) for _ in range(runs)]
    assert np.mean([verdict.overall.rejected for verdict in verdicts]) == approx(0.05, abs=0.02)
    assert np.mean([any(test.rejected for test in verdict.tests.values()) for verdict in verdicts]) > 0.2
    rejections = Counter(name for verdict in verdicts for name, test in verdict.tests.items() if test.rejected)
    kupiec_size = stats.binom.pmf(0, 250, 0.01) + stats.binom.sf(6, 250, 0.01)
    assert rejections.pop("kupiec") / runs == approx(kupiec_size, abs=0.035)
    assert max(rejections.values()) / runs < 0.075
    for name in ("dynamic_quantile", "acerbi_szekely_1", "acerbi_szekely_2", "du_escanciano", "berkowitz"):
        assert rejections[name] / runs > 0.025


def test_the_overall_judgement_keeps_its_false_alarm_rate_on_a_short_series_of_var_alone():
    var = normal_forecasts(np.zeros(30), 0.9).var
    losses = np.random.default_rng(8).normal(size=(500, 30)) * var / stats.norm.ppf(0.9)
    alarms = [evaluate(ForecastSeries(0.9, loss, var)).overall.rejected for loss in losses]
    assert np.mean(alarms) == approx(0.05, abs=0.025)


def test_the_overall_judgement_names_the_strongest_evidence_and_allows_for_the_other_tests():
    right = normal_forecasts(np.random.default_rng(9).normal(size=1000), 0.95)
    for scale, rejected in ((1, False), (0.7, True)):
        verdict = evaluate(replace(right, var=scale * right.var, es=scale * right.es, pit=None))
        overall, p_values = verdict.overall, [test.p_value for test in verdict.tests.values() if not test.reason]
        assert overall.rejected == rejected
        assert overall.statistic == verdict.tests[overall.test].p_value == min(p_values)
        assert min(p_values) < overall.p_value <= len(p_values) * min(p_values)


def test_the_limiting_laws_of_long_series_give_uniform_p_values():
    random = np.random.default_rng(6)
    verdicts = [evaluate(normal_forecasts(random.normal(size=8000), 0.8)) for _ in range(60)]
    for name in (*NEED_ES - {"e_value"}, *NEED_PIT, "dynamic_quantile", "duration", "time_between_failures", "overall"):
        p_values = [verdict.tests.get(name, verdict.overall).p_value for verdict in verdicts]
        assert stats.kstest(p_values, "uniform").pvalue > 0.005, name


def test_overlapping_losses_are_not_taken_for_clusters():
    daily = np.random.default_rng(7).normal(size=(150, 602))
    sums = (daily[:, 2:] + daily[:, 1:-1] + daily[:, :-2]) / 3**0.5
    naive = evaluate(normal_forecasts(sums[0], 0.95, horizon=3))
    assert naive.tests["independence"].rejected and "overlapping_losses" not in codes(naive)
    aware = [evaluate(normal_forecasts(shocks, 0.95, horizon=3, overlapping=True)) for shocks in sums]
    assert aware[0].exceptions == naive.exceptions and "overlapping_losses" in codes(aware[0])
    rejections = Counter(name for verdict in aware for name, test in verdict.tests.items() if test.rejected)
    rejections["overall"] = sum(verdict.overall.rejected for verdict in aware)
    assert max(rejections.values()) <= stats.binom.isf(0.05 / len(MEANINGS), len(aware), 0.05)
    wrong = evaluate(normal_forecasts(2 * sums[0], 0.95, horizon=3, overlapping=True))
    assert wrong.tests["kupiec"].rejected and wrong.overall.rejected and wrong.traffic_light.zone == "red"


def test_the_counts_are_still_offered_as_the_dictionary_of_the_first_release():
    series = ForecastSeries(0.9, loss=np.array([0.0, 3.0, 1.0, 2.0]), var=np.ones(4))
    fields = exception_statistics(series)
    assert (fields["exceptions"], fields["mean_excess"], fields["fz0"]) == (2, 1.5, None)
