"""The one path that every write to a monitor takes, and the change of its limits and settings."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import date, timedelta
from functools import partial

from sqlalchemy import Connection

from models.data.actions import Delisting
from models.data.sample import Align
from models.errors import InputError
from models.methods.registry import check_fit
from models.monitoring.limit_checks import check_limit_terms
from models.monitoring.limits import Limit
from models.monitoring.settings import MonitorOptions
from models.notes import Note
from service.monitors import backlog, positions, prices, records
from service.monitors.entries import ACTIONS, LATEST, LIMITS, SETTINGS, StandingEntries, T, limits_text
from service.monitors.overview import Monitor, Receipt, read_monitor, receipt
from service.monitors.records import Change, Ledger, MonitorSettings, Record
from service.monitors.requests import MonitorPatch
from service.monitors.snapshots import Snapshot, first_names
from service.risk import check_simulation
from service.settings import Settings
from service.storage import audit
from service.storage.creation import Caller, claim, is_repeated
from service.storage.database import Service
from service.storage.fingerprints import Sent, fingerprint

Apply = Callable[[Connection, Record], Change]
"""Checks a write against the locked monitor, and makes its entries under the next number."""

Prepare = Callable[[Record], tuple[Apply, list[Note]]]
"""The slow part of a write, done with no lock held, and the notes for its sender."""


def write(service: Service, caller: Caller, name: str, sent: Sent, prepare: Prepare) -> Receipt:
    """Accept a write, once however often its idempotency key is repeated. If it is refused, none of it is kept."""
    record, notes = records.find(service.engine, name), list[Note]()
    digest = fingerprint("monitor write", [record.id.bytes, *sent]) if caller.idempotency_key else None
    if not is_repeated(service, caller, digest):
        apply, notes = prepare(record)
        with service.engine.begin() as connection:
            record = records.lock(connection, record.id)
            if claim(connection, caller, digest, record.id):
                backlog.check_queue(connection, service.settings, record, caller.owner)
                change = apply(connection, record)
                change = change.model_copy(update={"ledger": closed_if_complete(connection, record, change.ledger)})
                _check_size(connection, service.settings, record, change)
                record, notes = backlog.accept(connection, record, change), [*change.doubts, *notes, *change.notes]
    return receipt(record, notes)


def closed_if_complete(connection: Connection, record: Record, ledger: Ledger) -> Ledger:
    """The ledger with its last date closed, if all that the portfolios need has been sent for it."""
    if ledger.sent is None:
        return ledger
    day, actions = ledger.last_date, [entry.value for entry in ACTIONS.read(connection, record.id)]
    needed = positions.assets_needed(connection, record.id, day)
    modelled = {asset.name for asset in ledger.series if asset.joins_after < day <= (asset.leaves_after or day)}
    if needed is None or record.settings.align == "common":
        needed = _in_model(Snapshot.accepted(connection, record), record.settings.align) or modelled
    delisted = [action.asset for action in actions if isinstance(action, Delisting) and action.date <= day]
    first = first_names(actions)
    needed, modelled, done = ({first(name) for name in names} for names in (needed, modelled, ledger.sent + delisted))
    return ledger.changed(sent=None) if needed & modelled <= done else ledger


def _in_model(snapshot: Snapshot, align: Align) -> set[str]:
    """A stray series with a value or two holds up no day. On common dates, nor does one that has stopped."""
    with suppress(InputError):
        window = snapshot.window()
        return set(window.assets) - (set(window.silent) if align == "common" else set())
    return set()


def _check_size(connection: Connection, settings: Settings, record: Record, change: Change) -> None:
    """Refuse a write that would compute more rows than one may. A write that can mend a failed monitor passes."""
    if change.since < date.max and not record.row.error_code:
        ledger = change.ledger
        days = prices.count(connection, record.id, since=max(change.since, record.settings.start))
        if name := change.portfolio:
            limits = [limit for limit in ledger.limits if limit.portfolio == name]
            ledger = ledger.changed(books={name: ledger.books.get(name, 0)}, limits=limits)
        backlog.check_history(settings, days, ledger.results_a_day(len(record.settings.confidence)))


def change_monitor(service: Service, caller: Caller, name: str, request: MonitorPatch) -> Monitor:
    """Take new limits and settings from the next new date. Nothing is restated."""

    def prepare(record: Record) -> tuple[Apply, list[Note]]:
        _check_patch(service, record, request)
        return partial(_apply_patch, request), []

    write(service, caller, name, [request], prepare)
    return read_monitor(service.engine, name)


def _check_patch(service: Service, record: Record, request: MonitorPatch) -> None:
    snapshot, settings = Snapshot.accepted(service.engine, record), request.applied_to(record.settings)
    timeline = snapshot.timeline
    if settings != record.settings:
        window = replace(timeline, options=settings, changes=()).window(date.max)
        check_fit(settings.spec, window)
    limits = record.ledger.limits if request.limits is None else request.limits
    check_horizons(service.settings, settings, limits, len(record.ledger.series))
    if request.limits:
        sent = positions.last_sent(service.engine, record.id, record.ledger.last_date)
        held = {each.name: positions.on_terms_of(timeline, each, date.max) for each in sent}
        all_prices, names = partial(timeline.prices_until, date.max), timeline.names_on(date.max)
        check_limit_terms(request.limits, settings.confidence, held, snapshot.window(), all_prices, names)


def check_horizons(settings: Settings, options: MonitorOptions, limits: Sequence[Limit], assets: int) -> None:
    """Refuse limits whose simulation would be too large."""
    horizon = max((each.horizon for each in limits), default=1)
    check_simulation(settings, assets, replace(options.outlook, horizon=horizon))


def _apply_patch(request: MonitorPatch, connection: Connection, record: Record) -> Change:
    ledger, settings = record.ledger, request.applied_to(record.settings)
    limits = ledger.limits if request.limits is None else request.limits
    before, after = _patchable(record.settings, ledger.limits), _patchable(settings, limits)
    changed = [field for field in after if after[field] != before[field]]
    audit.amend(before={field: before[field] for field in changed}, after={field: after[field] for field in changed})
    if settings != record.settings:
        text = settings.model_dump_json(by_alias=True)
        _from_next_date(connection, record, SETTINGS, settings, text)
        records.save(connection, record.id, settings=text)
    if limits == ledger.limits:
        return Change(since=date.max, ledger=ledger)
    _from_next_date(connection, record, LIMITS, limits, limits_text(limits))
    needs_model = not all(limit.is_on_rows for limit in limits)
    ledger = ledger.changed(limits=limits, limits_write=record.next_write)
    return Change(since=date.max, ledger=ledger, needs_model=needs_model)


def _patchable(settings: MonitorSettings, limits: list[Limit]) -> dict[str, object]:
    fields = settings.model_dump(mode="json", by_alias=True, include=set(MonitorPatch.model_fields))
    return fields | {"limits": [limit.model_dump(mode="json", by_alias=True) for limit in limits]}


def _from_next_date(connection: Connection, record: Record, kind: StandingEntries[T], value: T, text: str) -> None:
    """A change that is taken back before that date leaves no entry, and so forces no refit."""
    kind.void(connection, record.id, record.next_write, kind.table.c.date.is_(None))
    tomorrow = record.ledger.last_date + timedelta(1)
    if [entry.value for entry in kind.in_force(connection, record.id, LATEST, tomorrow, tomorrow)] != [value]:
        kind.add(connection, record.id, record.next_write, [{"date": None, "value": text}])
