"""Uploading, combining and appending over HTTP."""

import gzip
import json

import numpy as np
from pytest import approx

from service.datasets.stored import DatasetRequest, from_request
from service.settings import Settings
from tests.service.client import codes, problem
from tests.service.prices import as_csv, business_days, log_returns, prices, rows

THURSDAY_TO_MONDAY = ["2024-01-11", "2024-01-12", "2024-01-13", "2024-01-14", "2024-01-15"]


def values(api, dataset):
    return api.read(f"/v1/datasets/{dataset['id']}/values")


def store(api, dates=THURSDAY_TO_MONDAY, kind="prices", **series):
    return api.submit("/v1/datasets", kind=kind, dates=dates, series=series)["id"]


def combine(api, *columns, **more):
    return api.submit("/v1/datasets/combine", columns=columns, **more)


def test_a_gzip_body_is_read_with_the_options_of_the_query(api):
    body = gzip.compress("Fecha;Cierre;Apertura\n01/02/2024;1.234;1\n02/02/2024;1.250;1\n".encode("utf-16"))
    sent = {"content": body, "headers": {"Content-Encoding": "gzip"}}
    assert "date_order" in problem(api.post("/v1/datasets", **sent), 422)["detail"]
    stored = api.ok("POST", "/v1/datasets", params={"date_order": "dmy", "decimal": "comma", "assets": "ISA"}, **sent)
    assert values(api, stored) == {"dates": ["2024-02-01", "2024-02-02"], "series": {"ISA": [1234, 1250]}}
    assert api.read(f"/v1/datasets/{stored['id']}")["files"][0]["columns"] == ["Cierre"]


def test_a_form_of_files_becomes_one_dataset(api):
    files = [("file", (f"{name}.csv", "Date,Close\n2024-01-11,1.5\n2024-01-12,2\n")) for name in ("ECO", "ISA")]
    assert api.ok("POST", "/v1/datasets", files=files)["assets"] == ["ECO", "ISA"]


def test_a_note_reaches_the_results_that_use_the_doubtful_value(api):
    data = prices()
    data["series"]["ALUM"][100] *= 10
    stored = api.ok("POST", "/v1/datasets", content=as_csv(data))
    model = api.run("/v1/models", dataset_id=stored["id"], spec={"method": "historical"})
    assert codes(stored) == ["suspect_jump"]
    assert "suspect_jump" in codes(model["result"]) and "suspect_jump" in codes(api.risk(model))


def test_columns_are_renamed_inverted_and_converted(api):
    stock, rate = store(api, ECO=[2000, 2400, None, None, 3000]), store(api, COP=[4000, 4000, 5000, 5000, None])
    dollars = {"dataset_id": rate, "asset": "COP", "invert": True}
    made = combine(api, {"dataset_id": stock, "convert": dollars}, dollars | {"name": "USD per COP"}, end="2024-01-13")
    assert values(api, made)["series"] == {"ECO": [0.5, approx(0.6), None], "USD per COP": [0.00025, 0.00025, 0.0002]}
    assert "dropped_values" in codes(made)
    assert api.delete(f"/v1/datasets/{stock}").status_code == 204


def test_the_shift_that_the_note_advises_mends_a_late_series(api):
    data = prices()
    true = data["series"]["ALUM"]
    late = store(api, data["dates"], **data["series"] | {"ALUM": true[:1] + true[:-1]})
    assert "lagged_series" in codes(api.read(f"/v1/datasets/{late}"))
    made = combine(api, {"dataset_id": late, "asset": "ALUM", "shift": -1}, {"dataset_id": late, "asset": "ZINC"})
    assert values(api, made)["series"]["ALUM"] == [*true[:-1], None]
    assert "lagged_series" not in codes(made)


def test_weekends_are_dropped_after_the_shift_and_their_returns_are_kept(api):
    shifted = {"dataset_id": store(api, A=[1, 2, 3, 4, 5]), "shift": -1, "shift_by": "calendar_days"}
    assert values(api, combine(api, shifted, drop_weekends=True)) == {
        "dates": ["2024-01-10", "2024-01-11", "2024-01-12"],
        "series": {"A": [1, 2, 3]},
    }
    returns = store(api, kind="simple_returns", A=[0.01, -0.02, 0.1, 0.1, -0.1])
    made = combine(api, {"dataset_id": returns, "invert": True}, drop_weekends=True)
    assert values(api, made)["series"]["A"] == approx([1 / 1.01 - 1, 1 / 0.98 - 1, 1 / (1.1 * 1.1 * 0.9) - 1])


def test_what_cannot_be_combined_is_refused(api):
    one = {"dataset_id": store(api, A=[1, 2, 0, 4, 5])}
    returns = store(api, kind="log_returns", A=[0.01, -0.01, 0, 0, 0], R=[0.01, None, -0.01, 0, 0])
    for columns, code in (
        ([one, one], "repeated_asset"),
        ([one | {"asset": "Z"}], "unknown_asset"),
        ([one | {"invert": True}], "non_positive_price"),
        ([one | {"shift": 5}], "bad_shift"),
        ([one, {"dataset_id": returns}], "wrong_kind"),
        ([one | {"dataset_id": store(api, None, B=[1, 2])}, one], "no_dates"),
        ([{"dataset_id": returns, "convert": {"dataset_id": returns, "asset": "R"}}], "unequal_dates"),
    ):
        assert api.refusal("/v1/datasets/combine", columns=columns)["code"] == code


def test_appended_rows_make_a_new_dataset_and_leave_the_old(api):
    data = prices(30)
    old = api.submit("/v1/datasets", kind="prices", name="metals", **rows(data, 0, 20))
    path = f"/v1/datasets/{old['id']}/observations"
    for new in (api.submit(path, **rows(data, 18, 30)), api.ok("POST", path, content=as_csv(rows(data, 20, 30)))):
        assert (values(api, new), new["name"]) == (rows(data, 0, 30), "metals")
    assert values(api, old) == rows(data, 0, 20)


def test_a_stored_value_changes_only_on_request(api):
    path = f"/v1/datasets/{store(api, A=[10, 11, 12, 13, 14], B=[1, 1.1, 1.2, 1.3, 1.4])}/observations"
    new = {"dates": ["2024-01-15", "2024-01-16"], "series": {"A": [15, 16]}}
    assert "A on 2024-01-15" in api.refusal(path, **new)["detail"]
    revised = api.submit(path, revise=True, **new)
    assert values(api, revised)["series"] == {"A": [10, 11, 12, 13, 15, 16], "B": [1, 1.1, 1.2, 1.3, 1.4, None]}
    assert {"revised_values", "missing_assets"} <= set(codes(revised))
    assert api.refusal(path, dates=["2024-01-16"], series={"C": [1]})["code"] == "unknown_asset"
    assert api.refusal(path, series={"A": [1]})["code"] == "no_dates"


def test_percentages_cannot_be_appended_to_fractions(api):
    returns, days = log_returns(105)[:, 0], business_days(105)
    path = f"/v1/datasets/{store(api, days[:100], 'log_returns', A=returns[:100].tolist())}/observations"
    percentages = np.multiply(100, returns[100:]).tolist()
    assert api.refusal(path, dates=days[100:], series={"A": percentages})["code"] == "wrong_scale"


def test_an_upload_of_rates_keeps_its_factors_through_append_and_combine(api):
    text = "Date,3 Mo,10 Yr Yield\n2024-01-11,-0.5,0.1%\n2024-01-12,-0.4,-0.1%\n"
    stored = api.ok("POST", "/v1/datasets", params={"factor_type": "rate", "currency": "EUR"}, content=text)
    assert {name: (f["tenor"], f["scale"], f["currency"]) for name, f in stored["factors"].items()} == {
        "3 Mo": (0.25, 0.01, "EUR"),
        "10 Yr Yield": (10, 0.01, "EUR"),
    }
    more = "Date,3 Mo,10 Yr Yield\n2024-01-15,-0.1,0.3\n"
    longer = api.ok("POST", f"/v1/datasets/{stored['id']}/observations", content=more)
    assert longer["factors"] == stored["factors"]
    renamed = {"dataset_id": longer["id"], "asset": "10 Yr Yield", "name": "bund"}
    joined = combine(api, renamed, {"dataset_id": store(api, ECO=[1, 2, None, None, 4])})
    assert joined["factors"]["bund"] == stored["factors"]["10 Yr Yield"]
    figures = api.read(f"/v1/datasets/{joined['id']}/statistics")["assets"]
    assert (figures["bund"]["changes"], figures["bund"]["min"], figures["bund"]["max"]) == approx(
        ("differences", -0.2, 0.4)
    )
    assert (figures["ECO"]["changes"], figures["ECO"]["mean"]) == approx(("log_returns", np.log(2)))


def test_converting_a_declared_series_needs_its_new_factor(api):
    oil = api.submit(
        "/v1/datasets", dates=THURSDAY_TO_MONDAY[:2], series={"WTI": [20, -30]}, factors={"WTI": {"type": "level"}}
    )
    text = "Date,USD/EUR\n2024-01-11,0.9\n2024-01-12,0.8\n"
    fx = api.ok("POST", "/v1/datasets", params={"factor_type": "fx"}, content=text)
    assert [fx["factors"]["USD/EUR"][field] for field in ("base", "quote", "currency")] == ["USD", "EUR", "EUR"]
    column = {"dataset_id": oil["id"], "convert": {"dataset_id": fx["id"], "asset": "USD/EUR"}}
    assert "factor" in problem(api.post("/v1/datasets/combine", json={"columns": [column]}), 422)["detail"]
    euros = combine(api, column | {"factor": {"type": "level", "currency": "EUR"}})
    assert values(api, euros)["series"]["WTI"] == approx([18, -24]) and euros["factors"]["WTI"]["currency"] == "EUR"


def test_a_query_that_declares_no_valid_factor_is_refused(api):
    text = "Date,ECOPETROL\n2024-01-11,1\n2024-01-12,2\n"
    for query, named in (({"factor_type": "fx"}, "GBPUSD"), ({"curve": "UST"}, "type rate")):
        assert named in problem(api.post("/v1/datasets", params=query, content=text), 422)["detail"]


def test_the_first_release_would_find_an_infinite_price_in_a_dataset_with_factors_and_refuse_it():
    request = DatasetRequest(series={"10Y": [1.0, 1.1]}, factors={"10Y": {"type": "rate"}})
    assert np.isinf(np.frombuffer(from_request(Settings(), request).data, "<f8", 2)).any()


def test_actions_come_in_json_uploads_and_appends_and_reach_models_and_their_updates(api):
    days, split = business_days(12), {"type": "split", "asset": "A", "ratio": 2}
    early, late = split | {"date": days[3]}, split | {"date": days[9]}
    rename = {"type": "rename", "asset": "A", "date": days[6], "to": "N"}
    text = "Date,A\n" + "".join(
        f"{day},{price}\n" for day, price in zip(days, [100, 110, 100, 50, 45, 50], strict=False)
    )
    first = api.ok("POST", "/v1/datasets", params={"actions": json.dumps([early])}, content=text)
    rows = {"dates": days[6:8], "series": {"N": [55, 50]}}
    longer = api.submit(f"/v1/datasets/{first['id']}/observations", **rows, actions=[rename, late, early])
    assert longer["actions"] == [early, rename, late]
    assert values(api, longer)["series"]["A"][2:4] == [100, 50]
    combined = combine(api, {"dataset_id": longer["id"], "asset": "N"})
    for dataset in (longer, combined):
        model = api.run("/v1/models", dataset_id=dataset["id"], spec={"method": "historical"})
        for row, price, actions in ((8, 50, []), (9, 25, [late]), (10, 10, [split | {"asset": "N", "date": days[10]}])):
            actions = [action | {"asset": "N"} if dataset is combined else action for action in actions]
            model = api.submit(
                f"/v1/models/{model['id']}/updates", dates=[days[row]], series={"N": [price]}, actions=actions
            )
        held = [{"name": "p", "quantities": {"N": 1}}]
        answer = api.submit(f"/v1/models/{model['id']}/risk", portfolios=held, confidence=[0.99])
        assert answer["results"][0]["es"] == approx(10 * 0.2)
        scenarios = [{"name": "all", "start": days[0], "end": days[10]}]
        replay = api.submit(f"/v1/models/{model['id']}/stress-tests", portfolios=held, scenarios=scenarios)
        assert replay["results"][0]["moves"]["N"] == approx(10 * 2**3 / 100 - 1)
    refused = api.post("/v1/datasets", json={**rows, "actions": [early]})
    assert "split of A" in problem(refused, 422)["detail"]


def test_the_second_release_would_find_one_in_a_dataset_with_actions():
    split = {"type": "split", "asset": "A", "date": "2024-01-12", "ratio": 2}
    request = DatasetRequest(dates=THURSDAY_TO_MONDAY[:2], series={"A": [2, 1]}, factors={"A": {}}, actions=[split])
    assert np.isinf(np.frombuffer(from_request(Settings(), request).data, "<f8", 1, offset=8)).all()


def test_an_update_across_a_rename_has_the_new_name(api):
    days = business_days(6)
    dataset = {"dates": days[:5], "series": {"A": [100, 110, 100, 90, 95]}}
    model = api.run("/v1/models", dataset=dataset, spec={"method": "historical"})
    rename = {"type": "rename", "asset": "A", "date": days[5], "to": "N"}
    updated = api.submit(f"/v1/models/{model['id']}/updates", dates=days[5:], series={"N": [96]}, actions=[rename])
    assert list(updated["result"]["margins"]) == ["N"]
