"""Teams, the audit trail, acknowledged and withdrawn events, and the pause that a webhook's receiver asks for."""

import sqlalchemy as sa
from alembic import op

revision = "0005"
down_revision = "0004"

_LED_BY_TEAM = {
    "resources_by_time": ("kind", "created_at", "id"),
    "resources_by_name": ("kind", "name", "created_at", "id"),
    "resources_by_status": ("kind", "status", "created_at", "id"),
    "resources_by_as_of": ("kind", "name", "as_of", "created_at", "id"),
    "events_by_monitor": ("monitor", "id"),
    "events_by_type": ("type", "id"),
}

# An entry is numbered at its commit, as an event is.
_NUMBER_ENTRIES = """
    CREATE FUNCTION number_audit_entry() RETURNS trigger LANGUAGE plpgsql SET lock_timeout = 0 AS $$
    BEGIN
        PERFORM pg_advisory_xact_lock(7461, 19);
        UPDATE audit_entries SET id = nextval('event_numbers') WHERE row_id = NEW.row_id;
        RETURN NULL;
    END $$;
    CREATE CONSTRAINT TRIGGER number_audit_entry AFTER INSERT ON audit_entries
        DEFERRABLE INITIALLY DEFERRED FOR EACH ROW EXECUTE FUNCTION number_audit_entry();
"""


def _team() -> sa.Column[str]:
    return sa.Column("team", sa.Text, nullable=False, server_default="default")


def upgrade() -> None:
    for table in ("api_keys", "resources", "monitors", "events"):
        op.add_column(table, _team())
    for index, columns in _LED_BY_TEAM.items():
        op.drop_index(index)
        op.create_index(index, index.partition("_")[0], ["team", *columns])
    op.create_index("events_by_team", "events", ["team", "id"])
    op.drop_constraint("monitors_name_key", "monitors")
    op.create_unique_constraint("monitors_team_name_key", "monitors", ["team", "name"])

    op.add_column("events", sa.Column("acknowledged", sa.Text))
    op.add_column("events", sa.Column("withdrawn", sa.Boolean, nullable=False, server_default="false"))
    op.execute("ALTER FUNCTION number_event() SET lock_timeout = 0")
    op.create_table(
        "receiver_pauses",
        sa.Column("address", sa.LargeBinary, primary_key=True),
        sa.Column("refusals", sa.Integer, nullable=False),
        sa.Column("until", sa.DateTime(timezone=True)),
    )

    op.create_table(
        "audit_entries",
        sa.Column("row_id", sa.Uuid, primary_key=True),
        sa.Column("id", sa.BigInteger),
        _team(),
        sa.Column("timestamp", sa.DateTime(timezone=True), nullable=False, server_default=sa.func.clock_timestamp()),
        sa.Column("monitor", sa.Text),
        sa.Column("write", sa.Text, nullable=False),
        sa.Index("audit_entries_by_team", "team", "id"),
        sa.Index("audit_entries_by_monitor", "team", "monitor", "id"),
    )
    op.execute(_NUMBER_ENTRIES)
