"""GET /v1/datasets/{id}/statistics"""

import csv
import io
from dataclasses import replace

import numpy as np
import pytest
from pytest import approx
from scipy import stats

from models.data.panel import Panel
from models.errors import InputError
from service.datasets.statistics import StatisticsQuery, dataset_statistics
from service.settings import Settings
from tests.service.client import problem
from tests.service.prices import business_days, prices

RETURNS = np.diff(np.log(list(prices()["series"].values())))


def statistics(api, dataset, **query):
    return api.read(f"/v1/datasets/{dataset['id']}/statistics", **query)


def test_figures_agree_with_scipy(api, dataset):
    found, returns = statistics(api, dataset, include="independence"), RETURNS[1]
    figures = found["assets"]["ALUM"]
    expected = [599, returns.mean(), returns.std(ddof=1), stats.skew(returns), stats.kurtosis(returns) + 3]
    assert [figures[name] for name in ("observations", "mean", "std", "skewness", "kurtosis")] == approx(expected)
    assert figures["tests"]["jarque_bera"]["statistic"] == approx(stats.jarque_bera(returns).statistic)
    assert np.array(found["correlation"]) == approx(np.corrcoef(RETURNS))
    tau = stats.kendalltau(RETURNS[0], RETURNS[2], method="asymptotic")
    assert found["kendall_tau"][0][2] == approx(tau.statistic)
    assert np.log(found["independence"]["p_value"][0][2]) == approx(np.log(tau.pvalue))


def test_ewma_volatility_is_that_of_colmenares_and_monoga_table_6(api):
    closes = [2815, 2800, 2725, 2765, 2790, 2820, 2870, 2930, 2980, 3020]
    stored = api.submit("/v1/datasets", kind="prices", series={"ECO": closes})
    assert statistics(api, stored, ewma_decay=0.96)["assets"]["ECO"]["ewma_volatility"] == approx(0.008999, abs=1e-6)


def test_slow_tests_and_the_best_decay_come_on_request(api, dataset):
    plain = statistics(api, dataset)["assets"]["ZINC"]
    assert (list(plain["tests"]), plain["ewma_decay"]) == (["jarque_bera", "ljung_box", "arch_lm"], 0.94)
    full = statistics(api, dataset, assets="ZINC", include="adf,perron", ewma_decay="auto")["assets"]["ZINC"]
    assert [full["tests"][f"adf_{of}_constant"]["rejected"] for of in ("levels", "returns")] == [False, True]
    both = full["tests"]["perron_both"]
    assert both["break_date"] == business_days(600)[both["break_observation"] - 1]
    assert 0.85 < full["ewma_decay"] < 0.99 and full["ewma_decay"] != 0.94


def test_years_share_out_the_returns(api, dataset):
    years = statistics(api, dataset, by="year", end="2021-06-30")["years"]
    assert {year: found["assets"]["LEAD"]["observations"] for year, found in years.items()} == {
        "2020": 261,
        "2021": 129,
    }
    assert years["2021"]["assets"]["LEAD"]["mean"] == approx(RETURNS[2, 261:390].mean())


def test_a_screen_orders_the_assets_and_their_matrices(api, dataset):
    order = np.argsort(-stats.kurtosis(RETURNS, axis=1))[:2]
    found = statistics(api, dataset, sort="kurtosis", limit=2)
    assert list(found["assets"]) == [dataset["assets"][column] for column in order]
    assert np.array(found["correlation"]) == approx(np.corrcoef(RETURNS[order]))
    assert list(statistics(api, dataset, assets="LEAD,ZINC")["assets"]) == ["LEAD", "ZINC"]


def test_tables_as_csv(api, dataset):
    def rows(**query):
        text = api.get(f"/v1/datasets/{dataset['id']}/statistics", params={"format": "csv", **query}).text
        return list(csv.DictReader(io.StringIO(text)))

    assert [float(row["std"]) for row in rows()] == approx(RETURNS.std(axis=1, ddof=1))
    assert [row["period"] for row in rows(by="year", assets="ZINC")] == ["all", "2020", "2021", "2022"]
    last = rows(table="pairs")[-1]
    assert (last["asset"], last["other"]) == ("ALUM", "LEAD")
    assert float(last["correlation"]) == approx(np.corrcoef(RETURNS)[1, 2])


def test_what_is_undefined_is_null_with_a_reason(api):
    sound = prices(60)["series"]["ZINC"]
    series = {
        "sound": sound,
        "flat": [5.0] * 60,
        "early": sound[:3] + [None] * 57,
        "once": [None] * 59 + [1.0],
        "negative": [-1.0, *sound[1:]],
    }
    stored = api.submit("/v1/datasets", kind="prices", dates=business_days(60), series=series)
    found = statistics(api, stored, include="adf,perron,independence", by="year", sort="kurtosis", ewma_decay="auto")
    assert [figures["observations"] for figures in found["assets"].values()] == [59, 59, 2, 0, 0]
    for figures in list(found["assets"].values())[1:]:
        assert figures["kurtosis"] is None and figures["reason"]
        assert all(test["statistic"] is None and test["reason"] for test in figures["tests"].values())
    assert found["correlation"] is None and "in common" in found["reason"]
    pair = statistics(api, stored, assets=["sound", "flat"])
    assert pair["correlation"] == pair["kendall_tau"] == [[1, None], [None, None]] and "flat" in pair["reason"]
    assert statistics(api, stored, assets="sound,early", align="common")["assets"]["sound"]["observations"] == 2


def test_bad_requests_are_refused_by_name(api, dataset):
    for query, word in (({"assets": "TIN"}, "TIN"), ({"ewma_decay": 94}, "ewma_decay"), ({"include": "hurst"}, "adf")):
        assert word in problem(api.get(f"/v1/datasets/{dataset['id']}/statistics", params=query), 422)["detail"]


def test_heavy_work_is_refused_and_heavy_matrices_are_left_out():
    values = 0.01 * np.random.default_rng(0).standard_normal((2000, 200))
    panel = Panel("log_returns", "fraction", tuple(map(str, range(200))), None, values)
    settings = Settings(max_statistics_seconds=0.8)
    found = dataset_statistics(panel, StatisticsQuery(), settings)
    assert found.correlation and found.kendall_tau is None and "MAX_STATISTICS_SECONDS" in found.reason
    with pytest.raises(InputError, match="MAX_STATISTICS_SECONDS"):
        dataset_statistics(panel, StatisticsQuery(include=["perron"]), settings)
    with pytest.raises(InputError, match="dates"):
        dataset_statistics(replace(panel, dates=None), StatisticsQuery(by="year"), settings)
