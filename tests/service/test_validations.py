import csv

import numpy as np
import pytest
from pytest import approx
from scipy.special import ndtr

from tests.service.client import codes

PATH = "/v1/validations"
DAYS = 250
LOSS = 0.01 * np.random.default_rng(0).normal(size=DAYS)
VAR, ES, PIT = np.full(DAYS, 0.016449), np.full(DAYS, 0.020627), ndtr(LOSS / 0.01)
DATES = np.busday_offset("2023-07-03", np.arange(DAYS)).astype(str)


def body(**changes):
    fields = {"confidence": 0.95, "loss": LOSS, "var": VAR, "es": ES, "pit": PIT, "dates": DATES} | changes
    return {name: np.asarray(value).tolist() for name, value in fields.items() if value is not None}


def with_row_3(values, value):
    return [*values[:2].tolist(), value, *values[3:].tolist()]


def test_right_forecasts_get_a_whole_verdict_from_loss_or_pnl(api):
    verdict = api.submit(PATH, **body())
    assert (verdict["exceptions"], verdict["notes"]) == ((LOSS > VAR).sum(), [])
    assert [(year["year"], year["days"]) for year in verdict["by_year"]] == [(2023, 130), (2024, 120)]
    assert [test["reason"] for test in verdict["tests"].values()] == [None] * 18
    assert api.submit(PATH, **body(loss=None, pnl=-LOSS)) == verdict


def test_one_day_of_loss_and_var_is_enough(api):
    verdict = api.submit(PATH, loss=[2], var=[1], confidence=0.99)
    assert verdict["tests"]["binomial"]["p_value"] == approx(0.01)
    assert verdict["fz0"] is None and "ES" in verdict["reasons"]["fz0"]


def test_intervals_with_missing_ends_give_early_warnings(api):
    request = {"loss": [0.9, 1.1, 5, 5], "var": [1] * 4, "es": [2, 2, 2, None], "confidence": 0.95}
    verdict = api.submit(PATH, **request, var_interval=[[0.8, 1.2], [0.8, None], [None, 1.2], None])
    assert verdict["early_warning"] == {"var": {"near": 1, "within": 2, "beyond": 1, "open_days": 3}, "es": None}


def test_the_csv_has_the_same_figures_and_the_notes_under_fixed_columns(api):
    requests = [body(var=100 * VAR, es=None, pit=None), body(var_interval=np.outer(VAR, [0.9, 1.1]))]
    tables = [api.post(PATH, params={"format": "csv"}, json=request).text.splitlines() for request in requests]
    (doubtful,), (sound,) = (csv.DictReader(table) for table in tables)
    assert list(doubtful) == list(sound)
    assert "unit_mismatch" in doubtful["notes"] and (doubtful["fz0"], doubtful["exceptions"]) == ("", "0")
    assert float(sound["berkowitz.p_value"]) == api.submit(PATH, **body())["tests"]["berkowitz"]["p_value"]
    assert float(sound["overall.p_value"]) > 0.05 >= float(doubtful["overall.p_value"])
    assert list(sound).index("notes") == list(sound).index("berkowitz.reason") + 1, "where release 1.0.0 had it"
    assert int(sound["early_warning.var.beyond"]) == (LOSS > 1.1 * VAR).sum()


@pytest.mark.parametrize(
    ("changes", "code", "words"),
    [
        ({"var": -VAR, "es": -ES}, "wrong_sign", "var seems to have the wrong sign"),
        ({"var": -VAR, "loss": None, "pnl": -LOSS}, "wrong_sign", "var"),
        ({"es": -ES}, "wrong_sign", "es seems"),
        ({"es": with_row_3(ES, 0.01)}, "es_below_var", "row 3 (2023-07-05)"),
        ({"pit": 1 - PIT}, "reversed_pit", "1 - pit"),
        ({"loss": -LOSS}, "reversed_pit", "loss and pnl"),
        ({"loss": [2], "var": [1], "pit": [0.01], "es": None, "dates": None}, "reversed_pit", "1 - pit"),
        ({"var_interval": np.outer(VAR, [1.1, 0.9])}, "invalid_interval", "order"),
        ({"es_interval": np.outer(ES, [-1.1, -0.9])}, "invalid_interval", "es_interval does not contain"),
        ({"pit": with_row_3(PIT, 1.5)}, "invalid_request", "pit.2"),
        ({"var": VAR[1:]}, "invalid_request", "var: Its length is 249 and that of loss is 250"),
        ({"loss": None, "pnl": LOSS, "dates": DATES[1:]}, "invalid_request", "dates: Its length is 249"),
        ({"dates": with_row_3(DATES, "2023-07-04")}, "invalid_request", "row 3 repeats"),
        ({"dates": DATES[::-1]}, "invalid_request", "oldest first"),
        ({"loss": with_row_3(LOSS, None)}, "invalid_request", "loss.2"),
        ({"loss": with_row_3(LOSS, 1e200)}, "invalid_request", "loss.2"),
        ({"loss": []}, "invalid_request", "loss"),
        ({"loss": np.zeros(100_001)}, "invalid_request", "100000"),
        ({"pnl": -LOSS}, "invalid_request", "exactly one"),
        ({"loss": None}, "invalid_request", "exactly one"),
        ({"es": None, "es_interval": np.outer(ES, [0.9, 1.1])}, "invalid_request", "needs es"),
        ({"confidence": 0.05}, "invalid_request", "confidence"),
        ({"horizon": 10}, "invalid_request", "overlapping"),
    ],
)
def test_what_cannot_be_meant_is_refused(api, changes, code, words):
    problem = api.refusal(PATH, **body(**changes))
    assert problem["code"] == code and words in problem["detail"]


@pytest.mark.parametrize(
    ("changes", "code"),
    [
        ({"var": 100 * VAR, "es": 100 * ES, "pit": None}, "unit_mismatch"),
        ({"loss": 100 * LOSS, "pit": None}, "unit_mismatch"),
        ({"es": 100 * ES}, "unit_mismatch"),
        ({"pit": np.roll(PIT, 1)}, "pit_disagrees"),
        ({"var": with_row_3(VAR, -0.001), "pit": None}, "negative_var"),
        ({"loss": LOSS - 0.03, "var": VAR - 0.03, "es": None}, "negative_var"),
        ({"horizon": 2, "overlapping": True}, "overlapping_losses"),
    ],
)
def test_what_is_doubtful_is_scored_with_a_note(api, changes, code):
    assert codes(api.submit(PATH, **body(**changes))) == [code]


def test_a_poor_model_is_not_mistaken_for_a_wrong_unit(api):
    for factor in (1 / 3, 3):
        verdict = api.submit(PATH, **body(var=factor * VAR, es=factor * ES, pit=ndtr(LOSS / (0.01 * factor))))
        assert verdict["tests"]["kupiec"]["rejected"] and set(codes(verdict)) <= {"impossible_losses"}
