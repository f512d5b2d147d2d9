"""Deletes old results and events, of every team. The audit trail stays."""

from collections import Counter
from datetime import datetime

from sqlalchemy import Connection, delete, exists, select, union

from service.events.webhooks import is_being_delivered
from service.storage.resources import ResourceKind, erase
from service.storage.tables import events, resources, uses
from service.storage.teams import acting_for, of_every_team

BATCH = 1000
RESULTS = (ResourceKind.MODEL, ResourceKind.FORECAST, ResourceKind.BACKTEST, ResourceKind.TAIL_ANALYSIS)


def prune(connection: Connection, before: datetime, *, datasets: bool, dry_run: bool) -> Counter[str]:
    """Delete what ended before a moment and is needed by nothing that stays; count it by kind."""
    counts: Counter[str] = Counter()
    for team in connection.scalars(union(*(select(of_every_team(each).c.team) for each in (resources, events)))).all():
        with acting_for(team):
            counts += _prune_team(connection, before, datasets, dry_run)
    connection.rollback()
    return counts


def _prune_team(connection: Connection, before: datetime, datasets: bool, dry_run: bool) -> Counter[str]:
    needed = exists().where(uses.c.used_id == resources.c.id, uses.c.needed)
    kinds = (*RESULTS, ResourceKind.DATASET) if datasets else RESULTS
    old = select(resources.c.id).where(resources.c.kind.in_(kinds), resources.c.finished_at < before, ~needed)
    counts: Counter[str] = Counter()
    while batch := connection.scalars(old.limit(BATCH).with_for_update(skip_locked=True)).all():
        # Read again under the locks: a request may have begun to use one of them meanwhile.
        unused = connection.scalars(old.where(resources.c.id.in_(batch))).all()
        connection.execute(delete(uses).where(uses.c.used_id.in_(unused)))
        counts.update(erase(connection, unused, keep_blobs=dry_run))
        if not dry_run:
            connection.commit()
    old_events = select(events.c.key).where(events.c.timestamp < before, ~is_being_delivered()).limit(BATCH)
    while erased := connection.execute(delete(events).where(events.c.key.in_(old_events))).rowcount:
        counts["event"] += erased
        if not dry_run:
            connection.commit()
    return counts
