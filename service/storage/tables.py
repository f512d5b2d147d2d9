"""The tables, except those of monitors. A test holds them equal to what the migrations build.

Requests and results are JSON kept as text, so that their keys stay in order and they are served without parsing.
"""

from uuid import uuid4

from sqlalchemy import (
    DDL,
    BigInteger,
    Boolean,
    CheckConstraint,
    Column,
    Date,
    DateTime,
    Double,
    ForeignKey,
    Index,
    Integer,
    LargeBinary,
    MetaData,
    Table,
    Text,
    Uuid,
    event,
    func,
    text,
)

from service.storage.teams import DEFAULT_TEAM, TeamTable, team_column

metadata = MetaData()
Moment = DateTime(timezone=True)
UNFINISHED = text("status IN ('queued', 'running')")


def _number_at_commit(table: Table, trigger: str, lock: int) -> None:
    """Give each new row its `id` while its transaction commits. `service/events/feed.py` says why."""
    (key,) = table.primary_key.columns.keys()
    statements = f"""
        CREATE FUNCTION {trigger}() RETURNS trigger LANGUAGE plpgsql SET lock_timeout = 0 AS $$
        BEGIN
            PERFORM pg_advisory_xact_lock(7461, {lock});
            UPDATE {table.name} SET id = nextval('event_numbers') WHERE {key} = NEW.{key};
            RETURN NULL;
        END $$;
        CREATE CONSTRAINT TRIGGER {trigger} AFTER INSERT ON {table.name}
            DEFERRABLE INITIALLY DEFERRED FOR EACH ROW EXECUTE FUNCTION {trigger}();
    """
    event.listen(table, "after_create", DDL(statements))


# Bodies that are shared along a chain of updates or appends: see `blobs.py`.
blobs = Table(
    "blobs",
    metadata,
    Column("id", Uuid, primary_key=True),
    Column("base_id", Uuid, ForeignKey("blobs.id")),
    Column("generation", Integer, nullable=False),
    Column("content", LargeBinary, nullable=False),
    Index("blobs_by_base", "base_id"),
)

# Everything with an id in the API. What is not queued is born `succeeded`.
# `result` and `data` are null where a blob holds them.
resources = TeamTable(
    "resources",
    metadata,
    Column("id", Uuid, primary_key=True),
    Column("kind", Text, nullable=False),
    Column("name", Text),
    Column("owner", Text, nullable=False),
    Column("status", Text, nullable=False),
    Column("progress", Double, nullable=False),
    Column("parts", Integer, nullable=False, server_default="0"),
    Column("version", Text, nullable=False),
    Column("request", Text),
    Column("result", Text),
    Column("data", LargeBinary),
    Column("error_code", Text),
    Column("error_detail", Text),
    Column("created_at", Moment, nullable=False, server_default=func.clock_timestamp()),
    Column("started_at", Moment),
    Column("finished_at", Moment),
    Column("result_blob", Uuid, ForeignKey("blobs.id")),
    Column("data_blob", Uuid, ForeignKey("blobs.id")),
    Column("as_of", Date),
    team_column(),
    CheckConstraint("status IN ('queued', 'running', 'succeeded', 'failed', 'cancelled')", name="resources_status"),
    Index("resources_by_time", "team", "kind", "created_at", "id"),
    Index("resources_by_name", "team", "kind", "name", "created_at", "id"),
    Index("resources_by_status", "team", "kind", "status", "created_at", "id"),
    Index("resources_by_as_of", "team", "kind", "name", "as_of", "created_at", "id"),
    Index("resources_by_result_blob", "result_blob"),
    Index("resources_by_data_blob", "data_blob"),
    Index("resources_unfinished", "owner", postgresql_where=UNFINISHED),
)

# `needed` is false where the user only records where it came from, so that pruning may cut the link.
uses = Table(
    "uses",
    metadata,
    Column("user_id", Uuid, ForeignKey("resources.id", ondelete="CASCADE"), primary_key=True),
    Column("used_id", Uuid, ForeignKey("resources.id"), primary_key=True),
    Column("needed", Boolean, nullable=False),
    Index("uses_by_used", "used_id"),
)

# The steps of unfinished jobs: their parts, counted from 0, and the final step, -1.
job_steps = Table(
    "job_steps",
    metadata,
    Column("job_id", Uuid, ForeignKey("resources.id", ondelete="CASCADE"), primary_key=True),
    Column("index", Integer, primary_key=True),
    Column("ticket", BigInteger, nullable=False),
    Column("attempts", Integer, nullable=False, server_default="0"),
    Column("progress", Double, nullable=False, server_default="0"),
    Column("started_at", Moment),
    Column("deadline", Moment),
    Column("result", LargeBinary),
)

# A histogram of ended jobs that outlives them, for the metrics.
job_outcomes = Table(
    "job_outcomes",
    metadata,
    Column("kind", Text, primary_key=True),
    Column("status", Text, primary_key=True),
    Column("at_most_seconds", Double, primary_key=True),
    Column("jobs", BigInteger, nullable=False),
    Column("seconds", Double, nullable=False),
)

idempotency_keys = Table(
    "idempotency_keys",
    metadata,
    Column("owner", Text, primary_key=True),
    Column("key", Text, primary_key=True),
    Column("fingerprint", LargeBinary, nullable=False),
    Column(
        "resource_id",
        Uuid,
        ForeignKey("resources.id", ondelete="CASCADE", deferrable=True, initially="DEFERRED"),
        nullable=False,
    ),
    Index("idempotency_keys_by_resource", "resource_id"),
)

api_keys = Table(
    "api_keys",
    metadata,
    Column("id", Text, primary_key=True),
    Column("name", Text, nullable=False),
    Column("scope", Text, nullable=False),
    Column("digest", LargeBinary, nullable=False, unique=True),
    Column("created_at", Moment, nullable=False, server_default=func.clock_timestamp()),
    Column("revoked_at", Moment),
    Column("team", Text, nullable=False, server_default=DEFAULT_TEAM),
    CheckConstraint("scope IN ('read', 'write')", name="api_keys_scope"),
)

# Events outlive their monitor. `id` is null until the transaction commits: see `service/events/feed.py`.
# `deliver_at` is null once no webhook is due.
events = TeamTable(
    "events",
    metadata,
    Column("key", Uuid, primary_key=True),
    Column("id", BigInteger, unique=True),
    Column("type", Text, nullable=False),
    Column("monitor", Text, nullable=False),
    Column("date", Date),
    Column("timestamp", Moment, nullable=False, server_default=func.clock_timestamp()),
    Column("data", Text, nullable=False),
    Column("attempts", Integer, nullable=False, server_default="0"),
    Column("deliver_at", Moment, server_default=func.clock_timestamp()),
    team_column(),
    Column("acknowledged", Text),
    Column("withdrawn", Boolean, nullable=False, server_default="false"),
    Index("events_by_team", "team", "id"),
    Index("events_by_monitor", "team", "monitor", "id"),
    Index("events_by_type", "team", "type", "id"),
    Index("events_to_deliver", "deliver_at", postgresql_where=text("deliver_at IS NOT NULL")),
)
event.listen(events, "after_create", DDL("CREATE SEQUENCE event_numbers"))
_number_at_commit(events, "number_event", lock=17)

# A receiver of webhooks that is overloaded, or gone if `until` is null. `address` is the hash of its URL.
receiver_pauses = Table(
    "receiver_pauses",
    metadata,
    Column("address", LargeBinary, primary_key=True),
    Column("refusals", Integer, nullable=False),
    Column("until", Moment),
)

# Entries are numbered as events are, and from the same sequence, which a restore moves past every id that was seen.
# Their lock is another, so that no write waits while a job commits many events.
audit_entries = TeamTable(
    "audit_entries",
    metadata,
    Column("row_id", Uuid, primary_key=True, default=uuid4),
    Column("id", BigInteger),
    team_column(),
    Column("timestamp", Moment, nullable=False, server_default=func.clock_timestamp()),
    Column("monitor", Text),
    Column("write", Text, nullable=False),
    Index("audit_entries_by_team", "team", "id"),
    Index("audit_entries_by_monitor", "team", "monitor", "id"),
)
_number_at_commit(audit_entries, "number_audit_entry", lock=19)
