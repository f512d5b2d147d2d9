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
    SETTLEMENT = auto()
    EVENT = auto()
    DETAIL = auto()
    BALANCE = auto()
    SECTOR = auto()
    COUNTRY = auto()
    PAR = auto()
    COUPON = auto()
    COUPON_TYPE = auto()
    MARGIN = auto()
    CALL = auto()
    DURATION = auto()
    EXCHANGE_RATE = auto()
    BOUGHT = auto()
    BOUGHT_CURRENCY = auto()
    SOLD = auto()
    SOLD_CURRENCY = auto()


Columns = dict[Column, int]

SIZES = (Column.QUANTITY, Column.VALUE, Column.WEIGHT)
"""The columns that can size a position, the preferred one first."""

FORWARD = (Column.BOUGHT_CURRENCY, Column.BOUGHT, Column.SOLD_CURRENCY, Column.SOLD)

# Of two headings for one kind of column, the one listed first is taken. Spaces do not count.
_HEADINGS = {
    Column.TICKER: """holding ticker, ticker, ticker symbol, symbol, stock ticker, issuer ticker, security ticker,
        emittententicker, symbol isin, symbool isin, simbolo isin, ticker isin, code isin, symbol cusip, symbool,
        simbolo, symbole, kurzel, tickersymbol, stock symbol, security symbol, trading symbol, bloomberg ticker,
        ticker dell emittente, ric, epic, tidm, stock code, code, codice, codigo, asset, financial instrument,
        instrument""",
    Column.IDENTIFIER: "isin, wkn isin, isin wkn, cusip, sedol, wkn, valor nr, security identifier, identifier",
    Column.NAME: """name, security name, holding name, holdings name, instrument name, stock name, asset name,
        issuer name, name of issuer, investment name, company name, description,
        security description, company, security, holding, holdings, stock, product, produkt, producto, prodotto,
        produit, produto, bezeichnung, wertpapier, wertpapiername, naam, nom, nome, nombre, libelle, titolo, namn,
        navn, issuer, investment, fund name""",
    Column.QUANTITY: """shares, quantity, qty, shares held, number of shares, no of shares, share quantity, units,
        units held, quantity held, shares par value, shares par, shares contracts, shares quantity,
        shares or principal amount, stuck, stucke, stuckzahl, stuck nominale, stuck nom, stuck nennwert, anzahl,
        bestand, menge, aantal, quantite, quantita, cantidad, quantidade, titulos, acciones, antal, nominale, nominal,
        position, pos""",
    Column.VALUE: """base market value, market value base, market value, mkt val, mkt value, market val,
        current value, position value, total value, holding value, value, valuation, marktwert,
        kurswert, gesamtwert, aktueller wert, wert, marktwaarde, waarde, valeur de marche, valeur boursiere,
        valorisation, valeur, valore di mercato, controvalore, valore, valor de mercado, valor, marknadsvarde""",
    Column.WEIGHT: """weight, weighting, weightings, weights, portfolio weight, percent weight, weight percent,
        percent of net assets, net assets percent, percent of fund, percent of funds, percent of portfolio,
        percent of account, percent of acct, percent of nav, percent of assets, percent of market value,
        market value percent, portfolio percent, holding percent, allocation, percentage of fund,
        percentage, percent, gewichtung,
        gewicht, anteil, depotanteil, weging, ponderation, poids, ponderazione, peso""",
    Column.AMOUNT: "amount, betrag, montant, importe",
    Column.LOCAL_VALUE: "local value, local market value, market value local, lokale waarde, valor local",
    Column.NOTIONAL: "notional value, notional, nominalwert, exposure",
    Column.PRICE: """local price, clean price, price, market price, mark price, last price, share price, close price,
        closing, last, kurs, koers, cours, prezzo, precio""",
    Column.CURRENCY: "currency, ccy, currencyprimary, wahrung, waehrung, valuta, devise, divisa, moneda, moeda",
    Column.LISTING_CURRENCY: """market currency, local currency, trading currency, trade currency, marktwahrung,
        handelswahrung, beursvaluta, marktvaluta, devise de marche, valuta di mercato, divisa de mercado""",
    Column.CATEGORY: """asset class, asset category, security type, asset type, instrument type,
        holding type, product type, class of shares, anlageklasse, wertpapierart, gattung, beleggingscategorie,
        classe d actifs, classe di attivi, clase de activo, type, typ""",
    Column.SIDE: "side, long short, l s, direction, position type",
    Column.BOOK: "book, account name, accountalias, desk, strategy, portfolio, portfolio name, depotname",
    Column.ACCOUNT: """account, account number, account no, account id, clientaccountid, fund account number, depot,
        depotnummer, konto, rekening, compte, conto, cuenta""",
    Column.FUND: "fund, fund ticker",
    Column.DATE: "date, as of, as of date, report date, position date, datum, stichtag",
    Column.MATURITY: """maturity, maturity date, final maturity, falligkeit, endfalligkeit, echeance, scadenza,
        vencimiento, vervaldatum, looptijd""",
    Column.STRIKE: "strike, strike price",
    Column.TRANSACTION: """transaction type, transaction, trade date, run date, buy sell, proceeds, order id,
        transaktion, buchungstag, ex date, pay date, gross amount, net amount""",
    Column.SETTLEMENT: "settlement date, settle date, value date",
    Column.EVENT: "transaction id, trade id, action id",
    Column.BALANCE: "ending cash, cash balance",
    Column.DETAIL: "level of detail, data discriminator",
    Column.SECTOR: "sector, gics sector, sector classification, sektor, secteur, settore, industry, branche",
    Column.COUNTRY: """country, country of risk, location, trade country name, standort, land, pays, paese, pais,
        localisation, area geografica, localizacion, locatie""",
    Column.PAR: """par value, par value local, par, par amount, face amount, face value, face, principal amount,
        principal, nominal amount, nominal value, nennwert""",
    Column.COUPON: """coupon, coupon rate, coupon yield, cpn, interest rate, kupon, zinssatz, cedola, cupon, cupom,
        taux du coupon, rate""",
    Column.COUPON_TYPE: "coupon type, rate type, coupon kind",
    Column.MARGIN: "margin, quoted margin, floating spread, spread",
    Column.CALL: "next call date, first call date, call date",
    Column.DURATION: """effective duration, option adjusted duration, duration, effektive duration, duracion, duree,
        duration to worst, modified duration, mod duration, modifizierte duration""",
    Column.EXCHANGE_RATE: "fx rate, wechselkurs",
    Column.BOUGHT: "buy amount, amount bought, bought amount, amount purchased, purchase amount",
    Column.BOUGHT_CURRENCY: "buy currency, buy ccy, currency bought, bought currency, currency purchased",
    Column.SOLD: "sell amount, amount sold, sold amount, sale amount",
    Column.SOLD_CURRENCY: "sell currency, sell ccy, currency sold, sold currency",
}
_MEANINGS = {
    "".join(phrase.split()): (column, rank)
    for column, phrases in _HEADINGS.items()
    for rank, phrase in enumerate(phrases.split(","))
}
_UNIT = re.compile(rf" (?:(?:in|en|em) )?(?:{'|'.join(CODES).lower()})$| (?:in )?(?:percent|bps?|years)$")


def meaning(heading: str) -> tuple[Column, int] | None:
    """What a heading such as `Market Value (USD)` stands for, and its rank among the headings for that."""
    spelled = heading.replace("%", " percent ")
    for phrase in (plain(spelled), plain(without_brackets(spelled))):
        if found := _MEANINGS.get(phrase.replace(" ", "")) or _MEANINGS.get(_UNIT.sub("", phrase).replace(" ", "")):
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
    if Column.PAR in columns:
        columns.setdefault(Column.QUANTITY, columns[Column.PAR])
    if all(column in columns for column in FORWARD) and not lists_holdings(columns):
        columns |= {Column.NAME: columns[Column.BOUGHT_CURRENCY], Column.QUANTITY: columns[Column.BOUGHT]}
    if Column.BALANCE in columns and Column.CURRENCY in columns and not lists_holdings(columns):
        columns |= {Column.NAME: columns[Column.CURRENCY], Column.VALUE: columns[Column.BALANCE]}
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


def lists_events(columns: Columns) -> bool:
    """Whether a table is one of trades, dividends or the like. Most have no market values."""
    dated = Column.TRANSACTION in columns or Column.SETTLEMENT in columns
    unvalued = columns.get(Column.VALUE) in (None, columns.get(Column.AMOUNT))
    return (Column.EVENT in columns or (dated and unvalued)) and not all(column in columns for column in FORWARD)


def lists_holdings(columns: Columns) -> bool:
    """Whether a table has assets and sizes. One of trades or dividends has them too."""
    return not lists_events(columns) and asset_column(columns) is not None and any(size in columns for size in SIZES)
