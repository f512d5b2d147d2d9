"""Retries, errors, pages and waiting, against scripted answers."""

import pickle
import time
from email.utils import formatdate

import httpx
import pytest

from tailgauge import Client, JobFailedError, NoAnswerError, ProblemError

BUSY = {"code": "busy", "detail": "Try again."}


@pytest.fixture(autouse=True)
def pauses(monkeypatch):
    slept = []
    monkeypatch.setattr("tailgauge.session.time.sleep", slept.append)
    return slept


def scripted(*answers, **options):
    """A client that gets these answers in turn, and the requests that it has sent."""
    sent = []

    def respond(request):
        sent.append(request)
        if isinstance(answer := answers[len(sent) - 1], Exception):
            raise answer
        return answer if isinstance(answer, httpx.Response) else httpx.Response(200, json=answer)

    return Client("http://127.0.0.1:1", transport=httpx.MockTransport(respond), **options), sent


def test_every_try_has_one_key_and_one_body_and_obeys_retry_after(pauses, tmp_path):
    (tmp_path / "p.csv").write_text("date,A\n2024-01-02,1\n")
    busy = httpx.Response(429, json=BUSY, headers={"Retry-After": "7"})
    client, sent = scripted(httpx.ReadError("lost"), busy, httpx.Response(502, text="proxy"), {"id": "a"}, {"id": "b"})
    assert [client.upload(tmp_path / "p.csv").id for _ in range(2)] == ["a", "b"]
    keys = [request.headers["Idempotency-Key"] for request in sent]
    assert len(set(keys[:4])) == 1 and keys[4] != keys[0]
    assert all(b"2024-01-02,1" in request.read() for request in sent)
    assert pauses == [0.25, 7, 1]


@pytest.mark.parametrize(
    ("answer", "error", "code", "tries"),
    [
        (httpx.ConnectError("refused"), NoAnswerError, "no_answer", 3),
        (httpx.Response(429, json=BUSY), ProblemError, "busy", 3),
        (httpx.Response(409, json=BUSY | {"code": "in_use"}), ProblemError, "in_use", 1),
        (httpx.Response(200, text="<html>Sign in"), ProblemError, "unexpected_answer", 1),
        (httpx.Response(404, json={"detail": "Not Found"}), ProblemError, "unexpected_answer", 1),
    ],
)
def test_only_passing_faults_are_tried_again_and_each_ends_in_its_code(answer, error, code, tries):
    client, sent = scripted(*[answer] * 3, tries=3)
    with pytest.raises(error) as raised:
        client.list("models")
    assert (pickle.loads(pickle.dumps(raised.value)).code, len(sent)) == (code, tries)


def test_a_short_retry_after_does_not_cut_the_tries_short_of_half_a_minute(pauses):
    client, _ = scripted(*[httpx.Response(503, json=BUSY, headers={"Retry-After": "2"})] * 8)
    with pytest.raises(ProblemError, match="busy"):
        client.list("models")
    assert pauses == [2, 2, 2, 2, 4, 8, 16]


@pytest.mark.parametrize(("asked", "pause"), [("86400", 60), (20, 20), (-20, 0.25), ("soon", 0.25), ("-5", 0.25)])
def test_retry_after_may_be_a_date_and_is_capped(pauses, asked, pause):
    header = asked if isinstance(asked, str) else formatdate(time.time() + asked, usegmt=True)
    client, _ = scripted(httpx.Response(429, json=BUSY, headers={"Retry-After": header}), {"id": "a"})
    client.get_dataset("a")
    assert pauses == [pytest.approx(pause, rel=0.2)]


def test_following_events_outlasts_an_outage_but_not_a_revoked_key():
    outage = [httpx.ConnectError("refused"), httpx.Response(502, text="proxy"), httpx.Response(503, json=BUSY)] * 20
    revoked = httpx.Response(401, json={"code": "unauthorized", "detail": "The key is unknown or revoked."})
    client, sent = scripted({"items": [{"id": 4}]}, *outage, {"items": [{"id": 9}]}, revoked)
    events = client.events(follow=True)
    assert [next(events)["id"], next(events)["id"], sent[-1].url.params["after"]] == [4, 9, "4"]
    with pytest.raises(ProblemError, match="unauthorized"):
        next(events)


def test_a_delete_whose_answer_was_lost_is_no_error():
    gone = httpx.Response(404, json={"code": "not_found", "detail": "No such monitor."})
    client, _ = scripted(httpx.ReadError("lost"), gone, gone)
    client.monitor("desk").delete()
    with pytest.raises(ProblemError, match="not_found"):
        client.monitor("desk").delete()


@pytest.mark.parametrize(("name", "step"), [("..", b"%2E%2E"), ("a/b?c", b"a%2Fb%3Fc")])
def test_a_portfolios_name_cannot_lead_to_another_resource(name, step):
    client, sent = scripted({}, {})
    client.monitor("desk").remove_portfolio(name, wait=False)
    assert sent[0].url.raw_path == b"/v1/monitors/desk/portfolios/" + step


def test_a_history_is_read_to_its_last_page_with_the_same_filters():
    client, sent = scripted({"items": [1, 2], "next_cursor": "c"}, {"items": [3], "next_cursor": None})
    assert client.monitor("desk").history(book="").rows == [1, 2, 3]
    assert dict(sent[1].url.params) == {"book": "", "cursor": "c"}


def test_following_events_outlasts_an_empty_answer():
    client, sent = scripted({"items": [{"id": 4}]}, {"items": []}, {"items": [{"id": 9}]})
    events = client.events(follow=True)
    assert [next(events)["id"], next(events)["id"]] == [4, 9]
    assert [request.url.params["after"] for request in sent] == ["0", "4", "4"]


def test_a_job_is_awaited_and_raises_the_code_that_it_failed_with():
    running = {"id": "f", "status": "running", "result": None, "error": None}
    failed = running | {"status": "failed", "error": {"code": "time_limit", "detail": "Too slow."}}
    client, _ = scripted(running, running, running, failed)
    job = client.get_forecast("f")
    with pytest.raises(TimeoutError):
        job.wait(timeout=0)
    with pytest.raises(JobFailedError, match="time_limit"):
        job.to_frame()


def test_the_environment_names_the_service_and_the_key(monkeypatch):
    monkeypatch.setenv("TAILGAUGE_URL", "http://127.0.0.1:1/risk")
    monkeypatch.setenv("TAILGAUGE_KEY", "secret\n")
    request = Client().session.build_request("GET", "/v1/models")
    assert (request.url, request.headers["Authorization"]) == ("http://127.0.0.1:1/risk/v1/models", "Bearer secret")


@pytest.mark.parametrize(("path", "params"), [("/prices?revise=true", None), ("/prices", {"revise": "true"})])
def test_a_comment_joins_the_query_wherever_that_was_given(path, params):
    client, sent = scripted({})
    with client.commenting("why"):
        client.session.call("POST", path, params=params)
    assert dict(sent[0].url.params) == {"revise": "true", "comment": "why"}
