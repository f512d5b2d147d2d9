"""Chains of updates and appends store what is new, and a full database refuses only writes."""

from datetime import UTC, datetime
from uuid import uuid4

import numpy as np
import pytest

from service.datasets import stored
from service.datasets.stored import DATASET, DatasetRequest
from service.errors import StorageFullError
from service.operations import pruning
from service.operations.schema import migrate
from service.settings import MEGABYTE, Settings
from service.storage import blobs, capacity, creation, resources
from service.storage.creation import Caller
from service.storage.database import Service, open_service
from service.storage.resources import NewResource
from tests.service.client import codes
from tests.service.live import new_database
from tests.service.prices import prices, rows

CALLER = Caller("test")


@pytest.fixture(scope="module")
def own_service(live):
    with new_database(live.database_url) as url, open_service(Settings(database_url=url)) as service:
        migrate(service.engine)
        yield service


@pytest.fixture
def service(own_service):
    """The use cases on an empty database."""
    yield own_service
    prune_all(own_service)


def prune_all(service):
    with service.engine.connect() as connection:
        pruning.prune(connection, datetime.now(UTC), datasets=True, dry_run=False)


def store(service, data, continues=None):
    new = NewResource(DATASET, None, data=data, continues=continues)
    return creation.prepare_and_create(service, CALLER, DATASET, [], lambda draft: draft.store(new)).head.id


def blob_sizes(service):
    with service.engine.connect() as connection:
        return connection.exec_driver_sql("SELECT length(content) FROM blobs").scalars().all()


def test_any_order_of_deleting_keeps_the_rest_whole_and_ends_with_nothing(service, monkeypatch):
    monkeypatch.setattr(blobs, "GENERATIONS", 8)
    random = np.random.default_rng(0)
    first = random.bytes(50_000)
    kept = {store(service, first): first}
    for _ in range(20):
        source = list(kept)[-random.integers(1, 3) if len(kept) > 1 else 0]
        cut = random.integers(50_000)
        data = kept[source][:cut] + random.bytes(100) + kept[source][cut:]
        kept[store(service, data, source)] = data
    sizes = np.array(blob_sizes(service))
    assert 2 <= (sizes > 50_000 - 1).sum() <= 4 and sizes[sizes < 50_000].max() < 1000
    for id in random.permutation(list(kept)):
        assert {id: resources.read_data(service.engine, DATASET, id) for id in kept} == kept
        with service.engine.begin() as connection:
            resources.remove(connection, DATASET, id)
        del kept[id]
    assert blob_sizes(service) == []


def test_the_last_link_of_a_chain_needs_one_delta_per_set_bit(service):
    data = np.random.default_rng(1).bytes(20_000)
    chain = [store(service, data)]
    for day in range(1, 22):
        chain.append(store(service, data + bytes(day), chain[-1]))
    with service.engine.begin() as connection:
        resources.erase(connection, chain[:-1])
    assert len(blob_sizes(service)) == 1 + (21).bit_count()
    assert resources.read_data(service.engine, DATASET, chain[-1]) == data + bytes(21)


def test_a_full_database_refuses_writes_until_it_is_pruned(service):
    room = capacity.storage_use(service).database_bytes + 6 * MEGABYTE
    limited = Service(service.engine, service.settings.model_copy(update={"max_database_bytes": room}))
    old, newer = store(limited, bytes(4 * MEGABYTE)), store(limited, bytes(MEGABYTE))
    with service.engine.begin() as connection:
        resources.remove(connection, DATASET, old)
    with pytest.raises(StorageFullError, match="TAILGAUGE_MAX_DATABASE_BYTES"):
        store(limited, bytes(3 * MEGABYTE))
    capacity.reclaim(limited)
    store(limited, bytes(3 * MEGABYTE))
    assert resources.read_data(service.engine, DATASET, newer) == bytes(MEGABYTE)


def test_the_space_of_deleted_rows_counts_for_half_of_the_reserve(service, monkeypatch):
    reserve = service.settings.min_free_bytes
    monkeypatch.setattr(capacity, "_free_bytes", lambda _database: reserve - 3 * MEGABYTE)
    capacity.reclaim(service)
    assert capacity.shortage(service)
    with service.engine.begin() as connection:
        resources.store(connection, id := uuid4(), "test", NewResource(DATASET, None, data=bytes(8 * MEGABYTE)))
        resources.remove(connection, DATASET, id)
    assert capacity.shortage(service) is None
    assert capacity.shortage(service, adding=reserve // 2)


def test_a_retry_finds_its_resource_without_work_though_the_disk_is_full(service, monkeypatch):
    if (free := capacity.storage_use(service).free_bytes) is None:
        pytest.skip("the database's disk cannot be seen from here")
    caller, request = Caller("test", "retry"), DatasetRequest(**prices(30))
    made = stored.create_dataset(service, caller, request)
    full = Service(service.engine, service.settings.model_copy(update={"min_free_bytes": 2 * free}))
    monkeypatch.setattr(stored, "from_request", None)
    assert stored.create_dataset(full, caller, request) == made
    with pytest.raises(StorageFullError, match="TAILGAUGE_MIN_FREE_BYTES"):
        stored.create_dataset(full, CALLER, request)


def test_no_connection_is_held_while_a_request_is_prepared(service):
    held = []

    def prepare(draft):
        held.append(service.engine.pool.checkedout())
        draft.store(NewResource(DATASET, None))

    creation.prepare_and_create(service, Caller("test", "key"), DATASET, [], prepare)
    assert held == [0]


def test_an_update_stores_little_and_leaves_its_parent_as_it_was(live, api):
    data = prices(assets=[f"A{number}" for number in range(12)])
    spec = {"copula": {"family": "gaussian"}}
    parent = api.run("/v1/models", dataset=rows(data, 0, 599), spec=spec)
    risk = api.risk(parent, scenarios=512)
    child = api.submit(f"/v1/models/{parent['id']}/updates", **rows(data, 599, 600))
    stored = (
        "SELECT sum(length(content)) FROM resources r JOIN blobs b ON b.id IN (result_blob, data_blob) WHERE r.id = %s"
    )
    assert live.sql(stored, child["id"])[0][0] < live.sql(stored, parent["id"])[0][0] / 20
    assert api.read(f"/v1/models/{parent['id']}") == parent
    again = api.run("/v1/forecasts", model_id=parent["id"], scenarios=512)
    assert again["result"]["results"] == risk["results"]


def test_the_latest_model_by_as_of_is_not_the_last_one_made(api):
    data, name = prices(300), str(uuid4())
    fit = api.run("/v1/models", name=name, dataset=rows(data, 0, 297), spec={"method": "normal"})
    ends = (300, 298, 298)
    made = [api.submit(f"/v1/models/{fit['id']}/updates", **rows(data, 297, end))["id"] for end in ends]
    first = api.read("/v1/models", name=name, order="as_of", limit=2)
    rest = api.read("/v1/models", name=name, order="as_of", cursor=first["next_cursor"])
    assert [item["id"] for item in first["items"] + rest["items"]] == [made[0], made[2], made[1], fit["id"]]


def test_rows_for_a_converted_series_get_a_warning_through_appends_and_updates(api):
    data = prices(300)
    source = {"dataset_id": api.submit("/v1/datasets", **rows(data, 0, 296))["id"]}
    columns = [source | {"asset": "ZINC", "convert": source | {"asset": "LEAD"}}, source | {"asset": "ALUM"}]
    dataset = api.submit("/v1/datasets/combine", columns=columns)
    series = {
        "ZINC": (np.array(data["series"]["ZINC"]) * data["series"]["LEAD"]).tolist(),
        "ALUM": data["series"]["ALUM"],
    }
    days = [rows({"dates": data["dates"], "series": series}, day, day + 1) for day in range(296, 300)]

    dataset = api.submit(f"/v1/datasets/{dataset['id']}/observations", already_transformed=True, **days[0])
    assert dataset["transformations"] == {"ZINC": ["converted"]} and "untransformed_rows" not in codes(dataset)
    dataset = api.submit(f"/v1/datasets/{dataset['id']}/observations", **days[1])
    assert [note["assets"] for note in dataset["notes"] if note["code"] == "untransformed_rows"] == [["ZINC"]]

    model = api.run("/v1/models", dataset_id=dataset["id"], spec={"method": "normal"})
    model = api.submit(f"/v1/models/{model['id']}/updates", already_transformed=True, **days[2])
    assert "untransformed_rows" not in codes(model["result"])
    model = api.submit(f"/v1/models/{model['id']}/updates", **days[3])
    assert "untransformed_rows" in codes(api.risk(model))


def test_an_update_says_that_it_sorted_its_rows(api):
    data = prices(300)
    model = api.run("/v1/models", dataset=rows(data, 0, 298), spec={"method": "normal"})
    new = rows(data, 298, 300)
    backwards = {"dates": new["dates"][::-1], "series": {asset: each[::-1] for asset, each in new["series"].items()}}
    assert "sorted_dates" in codes(api.submit(f"/v1/models/{model['id']}/updates", **backwards)["result"])
