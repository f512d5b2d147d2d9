"""Keeps teams apart. This is the only place that does.

Each request, and each step of a job, acts for one team. Whenever a statement on a `TeamTable` is compiled, it is
limited to that team's rows, so no query can forget the team. The other tables are reached only through those rows.

Postgres's row-level security would not do: a superuser, as the embedded database has, bypasses it, and forcing it on
the tables' owner stops `pg_dump`.
"""

from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

from sqlalchemy import Column, Delete, Table, TableClause, Text, Update, bindparam, column, table
from sqlalchemy.ext.compiler import compiles
from sqlalchemy.sql.compiler import SQLCompiler

from models.cache import ByteCache

V = TypeVar("V")

DEFAULT_TEAM = "default"

_team = ContextVar("team", default=DEFAULT_TEAM)


def current_team() -> str:
    return _team.get()


@contextmanager
def acting_for(team: str) -> Iterator[None]:
    """Within this, tables and caches hold only what is the team's, and what is stored becomes the team's."""
    token = _team.set(team)
    try:
        yield
    finally:
        _team.reset(token)


class TeamTable(Table):
    """A table with a `team_column`, of which every statement sees only the current team's rows."""

    inherit_cache = True


def team_column() -> Column[str]:
    return Column("team", Text, nullable=False, default=current_team, server_default=DEFAULT_TEAM)


def of_every_team(scoped: Table) -> TableClause:
    """The same table with all its rows, for the operator's work: never for the answer to a request."""
    return table(scoped.name, *(column(each.name, each.type) for each in scoped.c))


class TeamCache(ByteCache[V]):
    """A cache in which a team finds only what it has put there. All teams share its capacity."""

    def get(self, key: Hashable) -> V | None:
        return super().get((current_team(), key))

    def put(self, key: Hashable, value: V, size: int) -> V:
        return super().put((current_team(), key), value, size)


# It is read each time that a statement runs, so all teams share the compiled statement.
_CURRENT_TEAM = bindparam("current_team", callable_=current_team, type_=Text)


@compiles(TeamTable)
def _read_own_rows(scoped: TeamTable, compiler: SQLCompiler, **context: Any) -> str:
    """In a FROM clause, a subquery takes the table's place and name. Postgres merges it into the query."""
    name = compiler.visit_table(scoped, **context)
    if not context.get("asfrom") or context.get("iscrud"):
        return name
    own_rows = f"(SELECT * FROM {name} WHERE team = {compiler.process(_CURRENT_TEAM)})"
    is_aliased = getattr(context.get("enclosing_alias"), "element", None) is scoped
    return own_rows if is_aliased else f"{own_rows} AS {name}"


@compiles(Update)
@compiles(Delete)
def _change_own_rows(statement: Update | Delete, compiler: SQLCompiler, **context: Any) -> str:
    if isinstance(statement.table, TeamTable):
        statement = statement.where(statement.table.c.team == _CURRENT_TEAM)
    if isinstance(statement, Update):
        return compiler.visit_update(statement, **context)
    return compiler.visit_delete(statement, **context)
