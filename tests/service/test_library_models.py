"""A model of arch's filters and pyvinecopulib's pairs, through the service."""

import numpy as np
import pyvinecopulib as pv
from pytest import approx

from tests.service.client import problem

SPEC = {"filter": {"variance": "figarch", "innovations": "ged"}, "copula": {"family": "vine", "families": ["tll"]}}


def test_a_stored_model_is_reported_and_its_vine_opens_in_pyvinecopulib(api, dataset):
    model = api.run("/v1/models", dataset_id=dataset["id"], spec=SPEC)
    path, summary = f"/v1/models/{model['id']}", model["result"]
    series = api.read(f"{path}/series")["series"]
    uniforms = np.array([series[asset]["uniform"] for asset in summary["assets"]]).T
    vine = pv.Vinecop.from_json(api.get(f"{path}/copula?format=vinecopulib").text)
    assert vine.loglik(uniforms) == approx(summary["copula"]["log_likelihood"])
    report = api.get(f"{path}/report").text
    assert "FIGARCH(1,1) with GED innovations" in report and "TLL" in report


def test_only_a_vine_is_exported(api, model):
    assert problem(api.get(f"/v1/models/{model['id']}/copula"), 422)["code"] == "export_unsupported"
