import pytest

from models.methods.summary import ModelSummary


def test_a_brief_model_lacks_only_its_matrices_and_residual_tests(api, model):
    path = f"/v1/models/{model['id']}"
    brief, whole = api.ok("GET", path, params={"brief": True, "wait": 1}), api.read(path)
    ModelSummary.model_validate(brief["result"])
    copula = whole["result"]["copula"]
    assert copula["kendall_tau"] and all(each["diagnostics"] for each in whole["result"]["margins"].values())
    copula |= {"kendall_tau": [], "tail_dependence": {"lower": [], "upper": []}, "independence_tests": None}
    copula["parameters"]["correlation"] = copula["standard_errors"]["correlation"] = None
    for margin in whole["result"]["margins"].values():
        margin["diagnostics"] = None
    assert brief == whole


@pytest.mark.parametrize("brief", [True, False])
def test_a_brief_update_is_stored_whole(api, brief):
    series = {"A": [0.01, -0.02, 0.005] * 20, "B": [0.02, 0.01, -0.01, -0.015] * 15}
    parent = api.run("/v1/models", dataset={"kind": "log_returns", "series": series}, spec={"method": "normal"})
    rows = {"series": {"A": [0.01], "B": [0.0]}}
    updated = api.ok("POST", f"/v1/models/{parent['id']}/updates", params={"brief": brief}, json=rows)
    assert (updated["result"]["correlation"] is None) == brief
    assert len(api.read(f"/v1/models/{updated['id']}")["result"]["correlation"]) == 2
