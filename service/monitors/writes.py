"""What every write to a monitor shares, and the writes of positions and limits."""

from collections.abc import Callable, Sequence
from datetime import date

from sqlalchemy import Connection

from models.assessment.request import RiskOptions
from models.monitoring.holdings import held_on
from models.monitoring.limits import check_levels
from models.notes import Note
from models.portfolios.spec import PortfolioSpec
from service.datasets.files.options import UploadedFile, fingerprints
from service.datasets.holdings.options import HoldingsOptions
from service.datasets.holdings.reader import read_holdings
from service.errors import NotFoundError
from service.monitors import backlog, positions, prices, records
from service.monitors.overview import Monitor, Receipt, read_monitor, receipt
from service.monitors.records import Change, Ledger, Record
from service.monitors.requests import LimitsRequest
from service.portfolios import Portfolio, expand
from service.risk import check_request
from service.storage.capacity import check_room
from service.storage.creation import Caller, claim, is_repeated
from service.storage.database import Service
from service.storage.fingerprints import Sent, fingerprint

Apply = Callable[[Connection, Record], Change]
"""Checks a write against the locked monitor, and records its prices or positions under the next number."""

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
                record = backlog.accept(connection, record, apply(connection, record))
    return receipt(record, notes)


def closed_if_complete(connection: Connection, record: Record, ledger: Ledger) -> Ledger:
    """The ledger with its last date closed, if all that the portfolios need has been sent for it."""
    if ledger.sent is None:
        return ledger
    needed = positions.assets_needed(connection, record.id, ledger.last_date)
    joined = {asset.name for asset in ledger.assets if asset.joins_after < ledger.last_date}
    if needed is None or record.settings.align == "common":
        needed = joined
    return ledger.model_copy(update={"sent": None}) if needed & joined <= set(ledger.sent) else ledger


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
    timeline = prices.timeline(service.engine, record, record.row.accepted, record.ledger.assets)
    window = timeline.window(max(held_from or date.max, options.start), review=False)
    check_request(settings, options.spec, window, [spec], RiskOptions(scenarios=options.scenarios))
    sent = positions.Sent.of(spec, window)
    check_room(service, len(sent.spec or ""))

    def apply(connection: Connection, record: Record) -> Change:
        others = {other: count for other, count in positions.sizes(connection, record.id).items() if other != name}
        settings.enforce("max_portfolios", len(others) + 1, "Portfolios")
        settings.enforce("max_positions", sum(others.values()) + sent.size, "Positions in the portfolios")
        since = date.max
        if held_from and held_from <= record.ledger.last_date:
            held = positions.holdings(connection, record.id, record.row.accepted, held_from, held_from)
            since = date.max if held_on(held, held_from).get(name) == spec else held_from
        positions.add(connection, record.id, record.row.accepted + 1, held_from, sent)
        return Change(since=since, portfolio=name, ledger=closed_if_complete(connection, record, record.ledger))

    return apply


def delete_portfolio(service: Service, caller: Caller, name: str, portfolio: str) -> None:
    """End a portfolio with the last date sent. Its history stays."""

    def apply(connection: Connection, record: Record) -> Change:
        if portfolio not in positions.sizes(connection, record.id):
            raise NotFoundError("not_found", f"The monitor {name} has no portfolio named {portfolio}.")
        positions.cancel_later(connection, record.id, portfolio, record.ledger.last_date)
        positions.add(connection, record.id, record.row.accepted + 1, None, positions.Sent(portfolio))
        return Change(since=date.max, ledger=record.ledger)

    write(service, caller, name, [b"delete", portfolio.encode()], lambda _record: (apply, []))


def replace_limits(service: Service, caller: Caller, name: str, request: LimitsRequest) -> Monitor:
    """Check the days of later writes against these limits. Nothing is restated."""

    def apply(_connection: Connection, record: Record) -> Change:
        check_levels(request.limits, record.settings.confidence)
        return Change(since=date.max, ledger=record.ledger.model_copy(update={"limits": request.limits}))

    write(service, caller, name, [request], lambda _record: (apply, []))
    return read_monitor(service.engine, name)
