"""A retry is recognised across releases, and a different request never is."""

import json
from typing import Literal

import pytest

from models.schema import Input
from service.backtests import BacktestRequest
from service.datasets.derived import AppendOptions, AppendRequest, CombineRequest
from service.datasets.files.options import UploadOptions
from service.datasets.stored import DatasetRequest
from service.fitted_models import ModelRequest, UpdateRequest
from service.forecasts import ForecastRequest
from service.portfolios import PortfolioSpec
from service.storage.fingerprints import fingerprint
from service.tail_analyses import TailAnalysisRequest
from tests.service.stored_samples import FOLDER

DATA = (DatasetRequest, UploadOptions, CombineRequest, AppendRequest, AppendOptions, PortfolioSpec)
WORK = (ModelRequest, UpdateRequest, ForecastRequest, BacktestRequest, TailAnalysisRequest)
REQUESTS = {request.__name__: request for request in DATA + WORK}
MADE_BY_FIRST_RELEASE = [json.loads(line) for line in (FOLDER / "fingerprints-1.0.0.jsonl").read_text().splitlines()]


@pytest.mark.parametrize("made", MADE_BY_FIRST_RELEASE, ids=lambda made: made["request"])
def test_a_request_has_the_fingerprint_that_the_first_release_gave_it(made):
    request = REQUESTS[made["request"]].model_validate_json(json.dumps(made["body"]))
    assert fingerprint(made["kind"], [request, b"file"]).hex() == made["fingerprint"]


class Bond(Input):
    type: Literal["bond"] = "bond"


class CallableBond(Bond):
    call: float | None = None


class Swap(Input):
    type: Literal["swap"] = "swap"


class Books(Input):
    books: dict[str, list[CallableBond | Bond | Swap]]


def of(position):
    return fingerprint("forecast", [Books(books={"rates": [Swap(), position]})])


def test_a_new_field_counts_only_when_it_differs_from_its_default():
    assert of(Bond()) == of(CallableBond()) == of(CallableBond(call=None)) != of(CallableBond(call=100))


def test_members_of_a_union_differ_though_they_hold_only_defaults():
    assert of(Bond()) != of(Swap())
