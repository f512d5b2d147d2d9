"""Prices sent to a monitor: new days, late values, corrections and new series."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import date, timedelta
from functools import partial
from typing import Literal

import numpy as np
from sqlalchemy import Connection

from models.data.factors import PRICE, Factor, declare_factors
from models.data.panel import Panel, check_not_future
from models.data.values import positive_prices
from models.errors import InputError
from models.monitoring.merging import conflicts, merged
from models.notes import Note, info, name_some
from service.datasets.declarations import declared_by_query
from service.datasets.files.options import UploadedFile, UploadOptions, fingerprints
from service.datasets.files.reader import read_files
from service.datasets.stored import check_size
from service.errors import ConflictError
from service.monitors import positions, prices
from service.monitors.overview import Receipt
from service.monitors.records import Asset, Change, Ledger, Record
from service.monitors.requests import PricesRequest
from service.monitors.writes import Apply, closed_if_complete, write
from service.risk import check_simulation
from service.settings import Settings
from service.storage.capacity import check_room
from service.storage.creation import Caller
from service.storage.database import Service

_Revision = Literal["refuse", "replace", "erase"]
"""What becomes of values on record. A file never erases, since its gaps may be only dates that it does not cover."""


class PriceFileOptions(UploadOptions):
    """For prices sent as files. The options that declare factors are for series that the monitor has not seen."""

    revise: bool | None = None
    """Whether a value replaces a different one on record. An empty cell erases nothing."""


class _RatesFileOptions(PriceFileOptions):
    """For the files of a monitor that has rates."""

    @property
    def expects_rates(self) -> bool:
        return True


def send_prices(service: Service, caller: Caller, name: str, request: PricesRequest) -> Receipt:
    """Accept quotes sent as JSON."""

    def prepare(record: Record) -> tuple[Apply, list[Note]]:
        panel, notes = request.panel("prices", "fraction", service.settings)
        return _prepared(service, record, panel, request.factors, "erase" if request.revise else "refuse", notes)

    return write(service, caller, name, [request], prepare)


def upload_prices(
    service: Service, caller: Caller, name: str, files: Sequence[UploadedFile], options: PriceFileOptions
) -> Receipt:
    """Accept quotes sent as files."""

    def prepare(record: Record) -> tuple[Apply, list[Note]]:
        if options.kind not in (None, "prices"):
            raise InputError("needs_prices", "A monitor takes prices, not returns.")
        has_rates = any(asset.factor and asset.factor.type == "rate" for asset in record.ledger.assets)
        reading = _RatesFileOptions(**dict(options)) if has_rates else options
        read = read_files(files, reading, service.settings, "prices", "fraction")
        panel, notes = declared_by_query(read.panel, options)
        factors = dict(zip(panel.assets, panel.factors, strict=False))
        return _prepared(
            service, record, read.panel, factors, "replace" if options.revise else "refuse", [*read.notes, *notes]
        )

    return write(service, caller, name, [options, *fingerprints(files)], prepare)


def _prepared(
    service: Service, record: Record, sent: Panel, factors: Mapping[str, Factor], revision: _Revision, notes: list[Note]
) -> tuple[Apply, list[Note]]:
    if sent.dates is None:
        raise InputError("no_dates", "A monitor's prices need dates.")
    check_not_future(sent.dates[-1:])
    if (chosen := record.settings.assets) and (others := sorted(set(sent.assets) - set(chosen))):
        if len(others) == len(sent.assets):
            raise InputError("unknown_asset", f"None of these series is among the assets: {name_some(chosen, 20)}.")
        sent = sent.select([asset for asset in sent.assets if asset not in others])
        factors = {asset: factor for asset, factor in factors.items() if asset not in others}
        message = f"The values of {name_some(others)} were ignored: the monitor's assets do not include them."
        notes = [*notes, info("ignored_assets", message, others)]
    check_room(service, 8 * len(sent) * max(len(record.ledger.assets), len(sent.assets)))
    return partial(_apply, service.settings, sent, factors, revision), notes


def _apply(
    settings: Settings,
    sent: Panel,
    factors: Mapping[str, Factor],
    revision: _Revision,
    connection: Connection,
    record: Record,
) -> Change:
    assert sent.dates is not None
    dates, assets = sent.dates, _with_new_series(record.ledger, sent, factors)
    columns = {asset.name: column for column, asset in enumerate(assets)}
    sent = sent.select([asset for asset in sent.assets if asset in columns])
    own = [columns[asset] for asset in sent.assets]
    positive_prices(
        replace(sent, factors=tuple(assets[column].factor or PRICE for column in own)), np.arange(len(sent))
    )
    check_size(
        settings, list(columns), len(columns) * (prices.count(connection, record.id, dates[0].item()) + len(dates))
    )
    check_simulation(settings, len(assets), record.settings.outlook)
    quotes = prices.on_dates(connection, record.id, dates, len(assets))
    if revision == "refuse" and (differing := conflicts(quotes[:, own], sent)):
        detail = f"On record, {name_some(differing, 3)}. Nothing was kept. To correct the record, send revise: true."
        raise ConflictError("conflicting_prices", detail)
    quotes[:, own], changed = merged(quotes[:, own], sent.values, revision == "erase")
    rows = changed.any(axis=1)
    prices.add(connection, record.id, record.row.accepted + 1, dates[rows], quotes[rows])
    firsts = [
        max(dates[flags.argmax()].item(), assets[column].joins_after + timedelta(1))
        for column, flags in zip(own, changed.T, strict=True)
        if flags.any()
    ]
    ledger = _after_dates(connection, record, record.ledger.model_copy(update={"assets": assets}), sent)
    if (erased := rows & np.isnan(quotes).all(axis=1)).any() and dates[erased][-1].item() == ledger.last_date:
        last = prices.last_date(connection, record.id, len(assets)) or record.settings.start
        ledger = ledger.model_copy(update={"last_date": last, "sent": None})
    return Change(since=min(firsts, default=date.max), ledger=closed_if_complete(connection, record, ledger))


def _with_new_series(ledger: Ledger, sent: Panel, factors: Mapping[str, Factor]) -> list[Asset]:
    """The monitor's assets, followed by the new series that have a value. Those join on the next new date."""
    known = {asset.name: asset.factor for asset in ledger.assets}
    valued = np.asarray(~np.isnan(sent.values).all(axis=0))
    new = [asset for asset, has_value in zip(sent.assets, valued, strict=True) if has_value and asset not in known]
    if not new and not factors:
        return ledger.assets
    names = list(dict.fromkeys([*known, *sent.assets]))
    declared = {name: factor for name, factor in known.items() if factor} | dict(factors)
    filled = dict(zip(names, declare_factors(names, declared), strict=False))
    if changed := [name for name in factors if name in known and filled[name] != (known[name] or PRICE)]:
        detail = f"The monitor has {name_some(changed)} as another kind of factor. Send the series under a new name."
        raise ConflictError("conflicting_factors", detail)
    return ledger.assets + [
        Asset(name=name, factor=filled[name] if name in factors else None, joins_after=ledger.last_date) for name in new
    ]


def _after_dates(connection: Connection, record: Record, ledger: Ledger, sent: Panel) -> Ledger:
    """The ledger with the latest date and the assets sent for it. Positions that waited begin on the first new date."""
    assert sent.dates is not None
    dates: list[date] = sent.dates.tolist()
    if new := [day for day in dates if day > ledger.last_date]:
        positions.begin_waiting(connection, record.id, new[0])
        return ledger.model_copy(update={"last_date": new[-1], "sent": sorted(sent.assets)})
    if dates[-1] == ledger.open_date:
        return ledger.model_copy(update={"sent": sorted({*(ledger.sent or ()), *sent.assets})})
    return ledger
