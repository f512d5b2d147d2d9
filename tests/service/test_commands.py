"""`demo` and `submit`, as a new user runs them."""

import re
import subprocess
import sys

from pytest import approx

from tests.service.live import TAILGAUGE, environment, free_port, tailgauge
from tests.service.prices import as_csv, prices


def figures(output, family):
    return [
        float(cell.strip("%").replace(",", ""))
        for cell in re.search(rf"{family}((?: +[\d.,]+%?){{2,}})", output)[1].split()
    ]


def test_the_demo_prints_var_and_es_by_copula_whatever_its_surroundings(tmp_path):
    (tmp_path / "models.py").write_text("raise SystemExit('the working directory shadows the package')")
    elsewhere = environment(database_url=f"host={tmp_path}")
    done = subprocess.run(
        [*TAILGAUGE, "demo"], cwd=tmp_path, env=elsewhere, capture_output=True, text=True, timeout=600
    )
    assert done.returncode == 0, done.stderr
    for family in ("gaussian", "student", "vine"):
        var_95, es_95, var_99, es_99 = figures(done.stdout, family)
        assert 1 < var_95 < es_95 < var_99 < es_99 < 10
        assert re.search(rf"99% +{family} +not rejected +\d +2.5 +green", done.stdout)
    (report,) = (tmp_path / "tailgauge-reports").glob("*-backtest-*.html")
    assert str(report) in done.stdout and "250 1-day forecasts" in report.read_text(encoding="utf-8")
    (report,) = (tmp_path / "tailgauge-reports").glob("*-monitor-*.html")
    assert str(report) in done.stdout and "equity/hedge" in done.stdout
    assert re.search(r"Exceptions of 99% VaR in 250 days: \d, green", done.stdout)
    assert re.search(r"UCITS: 20-day VaR over the benchmark's +0\.\d\d +2\.00 +\d\d% +ok", done.stdout)
    assert "on a bound" not in done.stdout and "also covers" not in done.stdout
    assert "Warning" not in done.stdout and done.stderr == ""


def test_submit_prints_what_the_api_gives(live, api, model, tmp_path):
    (tmp_path / "metals.csv").write_bytes(as_csv(prices()))
    options = ["--url", live.url, "--amounts", "ZINC=1000000", "LEAD=-400000", "--confidence", "0.99"]
    done = subprocess.run(
        [*TAILGAUGE, "submit", "metals.csv", *options], cwd=tmp_path, env=environment(), capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    book = {"name": "book", "amounts": {"ZINC": 1e6, "LEAD": -4e5}}
    (row,) = api.risk(model, portfolios=[book], confidence=[0.99])["results"]
    assert figures(done.stdout, "student") == approx([row["var"], row["es"]], abs=0.01)


def test_submit_explains_a_failure_in_one_line(live, tmp_path):
    file = tmp_path / "metals.csv"
    file.write_bytes(as_csv(prices()))
    for arguments, cause in (
        ([tmp_path / "missing.csv"], "missing.csv"),
        ([file, "--url", f"http://127.0.0.1:{free_port()}"], "tailgauge serve"),
        ([file, "--url", live.url, "--weights", "TIN=1"], "TIN"),
        ([file, "--weights", "ZINC=much"], "much"),
    ):
        done = tailgauge("submit", *arguments, "--reports", tmp_path)
        assert (done.returncode, done.stderr.count("\n"), cause in done.stderr) == (1, 1, True), done.stderr


def test_help_loads_nothing_heavy():
    loaded = subprocess.check_output([sys.executable, "-c", "import sys, cli.main; print(*sys.modules)"], text=True)
    assert not {"numpy", "fastapi", "sqlalchemy", "pydantic"} & set(loaded.split())
