"""Corporate actions on small panels, against figures worked out by hand."""

from datetime import date

import numpy as np
import pytest
from pydantic import ValidationError
from pytest import approx

from models.backtest.plan import plan_backtest
from models.backtest.request import BacktestOptions
from models.data.actions import Delisting, Dividend, Rename, Split
from models.data.adjustment import ShareTerms, adjusted, back_adjusted, terms_between, with_actions
from models.data.dataset_review import dataset_notes
from models.data.panel import build_panel
from models.data.sampling import take_sample
from models.data.updating import check_new_actions, extend_sample
from models.errors import InputError

MON, TUE, WED, THU = DAYS = [date(2024, 1, day) for day in range(8, 12)]


def panel(*actions, **series):
    return with_actions(build_panel("prices", "fraction", series, DAYS)[0], actions)


def test_a_dividend_on_the_day_of_a_split_is_per_new_share():
    found = panel(Dividend(asset="A", date=WED, amount=1), Split(asset="A", date=WED, ratio=2), A=[90, 100, 51, 51])
    sample = take_sample(found)
    assert np.expm1(sample.returns[:, 0]) == approx([1 / 9, 0.04, 0])
    assert sample.prices[:, 0] == approx([50, 51, 51])
    assert back_adjusted(found).values[:, 0] == approx([45 * 51 / 52, 50 * 51 / 52, 51, 51])
    assert terms_between(found, TUE, WED) == {"A": ShareTerms("A", ratio=2, dividend=2)}
    assert terms_between(found, MON, TUE) == terms_between(found, WED, THU) == {}


def test_a_dividend_waits_for_the_first_price_that_is_without_it():
    found = panel(Dividend(asset="A", date=TUE, amount=4), Split(asset="A", date=WED, ratio=2), A=[100, None, None, 48])
    assert terms_between(found, MON, TUE) == {}
    assert terms_between(found, WED, THU) == {"A": ShareTerms("A", dividend=2)}
    assert take_sample(found).returns[:, 0] == approx([0])


@pytest.mark.parametrize(
    "series",
    [
        {"A": [1, 2, None, None], "N": [None, None, 3, 4]},
        {"A": [1, 2, 3, 4]},
        {"N": [1, 2, 3, 4], "A": [1, 2, 3, None]},
    ],
)
def test_a_renamed_asset_is_one_series_under_the_name_of_the_day(series):
    found = panel(Rename(asset="A", date=WED, to="N"), **series)
    assert found.values.T.tolist() == [[1, 2, 3, 4]]
    assert (adjusted(found, TUE).assets, adjusted(found, WED).assets) == (("A",), ("N",))


def test_a_name_that_was_given_up_passes_to_another_asset():
    actions = Rename(asset="A", date=TUE, to="N"), Rename(asset="B", date=THU, to="A")
    split = Split(asset="A", date=THU, ratio=2)
    found = adjusted(panel(*actions, split, A=[1, None, None, 20], B=[10, 20, 30, None], N=[None, 2, 3, 4]))
    assert dict(zip(found.assets, found.values.T.tolist(), strict=True)) == {"N": [1, 2, 3, 4], "A": [5, 10, 15, 20]}


@pytest.mark.parametrize("price", [0, 7])
def test_a_delisted_asset_ends_and_no_longer_cuts_the_common_dates(price):
    found = panel(Delisting(asset="A", date=WED, price=price), A=[5, 6, None, 9], B=[1, 2, 3, 4])
    assert found.values[:, 0] == approx([5, 6, price or np.nan, np.nan], nan_ok=True)
    assert terms_between(found, TUE, WED) == {"A": ShareTerms("A", final_price=price)}
    assert take_sample(found, end=TUE).assets == ("A", "B")
    assert (take_sample(found).assets, take_sample(found).as_of) == (("B",), THU)
    with pytest.raises(InputError, match="delisted on 2024-01-10"):
        take_sample(found).position("A")


@pytest.mark.parametrize(
    ("actions", "message"),
    [
        ([Split(asset="X", date=WED, ratio=2)], "split of X .* names no series"),
        ([Dividend(asset="A", date=WED, amount=6)], "dividend of A .* not below the price of 6 on 2024-01-09"),
        ([Split(asset="A", date=WED, ratio=2), Dividend(asset="A", date=WED, amount=4)], "not below the price of 3"),
        ([Rename(asset="A", date=WED, to="B")], "rename of A .* to B, a name in use"),
        ([Rename(asset="A", date=WED, to="A")], "a name in use"),
        ([Rename(asset="A", date=TUE, to="N"), Rename(asset="B", date=WED, to="N")], "rename of B .* a name in use"),
        ([Split(asset="A", date=WED, ratio=2), Split(asset="A", date=WED, ratio=3)], "given twice"),
        ([Delisting(asset="A", date=TUE, price=1), Split(asset="A", date=WED, ratio=3)], "after its delisting"),
    ],
)
def test_an_action_that_does_not_suit_the_prices_is_refused_by_name(actions, message):
    with pytest.raises(InputError, match=message):
        panel(*actions, A=[5, 6, 7, 8], B=[1, 2, 3, 4])


@pytest.mark.parametrize("ratio", [0, -2, 1e300])
def test_a_ratio_must_be_positive(ratio):
    with pytest.raises(ValidationError, match="split of JPM"):
        Split(asset="JPM", date=WED, ratio=ratio)


def test_an_update_cannot_change_the_models_past_or_its_assets():
    sample, split = take_sample(panel(A=[5, 6, 7, 8]), end=WED), Split(asset="A", date=WED, ratio=2)
    check_new_actions(sample, [split], known=[split])
    with pytest.raises(InputError, match="not after the model's last date"):
        check_new_actions(sample, [split], known=[])
    row = build_panel("prices", "fraction", {"A": [8]}, [THU])[0]
    with pytest.raises(InputError, match="A has been delisted"):
        extend_sample(sample, row, [Delisting(asset="A", date=THU, price=0)])


@pytest.mark.parametrize("price", [1e308, -1e30, 5e-324])
def test_a_price_that_no_market_has_is_refused_by_name(price):
    with pytest.raises(InputError, match=r"B has the value .* on 2024-01-10"):
        panel(A=[5, 6, 7, 8], B=[1, 0, price, 4])


def test_a_split_on_a_weekend_row_that_is_left_out_counts_once():
    days = np.busday_offset("2024-01-01", np.arange(30)).tolist()
    sample = take_sample(build_panel("prices", "fraction", {"A": [8, 9] * 15, "B": [3, 4] * 15}, days)[0], align="own")
    friday, saturday, monday = date(2024, 2, 16), date(2024, 2, 17), date(2024, 2, 19)
    for series, dates in (({"A": [10, 5], "B": [3, None]}, [friday, saturday]), ({"A": [5], "B": [3]}, [monday])):
        rows = build_panel("prices", "fraction", series, dates)[0]
        sample = extend_sample(sample, rows, [Split(asset="A", date=saturday, ratio=2)])
    assert sample.column(0)[-2:] == approx([np.log(10 / 9), 0])


def test_a_delisted_asset_is_not_blamed_for_a_datasets_missing_rows():
    found = panel(Delisting(asset="A", date=WED, price=0), A=[5, 6, None, None], B=[1, 1.1, 1.2, 1.1])
    assert not [note for note in dataset_notes(found) if "dates" in note.code]


def test_a_backtest_of_delisted_assets_alone_is_refused():
    found = panel(Delisting(asset="A", date=THU, price=0), A=[5, 6, 7, None], B=[1, 2, 3, 4])
    with pytest.raises(InputError, match="A: no asset is still listed"):
        plan_backtest(found, [], BacktestOptions(), "common", assets=["A"])
