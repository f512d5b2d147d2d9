"""Nobody gets in without a key; with no key at all, only local callers do."""

import secrets

import pytest
from psycopg.conninfo import make_conninfo

from api.server import check_exposure
from service.errors import SetupError
from service.settings import Settings
from service.storage.database import Service
from tests.service.client import Client, problem, until
from tests.service.compatibility import current_description
from tests.service.live import LiveService, free_port, tailgauge
from tests.service.prices import prices

FIRST_KEY = secrets.token_hex(16)
FOREIGN_PAGES = [
    *({"Origin": origin} for origin in ("https://elsewhere.example", "null", "http://127.0.0.1:1")),
    *({"Sec-Fetch-Site": site} for site in ("cross-site", "same-site")),
]


@pytest.fixture(scope="module")
def locked():
    with LiveService(first_key=FIRST_KEY, workers=1, max_queued_jobs=2, shutdown_seconds=0) as live:
        yield live.start()


@pytest.fixture(scope="module")
def read_key(locked):
    return locked.run("keys", "create", "reports", "--scope=read").strip()


def bearer(key):
    return {"Authorization": f"Bearer {key}"}


def test_only_health_and_the_description_are_open(locked):
    with Client(locked.url) as stranger:
        for path in ("/healthz", "/readyz", "/openapi.json", "/docs", "/docs/assets/swagger-ui.css"):
            assert stranger.get(path).status_code == 200
        routes = current_description()["paths"] | {"/": ["get"], "/docs/assets/..%2f..%2fmetrics": ["get"]}
        for path in routes.keys() - {"/healthz", "/readyz"}:
            for method in routes[path]:
                for headers in ({}, bearer("tg_" + "x" * 43)):
                    response = stranger.request(method, path, headers=headers)
                    assert problem(response, 401) and "Bearer" in response.headers["www-authenticate"]


def test_a_read_key_reads_and_asks_for_risk_but_changes_nothing(locked, read_key):
    model = locked.client.run("/v1/models", dataset=prices())
    with Client(locked.url, read_key) as reader:
        assert reader.read(f"/v1/models/{model['id']}") == model
        assert reader.risk(model) == locked.client.risk(model)
        assert reader.submit(f"/v1/models/{model['id']}/stress-tests", worst={})["results"]
        assert reader.get("/metrics").status_code == 200
        for path in (
            "/v1/datasets",
            "/v1/forecasts",
            *(f"/v1/models/{model['id']}/{a}" for a in ("cancel", "updates")),
        ):
            assert reader.refusal(path, 403)["code"] == "read_only_key"
        problem(reader.delete(f"/v1/models/{model['id']}"), 403)


def test_a_browser_gives_its_key_as_a_password(locked, read_key):
    with Client(locked.url) as browser:
        assert "Basic" in browser.get("/v1/models").headers["www-authenticate"]
        page = browser.get("/", headers={"Accept": "text/html"})
        assert (page.status_code, page.text[:9]) == (401, "<!doctype") and "Basic" in page.headers["www-authenticate"]
        assert browser.get("/v1/models", auth=("anyone", read_key)).status_code == 200
        problem(browser.post("/v1/datasets", json=prices(5), auth=("anyone", FIRST_KEY)), 401)


def test_a_remembered_password_writes_only_from_the_services_own_pages(locked, read_key):
    def send(key, headers):
        return browser.post("/v1/datasets", json=prices(5), auth=("anyone", key), headers=headers).status_code

    with Client(locked.url) as browser:
        for own in ({"Origin": locked.url}, {"Origin": "null", "Sec-Fetch-Site": "same-origin"}):
            assert (send(FIRST_KEY, own), send(read_key, own)) == (201, 403)
        for foreign in FOREIGN_PAGES:
            assert send(FIRST_KEY, foreign) == 401


def test_keys_are_stored_hashed_listed_and_revoked(locked):
    key = locked.run("keys", "create", "desk").strip()
    assert locked.client.get("/v1/models", headers=bearer(key)).status_code == 200
    listed = locked.run("keys", "list")
    assert key not in listed + str(locked.sql("SELECT *, encode(digest, 'escape') FROM api_keys"))
    (id,) = [line.split()[0] for line in listed.splitlines() if line.endswith("desk")]
    locked.run("keys", "revoke", id)
    until(lambda: locked.client.get("/v1/models", headers=bearer(key)).status_code == 401, seconds=3)


def test_each_key_has_its_own_queue_limit_and_idempotency_keys(locked, tmp_path):
    other = bearer(locked.run("keys", "create", "other").strip())
    api, once = locked.client, {"Idempotency-Key": "once"}
    request = {"name": f"rig:hold:{tmp_path / 'go'}", "dataset": prices()}
    jobs = [api.ok("POST", "/v1/models", json=request, headers=headers) for headers in (once, {}, once | other)]
    assert len({job["id"] for job in jobs}) == 3
    full = api.post("/v1/models", json=request)
    assert "MAX_QUEUED_JOBS" in problem(full, 429)["detail"] and int(full.headers["retry-after"]) > 0
    assert api.ok("POST", "/v1/models", json=request, headers=once)["id"] == jobs[0]["id"]
    (tmp_path / "go").touch()
    assert [api.wait("/v1/models", job)["status"] for job in jobs] == ["succeeded"] * 3


def test_no_key_reaches_the_log_even_when_sent_in_the_wrong_place(locked, read_key):
    for key in (FIRST_KEY, read_key):
        locked.client.get(f"/v1/{key}?key={key}")
    until(lambda: len(locked.logged("request", path="/v1/[hidden]")) == 2)
    assert all(key not in locked.log_file.read_text() for key in (FIRST_KEY, read_key))


def test_no_secret_reaches_a_commands_error(folder):
    for settings in (
        {"database_url": make_conninfo(host=str(folder), user="me", password="hunter2")},
        {"database_url": "postgresql//me:hunter2"},
        {"database_url": "postgresql://me:x@hunter2@localhost/db"},
        {"first_key": "hunter2"},
    ):
        done = tailgauge("migrate", data_dir=folder, **settings)
        assert (done.returncode, done.stderr.startswith("tailgauge: ")) == (1, True)
        assert "hunter2" not in done.stdout + done.stderr


def test_with_no_key_foreign_hosts_and_origins_are_refused(live, api):
    assert problem(api.get("/v1/models", headers={"Host": "rebound.example"}), 403)["code"] == "foreign_host"
    for headers in FOREIGN_PAGES:
        assert problem(api.post("/v1/datasets", headers=headers), 403)["code"] == "foreign_origin"
    assert api.get("/", headers={"Sec-Fetch-Site": "cross-site"}).status_code == 200  # a link from elsewhere
    for headers in ({"Origin": live.url}, {"Host": "localhost:8000"}, {"Host": "[::1]:8000"}):
        assert api.get("/v1/models", headers=headers).status_code == 200


def test_with_no_key_the_service_faces_a_network_only_when_told_to(live, locked):
    done = tailgauge("api", "--host=0.0.0.0", **live.settings | {"port": free_port()})
    assert (done.returncode, "--allow-no-key" in done.stderr) == (1, True)
    with live.service() as keyless, locked.service() as keyed:
        with pytest.raises(SetupError):
            check_exposure(Service(keyless.engine, Settings(host="::")))
        check_exposure(Service(keyless.engine, Settings(host="::", allow_no_key=True)))
        check_exposure(Service(keyed.engine, Settings(host="::")))


def test_revoking_the_last_key_does_not_open_the_service(locked):
    locked.sql("UPDATE api_keys SET revoked_at = now()")
    until(lambda: locked.client.get("/v1/models").status_code == 401, seconds=3)
    with Client(locked.url) as stranger:
        problem(stranger.get("/v1/models"), 401)
