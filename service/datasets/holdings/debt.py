"""Turns rows with a coupon, a maturity and a par amount into bonds and floaters."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import date, timedelta
from typing import Any

import numpy as np
from pydantic import ValidationError
from scipy.optimize.elementwise import find_root

from models.arrays import Array
from models.data.period import DAYS_PER_YEAR
from models.portfolios.instruments.bond import Bond
from models.portfolios.instruments.floater import Floater
from service.datasets.files.vocabulary import plain
from service.datasets.holdings.lines import Line
from service.datasets.holdings.options import HoldingsOptions

_GOVERNMENT_SECTOR = re.compile(r"^(?:u ?s )?(?:treasur|sovereign|govt?\b|government(?! rel| ag| sp| gu)|staat|schatz)")
_GOVERNMENT_NAME = re.compile(
    r"^(?:u ?s |united states |uk )?(?:treas\w*|tsy) (?:bill|note|bond|n b|strip|infl|frn|fl|coup|prin|cpi|gilt|\d)"
    r"|^(?:ust|t bill|strips?|tsy)\b|\b(?:gilt|(?:republic|kingdom|confederation) of|government (?:of|bond)|"
    r"government$|bundes(?:rep|obl|anl|schatz)\w*|buoni|bonos y oblig|obrigacoes do tes)"
)
_DISCOUNTED = re.compile(r"\b(?:bills?|strips?|zero|discount|commercial paper)\b")
# A bond named FXD-FRN or fixed-to-floating has a fixed coupon until its call.
_FLOATING = re.compile(
    r"(?<!to )(?<!fx )(?<!fix )(?<!fxd )(?<!fixed )\b(?:frns?|float\w*|fltg?|(?:term|bank|senior) loans?)\b"
)
_CONVERTIBLE = re.compile(r"(?<!contingent )\b(?:convertibles?|wandel\w+)\b")
_PERPETUAL = re.compile(r"\bperp(?:etual)?\b")
_PREPAID = re.compile(
    r"\b(?:[cru]?mbs|abs|mortgage (?:trust|pass|loan)|cmo|clo|tba|pool|(?:asset|mortgage) backed|"
    r"securiti[sz]ed|receivables|gnma\w*|ginnie|(?:fnma|fhlmc|fgolmc) (?:\d\d ?yr|gold|umbs))\b"
)
_ANNUAL = {"EUR", "CHF", "SEK", "NOK", "DKK", "PLN", "CZK", "HUF", "RON"}
_PRICES = (2, 500)
# A value that is in the same units as par times price is this near to it.
_NEAR, _ROUNDING = (0.9, 1.12), 0.02
# A stated duration is that of an earlier date if it is this much shorter, as a share and in years.
_SHORTER, _SHORTER_YEARS = 0.9, 0.25
# Durations: that of most floaters, one that none has, and the range in which a bond's tells its years to maturity.
_FLOATING_DURATION, _FIXED_DURATION, _TELLING_DURATIONS = 0.3, 1, (1, 10)
_FEWEST_TO_DATE = 5
_DISTRESSED = 50
_LONGEST_YEARS = 100

_ADD = "Add them to the portfolio in JSON"
_NO_TERMS = (
    f"they are bonds without a coupon, a maturity and a par amount that could be read. {_ADD}, or set date_order. "
    "If they are bond funds with prices of their own, set category_column=none."
)
_NO_END = f"they are perpetual bonds without a call date or a duration. {_ADD}, as bonds due on their next call."
_NO_CONVERSION = f"they are convertibles, which also move with a share. {_ADD}, as a bond and an option each."
_NO_DURATION = f"they are backed by loans that are repaid early, and have no duration. {_ADD}, as sensitivities."


def in_local_terms(line: Line, currency: str | None, rates: Mapping[str, float]) -> Line:
    """The row with its par amount in its own currency, and its price in percent of that, as far as it shows them.

    `rates` are units of other currencies for one of the portfolio's `currency`.
    """
    own, valued_in = _currency(line, currency), line.value_currency or line.currency or currency
    par, value = _plausible(line.terms.par or line.quantity), _plausible(line.value)
    price = _plausible(line.price and abs(line.price))
    if own != valued_in:
        # Some managers convert the price too. It then gives the value without an exchange rate.
        rate = _plausible(line.terms.exchange_rate or rates.get(own or ""))
        if price and value and (_is_converted(100 * value / price / par, rate) if par else line.terms.exchange_rate):
            par, price = par or 100 * value / price, rate and abs(price * rate)
        value = None
    elif own != currency and par and price:
        value = None  # it may be in the portfolio's currency all the same
    par, price = _reconciled(par, price, value, line.terms.coupon or 0)
    return replace(line, price=price, terms=replace(line.terms, par=par))


def _reconciled(
    par: float | None, price: float | None, value: float | None, coupon: float
) -> tuple[float | None, float | None]:
    """The par amount, and the price in percent of it, that give the value. All three are in one currency."""
    if price is None and par and value:
        price = abs(100 * value / par)
        units = _power_of_ten(price / 100) if price > _PRICES[1] else 1  # such as bonds of 1,000
        return par * units, price / units
    if price and not _PRICES[0] <= price <= _PRICES[1] and not (par and value and _is_near(100 * value / price / par)):
        price *= _power_of_ten(100 / price)
    if not (price and value):
        return par, price
    implied = 100 * value / price
    if par and implied / par > 0:
        par *= _power_of_ten(implied / par)
        if -_ROUNDING < implied / par - 1 < _ROUNDING + 100 * coupon / price:  # a value may include accrued interest
            return par, price
    return implied, price  # an index ratio or a pool factor


def _power_of_ten(figure: float) -> float:
    return 10.0 ** round(math.log10(figure))


def _plausible(figure: float | None) -> float | None:
    return figure if figure and 1e-9 < abs(figure) < 1e18 else None


def _is_near(ratio: float) -> bool:
    return _NEAR[0] < ratio < _NEAR[1]


def _is_converted(ratio: float, rate: float | None) -> bool:
    """Whether the `ratio` of a value to par times price is that of accrued interest, and not of an exchange rate."""
    return _is_near(ratio) and not (rate and abs(ratio * rate - 1 - _ROUNDING / 2) < abs(ratio - 1 - _ROUNDING / 2))


def _currency(line: Line, currency: str | None) -> str | None:
    return line.listing_currency or line.currency or currency


def _words(line: Line) -> str:
    return " ".join(map(plain, (line.name, line.category, line.terms.coupon_type, line.tags.get("sector", ""))))


def _floats(line: Line) -> bool:
    return _FLOATING.search(_words(line)) is not None and (line.terms.duration or 0) < _FIXED_DURATION


def with_effective_maturities(lines: Sequence[Line], today: date | None) -> list[Line]:
    """The bonds, with an `effective_maturity` where the file's duration is well below that of the final one.

    Calls and prepayments shorten a duration. If most of a file's longer bonds have next to none, they are floaters.
    """
    known = [k for k, line in enumerate(lines) if line.terms.duration is not None and 0 <= (line.terms.coupon or 0) < 1]
    bonds, found = [lines[k] for k in known], list(lines)
    if not known or not (today := today or _day_of_durations(bonds)):
        return [replace(line, terms=replace(line.terms, duration=None)) for line in lines]
    coupons, prices, stated = _figures(bonds)
    years = np.array([(end - today).days / DAYS_PER_YEAR if (end := each.terms.maturity) else np.inf for each in bonds])
    longest = years.clip(0.01, _LONGEST_YEARS)
    final = _duration(longest, coupons, prices)
    shorter = (stated < np.minimum(_SHORTER * final, final - _SHORTER_YEARS)) | np.isinf(years)
    effective = _years_at(stated.clip(1 / 12, final - 0.01), coupons, prices, longest)
    resets = (stated < _FLOATING_DURATION) & (years > 1) & np.isfinite(years)
    resets &= 2 * resets.sum() > (years > 1).sum()
    for at, (k, line) in enumerate(zip(known, bonds, strict=True)):
        if resets[at]:
            found[k] = replace(line, terms=replace(line.terms, coupon_type="floating"))
        elif shorter[at] and 100 * prices[at] > _DISTRESSED and np.isfinite(effective[at]) and not _floats(line):
            end = today + timedelta(round(effective[at] * DAYS_PER_YEAR))
            found[k] = replace(line, terms=replace(line.terms, effective_maturity=end))
    return found


def _day_of_durations(bonds: Sequence[Line]) -> date | None:
    """The day of an undated file: when its bonds had their durations. Those that may end early point to later days."""
    low, high = _TELLING_DURATIONS
    telling = [each for each in bonds if low < (each.terms.duration or 0) < high and not _PREPAID.search(_words(each))]
    coupons, prices, stated = _figures(telling)
    years = _years_at(stated, coupons, prices, 3 * stated)
    ends = np.array([each.terms.maturity.toordinal() if each.terms.maturity else np.nan for each in telling])
    days = ends - years * DAYS_PER_YEAR
    days = days[days > 1]
    return date.fromordinal(round(np.quantile(days, 0.1))) if len(days) >= _FEWEST_TO_DATE else None


def _figures(bonds: Sequence[Line]) -> Array:
    """The coupons, prices as fractions, and durations."""
    rows = [(each.terms.coupon or 0, (each.price or 100) / 100, each.terms.duration) for each in bonds]
    return np.array(rows, float).reshape(-1, 3).T


def _years_at(durations: Array, coupons: Array, prices: Array, longest: Array) -> Array:
    """The years to maturity, up to the `longest`, at which bonds have these durations. NaN if there are none."""
    solved = find_root(
        lambda years, coupon, price, duration: _duration(years, coupon, price) - duration,
        (durations / 2, longest),
        args=(coupons, prices, durations),
        tolerances={"xatol": 1e-3},
    )
    return np.where(solved.success, solved.x, np.nan)


def _duration(years: Array, coupons: Array, prices: Array) -> Array:
    """-P'(y) / P of the price P = c (1 - v) / y + v, where v = (1 + y/2)^(-2T), at the yield y of `prices`."""

    def log_price(rates: Array) -> Array:
        discounts = (1 + rates / 2) ** (-2 * years)
        return np.asarray(np.log(coupons * (1 - discounts) / rates + discounts))

    rates, step = np.full(np.shape(years), 0.0301), 1e-6
    with np.errstate(all="ignore"):
        for _ in range(8):  # Newton's method
            durations = (log_price(rates - step) - log_price(rates + step)) / (2 * step)
            rates = (rates + (log_price(rates) - np.log(prices)) / durations).clip(-1, 1e3)
    return np.asarray(durations)


def debt_position(line: Line, currency: str | None, options: HoldingsOptions, **fields: Any) -> Bond | Floater | str:
    """The position of a row that is `in_local_terms`, or the reason why it is none. `fields` are those of any type."""
    terms, words, own = line.terms, _words(line), _currency(line, currency)
    coupon = 0 if terms.coupon is None and _DISCOUNTED.search(words) else terms.coupon
    floating, perpetual = _floats(line), terms.perpetual or _PERPETUAL.search(words)
    maturity = terms.effective_maturity or (terms.call if perpetual else terms.maturity)
    if perpetual and not maturity:
        return _NO_END
    if coupon is None or not maturity or not terms.par:
        return _NO_TERMS
    if _CONVERTIBLE.search(words):
        return _NO_CONVERSION
    if _PREPAID.search(words) and not floating and terms.duration is None:
        return _NO_DURATION
    government = _GOVERNMENT_NAME.search(plain(line.name or line.asset)) or any(
        _GOVERNMENT_SECTOR.search(plain(text)) for text in (line.tags.get("sector", ""), line.category)
    )
    fields |= {"notional": terms.par, "maturity": maturity, "price": line.price, "currency": own}
    fields |= {"spread_factor": None if government else options.spread_factor, "on_missing": "leave_out"}
    if options.curve and own == currency:
        fields["curve"] = options.curve
    try:
        if floating:
            margin = terms.margin or 0
            return Floater(margin=margin, current_rate=coupon - margin if coupon else None, **fields)
        return Bond(coupon=coupon, frequency=1 if own in _ANNUAL else 2, **fields)
    except ValidationError:
        return _NO_TERMS
