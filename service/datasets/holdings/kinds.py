"""Tells shares from cash, totals, derivatives and bonds, by a row's asset class, ticker and name."""

import re
from enum import Enum

from service.datasets.files.vocabulary import plain
from service.datasets.holdings.currencies import currency_in, currency_named
from service.datasets.holdings.lines import Line


class Kind(Enum):
    """What a row of a holdings file is."""

    HOLDING = "holding"
    CASH = "cash"
    MONEY_MARKET = "money market"
    TOTAL = "total"
    OPTION = "option"
    FUTURE = "future"
    BOND = "bond"
    DERIVATIVE = "derivative"


def _words(pattern: str) -> re.Pattern[str]:
    return re.compile(rf"\b(?:{pattern})\b")


_CASH_WORDS = (
    "cash|barmittel|bargeld|liquiditat|kontostand|guthaben|verrechnungskonto|liquidites?|especes|liquidita|contanti|"
    "efectivo|liquidez|contanten|liquide middelen|kasse|pending activity|net other assets"
)
_CASH = _words(_CASH_WORDS)
_MONEY_MARKET = _words(r"money market|money mkt|mmf|geldmarkt\w*|marche monetaire|govt? cash|trsy oblig|sweep")
# The first that matches counts, so a bond fund is a holding and an equity option is an option.
_CATEGORIES = {
    Kind.OPTION: _words("options?|optionen|opt|fop|calls?|puts?|optionsscheine?"),
    Kind.FUTURE: _words("futures?|fut|terminkontrakte?"),
    Kind.DERIVATIVE: _words("swaps?|forwards?|fx|forex|cfds?|devisentermingeschafte?"),
    Kind.MONEY_MARKET: _MONEY_MARKET,
    Kind.CASH: _words(f"{_CASH_WORDS}|currency"),
    Kind.HOLDING: _words(r"equity|equities|stocks?|stk|aktien?|aandelen|actions?|etfs?|funds?|\w*fonds|reit|adr"),
    Kind.BOND: _words(r"bonds?|fixed income|treasury|bills?|\w*anleihen?|renten|obligations?|obligaties|obbligazioni"),
}
_MONTH = "(?:JAN|FEB|MAR|APR|MAY|JUN|JUL|AUG|SEP|OCT|NOV|DEC)"
_OPTION_SYMBOL = re.compile(
    r"-?[A-Z0-9.]{1,6} *\d{6} ?[CP] ?[\d.]+"  # AAPL  260116C00250000 and -AAPL260116C250
    r"|\S+ .*\d.* [\d.]+ (?:[CP]|(?i:call|put))"  # AAPL 01/16/2026 250.00 C and AAPL 16JAN26 250 C
    r"|\S+ .*\d\d/\d\d/\d+ [CP][\d.]+.*"  # AAPL US 01/16/26 C250
)
_OPTION_NAME = re.compile(rf"^(?:CALL|PUT) .*\d|\d (?:CALL|PUT)$| [CP][\d.]+ \d\d{_MONTH}\d\d$")
_FUTURE_SYMBOL = re.compile(r"/[A-Z0-9]{1,5}|[A-Z0-9]{1,4}[FGHJKMNQUVXZ]\d{1,2}(?: (?:Index|Comdty|Curncy))?")
_FUTURE_NAME = re.compile(rf"\b{_MONTH} ?\d\d(?:\d\d)?$|\b(?:FUT|FUTR|FUTURES?|E-?MINI)\b")
_BOND_NAME = re.compile(r"\d ?%.*\d\d?[/.-]\d\d|\d\.\d+ \d\d/\d\d/\d\d|\bDUE \d\d/\d\d|\bTREAS\w* (?:BILL|NOTE)S? .*\d")
_FUND = _words("etf|fund|ucits|ishares|vanguard|spdr")
_MONEY_MARKET_SYMBOL = re.compile(r"[A-Z]{3}XX|.+\*\*")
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
    if stated := next((kind for kind, words in _CATEGORIES.items() if words.search(line.category)), None):
        # A fund of bonds has a short ticker, and is held like a share.
        listed = stated is Kind.BOND and re.fullmatch("[A-Z0-9]{2,5}", line.asset) and _FUND.search(plain(line.name))
        return Kind.HOLDING if listed else stated
    name = line.name.upper()
    if _OPTION_NAME.search(name):
        return Kind.OPTION
    if line.asset.startswith("/") or (
        _FUTURE_NAME.search(name) and (not line.asset or _FUTURE_SYMBOL.fullmatch(line.asset))
    ):
        return Kind.FUTURE
    if _BOND_NAME.search(name) or _BOND_NAME.search(line.asset):
        return Kind.BOND
    return _cash_kind(line) or Kind.HOLDING


def _is_total(line: Line) -> bool:
    """A company or fund called Total has a ticker and a quantity."""
    if line.quantity and line.name and line.name != line.asset and plain(line.name) != "total":
        return False
    if line.quantity and line.asset == line.name and len(line.asset.split()) > 1:
        return False
    return _TOTAL.fullmatch(plain(line.asset or line.name or line.first_text)) is not None


def _cash_kind(line: Line) -> Kind | None:
    """CASH and USD are tickers too, so the name has to agree."""
    label = line.name or line.asset or line.first_text
    if line.asset and not (currency_named(line.asset) or _CASH.search(plain(line.asset)) or line.asset == line.name):
        return None
    if _MONEY_MARKET.search(plain(label)):
        return Kind.MONEY_MARKET
    if not line.name and line.asset != "USD" and line.asset == currency_named(line.asset):
        return None  # COP and PEN are shares, and a dataset may hold an exchange rate under its code
    return Kind.CASH if _CASH.search(plain(label)) or currency_named(label) else None


def cash_currency(line: Line) -> str | None:
    """The currency that a row of cash says it is in."""
    named = currency_in(line.asset) or currency_named(line.name) or currency_named(line.asset)
    return named or line.listing_currency or currency_in(line.name) or line.currency
