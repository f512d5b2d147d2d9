"""Notes on data that would mislead, and the check of units."""

from datetime import date

import numpy as np
import pytest

from models.data.dataset_review import dataset_notes
from models.data.panel import Panel
from models.data.quality.units import check_units
from models.data.sampling import take_sample
from models.errors import InputError
from tests.service.prices import log_returns

DAYS = np.busday_offset("2020-01-01", np.arange(600))


def levels(seed=0):
    return 100 * np.exp(np.cumsum(log_returns(seed=seed), axis=0))


def panel(values, dates=DAYS, kind="prices"):
    return Panel(kind, "fraction", tuple("ABC"[: values.shape[1]]), dates, values)


def said(notes, code):
    return " ".join(note.message for note in notes if note.code == code)


def test_sound_prices_get_no_notes():
    assert [dataset_notes(panel(levels(seed))) for seed in range(30)] == [[]] * 30


def test_a_bad_tick_and_a_split_are_told_apart_and_dated():
    values = levels()
    values[100, 0] *= 1.4
    values[400:, 1] /= 2
    tick, split = (note.message for note in dataset_notes(panel(values)))
    assert all(word in tick for word in ("A:", str(DAYS[100]), "bad tick")) and str(DAYS[101]) not in tick
    assert all(word in split for word in ("B:", str(DAYS[400]), "2 to 1"))


def test_a_sample_has_the_notes_of_its_own_assets_and_dates_only():
    values = levels()
    values[100, 0] *= 10
    assert "A:" in said(take_sample(panel(values)).notes, "suspect_jump")
    assert take_sample(panel(values), ["B", "C"]).notes == ()
    assert take_sample(panel(values), window=400).notes == ()
    assert take_sample(panel(values), end=date(2020, 5, 1)).notes == ()


def test_a_crash_in_a_storm_is_no_bad_tick():
    returns = log_returns()
    returns[280:330] *= 4
    returns[300] = -0.2
    assert {note.severity for note in dataset_notes(panel(np.exp(np.cumsum(returns, axis=0))))} <= {"info"}


def test_runs_weekends_and_holidays_without_a_move_are_noted():
    values = levels()
    values[200:208, 2] = values[200, 2]
    assert (
        f"C: the price stands still for 7 returns, starting on {DAYS[201]}" in dataset_notes(panel(values))[0].message
    )
    every_day = np.arange(DAYS[0], DAYS[-1])
    filled = levels()[np.searchsorted(DAYS, every_day, side="right") - 1]
    assert "Saturdays, Sundays" in said(take_sample(panel(filled, every_day), ["A"]).notes, "stale_prices")
    values = levels()
    values[[50, 150, 250]] = values[[49, 149, 249]]
    assert "No asset moves in 3 rows" in said(dataset_notes(panel(values)), "stale_prices")


def test_a_gap_in_one_asset_is_a_gap_for_all_that_are_used_with_it():
    values = levels()
    values[100:120, 0] = np.nan
    assert said(dataset_notes(panel(values)), "long_gap").startswith(f"A: the return to {DAYS[120]} covers 29 days")
    assert f"B, A: the return to {DAYS[120]}" in said(take_sample(panel(values), ["B", "A"]).notes, "long_gap")
    assert take_sample(panel(values), ["B"]).notes == ()


def test_monthly_prices_have_no_gaps():
    months = (np.datetime64("1970-01") + np.arange(600)).astype("datetime64[D]")
    assert dataset_notes(panel(levels(), months)) == []


@pytest.mark.parametrize("sign", [1, -1], ids=["as quoted", "inverted"])
def test_only_the_series_that_is_dated_late_is_called_lagged(sign):
    values = levels()
    values[1:, 1] = values[:-1, 1].copy()
    values[:, 1] **= sign
    for notes in (dataset_notes(panel(values)), take_sample(panel(values), ["B", "C"]).notes):
        assert [(note.code, note.message[:2]) for note in notes] == [("lagged_series", "B:")]
        assert '"shift": -1' in notes[0].message


def test_prices_that_give_no_return_are_noted_before_they_are_used():
    values = levels()
    values[7, 0] = 0
    assert str(DAYS[7]) in said(dataset_notes(panel(values)), "non_positive_price")


@pytest.mark.parametrize(
    ("values", "days_per_row"),
    [
        (0.3 * np.random.default_rng(0).standard_normal(25), 1),
        (0.3 * np.random.default_rng(0).standard_normal(120), 30),
        (np.linspace(0.02, 0.09, 40), 365),
        (np.linspace(1e-4, 2e-4, 500), 1),
    ],
    ids=["five wild weeks", "a coin by month", "bills by year", "cash by day"],
)
def test_true_fractional_returns_are_not_refused(values, days_per_row):
    dates = DAYS[0] + days_per_row * np.arange(len(values))
    assert {note.code for note in check_units(panel(values[:, None], dates, "log_returns"))} <= {"doubtful_unit"}


def test_a_wild_window_of_true_returns_is_not_taken_for_percentages():
    returns = log_returns()
    returns[-30:] *= 60
    assert len(take_sample(panel(returns[:, :1], kind="log_returns"), window=30)) == 30


def test_small_prices_sent_as_returns_are_refused():
    with pytest.raises(InputError, match="looks like prices"):
        check_units(panel(levels() / 10_000, kind="simple_returns"))


def severities(values, code):
    return [note.severity for note in dataset_notes(panel(values)) if note.code == code]


def test_a_crash_that_all_assets_share_is_information_even_if_it_rebounds():
    returns = log_returns()
    returns[300], returns[301] = -0.16, 0.13
    notes = dataset_notes(panel(100 * np.exp(np.cumsum(returns, axis=0))))
    assert {(note.code, note.severity) for note in notes} == {("large_move", "info")}


def test_a_short_standstill_is_a_warning_only_while_it_bears_on_the_forecast():
    for start, severity in ((200, "info"), (580, "warning")):
        values = levels()
        values[start : start + 7, 0] = values[start, 0]
        assert severities(values, "stale_prices") == [severity]


def test_a_market_closed_for_a_long_holiday_is_information():
    values = levels()
    values[100:108] = np.nan
    assert severities(values, "long_gap") == ["info"]


def called_yields(names, values):
    notes = take_sample(Panel("prices", "fraction", names, DAYS, values)).notes
    return [asset for note in notes if note.code == "yields_as_prices" for asset in note.assets]


def test_yields_are_known_by_their_names_or_by_forming_a_curve():
    rng = np.random.default_rng(3)
    changes = rng.normal(0, 0.05, (600, 1)) + rng.normal(0, 0.01, (600, 3))
    curve = np.round(np.array([3, 3.3, 3.6]) + np.cumsum(changes, axis=0), 2)
    assert called_yields(("short", "middle", "long"), curve) == ["short", "middle", "long"]
    for name in ("10Y", "3 Mo", "DGS10", "US 2Y", "^TNX", "Bund yield"):
        assert called_yields((name,), curve[:, :1]) == [name]


def test_penny_stocks_currencies_and_volatility_indices_are_not_called_yields():
    for seed in range(10):
        walks = np.cumsum(log_returns(seed=seed), axis=0)
        assert not called_yields(("P", "Q", "High Yield"), np.round(2 * np.exp(3 * walks), 2) + 0.01)
        assert not called_yields(("NOK", "SEK", "Exchange rate"), 8 * np.exp(walks / 2))
        assert not called_yields(("VIX", "VXN", "3M"), [18, 22, 150] * np.exp(2 * walks))
