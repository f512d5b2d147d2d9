"""The tables of monitors. A test holds them equal to what the migrations build."""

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
    Uuid,
    func,
)

from service.storage.tables import Moment, metadata

# One row of state for each monitor, which every write locks. Its id is that of a resource, which owns its models.
# `ledger` says what has been accepted and `state` what has been computed.
# Writes are counted: those `accepted`, those that a job has `tried`, and those `computed`.
monitors = Table(
    "monitors",
    metadata,
    Column("id", Uuid, ForeignKey("resources.id", ondelete="CASCADE"), primary_key=True),
    Column("name", Text, nullable=False, unique=True),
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

# A day's quotes as a write left them: doubles in the order of the ledger's assets, NaN for none.
monitor_prices = Table(
    "monitor_prices",
    metadata,
    _monitor_id(),
    Column("date", Date, primary_key=True),
    Column("write", Integer, primary_key=True),
    Column("quotes", LargeBinary, nullable=False),
)

# `held_from` is null until the next new date arrives. A null `spec` ends the portfolio.
monitor_positions = Table(
    "monitor_positions",
    metadata,
    _monitor_id(),
    Column("portfolio", Text, primary_key=True),
    Column("write", Integer, primary_key=True),
    Column("held_from", Date),
    Column("spec", Text),
    Column("assets", Text, nullable=False),
    Column("size", Integer, nullable=False),
    Index("monitor_positions_by_name", "monitor_id", "portfolio", "held_from", "write"),
    Index("monitor_positions_by_date", "monitor_id", "held_from"),
)

# A refit has a model, or the reason why it failed.
monitor_models = Table(
    "monitor_models",
    metadata,
    _monitor_id(),
    Column("date", Date, primary_key=True),
    Column("model_id", Uuid),
    Column("failure", Text),
)

# `book` is empty for the whole portfolio. The key is the order of the history.
monitor_rows = Table(
    "monitor_rows",
    metadata,
    _monitor_id(),
    Column("date", Date, primary_key=True),
    Column("portfolio", Text(collation="C"), primary_key=True),
    Column("book", Text(collation="C"), primary_key=True),
    Column("confidence", Double, primary_key=True),
    Column("revision", Integer, primary_key=True),
    Column("latest", Boolean, nullable=False),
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
    Column("computed_at", Moment, nullable=False, server_default=func.now()),
)
