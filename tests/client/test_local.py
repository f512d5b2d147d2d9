"""A notebook without a server."""

import importlib.metadata
import subprocess
import sys

import psutil
import pytest

from tailgauge import Answer, Client, Table, TailgaugeError
from tests.service.client import until
from tests.service.live import is_alive
from tests.service.prices import prices

KILLED_NOTEBOOK = """
import sys
from tailgauge import Client
risk = Client.local(sys.argv[1], workers=1)
print(risk.list("forecasts")[0]["id"], flush=True)
sys.stdin.read()
"""


def test_a_local_service_opens_no_port_keeps_its_data_and_ends_with_its_program(folder):
    others = set(psutil.Process().children(recursive=True))
    with Client.local(folder / "data", workers=1) as risk:
        forecast = risk.forecast(prices(), spec={"method": "historical"}, amounts={"ZINC": 1e8})
        (service,) = [each for each in psutil.Process().children() if each not in others]
        family = [service, *service.children(recursive=True)]
        assert service.net_connections("inet") == []
    assert f"<td>{forecast.rows[0]['var']:,.0f}</td>" in forecast._repr_html_()
    assert not any(map(is_alive, family))

    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", KILLED_NOTEBOOK, folder / "data"], **pipes) as notebook:
        assert notebook.stdout.readline().strip() == forecast.id
        family = psutil.Process(notebook.pid).children(recursive=True)
        notebook.kill()
    until(lambda: not any(map(is_alive, family)), 60)


def test_with_only_the_client_installed_it_says_what_to_install(monkeypatch):
    def version(name):
        raise importlib.metadata.PackageNotFoundError(name)

    monkeypatch.setattr(importlib.metadata, "version", version)
    with pytest.raises(TailgaugeError, match="pip install"):
        Client.local()


def test_a_notebook_shows_rows_and_warnings_as_text():
    rows = [{"portfolio": "<b>", "var": 123456789.4, "share": 0.0312345678, "books": [{}], "reason": None}]
    notes = [{"severity": "warning", "message": "A <i> is late."}, {"severity": "info", "message": "Done."}]
    shown = Answer({"results": rows, "notes": notes})._repr_html_()
    assert "<tr><td>&lt;b&gt;</td><td>123,456,789</td><td>0.0312346</td></tr>" in shown
    assert "A &lt;i&gt; is late." in shown and "Done." not in shown and "reason" not in shown
    long = Table({"day": day} for day in range(1000))._repr_html_()
    assert long.count("<tr>") == 32 and "<td>999</td>" in long and "1,000 rows" in long
