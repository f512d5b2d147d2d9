"""Each use case works on the rows and assets that its request picks, and on no others."""

import numpy as np
import pytest
from pytest import approx

from tests.service.prices import prices

DATA = prices()
HISTORICAL = {"method": "historical"}


def losses_of(asset):
    """Entry i is the loss of the day DATA["dates"][i + 1]."""
    levels = np.array(DATA["series"][asset])
    return 1 - levels[1:] / levels[:-1]


@pytest.mark.parametrize("window", [200, None])
def test_a_backtest_stops_at_its_end_date(api, dataset, window):
    asked = {"specs": {"past": HISTORICAL}, "assets": ["LEAD"], "confidence": [0.95], "days": 20, "window": window}
    job = api.run("/v1/backtests", dataset_id=dataset["id"], end=DATA["dates"][400], **asked)
    series, losses = api.read(f"/v1/backtests/{job['id']}/series"), losses_of("LEAD")
    windows = [losses[day - (window or day) : day] for day in range(380, 400)]
    assert series["dates"] == DATA["dates"][381:401]
    assert series["loss"] == approx(losses[380:400])
    assert series["var"] == approx([np.quantile(each, 0.95, method="inverted_cdf") for each in windows])


@pytest.mark.parametrize("beginning", [{"start": DATA["dates"][201]}, {"window": 200}])
def test_a_forecast_uses_only_its_period(api, dataset, beginning):
    asked = {"spec": HISTORICAL, "assets": ["ALUM"], "confidence": [0.95], "end": DATA["dates"][400], **beginning}
    result = api.run("/v1/forecasts", dataset_id=dataset["id"], **asked)["result"]
    (figures,) = result["results"]
    ordered = np.sort(losses_of("ALUM")[200:400])
    assert (figures["var"], figures["es"]) == approx((ordered[189], ordered[190:].mean()))


def test_an_undated_series_can_be_inverted_and_the_dataset_records_it(api):
    source = api.submit("/v1/datasets", kind="prices", series={"COP": [4.0, 5.0, 8.0]})
    made = api.submit("/v1/datasets/combine", columns=[{"dataset_id": source["id"], "invert": True}])
    assert api.read(f"/v1/datasets/{made['id']}/values")["series"] == {"COP": approx([0.25, 0.2, 0.125])}
    assert list(made["transformations"]) == ["COP"]
