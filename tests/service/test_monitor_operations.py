"""Metrics, webhooks and backups of monitors, with real processes."""

import time
from datetime import UTC, datetime
from uuid import uuid4

from standardwebhooks import Webhook

from tests.reports.desk import settled
from tests.service.client import until
from tests.service.live import LiveService
from tests.service.prices import prices, rows
from tests.service.receiver import SECRET, receiving
from tests.service.test_operations import metric

PRICES = prices(303)


def create(api):
    limit = {"portfolio": "firm", "measure": "var", "confidence": 0.99, "limit": 1}
    request = {"portfolios": [{"name": "firm", "amounts": {"ZINC": 1e6}}], "limits": [limit], "scenarios": 4096}
    return api.submit("/v1/monitors", name=uuid4().hex, dataset=rows(PRICES, 0, 300), **request)["name"]


def send(api, name, day):
    api.submit(f"/v1/monitors/{name}/prices", **rows(PRICES, day, day + 1))
    assert settled(api, name)["as_of"] == PRICES["dates"][day]


def history(api, name):
    return [row | {"computed_at": None} for row in api.read(f"/v1/monitors/{name}/history")["items"]]


def test_metrics_give_the_age_of_each_monitors_last_day(api):
    send(api, name := create(api), 300)
    midnight = datetime.fromisoformat(PRICES["dates"][300]).replace(tzinfo=UTC).timestamp()
    assert time.time() <= midnight + metric(api, "tailgauge_monitor_age_seconds", monitor=name) <= time.time()
    assert metric(api, "tailgauge_monitors", status="ready") >= 1
    assert metric(api, "tailgauge_job_seconds_count", kind="monitor_update", status="succeeded") >= 2
    api.ok("DELETE", f"/v1/monitors/{name}")
    assert f'monitor="{name}"' not in api.get("/metrics").text


def test_a_restored_monitor_goes_on_as_the_original_does_and_a_silent_receiver_holds_up_no_day(live, api, tmp_path):
    send(api, name := create(api), 300)
    live.run("backup", tmp_path / "backup")
    backed_up = api.read("/v1/events", monitor=name)["items"]
    send(api, name, 301)
    seen = api.read("/v1/events", monitor=name)["items"]
    with receiving() as receiver, LiveService(workers=1, webhook_url=receiver.url, webhook_secret=SECRET) as copy:
        receiver.answering.clear()
        copy.run("restore", tmp_path / "backup")
        restored = copy.start().client
        until(lambda: receiver.deliveries)
        send(restored, name, 301)
        assert history(restored, name) == history(api, name)
        new = restored.read("/v1/events", monitor=name, after=seen[-1]["id"])["items"]
        assert [each["type"] for each in new] == [each["type"] for each in seen[len(backed_up) :]]
        receiver.answering.set()

        def delivered():
            return [Webhook(SECRET).verify(each.body, each.headers) for each in receiver.deliveries]

        until(lambda: all(event in delivered() for event in backed_up + new))
        assert SECRET.removeprefix("whsec_") not in copy.log_file.read_text()
    api.ok("DELETE", f"/v1/monitors/{name}")
