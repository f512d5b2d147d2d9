"""A monitor's prices as they were sent: an entry for each date, with a column for each of the ledger's assets."""

from datetime import date
from uuid import UUID

import numpy as np
from sqlalchemy import Connection, Date, Engine, any_, bindparam
from sqlalchemy.dialects.postgresql import ARRAY

from models.arrays import Array, Dates
from models.data.factors import PRICE
from models.data.panel import Panel
from service.monitors import records
from service.monitors.entries import LATEST, PRICES, Condition
from service.monitors.records import Ledger
from service.monitors.requests import PricesQuery
from service.risk import Reserve
from service.storage.connections import Database

_BYTES_PER_QUOTE = 40
"""The memory that reading takes."""

_date = PRICES.table.c.date


def add(connection: Connection, id: UUID, write: int, dates: Dates, quotes: Array) -> None:
    """Enter these dates' quotes as a write leaves them."""
    rows = zip(dates.tolist(), quotes.astype("<f8"), strict=True)
    PRICES.add(connection, id, write, ({"date": day, "value": row.tobytes()} for day, row in rows))


def on_dates(database: Database, id: UUID, dates: Dates, assets: int) -> Array:
    """The quotes now on record for ascending dates, with NaN where there is none."""
    known, quotes = read(database, id, LATEST, assets, _date == any_(bindparam("dates", dates.tolist(), ARRAY(Date))))
    found = np.full((len(dates), assets), np.nan)
    found[np.searchsorted(dates, known)] = quotes
    return found


def count(database: Database, id: UUID, before: date = date.max, since: date = date.min) -> int:
    """The number of dates that have been sent, or of those in a period."""
    return PRICES.count(database, id, _date >= since, _date < before)


def last_date(database: Database, id: UUID, assets: int) -> date | None:
    """The latest date that now has any quote."""
    return max(read(database, id, LATEST, assets)[0].tolist(), default=None)


def read(database: Database, id: UUID, write: int, assets: int, *conditions: Condition) -> tuple[Dates, Array]:
    """The dates that have a quote after a write, and their quotes. An entry from before an asset joined is shorter."""
    found, missing = PRICES.read(database, id, write, *conditions), np.full(assets, np.nan, "<f8").tobytes()
    joined = b"".join((entry.value + missing)[: len(missing)] for entry in found)
    dates = np.array([entry.date for entry in found], "datetime64[D]")
    quotes = np.frombuffer(joined, "<f8").reshape(len(found), assets)
    quoted = ~np.isnan(quotes).all(axis=1)
    return (dates, quotes) if quoted.all() else (dates[quoted], quotes[quoted])


def panel(database: Database, id: UUID, write: int, ledger: Ledger, *conditions: Condition) -> Panel:
    """The prices as a write left them, with that write's ledger."""
    dates, quotes = read(database, id, write, len(ledger.assets), *conditions)
    if len(series := ledger.series) < len(ledger.assets):
        quotes = quotes[:, [not asset.dropped for asset in ledger.assets]]
    factors = tuple(asset.factor or PRICE for asset in series) if any(asset.factor for asset in series) else ()
    return Panel("prices", "fraction", tuple(asset.name for asset in series), dates, quotes, factors)


def valued(panel: Panel) -> set[str]:
    """The series that have any value."""
    return {panel.assets[column] for column in np.flatnonzero(~np.isnan(panel.values).all(axis=0))}


def read_prices(engine: Engine, name: str, query: PricesQuery, reserve: Reserve) -> Panel:
    """The prices now on record, as they were sent."""
    record, start, end = records.find(engine, name), query.start or date.min, query.end or date.max
    reserve(_BYTES_PER_QUOTE * len(record.ledger.assets) * count(engine, record.id, end, start))
    return panel(engine, record.id, record.row.accepted, record.ledger, _date.between(start, end)).select(query.assets)
