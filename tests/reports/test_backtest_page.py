"""The backtest report tells what the verdicts tell, and above all does not reassure wrongly."""

from datetime import date

import numpy as np
from scipy.special import ndtri

from api.reports.toolkit.formats import day
from models.validation.verdict import MEANINGS
from tests.reports.reading import report, shown
from tests.service.prices import business_days

BACKTESTS = "/v1/backtests"
HISTORICAL, NORMAL = {"method": "historical"}, {"method": "normal"}


def dataset_of(**series):
    days = len(next(iter(series.values())))
    columns = {name: list(map(float, values)) for name, values in series.items()}
    return {"kind": "log_returns", "dates": business_days(days), "series": columns}


def calm(days, seed=0):
    """Normal returns, each hundred days of which are the same set."""
    shuffle, hundred = np.random.default_rng(seed).permutation, 0.01 * ndtri(np.arange(0.5, 100) / 100)
    return np.concatenate([shuffle(hundred) for _ in range(days // 100)])


def dates_beyond_var(api, job, spec):
    """At the first level, for the first portfolio."""
    series = api.read(f"{BACKTESTS}/{job['id']}/series", spec=spec)
    days = zip(series["dates"], series["loss"], series["var"], strict=True)
    return [day(date.fromisoformat(when)) for when, loss, var in days if loss > var]


def test_the_page_has_the_figures_of_the_verdicts(api, metals):
    specs = {"past": HISTORICAL, "bell": NORMAL}
    books = [{"name": "least", "rule": "min_variance"}]
    job = api.run(BACKTESTS, dataset_id=metals, specs=specs, window=300, portfolios=books, interval=0.9)
    page = report(api, BACKTESTS, job, confidence=0.95)
    for verdict in (verdict for verdict in job["result"]["results"] if verdict["confidence"] == 0.95):
        spec = verdict["spec"]
        row = page.tables["Judgement and traffic light at 95%"][0][spec]
        assert (row["Zone"], int(row["Exceptions"])) == (verdict["traffic_light"]["zone"], verdict["exceptions"])
        assert verdict["mean_excess"] == shown(row["Mean excess over VaR"])
        assert row["Overall judgement"] == ("rejected" if verdict["overall"]["rejected"] else "not rejected")
        _overall, *tests, _count = page.tables["Tests at 95%"][0].values()
        for cells, outcome in zip(tests, verdict["tests"].values(), strict=True):
            assert outcome["p_value"] < 0.001 if cells[spec] == "<0.001" else outcome["p_value"] == shown(cells[spec])
        exceptions, years = page.tables["Exceptions at 95%"]
        assert {when for when, row in exceptions.items() if row[spec] != "–"} == set(dates_beyond_var(api, job, spec))
        assert [int(row[spec]) for row in years.values()] == [year["exceptions"] for year in verdict["by_year"]]
    ranking = job["result"]["comparison"][0]["ranking"]
    assert list(page.tables["Ranking at 95%"][0]) == [standing["spec"] for standing in ranking]
    assert all(meaning in page.text for meaning in MEANINGS.values()) and "Weight, stacked" in page.text


def test_a_red_portfolio_is_told_on_the_page_of_a_green_one(api):
    wild = calm(400) * np.repeat([1, 4], [300, 100])
    books = [{"name": name, "weights": {name: 1}} for name in ("CALM", "WILD")]
    request = {"specs": {"bell": NORMAL}, "days": 100, "window": 300, "refit_every": 100, "confidence": [0.99]}
    job = api.run(BACKTESTS, dataset=dataset_of(CALM=calm(400, 1), WILD=wild), portfolios=books, **request)
    page = report(api, BACKTESTS, job)
    assert "exceeded on 1 of 100 days, against 1 expected: the green zone" in page.text
    assert (
        "“bell” passes: the tests do not reject its 99% forecasts." in page.text
        and "false-alarm rate is 5%" in page.text
    )
    tallies = {name: (row["Rejected"], row["Red light"]) for name, row in page.tables[""][0].items()}
    assert tallies == {"At 99%": ("0 of 1", "0"), "1 other portfolio": ("1 of 1", "1")}
    assert 'class="answer green"' not in page.html
    (when,) = dates_beyond_var(api, job, "bell")
    assert f"The exception came on {when}." in page.text and list(page.tables["Exceptions at 99%"][0]) == [when]
    assert list(page.tables["All portfolios"][0]) == ["WILD", "CALM"]
    assert 'class="answer red"' in report(api, BACKTESTS, job, portfolio="WILD").html


def test_a_green_light_for_a_var_that_is_never_reached_is_qualified(api):
    returns = calm(400) * np.repeat([5, 1], [200, 200])
    request = {"specs": {"bell": NORMAL}, "days": 200, "window": 200, "refit_every": 200, "confidence": [0.95]}
    text = report(api, BACKTESTS, api.run(BACKTESTS, dataset=dataset_of(X=returns), **request)).text
    assert (
        "fails: the tests reject its 95% forecasts." in text
        and "the green zone" in text
        and "overstates the risk" in text
    )


def test_failed_days_and_models_without_a_forecast_are_told(api):
    returns = calm(200)
    returns[:60] = returns[110:170] = 0
    specs = {"bell": NORMAL, "hopeless": {"method": "pot", "threshold": 9}}
    job = api.run(BACKTESTS, dataset=dataset_of(X=returns), specs=specs, days=150, window=50, confidence=[0.95])
    (verdict,) = job["result"]["results"]
    text = report(api, BACKTESTS, job).text
    assert 0 < 150 - verdict["days"] < verdict["failed_days"]
    assert f"{verdict['days']} days judged, {verdict['failed_days']} failed" in text and "Fit failed" in text
    assert "1 other model made no forecast" in text and "No forecast could be made under hopeless" in text
    assert "Judgement and traffic light at 95%" in report(api, BACKTESTS, job, spec="hopeless").tables


def test_many_specs_are_all_ranked_and_any_is_drawn_on_request(api):
    specs = {f"decay {i}": {"method": "normal", "covariance": "ewma", "decay": i / 100} for i in range(88, 98)}
    dataset = {"kind": "log_returns", "series": {"X": calm(300).tolist()}}
    job = api.run(BACKTESTS, dataset=dataset, specs=specs, days=10, horizon=5, window=None, confidence=[0.95])
    page = report(api, BACKTESTS, job, spec="decay 97")
    assert set(page.tables["Ranking at 95%"][0]) == set(specs)
    assert list(page.tables["Tests at 95%"][0]["Kupiec"])[1:] == ["decay 97"]
    assert "too few periods to tell" in page.text and "1 of the 10 models" in page.text
