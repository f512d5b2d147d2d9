"""Prices sent to a monitor: new days, late values, corrections, and series that come and go."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import date, timedelta
from functools import partial
from typing import Literal

import numpy as np
from sqlalchemy import Connection

from models.data.adjustment import with_actions
from models.data.factors import PRICE, Factor, declare_factors
from models.data.panel import Panel, check_not_future
from models.data.quality.splits import rescaled_notes
from models.data.values import positive_prices
from models.errors import InputError
from models.monitoring.merging import conflicts, merged
from models.notes import Note, info, name_some
from service.datasets.declarations import declared_by_query
from service.datasets.files.options import UploadedFile, UploadOptions, fingerprints
from service.datasets.files.reader import read_files
from service.datasets.stored import check_size
from service.errors import ConflictError, NotFoundError
from service.monitors import positions, prices
from service.monitors.entries import ACTIONS, LATEST, POSITIONS, STANDING, action_id
from service.monitors.overview import Receipt
from service.monitors.records import Asset, Change, Record
from service.monitors.requests import PricesRequest
from service.monitors.snapshots import first_names
from service.monitors.writes import Apply, write
from service.risk import check_simulation
from service.settings import Settings
from service.storage.capacity import check_room
from service.storage.creation import Caller
from service.storage.database import Service

_Revision = Literal["refuse", "replace", "erase"]
"""What becomes of values on record. A file never erases, since its gaps may be only dates that it does not cover."""


class PriceFileOptions(UploadOptions):
    """For prices sent as files. The options that declare factors are for new series, or with `revise` for all."""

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
    if chosen := record.settings.assets:
        first = first_names(entry.value for entry in ACTIONS.read(service.engine, record.id))
        wanted = {first(asset) for asset in chosen}
        if not (taken := [asset for asset in sent.assets if first(asset) in wanted]):
            raise InputError("unknown_asset", f"None of these series is among the assets: {name_some(chosen, 20)}.")
        if others := sorted(set(sent.assets) - set(taken)):
            sent, factors = sent.select(taken), {asset: each for asset, each in factors.items() if asset not in others}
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
    step = _PriceWrite(connection, record)
    step.declare(sent, factors, revise=revision != "refuse")
    columns = [asset.name for asset in step.ledger.assets]
    earlier = prices.count(connection, record.id, sent.dates[0].item())
    check_size(settings, columns, len(columns) * (earlier + len(sent)))
    series = step.columns
    check_simulation(settings, len(series), record.settings.outlook)
    step.enter(sent.select([asset for asset in sent.assets if asset in series]), revision)
    return step.change()


def delete_series(service: Service, caller: Caller, name: str, asset: str) -> Receipt:
    """Take a series out of the monitor. One that earlier positions needed stays in the days that have been."""

    def apply(connection: Connection, record: Record) -> Change:
        step, last_date = _PriceWrite(connection, record), record.ledger.last_date
        same = [each for each in record.ledger.series if step.first(each.name) == step.first(asset)]
        if not same:
            raise NotFoundError("not_found", f"The monitor {name} has no series named {asset}.")
        names = sorted({asset, *(each.name for each in same)})
        if holders := positions.holders(connection, record.id, names, last_date):
            raise ConflictError(
                "in_use",
                f"{asset} is needed by {name_some(holders)}. Send positions without it, and delete it once they are "
                f"held: after the next prices, or at once if you send them with ?from={last_date}.",
            )
        if positions.holders(connection, record.id, names, date.min):
            step.let_leave(same)
        else:
            whole = prices.panel(connection, record.id, LATEST, record.ledger).select([each.name for each in same])
            step.enter(replace(whole, values=np.full_like(whole.values, np.nan)), "erase", completes=False)
        return step.change()

    return write(service, caller, name, [b"delete series", asset.encode()], lambda _record: (apply, []))


class _PriceWrite:
    """A write of series and quotes under the monitor's lock, step by step. A refusal in any step keeps nothing."""

    def __init__(self, connection: Connection, record: Record) -> None:
        self._connection, self._record, self.ledger = connection, record, record.ledger
        self._actions = [entry.value for entry in ACTIONS.read(connection, record.id)]
        self.first = first_names(self._actions)
        self._since, self._until, self._differs = date.max, date.min, False
        self._notes: list[Note] = []
        self._doubts: list[Note] = []

    @property
    def columns(self) -> dict[str, int]:
        """Those of the series in the stored prices."""
        return {asset.name: column for column, asset in enumerate(self.ledger.assets) if not asset.dropped}

    def change(self) -> Change:
        """The write, once all its steps are done."""
        ledger = self.ledger
        if self._differs or ledger.assets != self._record.ledger.assets:
            ledger = ledger.with_new_version(min(self._since, ledger.last_date + timedelta(1)))
            if self._actions:
                with_actions(prices.panel(self._connection, self._record.id, LATEST, ledger), self._actions)
        return Change(since=self._since, until=self._until, ledger=ledger, notes=self._notes, doubts=self._doubts)

    def declare(self, sent: Panel, factors: Mapping[str, Factor], *, revise: bool) -> None:
        """Add the new series that have a value, which join on the next new date, and take the factors that are given.

        A series that was dropped returns to its old place if it was there from the start, or is sent with `revise`.
        """
        assets = {asset.name: asset for asset in self.ledger.assets}
        for name in filter(prices.valued(sent).__contains__, sent.assets):
            old = assets.get(name)
            if old is None or (old.dropped and not revise and old.joins_after > date.min):
                assets[name] = Asset(name=name, joins_after=self.ledger.last_date)
            elif old.dropped:
                assets[name] = old.model_copy(update={"dropped": False})
        if factors:
            known = {asset.name: asset for asset in self.ledger.series}
            names = list(dict.fromkeys([*known, *sent.assets]))
            declared = {name: asset.factor for name, asset in known.items() if asset.factor} | dict(factors)
            filled = dict(zip(names, declare_factors(names, declared), strict=True))
            for name in factors.keys() & assets.keys():
                own = self.first(name) if revise and name in known else name  # a new ticker has the old one's
                if revise or name not in known or known[name].factor is None:
                    assets[own] = assets[own].model_copy(update={"factor": filled[name]})
            self._correct([known[name] for name in factors if name in known], filled, revise)
        self.ledger = self.ledger.changed(assets=list(assets.values()))

    def _correct(self, known: Sequence[Asset], factors: Mapping[str, Factor], revise: bool) -> None:
        """A factor says what a series has always been, so a correction restates all its days."""
        same = Factor.__eq__ if revise else Factor.agrees_with  # only a revision confirms what was assumed
        if changed := [asset.name for asset in known if not same(factors[asset.name], self._factor(asset.name))]:
            if not revise:
                raise ConflictError(
                    "conflicting_factors",
                    f"The monitor has {name_some(changed)} as another kind of factor. If that was a slip, send revise: "
                    "true, which restates all its days. Otherwise send the series under a new name.",
                )
            whole = prices.panel(self._connection, self._record.id, LATEST, self.ledger).select(changed)
            positive_prices(replace(whole, factors=tuple(factors[name] for name in changed)), np.arange(len(whole)))
        for asset in known:
            if asset.name in changed or (asset.factor is None and asset.joins_after > date.min):
                self._extend_reach(self._asset(self.first(asset.name)).joins_after + timedelta(1), date.max)

    def enter(self, sent: Panel, revision: _Revision, *, completes: bool = True) -> None:
        """Merge quotes with those on record. With `completes`, a null counts as sent for a date that is open."""
        assert sent.dates is not None
        columns, id = self.columns, self._record.id
        dates, own = sent.dates, [columns[asset] for asset in sent.assets]
        positive_prices(replace(sent, factors=tuple(map(self._factor, sent.assets))), np.arange(len(sent)))
        quotes = prices.on_dates(self._connection, id, dates, len(self.ledger.assets))
        recorded = quotes[:, own]
        if differing := conflicts(recorded, sent):
            self._check_conflicts(sent, differing, revision)
        quotes[:, own], changed = merged(recorded, sent.values, revision == "erase")
        rows = changed.any(axis=1)
        prices.add(self._connection, id, self._record.next_write, dates[rows], quotes[rows])
        self._differs = bool(rows.any())
        gaps = changed & (np.isnan(recorded) | np.isnan(quotes[:, own]))
        for place in np.flatnonzero(changed.any(axis=0)):
            self._note_change(sent.assets[place], dates[changed[:, place]].tolist(), gaps[:, place].any())
        if completes:
            self._advance(sent)
        erases_last_date = revision == "erase" and len(own) == len(columns) and np.isnan(quotes[-1]).all()
        if erases_last_date or (gaps & np.isnan(quotes[:, own])).any():
            self._drop_erased()

    def let_leave(self, assets: Sequence[Asset]) -> None:
        """Keep these series out of the model from the next new date."""
        for asset in assets:
            self._update(asset.name, leaves_after=asset.leaves_after or self.ledger.last_date)

    def _check_conflicts(self, sent: Panel, differing: Sequence[str], revision: _Revision) -> None:
        """Refuse values that differ from the record, or else warn if they look as if they were on other terms."""
        self._doubts = rescaled_notes(prices.panel(self._connection, self._record.id, LATEST, self.ledger), sent)
        if revision == "refuse":
            advice = self._doubts[0].message if self._doubts else "To correct the record, send revise: true."
            raise ConflictError(
                "conflicting_prices", f"On record, {name_some(differing, 3)}. Nothing was kept. {advice}"
            )

    def _note_change(self, name: str, dates: Sequence[date], has_gaps: bool) -> None:
        """A series' quotes have changed on these dates. One that had left the model returns with a later quote."""
        asset = self._asset(self.first(name))
        # Filling or leaving a gap can add or remove a day, which moves every later refit.
        self._extend_reach(max(dates[0], asset.joins_after + timedelta(1)), date.max if has_gaps else dates[-1])
        if (left := asset.leaves_after) and dates[-1] > left:
            self._extend_reach(left + timedelta(1), date.max)
            for each in self.ledger.assets:
                if self.first(each.name) == asset.name:
                    self._update(each.name, leaves_after=None)

    def _advance(self, sent: Panel) -> None:
        """Note the latest date and the assets sent for it. Entries that waited begin on the first new date."""
        assert sent.dates is not None
        dates: list[date] = sent.dates.tolist()
        if new := [day for day in dates if day > self.ledger.last_date]:
            for kind in STANDING:
                kind.begin_waiting(self._connection, self._record.id, new[0])
            self.ledger, self._differs = self.ledger.changed(last_date=new[-1], sent=sorted(sent.assets)), True
        elif dates[-1] == self.ledger.open_date:
            self.ledger = self.ledger.changed(sent=sorted({*(self.ledger.sent or ()), *sent.assets}))

    def _drop_erased(self) -> None:
        """After erasing: drop the series that have no value left, and go back to the last date that has one."""
        connection, id, number = self._connection, self._record.id, self._record.next_write
        whole = prices.panel(connection, id, LATEST, self.ledger)
        if whole.dates is None or not len(whole):
            raise InputError("empty_series", "That would leave the monitor without any price. Delete it instead.")
        if empty := sorted(set(whole.assets) - prices.valued(whole)):
            for name in empty:
                self._update(name, dropped=True)
            left = {self.first(asset.name) for asset in self.ledger.series}
            orphans = [action for action in self._actions if self.first(action.asset) not in left]
            ACTIONS.void(
                connection, id, number, ACTIONS.table.c.subject.in_([str(action_id(each)) for each in orphans])
            )
            self._actions = [action for action in self._actions if action not in orphans]
            message = f"Series with no value left were dropped, with their corporate actions: {name_some(empty)}."
            self._notes.append(info("dropped_series", message, empty))
        if (last := whole.dates[-1].item()) < self.ledger.last_date:
            for asset in self.ledger.assets:
                if max(asset.joins_after, asset.leaves_after or last) > last:
                    self._update(
                        asset.name, joins_after=min(asset.joins_after, last), leaves_after=asset.leaves_after and last
                    )
            self.ledger = self.ledger.changed(last_date=last, sent=None)
            waiting = {kind: kind.wait_again(connection, id, number, last) for kind in STANDING}
            if names := waiting[POSITIONS]:
                message = (
                    f"The positions of {name_some(names)} began on an erased date, and now begin on the next new one. "
                    "To hold them from an earlier close, send them again with ?from=."
                )
                self._notes.append(info("positions_wait_again", message, portfolios=names))

    def _extend_reach(self, since: date, until: date) -> None:
        self._since, self._until = min(self._since, since), max(self._until, until)

    def _asset(self, name: str) -> Asset:
        return next(asset for asset in self.ledger.assets if asset.name == name)

    def _factor(self, name: str) -> Factor:
        """A new ticker has the old one's."""
        return self._asset(self.first(name)).factor or PRICE

    def _update(self, name: str, **fields: object) -> None:
        assets = [asset.model_copy(update=fields) if asset.name == name else asset for asset in self.ledger.assets]
        self.ledger = self.ledger.changed(assets=assets)
