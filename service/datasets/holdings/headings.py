"""Tells what the columns of a holdings table are, from their headings."""

import re
from collections.abc import Sequence
from contextlib import suppress
from enum import Enum, auto

from models.errors import InputError
from service.datasets.files.date_columns import find_column
from service.datasets.files.vocabulary import plain, without_brackets
from service.datasets.holdings.currencies import CODES, currency_in
from service.datasets.holdings.options import HoldingsOptions


class Column(Enum):
    """What a column holds."""

    TICKER = auto()
    IDENTIFIER = auto()
    NAME = auto()
    QUANTITY = auto()
    VALUE = auto()
    WEIGHT = auto()
    AMOUNT = auto()
    LOCAL_VALUE = auto()
    NOTIONAL = auto()
    PRICE = auto()
    CURRENCY = auto()
    LISTING_CURRENCY = auto()
    CATEGORY = auto()
    SIDE = auto()
    BOOK = auto()
    ACCOUNT = auto()
    FUND = auto()
    DATE = auto()
    MATURITY = auto()
    STRIKE = auto()
    TRANSACTION = auto()


Columns = dict[Column, int]

SIZES = (Column.QUANTITY, Column.VALUE, Column.WEIGHT)
"""The columns that can size a position, the preferred one first."""

# Of two headings for one kind of column, the one listed first is taken.
_HEADINGS = {
    Column.TICKER: """holding ticker, ticker, ticker symbol, symbol, stock ticker, issuer ticker, security ticker,
        emittententicker, symbol isin, symbool isin, simbolo isin, ticker isin, code isin, symbol cusip, symbool,
        simbolo, symbole, kurzel, tickersymbol, stock symbol, security symbol, trading symbol, bloomberg ticker,
        ticker dell emittente, ric, epic, tidm, stock code, code, codice, codigo, asset, financial instrument,
        instrument""",
    Column.IDENTIFIER: "isin, wkn isin, isin wkn, cusip, sedol, wkn, valor nr, security identifier, identifier",
    Column.NAME: """name, security name, holding name, investment name, company name, description,
        security description, company, security, holding, holdings, stock, product, produkt, producto, prodotto,
        produit, produto, bezeichnung, wertpapier, wertpapiername, naam, nom, nome, nombre, libelle, titolo, namn,
        navn, issuer, investment, fund name""",
    Column.QUANTITY: """shares, quantity, qty, shares held, number of shares, no of shares, share quantity, units,
        units held, quantity held, shares par value, shares par, shares contracts, shares quantity,
        shares or principal amount, stuck, stucke, stuckzahl, stuck nominale, stuck nom, stuck nennwert, anzahl,
        bestand, menge, aantal, quantite, quantita, cantidad, quantidade, titulos, acciones, antal, nominale, nominal,
        par value, face amount, position, pos""",
    Column.VALUE: """base market value, market value base, market value, marketvalue, mkt val, mkt value, market val,
        current value, position value, positionvalue, total value, holding value, value, valuation, marktwert,
        kurswert, gesamtwert, aktueller wert, wert, marktwaarde, waarde, valeur de marche, valeur boursiere,
        valorisation, valeur, valore di mercato, controvalore, valore, valor de mercado, valor, marknadsvarde""",
    Column.WEIGHT: """weight, weighting, weightings, weights, portfolio weight, percent weight, weight percent,
        percent of net assets, net assets percent, percent of fund, percent of funds, percent of portfolio,
        percent of account, percent of acct, percent of nav, percent of assets, percent of market value,
        market value percent, portfolio percent, holding percent, allocation, percentage, percent, gewichtung,
        gewicht, anteil, depotanteil, weging, ponderation, poids, ponderazione, peso""",
    Column.AMOUNT: "amount, betrag, montant, importe",
    Column.LOCAL_VALUE: "local value, local market value, market value local, lokale waarde, valor local",
    Column.NOTIONAL: "notional value, notional, nominalwert, exposure",
    Column.PRICE: "price, last price, share price, close price, closing, last, kurs, koers, cours, prezzo, precio",
    Column.CURRENCY: "currency, ccy, currencyprimary, wahrung, waehrung, valuta, devise, divisa, moneda, moeda",
    Column.LISTING_CURRENCY: """market currency, local currency, trading currency, trade currency, marktwahrung,
        handelswahrung, beursvaluta, marktvaluta, devise de marche, valuta di mercato, divisa de mercado""",
    Column.CATEGORY: """asset class, assetclass, asset category, security type, asset type, instrument type,
        holding type, product type, class of shares, anlageklasse, wertpapierart, gattung, beleggingscategorie,
        classe d actifs, classe di attivi, clase de activo, type, typ""",
    Column.SIDE: "side, long short, l s, direction, position type",
    Column.BOOK: "book, account name, accountalias, desk, strategy, portfolio, portfolio name, depotname",
    Column.ACCOUNT: """account, account number, account no, account id, clientaccountid, fund account number, depot,
        depotnummer, konto, rekening, compte, conto, cuenta""",
    Column.FUND: "fund, fund ticker",
    Column.DATE: "date, as of, as of date, report date, reportdate, datum, stichtag",
    Column.MATURITY: "maturity, maturity date, maturitydate, falligkeit",
    Column.STRIKE: "strike, strike price",
    Column.TRANSACTION: """transaction type, transaction, trade date, settlement date, run date, buy sell, proceeds,
        order id, transaktion, buchungstag""",
}
_MEANINGS = {
    phrase.strip(): (column, rank)
    for column, phrases in _HEADINGS.items()
    for rank, phrase in enumerate(phrases.split(","))
}
_UNIT = re.compile(rf" (?:(?:in|en|em) )?(?:{'|'.join(CODES).lower()})$| (?:in )?percent$")


def meaning(heading: str) -> tuple[Column, int] | None:
    """What a heading such as `Market Value (USD)` stands for, and its rank among the headings for that."""
    spelled = heading.replace("%", " percent ")
    for phrase in (plain(spelled), plain(without_brackets(spelled))):
        if found := _MEANINGS.get(phrase) or _MEANINGS.get(_UNIT.sub("", phrase)):
            return (Column.WEIGHT, len(_MEANINGS)) if found[0] is Column.VALUE and "%" in heading else found
    return None


def find_columns(headings: Sequence[str], options: HoldingsOptions) -> Columns:
    """The columns that are recognised, or named in the options. A named one that is absent stays out."""
    known = [(found, index) for index, heading in enumerate(headings) if (found := meaning(heading))]
    columns: Columns = {}
    for (column, _), index in sorted(known, key=lambda one: one[0][1]):
        columns.setdefault(column, index)
    # Of `Value` and `Value in EUR`, the first is in each row's own currency.
    values = [index for (column, _), index in known if column is Column.VALUE]
    if (converted := [index for index in values if currency_in(headings[index])]) and values[0] != converted[0]:
        columns[Column.VALUE] = converted[0]
        columns.setdefault(Column.LOCAL_VALUE, values[0])
    # Beside a market value, an amount is a number of shares.
    if Column.AMOUNT in columns:
        columns.setdefault(Column.QUANTITY if values else Column.VALUE, columns[Column.AMOUNT])
    for column, given in named_columns(options).items():
        columns.pop(column, None)
        with suppress(InputError):
            index = find_column([list(headings)], given, "column")
            columns = {other: at for other, at in columns.items() if at != index or other not in SIZES}
            columns[column] = index
    return columns


def named_columns(options: HoldingsOptions) -> dict[Column, str]:
    """The columns that the options give."""
    named = (Column.TICKER, Column.BOOK, Column.CATEGORY, *SIZES)
    return {column: given for column in named if (given := getattr(options, f"{column.name.lower()}_column"))}


def asset_column(columns: Columns) -> int | None:
    """The column that names the assets: their tickers, else codes such as ISINs, else their names."""
    return next((columns[one] for one in (Column.TICKER, Column.IDENTIFIER, Column.NAME) if one in columns), None)


def lists_holdings(columns: Columns) -> bool:
    """Whether a table has assets and sizes. One of trades has them too, but no market values."""
    if Column.TRANSACTION in columns and columns.get(Column.VALUE) in (None, columns.get(Column.AMOUNT)):
        return False
    return asset_column(columns) is not None and any(size in columns for size in SIZES)
