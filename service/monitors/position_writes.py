"""Positions sent to a monitor, and the end of a portfolio."""

from collections.abc import Sequence
from datetime import UTC, date, datetime, timedelta

from sqlalchemy import Connection

from models.assessment.request import RiskOptions
from models.assessment.workload import paths_of
from models.errors import InputError
from models.notes import Note, warning
from models.portfolios.exposures import unit_of
from models.portfolios.spec import PortfolioSpec
from service.datasets.files.options import UploadedFile, fingerprints
from service.datasets.holdings.options import HoldingsOptions
from service.datasets.holdings.reader import read_holdings
from service.errors import ConflictError, NotFoundError
from service.monitors import positions
from service.monitors.entries import POSITIONS
from service.monitors.overview import Receipt
from service.monitors.records import Change, Record
from service.monitors.snapshots import Snapshot
from service.monitors.writes import Apply, write
from service.portfolios import Portfolio, expand
from service.risk import check_request
from service.storage.capacity import check_room
from service.storage.creation import Caller
from service.storage.database import Service
from service.storage.fingerprints import Sent

_FARTHEST_AHEAD = timedelta(366)

_entries = POSITIONS.table.c


def put_portfolio(
    service: Service, caller: Caller, name: str, portfolio: str, sent: Portfolio, held_from: date | None
) -> Receipt:
    """Hold these positions from a close, by default that of the next new date to arrive."""

    def prepare(record: Record) -> tuple[Apply, list[Note]]:
        (spec,) = expand(service.engine, service.settings, [sent])
        return _holding(service, record, portfolio, spec, held_from), []

    return write(service, caller, name, [portfolio.encode(), str(held_from).encode(), sent], prepare)


def upload_portfolio(
    service: Service,
    caller: Caller,
    name: str,
    portfolio: str,
    files: Sequence[UploadedFile],
    options: HoldingsOptions,
    held_from: date | None,
) -> Receipt:
    """As `put_portfolio`, from a holdings file."""

    def prepare(record: Record) -> tuple[Apply, list[Note]]:
        holdings = read_holdings(files, options, service.settings)
        return _holding(service, record, portfolio, holdings.portfolio, held_from), list(holdings.notes)

    sent: Sent = [portfolio.encode(), str(held_from).encode(), options, *fingerprints(files)]
    return write(service, caller, name, sent, prepare)


def _holding(service: Service, record: Record, name: str, spec: PortfolioSpec, held_from: date | None) -> Apply:
    """The write of positions, checked against the prices at their first close, or else against the latest."""
    settings, options, spec = service.settings, record.settings, spec.model_copy(update={"name": name})
    settings.enforce("max_name_length", len(name), "Characters in a portfolio's name")
    if held_from and held_from > datetime.now(UTC).date() + _FARTHEST_AHEAD:
        raise InputError("future_date", f"from is {held_from}, over a year ahead. Correct it, or leave it out.")
    snapshot, first = Snapshot.accepted(service.engine, record), max(held_from or date.max, options.start)
    first = first if first <= record.ledger.last_date else date.max
    window, checked = snapshot.window(first), positions.on_terms_of(snapshot.timeline, spec, first)
    check_request(settings, options.spec, window, [checked], RiskOptions(scenarios=options.scenarios))
    sent = positions.Sent.of(spec, window, checked)
    check_room(service, len(sent.spec or ""))

    def apply(connection: Connection, record: Record) -> Change:
        others = {other: count for other, count in positions.sizes(connection, record.id).items() if other != name}
        settings.enforce("max_portfolios", len(others) + 1, "Portfolios")
        settings.enforce("max_positions", sum(others.values()) + sent.size, "Positions in the portfolios")
        _check_unit(connection, record, spec)
        last_date, since = record.ledger.last_date, date.max
        if held_from and held_from <= last_date:
            held = positions.held_on(connection, record.id, name, held_from)
            since = date.max if held and (held.date, held.value) == (held_from, spec) else held_from
        following = positions.next_after(connection, record.id, name, held_from or last_date)
        positions.add(connection, record.id, record.next_write, held_from, sent)
        ledger = record.ledger.changed(books=record.ledger.books | {name: len(paths_of(spec))})
        notes = _scheduled(name, last_date, held_from or following)
        return Change(since=since, until=following or date.max, portfolio=name, ledger=ledger, notes=notes)

    return apply


def _check_unit(connection: Connection, record: Record, spec: PortfolioSpec) -> None:
    """A limit in money could never trip on weights, and one on weights would always trip on money."""
    limits = [each for each in record.ledger.limits if each.portfolio == spec.name and each.limit]
    limits = [each for each in limits if each.is_loss and each.unit == "portfolio"]
    if not limits or not (held := positions.held_on(connection, record.id, spec.name, date.max)) or not held.value:
        return
    if unit_of(held.value) != unit_of(spec):
        before, after = ("money", "weights") if unit_of(spec) == "fraction" else ("weights", "money")
        raise ConflictError(
            "unit_changed",
            f"{spec.name} is held in {before}, and so is its limit {limits[0].id}, but these positions are in {after}. "
            f"Send them in {before} or under another name, or first take such limits out of the monitor's limits.",
        )


def _scheduled(name: str, last_date: date, day: date | None) -> list[Note]:
    if day is None or day <= last_date + positions.NEAR:
        return []
    message = (
        f"{name} has positions from {day}, well after the last prices, of {last_date}. They will replace any that are "
        f"sent meanwhile. If that date is a slip, take them back with DELETE ?from={day} on the portfolio."
    )
    return [warning("scheduled_positions", message, portfolios=[name], dates=[day])]


def delete_portfolio(
    service: Service, caller: Caller, name: str, portfolio: str, held_from: date | None = None
) -> None:
    """End a portfolio with the last date sent, or else take back its positions from a close on.

    Positions from before that close are then held again. If there are none, the portfolio has never been.
    """

    def end(connection: Connection, record: Record) -> Change:
        if portfolio not in positions.sizes(connection, record.id):
            raise NotFoundError("not_found", f"The monitor {name} has no portfolio named {portfolio}.")
        later = _entries.date > record.ledger.last_date
        POSITIONS.void(connection, record.id, record.next_write, _entries.subject == portfolio, later)
        positions.add(connection, record.id, record.next_write, None, positions.Sent(portfolio))
        books = {other: count for other, count in record.ledger.books.items() if other != portfolio}
        return Change(since=date.max, ledger=record.ledger.changed(books=books))

    def take_back(connection: Connection, record: Record) -> Change:
        assert held_from is not None
        later = _entries.date >= (held_from if held_from > record.settings.start else date.min)
        if held_from <= record.ledger.last_date + timedelta(1):
            later |= _entries.date.is_(None)
        if not POSITIONS.void(connection, record.id, record.next_write, _entries.subject == portfolio, later):
            raise NotFoundError("not_found", f"{portfolio} has no positions that begin on or after {held_from}.")
        books = {other: count for other, count in record.ledger.books.items() if other != portfolio}
        if (held := positions.held_on(connection, record.id, portfolio, date.max)) and held.value:
            books[portfolio] = len(paths_of(held.value))
        since = held_from if held_from <= record.ledger.last_date else date.max
        return Change(since=since, portfolio=portfolio, ledger=record.ledger.changed(books=books))

    sent: Sent = [b"delete", portfolio.encode(), *([str(held_from).encode()] if held_from else [])]
    write(service, caller, name, sent, lambda _record: (take_back if held_from else end, []))
