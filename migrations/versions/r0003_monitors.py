"""Monitors with their prices, positions, models and rows, and the events that they raise."""

from uuid import UUID

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"

# An event is numbered at its commit, under a lock, so numbers become visible in ascending order.
_NUMBER_EVENTS = """
    CREATE SEQUENCE event_numbers;
    CREATE FUNCTION number_event() RETURNS trigger LANGUAGE plpgsql AS $$
    BEGIN
        PERFORM pg_advisory_xact_lock(7461, 17);
        UPDATE events SET id = nextval('event_numbers') WHERE key = NEW.key;
        RETURN NULL;
    END $$;
    CREATE CONSTRAINT TRIGGER number_event AFTER INSERT ON events
        DEFERRABLE INITIALLY DEFERRED FOR EACH ROW EXECUTE FUNCTION number_event();
"""


def _monitor_id() -> sa.Column[UUID]:
    return sa.Column("monitor_id", sa.Uuid, sa.ForeignKey("monitors.id", ondelete="CASCADE"), primary_key=True)


def upgrade() -> None:
    op.create_table(
        "monitors",
        sa.Column("id", sa.Uuid, sa.ForeignKey("resources.id", ondelete="CASCADE"), primary_key=True),
        sa.Column("name", sa.Text, nullable=False, unique=True),
        sa.Column("settings", sa.Text, nullable=False),
        sa.Column("ledger", sa.Text, nullable=False),
        sa.Column("state", sa.Text, nullable=False),
        sa.Column("accepted", sa.Integer, nullable=False),
        sa.Column("tried", sa.Integer, nullable=False),
        sa.Column("computed", sa.Integer, nullable=False),
        sa.Column("job_id", sa.Uuid),
        sa.Column("as_of", sa.Date),
        sa.Column("error_code", sa.Text),
        sa.Column("error_detail", sa.Text),
    )
    op.create_table(
        "monitor_writes",
        _monitor_id(),
        sa.Column("number", sa.Integer, primary_key=True),
        sa.Column("change", sa.Text, nullable=False),
    )
    op.create_table(
        "monitor_prices",
        _monitor_id(),
        sa.Column("date", sa.Date, primary_key=True),
        sa.Column("write", sa.Integer, primary_key=True),
        sa.Column("quotes", sa.LargeBinary, nullable=False),
    )
    op.create_table(
        "monitor_positions",
        _monitor_id(),
        sa.Column("portfolio", sa.Text, primary_key=True),
        sa.Column("write", sa.Integer, primary_key=True),
        sa.Column("held_from", sa.Date),
        sa.Column("spec", sa.Text),
        sa.Column("assets", sa.Text, nullable=False),
        sa.Column("size", sa.Integer, nullable=False),
        sa.Index("monitor_positions_by_name", "monitor_id", "portfolio", "held_from", "write"),
        sa.Index("monitor_positions_by_date", "monitor_id", "held_from"),
    )
    op.create_table(
        "monitor_models",
        _monitor_id(),
        sa.Column("date", sa.Date, primary_key=True),
        sa.Column("model_id", sa.Uuid),
        sa.Column("failure", sa.Text),
    )
    op.create_table(
        "monitor_rows",
        _monitor_id(),
        sa.Column("date", sa.Date, primary_key=True),
        sa.Column("portfolio", sa.Text(collation="C"), primary_key=True),
        sa.Column("book", sa.Text(collation="C"), primary_key=True),
        sa.Column("confidence", sa.Double, primary_key=True),
        sa.Column("revision", sa.Integer, primary_key=True),
        sa.Column("latest", sa.Boolean, nullable=False),
        sa.Column("value", sa.Double),
        sa.Column("var", sa.Double),
        sa.Column("es", sa.Double),
        sa.Column("loss", sa.Double),
        sa.Column("previous_var", sa.Double),
        sa.Column("previous_es", sa.Double),
        sa.Column("exception", sa.Boolean),
        sa.Column("pit", sa.Double),
        sa.Column("var_change_positions", sa.Double),
        sa.Column("var_change_market", sa.Double),
        sa.Column("limit_use", sa.Double),
        sa.Column("warnings", sa.ARRAY(sa.Text), nullable=False),
        sa.Column("computed_at", sa.DateTime(timezone=True), nullable=False, server_default=sa.func.now()),
    )
    op.create_table(
        "events",
        sa.Column("key", sa.Uuid, primary_key=True),
        sa.Column("id", sa.BigInteger, unique=True),
        sa.Column("type", sa.Text, nullable=False),
        sa.Column("monitor", sa.Text, nullable=False),
        sa.Column("date", sa.Date),
        sa.Column("timestamp", sa.DateTime(timezone=True), nullable=False, server_default=sa.func.clock_timestamp()),
        sa.Column("data", sa.Text, nullable=False),
        sa.Column("attempts", sa.Integer, nullable=False, server_default="0"),
        sa.Column("deliver_at", sa.DateTime(timezone=True), server_default=sa.func.clock_timestamp()),
        sa.Index("events_by_monitor", "monitor", "id"),
        sa.Index("events_by_type", "type", "id"),
        sa.Index("events_to_deliver", "deliver_at", postgresql_where=sa.text("deliver_at IS NOT NULL")),
    )
    op.execute(_NUMBER_EVENTS)
