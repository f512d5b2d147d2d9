"""What is left out, guessed or contradictory is right, refused by name, or a warning wherever it is held."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from models.data.factors import PRICE, Factor, declare_factors
from models.data.panel import Panel
from models.data.sampling import take_sample
from models.data.updating import extend_sample
from models.errors import InputError
from models.portfolios.exposures import build_book
from models.portfolios.spec import PortfolioSpec
from service.datasets.declarations import declared_by_query
from service.datasets.files.options import UploadOptions
from tests.models.portfolios.desk import ASSETS, BOND, EVERY_TYPE, FLOATER, FORWARD, PUT, SWAP, TODAY, book_of, market

LONG_BOND = {"type": "bond", "notional": 100, "coupon": 0.02, "maturity": "2031-02-15"}


def built(sample=None, **fields):
    return build_book(PortfolioSpec(name="p", **fields), sample or market(), None)


def warned(book):
    return {note.code: note.assets for note in book.notes if note.severity == "warning"}


def uploaded(last, decimals=2, **query):
    """The sample of a file whose columns end at these values."""
    values = np.array(list(last.values())) * np.linspace(0.97, 1, 40)[:, None]
    panel = Panel("prices", "fraction", tuple(last), np.busday_offset(TODAY, np.arange(-39, 1)), values.round(decimals))
    return take_sample(declared_by_query(panel, UploadOptions(**query))[0], review=False)


def changed(asset, factor=None, quote=None):
    sample, row = market(), ASSETS.index(asset)
    sample.prices[-1, row] = quote or sample.prices[-1, row]
    return replace(sample, factors=(*sample.factors[:row], factor or sample.factors[row], *sample.factors[row + 1 :]))


def test_a_sound_book_of_every_type_has_no_note():
    book = book_of(*EVERY_TYPE)
    assert (book.notes, book.coverage) == ((), 1)


@pytest.mark.parametrize("stray", ["T10Y3M", "BAA10Y", "DFII7", "HY OAS 7Y", "7Y breakeven", "SOFR 30 day average"])
@pytest.mark.parametrize("curve", [{}, {"curve": "UST"}])
def test_a_spread_or_a_real_yield_stays_off_the_curve(stray, curve):
    yields = {"DGS3MO": 1.5, "DGS2": 1.4, "DGS10": 1.6, "DGS30": 2.0}
    samples = (uploaded(each, factor_type="rate", **curve) for each in (yields, yields | {stray: 0.1}))
    plain, beside = (book_of(LONG_BOND | curve, sample=sample) for sample in samples)
    assert (beside.value, beside.notes) == (plain.value, ())


@pytest.mark.parametrize("stray", ["MORTGAGE 15Y", "10Y3M"])
def test_a_point_named_unlike_its_curve_warns_only_where_it_is_held_and_until_it_is_declared(stray):
    sample = uploaded({"3M": 1.5, "2Y": 1.4, "10Y": 1.6, "30Y": 2.0, stray: 0.1}, factor_type="rate")
    assert warned(book_of(LONG_BOND, sample=sample)) == {"assumed_factor": (stray,)}
    assert not book_of(LONG_BOND | {"maturity": "2024-02-15"}, sample=sample).notes
    declared = dict.fromkeys(sample.assets, Factor(type="rate")) | {stray: Factor(type="rate", tenor=15)}
    assert not any(factor.assumed for factor in declare_factors(sample.assets, declared))


def test_zero_rates_are_known_by_their_names_or_doubted_by_their_decimals():
    fitted = {"1Y": 1.234567, "10Y": 3.456789}
    right = book_of(LONG_BOND, sample=uploaded(fitted, 6, factor_type="rate", convention="zero"))
    named = book_of(LONG_BOND, sample=uploaded({"SVENY01": 1.234567, "SVENY10": 3.456789}, 6, factor_type="rate"))
    assert (named.value, named.notes, right.notes) == (right.value, (), ())
    assert warned(book_of(LONG_BOND, sample=uploaded(fitted, 6, factor_type="rate"))) == {"assumed_factor": ("10Y",)}
    assert not book_of(LONG_BOND, sample=uploaded(fitted, 6, factor_type="rate", convention="par")).notes
    assert declare_factors(["SVENY10"], {"SVENY10": Factor(type="rate", convention="par")})[0].convention == "par"


def curve_sample(values, align="common", **declared):
    panel = Panel("prices", "fraction", ("1Y", "10Y"), np.busday_offset(TODAY, np.arange(1 - len(values), 1)), values)
    panel = panel.declaring(dict.fromkeys(panel.assets, Factor(type="rate", **declared)))
    return panel, take_sample(panel, align=align, review=False)


@pytest.mark.parametrize(
    ("last", "declared", "bond", "doubted"),
    [
        ([0.512345, 3.456789], {}, {}, True),
        ([0.51, 3.46], {"currency": "EUR"}, {}, True),
        ([-0.51, 3.46], {}, {}, True),
        ([0.51, 3.46], {"currency": "USD"}, {}, False),
        ([0.51, 3.46], {"currency": "EUR", "curve": "swaps"}, {"curve": "swaps"}, False),
        ([0.51, 3.46], {"currency": "EUR"}, {"maturity": "2022-02-15"}, False),
        ([0.51, 3.46], {"currency": "EUR"}, {"price": 90}, False),
    ],
)
def test_par_is_doubted_only_where_nothing_speaks_for_it_and_it_moves_a_value(last, declared, bond, doubted):
    _, sample = curve_sample(np.tile(last, (5, 1)), **declared)
    assert ("assumed_factor" in warned(book_of(LONG_BOND | bond, currency=None, sample=sample))) == doubted


@pytest.mark.parametrize("missing", [3, 15])
def test_a_curve_that_loses_a_point_keeps_its_shape_in_a_fit_and_in_an_update(missing):
    values = np.linspace([1, 3], [2, 4], 60)
    whole = book_of(LONG_BOND, sample=curve_sample(values, convention="par")[1])
    values[-missing:, 1] = np.nan
    panel, fitted = curve_sample(values, "own", convention="par")
    earlier = take_sample(panel, end=panel.dates[-3].item(), align="own")
    for sample in (fitted, extend_sample(earlier, replace(panel, dates=panel.dates[-2:], values=values[-2:]))):
        book = book_of(LONG_BOND, sample=sample)
        assert book.value == approx(whole.value)
        assert warned(book) == ({"curve_point_lost": ("10Y",)} if missing > 10 else {})


@pytest.mark.parametrize("maturity", ["2999-02-19", "9999-02-19"])
def test_a_bond_due_beyond_the_calendar_is_a_perpetuity(maturity):
    _, sample = curve_sample(np.full((5, 2), 4.0))
    bond = LONG_BOND | {"maturity": maturity, "frequency": 1}
    assert book_of(bond, sample=sample).value == approx(100 * 0.02 / 0.04, rel=1e-3)
    assert book_of(bond | {"price": 40}, sample=sample).value == approx(40)


@pytest.mark.parametrize(
    ("quotes", "currency", "held", "value", "doubted"),
    [
        ({"USD": 1.1, "JPY": 120}, "EUR", "JPY", 1 / 120, False),
        ({"USD": 1.1, "JPY": 120}, "EUR", "USD", 1 / 1.1, False),
        ({"GBP": 1.3, "JPY": 0.009}, "USD", "GBP", 1.3, False),
        ({"USD": 1.1, "GBP": 0.85}, "EUR", "USD", 1.1, True),
        ({"GBP": 1.3, "JPY": 110}, "USD", "GBP", 1 / 1.3, True),
    ],
)
def test_a_column_with_one_currency_is_read_the_right_way_up_or_warns(quotes, currency, held, value, doubted):
    sample = uploaded(quotes, 6, factor_type="fx", currency=currency)
    book = book_of({"type": "cash", "currency": held, "amount": 1}, currency=currency, sample=sample)
    assert (book.value, warned(book)) == (approx(value), {"assumed_factor": (held,)} if doubted else {})


@pytest.mark.parametrize(
    ("position", "sample", "code", "assets"),
    [
        ({"asset": "NIKKEI", "quantity": 1}, changed("EURJPY", quote=1 / 120), "inverted_pair", ("EURJPY",)),
        ({"asset": "BP", "quantity": 1}, changed("BP", PRICE), "undeclared_factor", ("BP",)),
        (
            {"asset": "BP", "quantity": 1, "stated_value": 6},
            changed("BP", Factor(currency="GBP")),
            "value_mismatch",
            ("BP",),
        ),
        ({"type": "sensitivity", "asset": "BP"}, market(), "riskless_position", ()),
        (BOND | {"price": 80}, market(), "fixed_spread", ()),
        (BOND | {"coupon": 0.875}, market(), "doubtful_unit", ()),
        (FORWARD | {"buy": {"currency": "GBP", "amount": 1}, "maturity": "2023-01-01"}, market(), "not_discounted", ()),
        (BOND | {"curve": "UST"}, replace(market(), left_out={"30Y": "it has stopped"}), None, ()),
        (
            LONG_BOND | {"curve": "UST"},
            replace(market(), left_out={"30Y": "it has stopped"}),
            "curve_point_lost",
            ("30Y",),
        ),
        ({"asset": "BP", "quantity": 1, "stated_value": 5}, market(), None, ()),
    ],
)
def test_a_doubt_is_a_warning_on_the_book(position, sample, code, assets):
    assert warned(book_of(position, sample=sample)) == ({code: assets} if code else {})


def test_a_holding_of_the_portfolios_own_currency_warns():
    assert warned(book_of({"asset": "EURJPY", "quantity": 1}, currency="EUR")) == {"riskless_position": ("EURJPY",)}
    assert not book_of({"asset": "EURJPY", "quantity": 1}, currency="USD").notes


STEEP = changed("10Y", quote=60)
MISTAKES = [
    ({"asset": "UNLISTED", "amount": -50}, "UNLISTED", -50),
    ({"asset": "10Y", "quantity": 1, "stated_value": 50}, "10Y is of the type rate", 50),
    ({"type": "cash", "currency": "CHF", "amount": 1}, "no exchange rate from CHF", None),
    (FORWARD | {"sell": {"currency": "CHF", "amount": 1}}, "no exchange rate from CHF", 1.1e4),
    (FORWARD | {"buy": {"currency": "USD", "amount": 1, "curve": "EUR"}}, "not declared in USD", 1.1e4),
    (BOND | {"curve": "default", "currency": "GBP", "price": 90}, "no usable curve in GBP", 9e3 * 1.3),
    (BOND | {"price": 0.985}, "0.985 is no price in percent", 1.1 * 98.5),
    (BOND | {"maturity": "2020-02-21", "price": 140}, "no plausible spread", 1.1 * 1.4e4),
    (BOND | {"maturity": "9999-12-31", "day_count": "act/360"}, "perpetual", 1.1e4),
    (FLOATER | {"curve": "EUR", "spread_factor": "2Y"}, "2Y is of the type rate", 1.1e4),
    (SWAP | {"curve": "EUR", "fixed_rate": 0.75}, "write 0.0075", 1.1e4),
    (SWAP | {"maturity": "2035-01-01"}, "cannot be bootstrapped", 1e4),
    (PUT | {"expiry": "2020-01-17"}, "2020-01-17", 900 * 4.6 * 1.3),
]


@pytest.mark.parametrize(("position", "told", "size"), MISTAKES)
def test_a_mistake_is_refused_by_name_or_else_left_out_at_its_size(position, told, size):
    positions = [{"asset": "SPX", "amount": 100}, position | {"id": "odd"}]
    with pytest.raises(InputError, match=f"odd.*{told}|{told}.*odd"):
        built(STEEP, positions=positions, currency="USD")
    book = built(STEEP, positions=positions, currency="USD", on_missing="leave_out")
    assert book.ids == ["SPX"] and "odd" in book.notes[0].message and "unmodelled" in warned(book)
    assert [(each.id, each.value) for each in book.unmodelled] == [("odd", size and approx(size))]
    assert book.coverage == (size and approx(100 / (100 + abs(size))))


def test_a_position_may_be_left_out_while_the_others_are_refused():
    optional = BOND | {"curve": "gilts", "on_missing": "leave_out"}
    assert built(positions=[optional]).coverage == 0
    foreign = optional | {"curve": "default", "currency": "CHF"}
    assert built(positions=[foreign, {"asset": "SPX", "amount": 1}]).currency == "USD"
    with pytest.raises(InputError, match="no UNLISTED"):
        built(positions=[optional, {"asset": "UNLISTED", "amount": 1}])


def test_weights_are_left_out_too_and_stated_rows_count():
    book = built(weights={"SPX": 0.6, "X": 0.3}, on_missing="leave_out", unmodelled=[{"id": "loan", "value": -0.1}])
    assert (book.value, book.coverage, list(warned(book))) == (0.6, approx(0.6), ["unmodelled"])
