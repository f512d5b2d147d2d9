"""A monitor's prices: a row for each date and for each write that changed it."""

from collections.abc import Sequence
from datetime import date
from uuid import UUID

import numpy as np
from sqlalchemy import ColumnElement, Connection, Date, any_, bindparam, func, insert, select
from sqlalchemy.dialects.postgresql import ARRAY

from models.arrays import Array, Dates
from models.data.factors import PRICE
from models.data.panel import Panel
from models.monitoring.timeline import Timeline
from service.monitors.records import Asset, Record
from service.storage.connections import Database, fetch
from service.storage.monitor_tables import monitor_prices

_prices = monitor_prices.c
_BATCH_ROWS = 1000


def add(connection: Connection, id: UUID, write: int, dates: Dates, quotes: Array) -> None:
    """Record these dates' quotes as a write leaves them."""
    for first in range(0, len(dates), _BATCH_ROWS):
        chosen = slice(first, first + _BATCH_ROWS)
        batch = zip(dates[chosen].tolist(), quotes[chosen].astype("<f8"), strict=True)
        rows = [{"monitor_id": id, "write": write, "date": day, "value": row.tobytes()} for day, row in batch]
        connection.execute(insert(monitor_prices), rows)


def on_dates(database: Database, id: UUID, dates: Dates, assets: int) -> Array:
    """The quotes now on record for ascending dates, with NaN where there is none."""
    chosen = _prices.date == any_(bindparam("dates", dates.tolist(), ARRAY(Date)))
    known, quotes = _read(database, id, chosen, assets)
    found = np.full((len(dates), assets), np.nan)
    found[np.searchsorted(dates, known)] = quotes
    return found


def count(database: Database, id: UUID, before: date = date.max) -> int:
    """The number of dates on record, or of those before one."""
    found = select(func.count(_prices.date.distinct())).where(_prices.monitor_id == id, _prices.date < before)
    return int(fetch(database, found)[0][0])


def last_date(database: Database, id: UUID, assets: int) -> date | None:
    """The latest date that now has any quote."""
    dates, quotes = _read(database, id, _prices.write > 0, assets)
    return max(dates[~np.isnan(quotes).all(axis=1)].tolist(), default=None)


def timeline(database: Database, record: Record, write: int, assets: Sequence[Asset]) -> Timeline:
    """All the prices as a write left them."""
    dates, quotes = _read(database, record.id, _prices.write <= write, len(assets))
    declared = any(asset.factor for asset in assets)
    factors = tuple(asset.factor or PRICE for asset in assets) if declared else ()
    panel = Panel("prices", "fraction", tuple(asset.name for asset in assets), dates, quotes, factors)
    return Timeline(panel, [asset.joins_after for asset in assets], record.settings)


def _read(database: Database, id: UUID, chosen: ColumnElement[bool], assets: int) -> tuple[Dates, Array]:
    """A row that was stored before an asset joined is shorter than the others."""
    found = select(_prices.date, _prices.value).where(_prices.monitor_id == id, chosen)
    latest = dict(tuple(row) for row in fetch(database, found.order_by(_prices.date, _prices.write)))
    missing = np.full(assets, np.nan, "<f8").tobytes()
    quotes = np.frombuffer(b"".join(row + missing[len(row) :] for row in latest.values()), "<f8")
    return np.array(list(latest), "datetime64[D]"), quotes.reshape(len(latest), assets)
