"""A monitor's limits, settings, corporate actions and accounts by date, and the history of its limits' use."""

import json
from collections.abc import Iterable
from datetime import date, timedelta
from itertools import chain, groupby
from typing import Any
from uuid import UUID

import sqlalchemy as sa
from alembic import op

revision = "0004"
down_revision = "0003"

_Limit = dict[str, Any]
_LIMITED_ROWS = sa.text("""
    SELECT date, portfolio, book, confidence, var, es, limit_use FROM monitor_rows
    WHERE monitor_id = :id AND latest AND (limit_use IS NOT NULL OR book = '' OR portfolio = ANY(:portfolios))
    ORDER BY date, portfolio, book, confidence
""")
_NEW_LIMITS = sa.text(
    "INSERT INTO monitor_limits (monitor_id, subject, write, date, value) VALUES (:id, '', :write, :date, :value)"
)


def _monitor_id() -> sa.Column[UUID]:
    return sa.Column("monitor_id", sa.Uuid, sa.ForeignKey("monitors.id", ondelete="CASCADE"), primary_key=True)


def _flag(name: str) -> sa.Column[bool]:
    return sa.Column(name, sa.Boolean, nullable=False, server_default="false")


def upgrade() -> None:
    _add_entries()
    _add_results()
    _enter_settings()
    _enter_limits()
    _release_old_refits()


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


def _enter_settings() -> None:
    op.execute(
        "INSERT INTO monitor_settings (monitor_id, subject, write, date, value) "
        "SELECT id, '', 1, '0001-01-01', settings FROM monitors"
    )


def _release_old_refits() -> None:
    op.execute(
        "UPDATE uses SET needed = false FROM monitors "
        "WHERE user_id = monitors.id AND used_id::text IS DISTINCT FROM state::json ->> 'model_id'"
    )


def _enter_limits() -> None:
    """Only a monitor's last limits were kept, but each row's `limit_use` tells what its own day had."""
    connection = op.get_bind()
    for id, as_of, text in connection.execute(
        sa.text("SELECT id, as_of, ledger::json ->> 'limits' FROM monitors")
    ).all():
        current, entries = json.loads(text), list[tuple[date, list[_Limit]]]()
        asked = {"id": id, "portfolios": sorted({limit["portfolio"] for limit in current})}
        with connection.execute(_LIMITED_ROWS.execution_options(yield_per=1000), asked) as rows:
            days = ((day, _limits_shown(current, own)) for day, own in groupby(rows, lambda row: row.date))
            for day, limits in chain(days, [(as_of + timedelta(1) if as_of else date.min, current)]):
                if not entries or entries[-1][1] != limits:
                    entries.append((day if entries else date.min, limits))
        for place, (day, limits) in enumerate(entries):  # they come before the first write
            connection.execute(_NEW_LIMITS, {"id": id, "write": -place, "date": day, "value": json.dumps(limits)})


def _limits_shown(current: list[_Limit], rows: Iterable[sa.Row[Any]]) -> list[_Limit]:
    """The limits of one day: the current ones, except on rows that show another or none."""
    on_row: dict[tuple[object, ...], list[_Limit]] = {}
    for limit in current:
        on_row.setdefault((limit["portfolio"], limit["book"] or "", limit["confidence"]), []).append(limit)
    replaced, others = set(), []
    for row in rows:
        own = on_row.get(key := (row.portfolio, row.book, row.confidence), [])
        uses = [figure / each["limit"] for each in own if (figure := getattr(row, each["measure"])) is not None]
        if max(uses, default=None) != row.limit_use:
            replaced.add(key)
            others += [_limit_behind(row, own)] if row.limit_use else []
    kept = [each for each in current if (each["portfolio"], each["book"] or "", each["confidence"]) not in replaced]
    return kept + others


def _limit_behind(row: sa.Row[Any], current: list[_Limit]) -> _Limit:
    """It was on the measure for which it is the rounder number."""
    sizes = {
        measure: f"{figure / row.limit_use:.13g}" for measure in ("var", "es") if (figure := getattr(row, measure))
    }
    measure = min(sizes, key=lambda each: len(sizes[each]))
    subject = {"portfolio": row.portfolio, "book": row.book or None, "confidence": row.confidence}
    return (current[0] if current else subject) | {"measure": measure, "limit": float(sizes[measure])}
