"""The Python client against the real service."""

import subprocess
import sys

import pandas
import pytest
from pytest import approx

from tailgauge import Client, ProblemError
from tests.service.live import ROOT, environment
from tests.service.prices import as_csv, prices

DATA = prices()
PRICES = pandas.DataFrame(DATA["series"], index=pandas.DatetimeIndex(DATA["dates"], name="date"))
HISTORICAL = {"method": "historical"}
BOOK = {"ZINC": 1e6, "LEAD": -4e5}


@pytest.fixture(scope="module")
def risk(live):
    with Client(live.url, "") as client:
        yield client


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    path = tmp_path_factory.mktemp("prices") / "metals.csv"
    path.write_bytes(as_csv(DATA))
    return path


def losses(amounts):
    return -(PRICES.pct_change()[list(amounts)] @ pandas.Series(amounts))


def test_a_frame_a_file_a_dataset_an_id_and_a_model_give_the_forecast_of_the_api(risk, api, file):
    portfolios = [{"name": "portfolio", "amounts": BOOK}]
    expected = api.run("/v1/forecasts", dataset=DATA, spec=HISTORICAL, portfolios=portfolios)["result"]["results"]
    dataset = risk.upload(PRICES)
    for source in (PRICES, file, str(file), dataset, dataset.id):
        assert risk.forecast(source, spec=HISTORICAL, amounts=BOOK).rows == expected
    forecast = risk.forecast(risk.fit(dataset, spec=HISTORICAL), amounts=BOOK, wait=False)
    assert list(forecast.to_frame()["es"]) == [row["es"] for row in expected]
    saved = pandas.read_csv(forecast.save_table(file.with_name("factors.csv"), "factors"))
    assert dict(zip(saved["factor"], saved["exposure"], strict=True)) == BOOK


def test_a_dataset_gives_back_what_was_sent_and_appended(risk):
    first = risk.upload(PRICES[:-2], name="paged")
    whole = first.append(PRICES[-2:], name="paged")
    pandas.testing.assert_frame_equal(whole.to_frame(), PRICES)
    assert [each["id"] for each in risk.list("datasets", name="paged", limit=1)] == [whole.id, first.id]
    first.delete()
    with pytest.raises(ProblemError) as raised:
        risk.get_dataset(first.id)
    assert (raised.value.status, raised.value.code) == (404, "not_found")


def test_a_model_is_updated_asked_and_stressed(risk, tmp_path):
    model = risk.fit(PRICES[:-1]).update(PRICES.iloc[-1])
    (tmp_path / "book.csv").write_text("Ticker,Shares\nZINC,100\n")
    answer = model.risk(portfolios=[risk.upload_portfolio(tmp_path / "book.csv")], confidence=[0.99])
    assert answer["as_of"] == DATA["dates"][-1] and 0 < answer.rows[0]["var"] < answer.rows[0]["es"]
    fall = model.stress_test(amounts={"ZINC": 1000}, scenarios=[{"name": "fall", "shocks": {"ZINC": {"return": -0.1}}}])
    assert list(fall.to_frame()["loss"]) == approx([100])
    assert list(model.to_frame()["asset"]) == list(PRICES)
    with pytest.raises(ProblemError) as raised:
        model.risk(confidence=[99])
    assert raised.value.errors[0]["loc"] == ["body", "confidence", 0]


def test_a_backtest_gives_its_verdicts_its_days_and_its_report(risk, tmp_path):
    backtest = risk.backtest(PRICES, specs={"past": HISTORICAL}, amounts=BOOK, days=30, window=250, confidence=[0.9])
    days = backtest.series().to_frame().set_index("date")
    assert list(days["loss"]) == approx(list(losses(BOOK)[days.index]))
    assert list(backtest.to_frame()["exceptions"]) == [(days["loss"] > days["var"]).sum()]
    assert risk.get_backtest(backtest.id).to_frame().equals(backtest.to_frame())
    assert "<svg" in backtest.save_report(tmp_path / "report.html").read_text(encoding="utf-8")


def test_a_warning_is_logged(risk, caplog):
    spiked = PRICES.copy()
    spiked.iloc[100, 0] *= 100
    notes = risk.forecast(spiked, spec=HISTORICAL).notes
    warnings = [note["message"] for note in notes if note["severity"] == "warning"]
    assert warnings and all(message in caplog.text for message in warnings)


def test_a_monitor_lives_through_some_days(risk, tmp_path):
    desk = risk.create_monitor("client.desk", PRICES[:-4], spec=HISTORICAL, amounts=BOOK, confidence=[0.99])
    desk.set_limits([{"portfolio": "portfolio", "measure": "var", "confidence": 0.99, "limit": 1}])
    assert desk.send_prices(PRICES.iloc[-4])["as_of"] == DATA["dates"][-4]
    desk.set_portfolio("zinc only", amounts={"ZINC": 500})
    (tmp_path / "book.csv").write_text("Ticker,Shares\nZINC,100\n")
    desk.set_portfolio("shares", tmp_path / "book.csv", start=PRICES.index[-4])
    PRICES[-3:-1].to_csv(tmp_path / "days.csv")
    desk.send_prices(tmp_path / "days.csv")
    desk.send_prices(PRICES[-1:] * 1.01)
    with pytest.raises(ProblemError, match="conflicting_prices"):
        desk.send_prices(PRICES[-1:])
    desk.send_prices(PRICES[-1:], revise=True)

    history = desk.history(portfolio="portfolio", start=PRICES.index[-4]).to_frame().set_index("date")
    assert list(history["loss"]) == approx(list(losses(BOOK)[-4:]))
    days = desk.history(portfolio="portfolio").to_frame()
    assert days[~days["exception"]].index.equals(days[days["loss"] <= days["previous_var"]].index)
    assert desk.history(start="2100-01-01").to_frame()["var"].empty
    assert set(desk.verdict().to_frame()["portfolio"]) == {"portfolio", "zinc only", "shares"}
    assert [limit["status"] for limit in desk.risk()["limits"]] == ["breach"]
    assert desk.stress_test(worst={"count": 1, "days": 1}).rows
    computed = risk.events(monitor=desk.name, type="day.computed")
    assert [event["date"] for event in computed] == DATA["dates"][-4:]
    desk.remove_portfolio("zinc only")
    assert {each["name"] for each in desk.state()["request"]["portfolios"]} == {"portfolio", "shares"}
    desk.delete()
    assert desk.name not in [each["name"] for each in risk.list("monitors")]


def test_the_client_works_installed_alone_from_its_wheel(live, file, tmp_path):
    subprocess.run(
        [sys.executable, "-m", "pip", "install", "-q", "--no-compile", "-t", tmp_path, ROOT / "client"], check=True
    )
    assert (tmp_path / "tailgauge/py.typed").exists()
    assert not {"pandas", "numpy", "pydantic", "models"} & {path.name for path in tmp_path.iterdir()}
    program = f"from tailgauge import Client; print(Client().forecast({str(file)!r}, spec={HISTORICAL}).rows[0]['var'])"
    alone = environment(url=live.url) | {"PYTHONPATH": str(tmp_path)}
    assert 0 < float(subprocess.check_output([sys.executable, "-S", "-P", "-c", program], env=alone)) < 0.1


def test_a_fund_is_carried_through_a_split_its_accounts_a_new_model_and_an_audit(risk):
    limit = {"id": "var", "portfolio": "portfolio", "confidence": 0.99, "limit": 1}
    held, (eve, day, last) = {"ZINC": 1000}, PRICES.index[-3:]
    fund = risk.create_monitor("client.fund", PRICES[:-2], spec=HISTORICAL, quantities=held, limits=[limit])
    fund.send_actions([{"type": "split", "asset": "ZINC", "date": day, "ratio": 2}])
    traded = PRICES[-2:].assign(ZINC=PRICES["ZINC"] / 2)
    fund.send_prices(traded[:1])
    loss = 1000 * (PRICES["ZINC"][eve] - PRICES["ZINC"][day])
    assert fund.explanation("portfolio", day)["positions"] == approx({"ZINC": loss})
    assert list(fund.prices(start=day, assets=["ZINC"]).to_frame()["ZINC"]) == [traded["ZINC"][day]]
    assert fund.portfolio("portfolio", eve)["quantities"] == held

    accounts = pandas.DataFrame({"nav": [2e5], "pnl": [-1e5]}, index=[day])
    (row, _) = fund.send_accounts("portfolio", accounts).rows
    assert (row["nav"], row["actual_loss"], row["actual_exception"]) == (2e5, 1e5, True)
    assert {each["exceptions"] for each in fund.verdict(pnl="actual").rows} == {1}

    with risk.commenting("Agreed by the committee"):
        fund.set_model(spec={"method": "normal"})
    fund.send_prices(traded[1:])
    assert fund.forecast(day).rows[0]["var"] == approx(row["var"])
    assert list(fund.limits(end=last).to_frame()["days_in_breach"]) == [1, 2, 3]
    assert fund.summary().rows[0]["breach_days"] == 3
    breach = next(risk.events(monitor=fund.name, type="limit.breach"))
    assert risk.acknowledge(breach["id"], "Hedged")["acknowledged"]["comment"] == "Hedged"
    comments = [entry["comment"] for entry in risk.audit(monitor=fund.name) if entry["comment"]]
    assert comments == ["Agreed by the committee", "Hedged"]

    fund.remove_action(fund.actions()[0]["id"])
    assert fund.actions() == []
    fund.remove_series("LEAD")
    assert "LEAD" not in fund.prices()[0]
