"""Tells shares from cash, totals, derivatives and bonds, by a row's asset class, ticker and name."""

import re
from collections.abc import Sequence
from dataclasses import replace
from math import isclose

from service.datasets.files.vocabulary import plain
from service.datasets.holdings.asset_classes import CASH, MONEY_MARKET, Kind, class_named, words
from service.datasets.holdings.currencies import currency_in, currency_named
from service.datasets.holdings.lines import Line

_MONTH = "(?:JAN|FEB|MAR|APR|MAY|JUN|JUL|AUG|SEP|OCT|NOV|DEC)"
_OPTION_SYMBOL = re.compile(
    r"-?[A-Z0-9.]{1,6} *\d{6} ?[CP] ?[\d.]+"  # AAPL  260116C00250000 and -AAPL260116C250
    r"|\S+ .*\d.* [\d.]+ (?:[CP]|(?i:call|put))"  # AAPL 01/16/2026 250.00 C and AAPL 16JAN26 250 C
    r"|\S+ .*\d\d/\d\d/\d+ [CP][\d.]+.*"  # AAPL US 01/16/26 C250
)
_OPTION_NAME = re.compile(rf"^(?:CALL|PUT) .*\d|\d (?:CALL|PUT)$| [CP][\d.]+ \d\d{_MONTH}\d\d$")
_FUTURE_SYMBOL = re.compile(r"/[A-Z0-9]{1,5}|[A-Z0-9]{1,4}[FGHJKMNQUVXZ]\d{1,2}(?: (?:Index|Comdty|Curncy))?")
_FUTURE_NAME = re.compile(rf"\b{_MONTH} ?\d\d(?:\d\d)?$|\b(?:FUT|FUTR|FUTURES?|E-?MINI)\b")
_BOND_NAME = re.compile(r"\d ?%.*\d\d?[/.-]\d\d|\d\.\d+ \d\d/\d\d/\d\d|\bDUE \d\d/\d\d|^B 0 \d|^(?:US)?912[78]\w{5,6}$")
_TREASURY_NAME = re.compile(r"\b(?:TREAS\w* |T-)(?:BILL|NOTE)S?\b")
_SWAP_NAME = re.compile(r"\b(?:SWAP|CDS|CDX|IRS|FWD)\b")
_SHORT_TICKER = re.compile("[A-Z0-9]{2,5}")
# A balance in any currency is worth less than this for each unit, so a dearer one is a share.
_DEAREST_CURRENCY = 4
_FUND = words("etf|fund|ucits|ishares|vanguard|spdr")
_MONEY_MARKET_SYMBOL = re.compile(r"[A-Z]{3}XX|\w+\*\*")
_TOTAL = re.compile(
    r"(?:\w+ ){0,2}(?:sub)?totals?|(?:sub ?)?total .*|(?:gesamt|zwischen)?summe(?: .*)?|gesamt\w*|depot(?:gesamt)?wert|"
    r"totaal|totale|sum|net assets?(?: value)?"
)


def kind_of(line: Line) -> Kind:
    """An asset class decides where the file has one. A name alone makes no cash of a row with a ticker."""
    if _is_total(line):
        return Kind.TOTAL
    if _OPTION_SYMBOL.fullmatch(line.asset):
        return Kind.OPTION
    if _MONEY_MARKET_SYMBOL.fullmatch(line.asset):
        return Kind.MONEY_MARKET
    if line.terms.legs:
        return Kind.DERIVATIVE
    stated = class_named(line.category)
    if stated in (Kind.CASH, Kind.MONEY_MARKET):
        return _cash_or_bill(line, stated)
    if stated is None and (by_name := _named_kind(line)):
        return by_name
    if stated is None and (captioned := class_named(line.caption)) not in (Kind.CASH, Kind.MONEY_MARKET):
        stated = captioned
    return Kind.HOLDING if stated is None or (stated is Kind.BOND and _is_bond_fund(line)) else stated


def _cash_or_bill(line: Line, stated: Kind) -> Kind:
    """Files class bills as cash. Balances may bear a nominal maturity too, but have no price in percent."""
    if by_name := _cash_kind(line):
        return Kind.CASH if by_name is Kind.CASH else stated
    is_balance = line.is_at_par or isclose(line.price or 0, 1, rel_tol=0.01) or "collateral" in line.category
    return Kind.BOND if line.terms.dated and not is_balance else stated


def _is_bond_fund(line: Line) -> bool:
    """It has a short ticker, and is held like a share. A fund that borrows issues bonds, which have coupons."""
    is_fund = _SHORT_TICKER.fullmatch(line.asset) and _FUND.search(plain(line.name))
    return bool(is_fund) and not (line.terms.dated and line.terms.coupon)


def _named_kind(line: Line) -> Kind | None:
    """What a row without an asset class is, if not a share."""
    name, ticker = line.name.upper(), _ticker(line)
    if _OPTION_NAME.search(name):
        return Kind.OPTION
    if ticker.startswith("/") or (
        _FUTURE_NAME.search(name)
        and (_FUTURE_SYMBOL.fullmatch(line.asset) or not line.asset or (not ticker and line.terms.dated))
        and not line.terms.coupon
    ):
        return Kind.FUTURE
    if cash := _cash_kind(line):
        return cash
    if line.terms.dated:
        return Kind.DERIVATIVE if _SWAP_NAME.search(name) else Kind.BOND
    bill = _TREASURY_NAME.search(name) and not _FUND.search(plain(name))
    return Kind.BOND if bill or _BOND_NAME.search(name) or _BOND_NAME.search(line.asset) else None


def _ticker(line: Line) -> str:
    return "" if line.asset == line.identifier else line.asset


def without_totals(lines: Sequence[Line]) -> tuple[list[Line], list[Line]]:
    """The other lines, and the totals. A word that may be a ticker, as SUM is, must add up the rows above it."""
    others: list[Line] = []
    totals: list[Line] = []
    start = 0  # of the rows since the last total
    for line in lines:
        if not _is_total(line):
            others.append(line)
        elif _may_be_ticker(line.asset) and not (_adds_up(line, others) or _adds_up(line, others[start:])):
            others.append(replace(line, category="equity"))
        else:
            totals.append(line)
            start = len(others)
    return others, totals


def _may_be_ticker(word: str) -> bool:
    return len(word) < 5 and word.isupper()


def _adds_up(total: Line, lines: Sequence[Line]) -> bool:
    stated = {size: getattr(total, size) for size in ("value", "weight", "quantity") if getattr(total, size)}
    sums = {size: sum(getattr(line, size) or 0 for line in lines) for size in stated}
    return len(lines) > 1 and any(isclose(stated[size], sums[size], rel_tol=0.005) for size in stated)


def _is_total(line: Line) -> bool:
    """A company or fund called Total has a ticker and a quantity."""
    if line.asset and class_named(line.category) is Kind.HOLDING and len(line.asset) < 5:
        return False
    if line.quantity and line.name and line.name != line.asset and plain(line.name) != "total":
        return False
    if line.quantity and line.asset == line.name and len(line.asset.split()) > 1:
        return False
    return _TOTAL.fullmatch(plain(line.asset or line.name or line.first_text)) is not None


def _cash_kind(line: Line) -> Kind | None:
    """CASH and USD are tickers too, so the name has to agree."""
    label = line.name or line.asset or line.first_text
    coded = not _ticker(line) and (currency_named(label) or line.is_at_par)
    if line.asset and not (
        coded or currency_named(line.asset) or CASH.search(plain(line.asset)) or line.asset == line.name
    ):
        return None
    unit_price = line.value / line.quantity if line.value and line.quantity and line.quantity != 1 else 1
    if _SHORT_TICKER.fullmatch(label) and not currency_named(label) and unit_price > _DEAREST_CURRENCY:
        return None
    if MONEY_MARKET.search(plain(label)):
        return Kind.MONEY_MARKET
    if not line.name and line.asset != "USD" and line.asset == currency_named(line.asset):
        return None  # COP and PEN are shares, and a dataset may hold an exchange rate under its code
    return Kind.CASH if CASH.search(plain(label)) or currency_named(label) else None


def cash_currency(line: Line) -> str | None:
    """The currency that a row of cash says it is in."""
    named = currency_in(line.asset) or currency_named(line.name) or currency_named(line.asset)
    return named or line.listing_currency or currency_in(line.name) or line.currency
