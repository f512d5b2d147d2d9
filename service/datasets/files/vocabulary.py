"""What headings and month names mean in English, Spanish, Portuguese, German, French, Italian and a few more."""

import re
import unicodedata
from enum import IntEnum
from functools import lru_cache

LONGEST_TICKER = 5


class Role(IntEnum):
    """What a column of quotes holds. The prices come first, in order of preference."""

    ADJUSTED = 0
    CLOSE = 1
    LAST = 2
    PRICE = 3
    OPEN = 4
    HIGH = 5
    LOW = 6
    VOLUME = 7
    OTHER = 8

    @property
    def is_price(self) -> bool:
        return self <= Role.PRICE


def _phrases(text: str) -> frozenset[str]:
    return frozenset(phrase.strip() for phrase in text.split(","))


_ROLES = {
    Role.ADJUSTED: """adj close, adjclose, adjusted close, adjusted, adj, close adj, closeadj, close adjusted,
        adjusted closing, cierre ajustado, cierre ajus, cierre aj, cierre ajust, ajustado, fechamento ajustado,
        fech ajustado, fech ajust, fech aj, bereinigter schlusskurs, adj schluss, adj schlusskurs, cloture ajustee,
        cloture ajuste, chiusura aggiustata, chiusura rettificata, chiusura agg, berichtigter kurs,
        cours ajuste, adjprcwd, adj price, adjusted price, 調整後終値, 复权收盘价, 后复权收盘价, 수정종가,
        수정주가""",
    Role.CLOSE: """close, closing, close last, official close, cierre, fechamento, fech, fecho, preult, schluss,
        schlusskurs, cloture, clot, fermeture, stangning, slutkurs, sluttkurs, lukkekurs,
        chiusura, slot, slotkoers, zamkniecie, kapanis, settle, settlement, clspric,
        prccd, prccm, clsprc, clsindex, dlyclose, закрытие,
        收盘, 收盘价, 收盘指数, 收盤, 收盤價, 收盤指數, 收市价, 終値, 종가""",
    Role.LAST: """last, last trade, last traded, ltp, ultimo, ultima, ult, zuletzt, letzter, dernier, laatste,
        ostatnio, simdi, trdprc 1, 最新价, 現在値, 현재가, 체결가, 현재지수""",
    Role.PRICE: """price, precio, preco, prix, prezzo, preis, kurs, cours, cotacao, cotizacion, value, valor, wert,
        valeur, obs value, prc, dlyprc, mthprc, nav, nav per share, rate, цена, 单位净值, 基準価額, 기준가격""",
    Role.OPEN: """open, opening, apertura, abrir, abertura, preabe, eroffnung, eroffnungskurs, erster, ouverture, ouv,
        otwarcie, acilis, offnen, oppning, откр, открытие, openprc, prcod, opnprc,
        開盤, 開盤價, 开盘, 开盘价, 始値, 시가""",
    Role.HIGH: """high, max, maximo, maxima, alto, alta, premax, hoch, tageshoch, haut, plus haut, massimo, hoog,
        najwyzszy, yuksek, hogsta, макс, максимум, askhi, prchd, hiprc, 最高價,
        最高, 最高价, 高値, 고가""",
    Role.LOW: """low, min, minimo, minima, bajo, baixa, baixo, premin, tief, tagestief, bas, plus bas, laag, najnizszy,
        dusuk, lagsta, мин, минимум, bidlo, prcld, loprc, 最低價, 最低, 最低价, 安値, 저가""",
    Role.VOLUME: """volume, volumen, vol, volumi, wolumen, hacim, tickvol, tick volume, real volume, total volume,
        adj volume, trading volume, volume financeiro, volumen negociado, turnover, umsatz, stucke, quantity,
        total traded quantity, shares traded, cantidad, quantidade, monto, voltot, quatot,
        volym, qtde, qtd, negocios, nominal, efectivo, titulos, acciones negociadas, объем, 成交量, 出来高, 거래량,
        cshtrd, dlyvol, 成交额, 成交金额, 成交股數, 成交金額, 売買高, 売買代金, 거래대금""",
    Role.OTHER: """change, chg, net change, pct change, chg pct 1d, var, variacion, variacao, variation, dividends,
        dividend, stock splits, capital gains, open interest, openint, market cap, marketcap, vwap, prev close,
        previous close, cierre anterior, fechamento anterior, adj open, adj high, adj low, spread,
        dividend amount, split coefficient, variacion absoluta, variacion porcentual, variacion diaria,
        pre close, pct chg, 前收盘, 前收盘价, 涨跌, 涨跌额, 涨跌幅, 振幅, 漲跌價差, 前日比, 대비, 전일비, 등락률""",
}
_ROLE_OF = {phrase: role for role, text in _ROLES.items() for phrase in _phrases(text)}
_FILLERS = _phrases("price, precio, preco, prix, prezzo, cours, px, de, do, del, di, usd, eur, brl, gbp, r")

DATE_WORDS = _phrases(
    """date, dates, datetime, timestamp, fecha, fechas, datum, dt, dtyyyymmdd, tradedate, datadate,
    trddt, caldt, dlycaldt, mthcaldt, дата, 日期, 交易日期, 日付, データ日付, 年月日, 날짜, 일자, 기준일"""
)
# These may be tickers as well, or mean something else.
LOOSE_DATE_WORDS = _phrases("data, day, dia, tag, jour, time, tiempo, period, periodo, month, mes, week, tarih, t")
YEAR_WORDS = _phrases("year, yr, yyyy, ano, anio, jahr, annee, anno")
MONTH_WORDS = _phrases("month, mon, mm, mes, monat, mois, mese")
DAY_WORDS = _phrases("day, dd, dia, tag, jour, giorno")
CALENDAR_WORDS = (
    YEAR_WORDS | MONTH_WORDS | DAY_WORDS | _phrases("week, weekday, quarter, semana, trimestre, hour, time")
)
COUNTER_WORDS = _phrases("obs, observation, index, idx, id, n, no, nr, num, row, rownames, unnamed 0, x, i, step")
TICKER_WORDS = _phrases(
    """ticker, tickers, symbol, symbols, stock symbol, ticker symbol, security, instrument, asset, ric, isin, tic,
    permno, simbolo, nemotecnico, nemo, activo, ativo, papel, codneg, tckrsymb, emisora, series id, series code,
    tsymbol, trading symbol, ts code, stkcd, 代码, 股票代码, 证券代码, 證券代號, 銘柄コード, 종목코드"""
)
# The most permanent first. An ISIN or a CUSIP can change with a merger or a split; a PERMNO or a FIGI does not.
IDENTIFIER_WORDS = (
    *("permno", "lpermno", "figi", "composite figi", "id bb global", "permid", "perm id", "permaticker", "gvkey"),
    *("secid", "sec id", "security id", "securityid", "asset id", "instrument id", "permanent id", "conid"),
    *("dscd", "dscode", "infocode", "fsym id", "isin", "isin code", "id isin", "sedol", "sedol code", "id sedol1"),
    *("cusip", "cusip9", "cusip8", "id cusip", "ncusip", "wkn", "valoren", "permco", "cik", "company id"),
)
LOOSE_TICKER_WORDS = _phrases(
    """name, nombre, nome, code, codigo, series, serie, stock, company, empresa, fund, fondo, fundo, accion, acao,
    currency, moneda, moeda, id, comnam, conm, company name, security name, 名称, 銘柄名, 종목명"""
)
NAMING_WORDS = TICKER_WORDS | LOOSE_TICKER_WORDS | frozenset(IDENTIFIER_WORDS)
RETURN_WORDS = _phrases("ret, return, returns, daily return, dlyret, mthret")

_MONTH_NAMES = (
    "january enero janeiro januar janvier gennaio janv",
    "february febrero fevereiro februar février fevrier febbraio févr fevr",
    "march marzo março marco märz mars mrz",
    "april abril avril aprile",
    "may mayo maio maggio",
    "june junio junho juni giugno",
    "july julio julho juli luglio",
    "august agosto août aout",
    "september septiembre setiembre setembro septembre settembre sept",
    "october octubre outubro oktober octobre ottobre",
    "november noviembre novembro novembre",
    "december diciembre dezembro dezember décembre decembre dicembre",
)
MONTHS = {
    spelling: month
    for month, names in enumerate(_MONTH_NAMES, start=1)
    for name in names.split()
    for spelling in (name, name[:3])
} | {"juin": 6, "juil": 7, "juillet": 7}


@lru_cache(maxsize=4096)
def _plain(heading: str) -> str:
    folded = heading.lower().replace("ı", "i")
    unaccented = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFD", folded))
    return " ".join(re.findall(r"[^\W_]+", unicodedata.normalize("NFC", unaccented)))


def plain(heading: str) -> str:
    """Lower-case words without accents or punctuation."""
    return _plain(heading[:200])


def without_brackets(heading: str) -> str:
    """The heading without its units and remarks."""
    return re.sub(r"[(（][^()（）]*[)）]|\[[^][]*]", "", heading[:200])


def is_date_heading(heading: str, *, loosely: bool = True) -> bool:
    words = re.findall(r"[0-9a-z]+|[^ 0-9a-z]+", plain(heading))  # `日期Date` is two
    return len(words) <= 5 and any(word in DATE_WORDS or (loosely and word in LOOSE_DATE_WORDS) for word in words)


def role_of(heading: str) -> Role | None:
    """The role of a heading that names nothing else, such as `Adj Close` or `Precio de cierre (COP)`."""
    heading = re.sub(r"^\d{1,2}\. ", "", heading)  # numbered, as in `4. close`
    for text in (plain(heading), plain(without_brackets(heading))):
        for phrase in (text, " ".join(word for word in text.split() if word not in _FILLERS)):
            if phrase in _ROLE_OF:
                return _ROLE_OF[phrase]
    if bilingual := re.fullmatch(r"([\u3040-\ud7af]+) ?[a-z ]+", plain(heading)):  # as in `收盘Close`
        return _ROLE_OF.get(bilingual[1])
    explained = re.match(r"(adj close|close) (?:adjusted|close) (?:\w+ ){3}", plain(heading))  # with its help text
    return _ROLE_OF[explained[1]] if explained else None


def split_heading(heading: str) -> tuple[str, Role | None]:
    """The asset and the role in a heading such as `AAPL.Close` or `('Close', 'AAPL')`; the asset may be empty."""
    if (role := role_of(heading)) is not None and not heading.startswith("('"):
        return "", role
    cuts = list(re.finditer(r"[\s._,:|/-]+", heading[:200]))
    splits = [(heading[: cut.start()], heading[cut.end() :]) for cut in cuts[-4:]]
    splits += [(heading[cut.end() :], heading[: cut.start()]) for cut in reversed(cuts[:4])]
    for asset, field in splits:
        if (role := _ROLE_OF.get(plain(field).removeprefix("px "))) is not None:
            return asset.strip("()'\" "), role
    return heading, None
