"""From values as given to the returns that a model sees."""

from datetime import date
from math import log

import numpy as np
import pytest
from pytest import approx

from models.data.panel import build_panel
from models.data.sampling import take_sample
from models.data.updating import extend_sample
from models.errors import InputError
from tests.service.prices import log_returns


def panel(series, kind="prices", unit="fraction", first_day=1, dated=True):
    days = np.datetime64(date(2024, 1, first_day)) + np.arange(len(next(iter(series.values()))))
    return build_panel(kind, unit, series, days if dated else None)[0]


def returns_panel(values, unit="fraction", kind="log_returns"):
    return panel({"A": values}, kind, unit, dated=False)


def refusal(call, *arguments, **options):
    with pytest.raises(InputError) as caught:
        call(*arguments, **options)
    return caught.value


RAGGED = panel({"A": [100, 110, 121, 133, 140], "B": [50, None, 40, 44, 45]})


def test_returns_span_the_dates_that_another_asset_lacks():
    sample = take_sample(RAGGED, ["B", "A"])
    assert sample.returns[0] == approx([log(40 / 50), log(121 / 100)])
    assert sample.dates.tolist() == [date(2024, 1, day) for day in (3, 4, 5)]
    assert sample.prices[-1].tolist() == [45, 140]
    assert [(note.code, "B (1)" in note.message) for note in sample.notes] == [("dropped_dates", True)]


def test_an_asset_left_out_costs_no_dates():
    sample = take_sample(RAGGED, ["A"])
    assert (len(sample), sample.notes) == (4, ())


def test_start_and_end_are_dates_of_returns():
    sample = take_sample(RAGGED, ["A"], start=date(2024, 1, 3), end=date(2024, 1, 4))
    assert sample.returns[:, 0] == approx([log(121 / 110), log(133 / 121)])


def test_a_window_is_the_last_returns_and_notes_only_its_own_gaps():
    sample = take_sample(RAGGED, window=2)
    assert sample.returns[:, 1] == approx([log(44 / 40), log(45 / 44)])
    assert sample.notes == ()
    assert "3" in refusal(take_sample, RAGGED, window=4).detail


def test_missing_last_rows_are_noted():
    sample = take_sample(panel({"A": [1, 2, 3, 4], "B": [1, 2, 3, None]}), window=1)
    assert (sample.as_of, sample.notes[-1].code) == (date(2024, 1, 3), "latest_dates_dropped")


def test_a_bad_price_matters_only_in_the_rows_used():
    oil = panel({"WTI": [20, -37.6, 10, 12, 13]})
    assert all(word in refusal(take_sample, oil).detail for word in ("WTI", "-37.6", "2024-01-02"))
    assert len(take_sample(oil, window=2)) == 2


def test_simple_returns_in_percent_become_fractional_log_returns():
    sample = take_sample(returns_panel([10, -5], "percent", "simple_returns"))
    assert sample.returns[:, 0] == approx([log(1.1), log(0.95)])
    assert refusal(take_sample, returns_panel([0.01, -1.0], kind="simple_returns")).code == "impossible_return"


@pytest.mark.parametrize(
    ("values", "code"),
    [
        (100 * np.exp(np.cumsum(log_returns()[:, 0])), "prices_as_returns"),
        (np.exp(log_returns()[:, 0]), "prices_as_returns"),
        (100 * log_returns()[:, 0], "percent_as_fraction"),
        (25 * log_returns()[:, 0], "percent_as_fraction"),
    ],
    ids=["prices", "gross returns", "percent", "percent of a calm currency"],
)
def test_what_is_not_a_fractional_return_is_refused(values, code):
    assert refusal(take_sample, returns_panel(values)).code == code


def test_a_wild_asset_with_a_crash_and_a_bad_tick_passes():
    values = 4 * log_returns(300)[:, 0]
    values[[50, 200, 201]] = -1.5, log(100), -log(100)
    assert [note.code for note in take_sample(returns_panel(values)).notes] == ["suspect_jump"]


def test_fractions_declared_as_percent_are_noted():
    assert take_sample(returns_panel(log_returns()[:, 0], "percent")).notes[0].code == "doubtful_unit"


def test_rows_are_sorted_and_repeats_must_agree():
    days = [date(2024, 1, 2), date(2024, 1, 1), date(2024, 1, 2)]
    tidy, notes = build_panel("prices", "fraction", {"A": [2, 1, 2]}, days)
    assert (tidy.values[:, 0].tolist(), [note.code for note in notes]) == ([1, 2], ["sorted_dates", "repeated_dates"])
    assert "2024-01-02" in refusal(build_panel, "prices", "fraction", {"A": [2, 1, 3]}, days).detail


def test_unknown_and_repeated_assets_are_named():
    assert "EUR" in refusal(take_sample, RAGGED, ["A", "EUR"]).detail
    assert refusal(take_sample, RAGGED, ["A", "A"]).code == "repeated_asset"


def test_an_extended_sample_equals_the_sample_of_the_longer_data():
    whole = take_sample(panel({"A": [100, 110, 99, 104, 108], "B": [50, 45, 47, 44, 45]}))
    longer = extend_sample(whole.rows(0, 2), panel({"B": [44, 45], "A": [104, 108]}, first_day=4))
    for field in ("returns", "dates", "prices"):
        assert np.array_equal(getattr(longer, field), getattr(whole, field))
    assert longer.notes == ()


@pytest.mark.parametrize(
    ("new", "code", "named"),
    [
        (panel({"A": [141], "B": [46]}, first_day=5), "stale_rows", "2024-01-05"),
        (panel({"A": [141, 142], "B": [46, 47]}, first_day=5), "overlapping_rows", "2024-01-05"),
        (panel({"A": [141]}, first_day=6), "incomplete_rows", "B"),
        (panel({"A": [141], "B": [None]}, first_day=6), "incomplete_rows", "2024-01-06"),
        (panel({"A": [141], "B": [0]}, first_day=6), "non_positive_price", "B"),
        (panel({"A": [141], "B": [46]}, dated=False), "no_dates", "2024-01-05"),
    ],
)
def test_an_update_refuses_by_name(new, code, named):
    error = refusal(extend_sample, take_sample(RAGGED), new)
    assert (error.code, named in error.detail) == (code, True)


def test_an_update_notes_a_gap_and_a_jump_and_refuses_another_unit():
    longer = extend_sample(take_sample(RAGGED), panel({"A": [14000], "B": [45]}, first_day=25))
    assert {note.code for note in longer.notes} == {"dropped_dates", "long_gap", "suspect_jump"}
    sample = take_sample(returns_panel(log_returns()[:, 0]))
    assert refusal(extend_sample, sample, returns_panel([0.8, -1.1, 0.5])).code == "wrong_scale"
