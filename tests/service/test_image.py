"""The image, built and run. This takes minutes, and runs with `make test-image`."""

import io
import os
import secrets
import subprocess
from contextlib import suppress

import httpx
import pandas as pd
import pytest

from tests.service.client import Client, until
from tests.service.containers import ENGINES
from tests.service.live import free_port, private_folder
from tests.service.prices import prices

pytestmark = pytest.mark.skipif(not os.environ.get("TEST_IMAGE"), reason="slow: run `make test-image`")

CONTAINERS = {
    "as built": {"user": None, "read_only": False, "tmp": False},
    "read-only, arbitrary user": {"user": "54321:54321", "read_only": True, "tmp": True},
    "read-only, arbitrary user, no /tmp": {"user": "54321:0", "read_only": True, "tmp": False},
}


@pytest.fixture(scope="module")
def engine():
    with private_folder() as folder:
        engine = ENGINES[os.environ["TEST_IMAGE"]](folder)
        engine.build()
        print(f"The image holds {engine.megabytes():.0f} MB.")
        yield engine


def files():
    """The same prices as CSV and as a workbook, whose reader needs a temporary file."""
    table = pd.DataFrame({"date": prices()["dates"], **prices()["series"]})
    workbook = io.BytesIO()
    table.to_excel(workbook, index=False)
    return [table.to_csv(index=False).encode(), workbook.getvalue()]


@pytest.mark.parametrize("container", CONTAINERS)
def test_the_image_reads_files_forecasts_and_reports_without_compiling(engine, container, tmp_path):
    port, key, log = free_port(), secrets.token_hex(24), tmp_path / "log"
    variables = {"TAILGAUGE_FIRST_KEY": key, "TAILGAUGE_WORKERS": 1, "NUMBA_DEBUG_CACHE": 1, "PYTHONUNBUFFERED": 1}
    command = engine.command(port, variables, **CONTAINERS[container])
    with (
        log.open("w") as written,
        subprocess.Popen(command, stdout=written, stderr=written) as process,
        Client(f"http://127.0.0.1:{port}", key) as api,
    ):

        def ready():
            assert process.poll() is None, log.read_text()[-3000:]
            with suppress(httpx.TransportError):
                return api.get("/readyz").is_success

        try:
            until(ready, seconds=300)
            datasets = [api.ok("POST", "/v1/datasets", content=file) for file in files()]
            forecast = api.run("/v1/forecasts", dataset_id=datasets[-1]["id"])
            assert 0 < forecast["result"]["results"][0]["var"] < 0.1
            assert "<svg" in api.get(f"/v1/forecasts/{forecast['id']}/report").text
            model = api.run("/v1/models", dataset_id=datasets[0]["id"], spec={"copula": {"family": "vine"}})
            export = api.get(f"/v1/models/{model['id']}/scenarios", params={"format": "parquet", "scenarios": 1024})
            assert len(pd.read_parquet(io.BytesIO(export.raise_for_status().content))) == 1024
        finally:
            process.terminate()
    assert process.returncode == 0
    assert "[cache] data loaded" in log.read_text() and "[cache] data saved" not in log.read_text()
