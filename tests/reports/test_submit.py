"""`tailgauge submit`, from files to saved reports."""

import pytest

from cli.backtesting import fit_span
from cli.main import _parser
from cli.submit import submit
from service.errors import SetupError
from tests.reports.reading import Reading
from tests.service.prices import as_csv, prices


@pytest.mark.parametrize(
    ("returns", "days", "window", "span"),
    [
        (5000, None, None, (250, 1000)),
        (700, None, None, (250, 450)),
        (400, None, None, (150, 250)),
        (299, None, None, None),
        (700, 100, None, (100, 600)),
        (700, None, 600, (100, 600)),
        (700, None, 700, None),
    ],
)
def test_the_backtest_shrinks_its_window_and_then_its_days_to_fit(returns, days, window, span):
    assert fit_span(returns, days, window, horizon=1) == span


@pytest.fixture
def run(live, capsys):
    def run_submit(*arguments):
        submit(_parser().parse_args(["submit", *map(str, arguments), "--url", live.url]))
        return " ".join(capsys.readouterr().out.split())

    return run_submit


@pytest.mark.parametrize(("align", "days"), [(["--align", "common"], 70), ([], 89)])
def test_two_files_become_a_backtest_report(run, tmp_path, align, days):
    zinc, lead = prices(days=340, assets=["ZINC"]), prices(days=321, assets=["LEAD"], seed=1)
    files = [tmp_path / "zinc.csv", tmp_path / "lead.csv"]
    for file, dataset in zip(files, (zinc, lead), strict=True):
        file.write_bytes(as_csv(dataset))
    output = run(*files, "--copulas", "gaussian", "--reports", tmp_path / "out", *align)
    assert f"over the last {days} returns, with a window of 250," in output and "to fit the data" in output
    assert ("a forecast ignores all that came later" in output) == bool(align)
    saved = sorted((tmp_path / "out").iterdir())
    assert [file.name.split("-")[2] for file in saved] == ["backtest", "forecast", "model"]
    assert all(str(file) in output for file in saved)
    tables = Reading(saved[0].read_text(encoding="utf-8")).tables
    for spec, row in tables["Judgement and traffic light at 99%"][0].items():
        assert f"99% {spec} {row['Overall judgement']} {row['Exceptions']} {days / 100:g} {row['Zone']}" in output


def test_a_short_file_gets_a_forecast_and_the_reason_for_no_backtest(run, tmp_path):
    (file := tmp_path / "zinc.csv").write_bytes(as_csv(prices(days=260, assets=["ZINC"])))
    assert "No backtest: 259 returns are too few" in run(file, "--reports", tmp_path / "out")
    assert sorted(page.name.split("-")[1] for page in (tmp_path / "out").iterdir()) == ["forecast", "model"]
    with pytest.raises(SetupError, match="--reports"):
        run(file, "--no-backtest", "--reports", file)
