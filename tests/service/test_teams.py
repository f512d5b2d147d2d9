"""Teams and the audit trail. test_every_route.py has what holds for all routes."""

import csv
import io
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime, timedelta
from uuid import uuid4

import pytest
from sqlalchemy import delete, exists, func, select, text, update
from sqlalchemy.exc import DataError

from service.jobs.queue_entries import FairJobManager
from service.operations import keys
from service.operations.pruning import prune
from service.storage import audit
from service.storage.creation import Caller, create
from service.storage.resources import NewResource, ResourceKind
from service.storage.tables import metadata, resources
from service.storage.teams import TeamCache, TeamTable, acting_for, of_every_team
from tests.service.client import problem
from tests.service.desks import FIRM, Desk
from tests.service.live import tailgauge
from tests.service.prices import prices

WRITE = audit.Write(key="desk", key_id="1", method="POST", path="/v1/models")


@pytest.fixture
def service(own_service):
    """The use cases on an empty database."""
    with own_service.engine.begin() as connection:
        connection.execute(text("DELETE FROM resources; DELETE FROM audit_entries"))
    return own_service


def store(service, team, name="x", caller=Caller("key")):  # noqa: B008
    new = NewResource(ResourceKind.MODEL, name)
    with acting_for(team):
        return create(service, caller, new.kind, [name.encode()], lambda creation: creation.store(new)).head.id


def trail(service, team="default"):
    with acting_for(team):
        return audit.read_entries(service.engine, audit.AuditQuery()).items


def last_entry(api):
    return int(list(csv.reader(io.StringIO(api.get("/v1/audit?format=csv").text)))[-1][0])


def test_every_form_of_statement_sees_only_the_current_teams_rows(service):
    mine, other = store(service, "a"), store(service, "b")
    twin, nested = resources.alias(), select(resources.c.id).cte()
    with acting_for("a"), service.engine.begin() as connection:
        for query in (
            select(resources.c.id).with_for_update(of=resources),
            select(twin.c.id),
            select(nested.c.id),
            select(twin.c.id).join(resources, resources.c.name == twin.c.name),
            select(resources.c.id).where(~exists().where(twin.c.id == other)),
            update(resources).values(progress=0).returning(resources.c.id),
            update(resources).where(resources.c.name == twin.c.name).values(progress=0).returning(twin.c.id),
            select(delete(resources).returning(resources.c.id).cte().c.id),
        ):
            assert connection.scalars(query).all() == [mine]
        assert connection.scalars(select(of_every_team(resources).c.id)).all() == [other]


def test_every_table_is_a_teams_or_belongs_to_a_row_that_is():
    of_the_operator = {"api_keys", "job_outcomes", "receiver_pauses", "blobs"}  # resources refer to their blobs
    for table in metadata.tables.values():
        owned = isinstance(table, TeamTable) or any(isinstance(k.column.table, TeamTable) for k in table.foreign_keys)
        assert owned != (table.name in of_the_operator), table.name


def test_a_cache_gives_a_team_only_what_it_put_there():
    cache = TeamCache(10)
    with acting_for("a"):
        cache.put("model", 1, 1)
        assert cache.get("model") == 1
    assert cache.get("model") is None


def test_a_team_shares_its_idempotency_keys_and_the_default_team_keeps_them_by_api_key(service):
    sent = [(team, Caller(key, "once")) for team in ("a", "b", "default") for key in ("one", "two")]
    ids = [store(service, team, caller=caller) for team, caller in sent]
    assert [ids.index(id) for id in ids] == [0, 0, 2, 2, 4, 5]


def test_teams_take_turns_whatever_their_number_of_keys_and_so_do_keys_and_monitors():
    def order(**queues):
        rows = [
            {"queue_name": name.replace("_", "/"), "running": running, "priority": priority, "oldest": oldest}
            for oldest, (name, (running, priority)) in enumerate(queues.items())
        ]
        return [name.replace("/", "_") for name in FairJobManager(None)._in_turn(rows)]

    assert order(a_1_=(1, 0), a_2_=(1, None), a_3_=(0, 10), b_4_=(1, 0)) == ["b_4_", "a_3_", "a_1_"]
    assert order(a_1_long=(1, 0), a_1_other=(0, 0), a_1_evening=(0, 10)) == ["a_1_evening", "a_1_other", "a_1_long"]


def test_prune_serves_every_team_and_leaves_the_trail(service):
    for team in "ab":
        with audit.recording(audit.Recording(WRITE)):
            store(service, team)
    with service.engine.connect() as connection:
        assert prune(connection, datetime.now(UTC) + timedelta(1), datasets=True, dry_run=False) == {"model": 2}
    assert [len(trail(service, team)) for team in ("a", "b", "default")] == [1, 1, 0]


def test_a_write_whose_entry_cannot_be_stored_is_not_stored(service):
    with pytest.raises(DataError), audit.recording(audit.Recording(WRITE.model_copy(update={"monitor": "\0"}))):
        store(service, "default")
    with service.engine.begin() as connection:
        assert connection.scalar(select(func.count()).select_from(resources)) == 0


def test_an_entry_written_first_and_committed_last_is_not_missed(service):
    with service.engine.begin() as slow:
        audit.add(slow, WRITE.model_copy(update={"comment": "slow"}))
        with service.engine.begin() as quick:
            audit.add(quick, WRITE)
    assert [entry.comment for entry in trail(service)] == [None, "slow"]


def test_a_key_is_in_its_teams_trail_when_it_is_made_and_when_it_is_revoked(service):
    url = service.settings.database_url.get_secret_value()
    secret = tailgauge("keys", "create", "desk", "--team", "Rates desk", database_url=url).stdout.strip()
    with service.engine.begin() as connection:
        (key,) = keys.list_keys(connection)
        for _ in range(2):
            keys.revoke_key(connection, key.id)
    found = trail(service, "Rates desk")
    assert [(each.key, each.key_id, each.method) for each in found] == [
        ("desk", key.id, m) for m in ("CREATE", "REVOKE")
    ]
    assert secret[3:] not in str(found) and trail(service) == []


def test_a_repeated_write_has_one_entry_and_a_refused_one_has_none(api, model):
    api.submit("/v1/portfolios", **FIRM)
    last, once = last_entry(api), {"Idempotency-Key": uuid4().hex}
    with ThreadPoolExecutor(4) as pool:
        (id,) = set(pool.map(lambda _: api.ok("POST", "/v1/datasets", json=prices(9), headers=once)["id"], range(6)))
    problem(api.post("/v1/datasets", json=prices(8), headers=once), 409)
    problem(api.delete(f"/v1/datasets/{model['request']['dataset_id']}"), 409)
    (entry,) = api.read("/v1/audit", after=last)["items"]
    assert (entry["key"], entry["resource_id"], entry["before"], entry["after"]) == (None, id, None, None)


def test_a_comment_stays_text_in_csv_and_holds_no_key(api):
    comments = ['=HYPERLINK("x")', 'two, "quoted"\nlines €', f"by tg_{'x' * 43}"]
    desk = Desk(api)
    for comment in comments:
        api.ok("PATCH", desk.path, json={"limits": []}, params={"comment": comment})
    table = api.get("/v1/audit", params={"monitor": desk.name, "format": "csv", "limit": 2}).text
    cells = [row["comment"] for row in csv.DictReader(io.StringIO(table, newline=""))]
    assert cells == ["", f"'{comments[0]}", comments[1], "by [hidden]"]


def test_the_first_acknowledgement_of_an_event_stands(api):
    desk = Desk(api)
    desk.settled()
    event = api.read("/v1/events", monitor=desk.name)["items"][0]
    assert (event["team"], event["acknowledged"], event["withdrawn"]) == ("default", None, False)
    path = f"/v1/events/{event['id']}/acknowledgement"
    assert api.refusal(path, comment="x" * 2001)["errors"][0]["loc"] == ["body", "comment"]
    first = api.submit(path, comment="Seen")
    assert first["acknowledged"]["comment"] == "Seen" and api.submit(path, comment="Seen") == first
    assert api.refusal(path, 409, comment="Never seen")["code"] == "already_acknowledged"
    assert api.read("/v1/events", monitor=desk.name)["items"][0] == first
    assert [entry["comment"] for entry in api.read("/v1/audit", monitor=desk.name)["items"]] == [None, "Seen"]
