"""The tables of monitors. A test holds them equal to what the migrations build."""

from collections.abc import Sequence
from uuid import UUID

from sqlalchemy import (
    ARRAY,
    Boolean,
    Column,
    Date,
    Double,
    ForeignKey,
    Index,
    Integer,
    LargeBinary,
    Table,
    Text,
    UniqueConstraint,
    Uuid,
    func,
    text,
)
from sqlalchemy.schema import SchemaItem

from service.storage.tables import Moment, metadata
from service.storage.teams import TeamTable, team_column

# One row of state for each monitor, which every write locks. Its id is that of a resource, which owns its models.
# `ledger` says what has been accepted and `state` what has been computed.
# Writes are counted: those `accepted`, those that a job has `tried`, and those `computed`.
monitors = TeamTable(
    "monitors",
    metadata,
    Column("id", Uuid, ForeignKey("resources.id", ondelete="CASCADE"), primary_key=True),
    Column("name", Text, nullable=False),
    Column("settings", Text, nullable=False),
    Column("ledger", Text, nullable=False),
    Column("state", Text, nullable=False),
    Column("accepted", Integer, nullable=False),
    Column("tried", Integer, nullable=False),
    Column("computed", Integer, nullable=False),
    Column("job_id", Uuid),
    Column("as_of", Date),
    Column("error_code", Text),
    Column("error_detail", Text),
    team_column(),
    UniqueConstraint("team", "name"),
)


def _monitor_id() -> Column[UUID]:
    return Column("monitor_id", Uuid, ForeignKey("monitors.id", ondelete="CASCADE"), primary_key=True)


# The writes that are accepted and not yet computed, numbered from 1.
monitor_writes = Table(
    "monitor_writes",
    metadata,
    _monitor_id(),
    Column("number", Integer, primary_key=True),
    Column("change", Text, nullable=False),
)


# The dated record: a table for each kind of entry, all read and written by `service/monitors/entries.py`. An entry
# gives the `value` of a `subject` on a `date`. It counts from its `write` until the write that `voided` it.
def _entries(name: str, *columns: SchemaItem) -> Table:
    return Table(name, metadata, _monitor_id(), *columns, Column("voided", Integer))


def _daily_entries(name: str) -> Table:
    return _entries(
        name,
        Column("date", Date, primary_key=True),
        Column("subject", Text, primary_key=True),
        Column("write", Integer, primary_key=True),
        Column("value", Text, nullable=False),
    )


def _standing_entries(name: str, *more: SchemaItem, columns: Sequence[str] = ("subject", "date", "value")) -> Table:
    """Each holds until the next. One sent without a date waits for the next new date, and has then `waited`."""
    return _entries(
        name,
        Column(columns[0], Text, key="subject", primary_key=True),
        Column("write", Integer, primary_key=True),
        Column(columns[1], Date, key="date"),
        Column(columns[2], Text, key="value"),
        Column("waited", Boolean, nullable=False, server_default="false"),
        *more,
    )


# A day's quotes: doubles in the order of the ledger's columns, NaN for none. The subject is empty.
monitor_prices = _entries(
    "monitor_prices",
    Column("date", Date, primary_key=True),
    Column("subject", Text, nullable=False, server_default=""),
    Column("write", Integer, primary_key=True),
    Column("quotes", LargeBinary, key="value", nullable=False),
)

# The subject is a portfolio. A null value ends it.
monitor_positions = _standing_entries(
    "monitor_positions",
    Column("assets", Text, nullable=False),
    Column("size", Integer, nullable=False),
    Index("monitor_positions_by_name", "monitor_id", "subject", "date", "write"),
    Index("monitor_positions_by_date", "monitor_id", "date"),
    columns=("portfolio", "held_from", "spec"),
)

# The whole list of limits, and all the settings. The subject is empty.
monitor_limits = _standing_entries("monitor_limits")
monitor_settings = _standing_entries("monitor_settings")

# The subject is an action's id, and the portfolio of the accounts.
monitor_actions = _daily_entries("monitor_actions")
monitor_accounts = _daily_entries("monitor_accounts")

# A refit has a model, or the reason why it failed.
monitor_models = Table(
    "monitor_models",
    metadata,
    _monitor_id(),
    Column("date", Date, primary_key=True),
    Column("model_id", Uuid),
    Column("failure", Text),
)


# Results are kept by revision: see `service/monitors/revisions.py`. `pending` marks those whose `latest` will be
# reversed when the restatement under way is published.
def _results(name: str, key: Sequence[SchemaItem], *columns: SchemaItem) -> Table:
    return Table(
        name,
        metadata,
        _monitor_id(),
        Column("date", Date, primary_key=True),
        *key,
        Column("revision", Integer, primary_key=True),
        Column("latest", Boolean, nullable=False),
        Column("pending", Boolean, nullable=False, server_default="false"),
        *columns,
        Column("computed_at", Moment, nullable=False, server_default=func.now()),
        Index(f"{name}_pending", "monitor_id", postgresql_where=text("pending")),
    )


# `book` is empty for the whole portfolio. The key is the order of the history.
monitor_rows = _results(
    "monitor_rows",
    [
        Column("portfolio", Text(collation="C"), primary_key=True),
        Column("book", Text(collation="C"), primary_key=True),
        Column("confidence", Double, primary_key=True),
    ],
    Column("value", Double),
    Column("var", Double),
    Column("es", Double),
    Column("loss", Double),
    Column("previous_var", Double),
    Column("previous_es", Double),
    Column("exception", Boolean),
    Column("pit", Double),
    Column("var_change_positions", Double),
    Column("var_change_market", Double),
    Column("limit_use", Double),
    Column("warnings", ARRAY(Text), nullable=False),
    Column("unit", Text),
    Column("nav", Double),
    Column("actual_loss", Double),
    Column("actual_exception", Boolean),
)

# `place` is the limit's in the day's list, and `use` the whole `LimitUse` as JSON. The others repeat parts of it.
monitor_limit_uses = _results(
    "monitor_limit_uses",
    [Column("place", Integer, primary_key=True)],
    Column("id", Text, nullable=False),
    Column("portfolio", Text, nullable=False),
    Column("value", Double),
    Column("status", Text, nullable=False),
    Column("use", Text, nullable=False),
)
