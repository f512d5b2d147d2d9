"""Frames and options arrive as the caller meant them, or are refused."""

import datetime as dt

import numpy as np
import pandas
import pytest

from tailgauge import shapes
from tailgauge.inputs import request_of, upload_of
from tests.service.compatibility import current_description

DATES = ["2024-01-03", "2024-01-02"]
SERIES = {"A": [1.5, None], "B": [2.0, 3.0]}
FRAME = pandas.DataFrame(SERIES, index=pandas.to_datetime(DATES))


def sent(prices):
    return upload_of(prices, {})["json"]


@pytest.mark.parametrize(
    "frame",
    [
        FRAME,
        FRAME.tz_localize("Asia/Tokyo"),
        FRAME.to_period("D"),
        FRAME.set_axis(DATES),
        FRAME.set_axis(FRAME.index.date),
        FRAME.reset_index(names="Date"),
        FRAME.convert_dtypes(),
    ],
)
def test_every_way_to_date_a_frame_gives_the_same_rows(frame):
    assert sent(frame) == {"dates": DATES, "series": SERIES}


def test_a_series_is_one_day_or_one_asset():
    assert sent(FRAME.iloc[1]) == {"dates": DATES[1:], "series": {"A": [None], "B": [3.0]}}
    assert sent(FRAME["B"]) == {"dates": DATES, "series": {"B": [2.0, 3.0]}}


def test_a_frame_without_dates_is_sent_without_them():
    assert sent(FRAME.reset_index(drop=True)) == {"series": SERIES}


@pytest.mark.parametrize("frame", [FRAME.set_axis([20240103, 20240102]), FRAME.set_axis(["A", "A"], axis=1)])
def test_a_frame_that_would_lose_its_dates_or_a_column_is_refused(frame):
    with pytest.raises(ValueError, match="frame"):
        sent(frame)


def test_options_may_be_dates_arrays_series_and_frames():
    positions = pandas.DataFrame([{"asset": "A", "quantity": 5}, {"asset": "B", "amount": 2.0}])
    request = request_of({"start": dt.date(2024, 1, 2), "confidence": np.array([0.99]), "positions": positions})
    portfolio = {"name": "portfolio", "positions": [{"asset": "A", "quantity": 5}, {"asset": "B", "amount": 2}]}
    assert request == {"start": "2024-01-02", "confidence": [0.99], "portfolios": [portfolio]}
    assert request_of({"weights": pandas.Series({"A": 1.0})})["portfolios"][0]["weights"] == {"A": 1}


def test_no_holding_is_dropped_unseen():
    with pytest.raises(ValueError, match="twice"):
        request_of({"amounts": pandas.Series([1, 2], index=["A", "A"])})
    with pytest.raises(TypeError, match="either"):
        request_of({"weights": {"A": 1}, "portfolios": []})


def test_the_clients_types_name_the_fields_that_the_service_has():
    schemas = current_description()["components"]["schemas"]

    def fields(name):
        return set(schemas[name]["properties"])

    for kind in ("Model", "Risk", "Forecast", "StressTest", "Backtest", "Monitor"):
        options = getattr(shapes, f"{kind}Options").__annotations__.keys() - shapes.PortfolioForms.__annotations__
        arguments = {"dataset", "dataset_id", "model_id"} | ({"name"} if kind == "Monitor" else set())
        assert options == fields(f"{kind}Request") - arguments, kind
    for row in (shapes.Note, shapes.RiskFigures, shapes.Row, shapes.Event):
        assert set(row.__annotations__) == fields(row.__name__), row
