"""The tables. A test holds them equal to what the migrations build.

Requests and results are JSON kept as text, so that their keys stay in order and they are served without parsing.
"""

from uuid import UUID

from sqlalchemy import (
    ARRAY,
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

metadata = MetaData()
Moment = DateTime(timezone=True)
UNFINISHED = text("status IN ('queued', 'running')")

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
resources = Table(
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
    CheckConstraint("status IN ('queued', 'running', 'succeeded', 'failed', 'cancelled')", name="resources_status"),
    Index("resources_by_time", "kind", "created_at", "id"),
    Index("resources_by_name", "kind", "name", "created_at", "id"),
    Index("resources_by_status", "kind", "status", "created_at", "id"),
    Index("resources_by_as_of", "kind", "name", "as_of", "created_at", "id"),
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
    CheckConstraint("scope IN ('read', 'write')", name="api_keys_scope"),
)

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

# Events outlive their monitor. `id` is null until the transaction commits: see `service/events/feed.py`.
# `deliver_at` is null once no webhook is due.
events = Table(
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
    Index("events_by_monitor", "monitor", "id"),
    Index("events_by_type", "type", "id"),
    Index("events_to_deliver", "deliver_at", postgresql_where=text("deliver_at IS NOT NULL")),
)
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
event.listen(events, "after_create", DDL(_NUMBER_EVENTS))
