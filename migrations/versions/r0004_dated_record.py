"""A monitor's limits, settings, corporate actions and accounts by date, and the history of its limits' use."""

from uuid import UUID

import sqlalchemy as sa
from alembic import op

revision = "0004"
down_revision = "0003"


def _monitor_id() -> sa.Column[UUID]:
    return sa.Column("monitor_id", sa.Uuid, sa.ForeignKey("monitors.id", ondelete="CASCADE"), primary_key=True)


def _flag(name: str) -> sa.Column[bool]:
    return sa.Column(name, sa.Boolean, nullable=False, server_default="false")


def upgrade() -> None:
    _add_entries()
    _add_results()
    _enter_limits_and_settings()


def _add_entries() -> None:
    op.add_column("monitor_prices", sa.Column("subject", sa.Text, nullable=False, server_default=""))
    op.add_column("monitor_prices", sa.Column("voided", sa.Integer))
    op.add_column("monitor_positions", _flag("waited"))
    op.add_column("monitor_positions", sa.Column("voided", sa.Integer))
    for table in ("monitor_limits", "monitor_settings"):
        op.create_table(
            table,
            _monitor_id(),
            sa.Column("subject", sa.Text, primary_key=True),
            sa.Column("write", sa.Integer, primary_key=True),
            sa.Column("date", sa.Date),
            sa.Column("value", sa.Text),
            _flag("waited"),
            sa.Column("voided", sa.Integer),
        )
    for table in ("monitor_actions", "monitor_accounts"):
        op.create_table(
            table,
            _monitor_id(),
            sa.Column("date", sa.Date, primary_key=True),
            sa.Column("subject", sa.Text, primary_key=True),
            sa.Column("write", sa.Integer, primary_key=True),
            sa.Column("value", sa.Text, nullable=False),
            sa.Column("voided", sa.Integer),
        )


def _add_results() -> None:
    op.add_column("monitor_rows", _flag("pending"))
    for name, kind in {"unit": sa.Text, "nav": sa.Double, "actual_loss": sa.Double}.items():
        op.add_column("monitor_rows", sa.Column(name, kind))
    op.add_column("monitor_rows", sa.Column("actual_exception", sa.Boolean))
    op.create_table(
        "monitor_limit_uses",
        _monitor_id(),
        sa.Column("date", sa.Date, primary_key=True),
        sa.Column("place", sa.Integer, primary_key=True),
        sa.Column("revision", sa.Integer, primary_key=True),
        sa.Column("latest", sa.Boolean, nullable=False),
        _flag("pending"),
        sa.Column("id", sa.Text, nullable=False),
        sa.Column("portfolio", sa.Text, nullable=False),
        sa.Column("value", sa.Double),
        sa.Column("status", sa.Text, nullable=False),
        sa.Column("use", sa.Text, nullable=False),
        sa.Column("computed_at", sa.DateTime(timezone=True), nullable=False, server_default=sa.func.now()),
    )
    for table in ("monitor_rows", "monitor_limit_uses"):
        op.create_index(f"{table}_pending", table, ["monitor_id"], postgresql_where=sa.text("pending"))


def _enter_limits_and_settings() -> None:
    for table, value in {"monitor_settings": "settings", "monitor_limits": "ledger::json ->> 'limits'"}.items():
        op.execute(
            f"INSERT INTO {table} (monitor_id, subject, write, date, value) "
            f"SELECT id, '', 1, '0001-01-01', {value} FROM monitors"
        )
