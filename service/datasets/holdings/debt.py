"""Turns rows with a coupon, a maturity and a par amount into bonds and floaters."""

import math
import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from pydantic import ValidationError

from models.portfolios.instruments.bond import Bond
from models.portfolios.instruments.floater import Floater
from models.portfolios.instruments.on_curve import HIGHEST_PRICE, LOWEST_PRICE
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
    r"(?<!to )(?<!fx )(?<!fix )(?<!fxd )(?<!fixed )\b(?:frns?|tl ?b|ddtl|float\w*|fltg?|(?:term|bank|senior) loans?)\b"
)
_CONVERTIBLE = re.compile(r"(?<!contingent )\b(?:convertibles?|wandel\w+)\b")
_PERPETUAL = re.compile(r"\bperp(?:etual)?\b")
_PREPAID = re.compile(
    r"\b(?:[cru]?mbs|abs|mortgage (?:trust|pass|loan)|cmo|clo|tba|pool|(?:asset|mortgage) backed|"
    r"securiti[sz]ed|receivables|gnma\w*|ginnie|(?:fnma|fhlmc|fgolmc) (?:\d\d ?yr|gold|umbs))\b"
)
# The currencies whose bonds pay a coupon once a year.
_ANNUAL = {"EUR", "CHF", "SEK", "NOK", "DKK", "PLN", "CZK", "HUF", "RON"}
# A value that is in the same units as par times price is within these multiples of it.
_LEAST_RATIO, _MOST_RATIO = 0.9, 1.12
# Rounding may take a value this far from par times price, and accrued interest typically adds half as much.
_ROUNDING = 0.02
# A bond with a longer duration does not float yet, whatever its name.
_LONGEST_FLOATING_DURATION = 1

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
            par = par or 100 * value / price
            price = abs(price * rate) if rate else None
        value = None
    elif own != currency and par and price:
        value = None  # it may be in the portfolio's currency all the same
    par, price = _reconciled(par, price, value, line.terms.coupon or 0)
    return replace(line, price=price, terms=replace(line.terms, par=par))


def _reconciled(
    par: float | None, price: float | None, value: float | None, coupon: float
) -> tuple[float | None, float | None]:
    """The par amount, and the price in percent of it, that give the value. All three are in one currency."""
    if price is None:
        if not (par and value):
            return par, None
        price = abs(100 * value / par)
        units = _power_of_ten(price / 100) if price > HIGHEST_PRICE else 1  # such as bonds of 1,000
        return par * units, price / units
    gives_value = par and value and _is_near(100 * value / price / par)
    if not gives_value and not LOWEST_PRICE <= price <= HIGHEST_PRICE:
        price *= _power_of_ten(100 / price)
    if not value:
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
    return _LEAST_RATIO < ratio < _MOST_RATIO


def _is_converted(ratio: float, rate: float | None) -> bool:
    """Whether the `ratio` of a value to par times price is that of accrued interest, and not of an exchange rate."""
    usual = 1 + _ROUNDING / 2
    return _is_near(ratio) and not (rate and abs(ratio * rate - usual) < abs(ratio - usual))


def _currency(line: Line, currency: str | None) -> str | None:
    return line.listing_currency or line.currency or currency


def _words(line: Line) -> str:
    return " ".join(map(plain, (line.name, line.category, line.terms.coupon_type, line.tags.get("sector", ""))))


def is_floater(line: Line) -> bool:
    """Whether the row's coupon floats."""
    return _FLOATING.search(_words(line)) is not None and (line.terms.duration or 0) < _LONGEST_FLOATING_DURATION


def is_prepaid(line: Line) -> bool:
    """Whether the row is backed by loans that are repaid early."""
    return _PREPAID.search(_words(line)) is not None


def debt_position(line: Line, currency: str | None, options: HoldingsOptions, **fields: Any) -> Bond | Floater | str:
    """The position of a row that is `in_local_terms`, or the reason why it is none. `fields` are those of any type."""
    terms, words, own = line.terms, _words(line), _currency(line, currency)
    coupon = 0 if terms.coupon is None and _DISCOUNTED.search(words) else terms.coupon
    floating, perpetual = is_floater(line), terms.perpetual or _PERPETUAL.search(words)
    maturity = terms.effective_maturity or (terms.call if perpetual else terms.maturity)
    if perpetual and not maturity:
        return _NO_END
    if coupon is None or not maturity or not terms.par:
        return _NO_TERMS
    if _CONVERTIBLE.search(words):
        return _NO_CONVERSION
    if is_prepaid(line) and not floating and terms.duration is None:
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
