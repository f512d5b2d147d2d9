import pytest

from service.operations.schema import migrate
from service.settings import Settings
from service.storage.database import open_service
from tests.service.live import new_database
from tests.service.prices import prices


@pytest.fixture(scope="session")
def dataset(api):
    return api.submit("/v1/datasets", **prices())


@pytest.fixture(scope="session")
def model(api, dataset):
    return api.run("/v1/models", dataset_id=dataset["id"])


@pytest.fixture(scope="module")
def own_service(live):
    """The use cases on a database of the module's own, which has no workers."""
    with new_database(live.database_url) as url, open_service(Settings(database_url=url)) as service:
        migrate(service.engine)
        yield service
