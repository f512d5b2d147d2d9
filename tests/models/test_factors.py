"""Factors: their defaults, their curves, and what the checks of quality make of each type."""

from dataclasses import replace

import numpy as np
import pytest
from arch.data import vix
from pydantic import ValidationError
from pytest import approx

from models.data.dataset_review import dataset_notes
from models.data.factors import Factor, declare_factors, tenor_in
from models.data.panel import Panel
from models.data.sampling import take_sample
from models.data.screening import sample_notes
from models.data.updating import extend_sample
from models.errors import InputError

DATES = np.busday_offset(np.datetime64("2019-01-01"), np.arange(500))
RATE = Factor(type="rate")


def walk(start, step, seed=0):
    return start + np.random.default_rng(seed).normal(0, step, len(DATES)).cumsum()


def declared(factor, **series):
    panel = Panel("prices", "fraction", tuple(series), DATES, np.column_stack(list(series.values())))
    return panel.declaring(dict.fromkeys(series, factor))


def warnings_of(panel, **choices):
    sample = take_sample(panel, **choices)
    return {note.code for note in [*sample.notes, *sample_notes(sample)] if note.severity == "warning"}


def test_defaults_follow_the_type_and_can_be_sent_back():
    fx = Factor(type="fx", base="GBP", quote="USD")
    assert (RATE.scale, RATE.curve, RATE.convention) == (0.01, "default", "par")
    assert (Factor(type="volatility").scale, Factor(type="level").scale, fx.currency) == (0.01, 1, "USD")
    assert all(Factor(**factor.model_dump()) == factor for factor in (RATE, fx, Factor()))


@pytest.mark.parametrize(
    "fields",
    [
        {"tenor": 10},
        {"type": "fx", "base": "GBP"},
        {"type": "fx", "base": "USD", "quote": "USD"},
        {"type": "fx", "base": "GBP", "quote": "USD", "currency": "GBP"},
        {"currency": "GBp"},
        {"scale": 0},
    ],
)
def test_fields_that_contradict_the_type_are_refused(fields):
    with pytest.raises(ValidationError):
        Factor(**fields)


def test_tenors_are_read_from_the_usual_names():
    years = {
        "10Y": 10,
        "3 Mo": 0.25,
        "1.5 Month": 0.125,
        "30 Yr": 30,
        "US10YT=RR": None,
        "EUR_1Y6M": 1.5,
        "13 wk": 0.25,
    }
    years |= {"DGS10": 10, "DGS3MO": 0.25, "10-Year Yield": 10, "5Y5Y": None, "T10Y2Y": None, "FEDFUNDS": None}
    assert {name: tenor_in(name) for name in years} == years


@pytest.mark.parametrize(
    ("name", "other", "complaint"),
    [
        ("12M", RATE, "both have the tenor 1"),
        ("2Y", Factor(type="rate", currency="EUR"), "one currency"),
        ("2Y", Factor(type="rate", convention="zero"), "one convention"),
        ("long", Factor(type="rate", curve="UST"), "give tenor"),
    ],
)
def test_a_curve_has_one_currency_one_convention_and_one_rate_per_tenor(name, other, complaint):
    with pytest.raises(InputError, match=complaint):
        declare_factors(["1Y", name], {"1Y": RATE, name: other})


def test_factors_need_prices_and_known_names():
    with pytest.raises(InputError, match="kind prices"):
        replace(declared(RATE, A=walk(0, 0.01)), kind="log_returns")
    with pytest.raises(InputError, match="factors names B"):
        declare_factors(["A"], {"B": RATE})


def test_a_negative_rate_moves_by_differences_in_a_fit_and_an_update():
    rates = walk(-0.2, 0.03)
    panel = declared(RATE, A=rates)
    sample = take_sample(panel, end=DATES[-2].item())
    sample = extend_sample(sample, Panel("prices", "fraction", ("A",), DATES[-1:], rates[-1:, None]))
    assert sample.column(0) == approx(np.diff(rates)) and sample.prices[-1] == rates[-1]


def test_a_yield_near_zero_may_double_and_stand_still():
    bills = np.random.default_rng(0).choice([0.01, 0.02], len(DATES), p=[0.85, 0.15])
    assert not warnings_of(declared(RATE, **{"1M": bills}))
    assert {"stale_prices", "yields_as_prices"} <= warnings_of(declared(Factor(), **{"1M": bills}))


def test_policy_rates_are_no_dead_feed_and_may_be_raised_together():
    steps = np.repeat([0.25, 0.5, 1.0, 1.75, 1.5], 100)
    panel = declared(RATE, A=steps, B=steps + 0.25, C=steps - 0.5)
    assert not warnings_of(panel)
    raised = Panel("prices", "fraction", panel.assets, DATES[-1:] + 1, panel.values[-1:] + 0.75)
    assert not [note for note in extend_sample(take_sample(panel), raised).notes if note.severity == "warning"]


@pytest.mark.parametrize(
    ("factor", "values"),
    [(RATE, walk(4, 0.05)), (Factor(type="level"), walk(60, 1)), (Factor(type="volatility"), np.exp(walk(3, 0.05)))],
)
def test_true_faults_are_found_in_every_type(factor, values):
    row = np.arange(len(values))
    assert not warnings_of(declared(factor, A=values))
    assert warnings_of(declared(factor, A=np.where(row == 300, 3 * values, values))) == {"suspect_jump"}
    assert warnings_of(declared(factor, A=np.where(row == row[-1], 10 * values, values))) == {"suspect_jump"}
    assert warnings_of(declared(factor, A=np.where(row > 480, values[480], values))) == {"stale_prices"}


def test_oil_may_fall_below_zero_and_recover():
    oil = walk(0, 1.2) + 18.31 - walk(0, 1.2)[-11]
    oil[-10:] = [-36.98, 8.91, 13.64, 15.06, 15.99, 12.17, 12.4, 15.04, 19.23, 19.72]
    assert not warnings_of(declared(Factor(type="level"), WTI=oil))


def test_the_doubling_of_the_vix_in_2018_is_no_fault():
    closes = vix.load().vix.dropna()
    panel = Panel("prices", "fraction", ("VIX",), closes.index.to_numpy("datetime64[D]"), closes.to_numpy()[:, None])
    assert "suspect_jump" in warnings_of(panel)
    assert not warnings_of(panel.declaring({"VIX": Factor(type="volatility")}))


@pytest.mark.parametrize(("type", "percent"), [("rate", walk(4, 0.05)), ("volatility", np.exp(walk(3, 0.02)))])
@pytest.mark.parametrize("unit", [0.01, 100])
def test_quotes_that_do_not_suit_their_scale_are_a_warning(type, percent, unit):
    assert "doubtful_scale" in warnings_of(declared(Factor(type=type), A=unit * percent))
    assert not warnings_of(declared(Factor(type=type, scale=0.01 / unit), A=unit * percent))


def test_a_week_of_holidays_is_no_warning_on_own_calendars_but_a_month_is():
    prices = np.exp(walk(4, 0.01))
    week, month = (np.where(np.isin(np.arange(500), np.arange(first, 497)), np.nan, prices) for first in (491, 475))
    other = np.exp(walk(4, 0.01, seed=1))
    assert not warnings_of(declared(Factor(), A=week, B=other), align="own")
    assert warnings_of(declared(Factor(), A=month, B=other), align="own") == {"long_gap"}


def test_warnings_say_which_factor_or_alignment_to_send():
    late = np.where((np.arange(500) < 100) | (np.arange(500) == 499), np.nan, walk(100, 1, seed=1))
    panel = declared(Factor(), **{"10Y": walk(4, 0.05), "spread": walk(-5, 1, seed=2)})
    advice = {
        note.code: note.message
        for note in dataset_notes(panel) + dataset_notes(declared(Factor(), A=late, B=walk(100, 1)))
    }
    assert '{"type": "rate"}' in advice["yields_as_prices"] and '{"type": "level"}' in advice["non_positive_price"]
    assert "align: own" in advice["dropped_dates"] and "align: own" in advice["latest_dates_dropped"]


@pytest.mark.parametrize(("name", "assumed"), [("7Y", ()), ("8Y", ("convention",))])
def test_a_tenor_that_the_treasury_does_not_publish_puts_par_in_doubt(name, assumed):
    names = ["6M", name, "10Y"]
    factors = declare_factors(names, dict.fromkeys(names, RATE), np.array([[3.1, 3.52, 3.6]]))
    assert {factor.assumed for factor in factors} == {assumed}
