"""Recognises currencies by their codes, signs and names."""

import re

from service.datasets.files.vocabulary import plain

CODES = re.findall(
    r"\w+",
    """AED ARS AUD BRL CAD CHF CLP CNH CNY COP CZK DKK EGP EUR GBP HKD HUF IDR ILS INR ISK JPY KRW KWD MXN MYR NOK NZD
    PEN PHP PKR PLN QAR RON RUB SAR SEK SGD THB TRY TWD USD UYU VND ZAR""",
)
_CODE = re.compile(rf"(?<![A-Z])(?:{'|'.join(CODES)})(?![A-Z])")
# A bare dollar sign comes last, since the other dollars' signs contain it.
_SIGNS = {"€": "EUR", "£": "GBP", "₹": "INR", "US$": "USD", "R$": "BRL", "HK$": "HKD", "NZ$": "NZD", "CA$": "CAD"}
_SIGNS |= {"C$": "CAD", "AU$": "AUD", "A$": "AUD", "S$": "SGD", "$": "USD"}
_SUBUNITS = {"GBX": "GBP", "ZAC": "ZAR", "ILA": "ILS"}
_NAMES = {
    "us dollar": "USD",
    "u s dollar": "USD",
    "united states dollar": "USD",
    "euro": "EUR",
    "euro currency": "EUR",
    "pound sterling": "GBP",
    "british pound": "GBP",
    "japanese yen": "JPY",
    "swiss franc": "CHF",
    "canadian dollar": "CAD",
    "australian dollar": "AUD",
    "new zealand dollar": "NZD",
    "hong kong dollar": "HKD",
    "singapore dollar": "SGD",
    "swedish krona": "SEK",
    "norwegian krone": "NOK",
    "danish krone": "DKK",
}


def currency_in(text: str) -> str | None:
    """The currency whose code or sign is somewhere in a heading, an amount or a name."""
    if code := _CODE.search(text):
        return code[0]
    return next((currency for sign, currency in _SIGNS.items() if sign in text), None)


def currency_named(text: str) -> str | None:
    """The currency that the whole text names, such as `EUR` or `US DOLLAR`."""
    return text if text in CODES else _NAMES.get(plain(text).removesuffix("s"))


def currency_of_cell(text: str) -> str | None:
    """The currency in a column of currencies, where any three letters are a code. Pence count as pounds."""
    if re.fullmatch("[A-Za-z]{3}", text):
        return _SUBUNITS.get(text.upper(), text.upper())
    return currency_named(text) or currency_in(text)
