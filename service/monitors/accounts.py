"""A portfolio's accounts: the net asset value and the actual result of each day, as its administrator gives them."""

import datetime as dt
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Annotated, Self

import numpy as np
from pydantic import Field, StrictFloat, ValidationError, model_validator
from pydantic_core import to_json
from sqlalchemy import Connection, Date, any_, literal, select
from sqlalchemy.dialects.postgresql import ARRAY

from models.data.panel import check_not_future
from models.errors import InputError
from models.monitoring.record import Account
from models.notes import Note, name_some, warning
from models.schema import Input, Name
from service.datasets.files.columns import numeric_columns
from service.datasets.files.containers import unpack
from service.datasets.files.dates import read_dates
from service.datasets.files.headings import read_headings
from service.datasets.files.numbers import NumberReader
from service.datasets.files.options import DateOrder, Decimal, Delimiter, ReadOptions, UploadedFile
from service.datasets.files.reader import read_grids
from service.datasets.files.table import find_table
from service.datasets.files.vocabulary import plain
from service.monitors import records
from service.monitors.entries import ACCOUNTS, LATEST, POSITIONS
from service.monitors.overview import Receipt
from service.monitors.records import Change, Record
from service.monitors.requests import MOST_ROWS
from service.monitors.snapshots import Snapshot
from service.monitors.writes import Apply, write
from service.settings import Settings
from service.storage.capacity import check_room
from service.storage.connections import fetch
from service.storage.creation import Caller
from service.storage.database import Service

_Nav = Annotated[StrictFloat, Field(ge=1e-12, le=1e18)]
_Profit = Annotated[StrictFloat, Field(ge=-1e18, le=1e18)]
_ENTRY_BYTES = 200
_HEADINGS = {
    "portfolio": ("portfolio", "fund"),
    "nav": ("nav", "net asset value", "net assets"),
    "pnl": ("pnl", "p&l", "p/l", "profit and loss"),
}

_entries = ACCOUNTS.table.c


class AccountsRequest(Input):
    """A portfolio's own figures. Sent again they replace those on record, and null erases. A list left out stays."""

    portfolio: Name
    """The portfolio's name."""
    dates: Annotated[list[dt.date], Field(min_length=1, max_length=MOST_ROWS, fail_fast=True)]
    """In any order. Those that have been computed are restated."""
    nav: Annotated[list[_Nav | None], Field(fail_fast=True)] | None = None
    """The net asset value at each close, in the portfolio's unit."""
    pnl: Annotated[list[_Profit | None], Field(fail_fast=True)] | None = None
    """Each day's actual profit, with trades and fees, in the portfolio's unit. A loss is negative."""

    @model_validator(mode="after")
    def _a_value_for_each_date(self) -> Self:
        if not self.figures:
            raise ValueError("give nav, pnl or both")
        for name, values in self.figures.items():
            if len(values) != len(self.dates):
                raise ValueError(f"{name} has {len(values)} values, but dates has {len(self.dates)}")
        if repeated := [str(day) for day, count in Counter(self.dates).items() if count > 1]:
            raise ValueError(f"dates repeats {name_some(repeated)}")
        return self

    @property
    def figures(self) -> dict[str, list[float | None]]:
        """The lists that were sent, by name."""
        return {name: values for name, values in (("nav", self.nav), ("pnl", self.pnl)) if values is not None}


class AccountsFileOptions(Input):
    """For a file of accounts, with a column of dates and `nav`, `pnl` or both. An empty cell erases nothing."""

    portfolio: Name | None = None
    """Whose accounts they are. It may be left out if the file's column `portfolio` names only one."""
    delimiter: Delimiter | None = None
    """What separates the cells."""
    decimal: Decimal | None = None
    """The decimal mark."""
    date_order: DateOrder | None = None
    """The order of day, month and year."""


def send_accounts(
    service: Service, caller: Caller, name: str, request: AccountsRequest, *, null_erases: bool = True
) -> Receipt:
    """Accept a portfolio's accounts."""

    def apply(connection: Connection, record: Record) -> Change:
        own = POSITIONS.known(record.id), POSITIONS.table.c.subject == request.portfolio
        if not fetch(connection, select(literal(1)).where(*own).limit(1)):
            raise InputError("unknown_portfolio", f"The monitor has no portfolio {request.portfolio}. Send it first.")
        changed = _changed(connection, record, request, null_erases)
        entries = (
            {"subject": request.portfolio, "date": day, "value": to_json(each).decode()}
            for day, each in changed.items()
        )
        ACCOUNTS.add(connection, record.id, record.next_write, entries)
        days = [day for day in changed if record.settings.start <= day <= record.ledger.last_date]
        since, until = min(days, default=dt.date.max), max(days, default=dt.date.max)
        return Change(since=since, until=until, portfolio=request.portfolio, ledger=record.ledger)

    def prepare(record: Record) -> tuple[Apply, list[Note]]:
        check_not_future(np.array([max(request.dates)], "datetime64[D]"))
        check_room(service, _ENTRY_BYTES * len(request.dates))
        return apply, _off_days(Snapshot.accepted(service.engine, record), request)

    return write(service, caller, name, [request, b"%d" % null_erases], prepare)


def _changed(
    connection: Connection, record: Record, sent: AccountsRequest, null_erases: bool
) -> dict[dt.date, Account]:
    chosen = _entries.subject == sent.portfolio, _entries.date == any_(literal(sent.dates, ARRAY(Date)))
    known = {entry.date: entry.value for entry in ACCOUNTS.read(connection, record.id, LATEST, *chosen)}
    changed = {}
    for day, *values in zip(sent.dates, *sent.figures.values(), strict=True):
        given = {
            name: value for name, value in zip(sent.figures, values, strict=True) if null_erases or value is not None
        }
        if (new := (old := known.get(day, Account()))._replace(**given)) != old:
            changed[day] = new
    return changed


def _off_days(snapshot: Snapshot, request: AccountsRequest) -> list[Note]:
    """A profit that falls between the monitor's days would drop out of its backtest unseen."""
    days = snapshot.timeline.days
    results = {day for day, pnl in zip(request.dates, request.pnl or (), strict=False) if pnl}
    if not days or not (lost := sorted(day for day in results.difference(days) if days[0] < day < days[-1])):
        return []
    message = (
        f"The monitor has no rows on {name_some([str(day) for day in lost])}, so the pnl of those dates is not judged. "
        "Add it to that of the next day that has rows."
    )
    return [warning("accounts_between_days", message, portfolios=[request.portfolio], dates=lost)]


def upload_accounts(
    service: Service, caller: Caller, name: str, files: Sequence[UploadedFile], options: AccountsFileOptions
) -> Receipt:
    """As `send_accounts`, from a file."""
    records.find(service.engine, name)
    try:
        request = AccountsRequest.model_validate(_read_file(files, options, service.settings))
    except ValidationError as error:
        fault = error.errors()[0]
        place = f"{fault['loc'][0]}, value {int(fault['loc'][1]) + 1}: " if len(fault["loc"]) > 1 else ""
        raise InputError("bad_accounts", f"{place}{fault['msg'].removeprefix('Value error, ')}.") from None
    return send_accounts(service, caller, name, request, null_erases=False)


def _read_file(files: Sequence[UploadedFile], options: AccountsFileOptions, settings: Settings) -> dict[str, object]:
    """The fields of a request."""
    if len(files := unpack(files, settings)) != 1:
        raise InputError("bad_accounts", f"Send one file of accounts at a time, not {len(files)}.")
    reading = ReadOptions(**options.model_dump(exclude={"portfolio"}), transpose=False)
    table = find_table(read_grids(files[0].content, reading, settings)[0], reading)
    grid, rows, portfolio = table.grid, table.rows, options.portfolio
    columns = _columns(read_headings(table, numeric_columns(table), reading).labels)
    if not table.date_columns or not columns.keys() & {"nav", "pnl"}:
        raise InputError("bad_accounts", "The file needs a column of dates, and one headed nav or pnl.")
    if "portfolio" in columns:
        names = np.array(grid.column(columns.pop("portfolio"), rows).to_pylist())
        portfolio = portfolio or (str(names[0]) if len(set(names)) == 1 else None)
        if not len(rows := rows[names == portfolio]):
            raise InputError("bad_accounts", f"Set portfolio to one of the file's: {name_some(sorted(set(names)))}.")
    if portfolio is None:
        raise InputError("bad_accounts", "Say whose accounts these are, with ?portfolio= and its name.")
    days = read_dates(grid.column(table.date_columns[0], rows), "date", lambda row: grid.where(rows[row]), reading).days
    fields: dict[str, object] = {"portfolio": portfolio, "dates": days.tolist()}
    reader = NumberReader(grid, table.rows, options.decimal, long=True)
    for name, column in columns.items():
        numbers = reader.read(column, rows, name)
        values = numbers.values / (100 if numbers.percent else 1)
        fields[name] = [None if np.isnan(value) else value for value in values.tolist()]
    return fields


def _columns(labels: Sequence[str]) -> dict[str, int]:
    names: Mapping[str, str] = {plain(heading): name for name, own in _HEADINGS.items() for heading in own}
    return {names[plain(label)]: column for column, label in enumerate(labels) if plain(label) in names}
