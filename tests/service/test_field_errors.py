"""A refused field is explained in words that say what to send."""

import pytest
from pydantic import ValidationError

from api.problems import explain
from service.forecasts import ForecastRequest
from service.storage.listing import ListQuery


@pytest.mark.parametrize(
    ("model", "body", "advice"),
    [
        (ForecastRequest, {"confidence": [99]}, "use 0.99, not 99"),
        (ForecastRequest, {"confidence": [97.5]}, "use 0.975, not 97.5"),
        (ForecastRequest, {"confidence": [0.01]}, "use 0.99, not 0.01"),
        (ForecastRequest, {"interval": 95}, "use 0.95, not 95"),
        (ForecastRequest, {"confidence": [1]}, "It should be less than or equal to 0.999999"),
        (ForecastRequest, {"end": "1/2/20"}, "'1/2/20' is not a date in the form year-month-day"),
        (ForecastRequest, {"start": "12/31/2020"}, "Write it as 2024-12-31."),
        (ForecastRequest, {"name": "two\nlines"}, "cannot hold line breaks"),
        (ForecastRequest, {"horizon": "ten"}, "It should be an integer."),
        (ForecastRequest, {"portfolios": []}, "give at least one entry"),
        (ForecastRequest, {"spec": {"method": "garch"}}, "'garch' is not one of 'copula'"),
        (ListQuery, {"cursor": "2"}, "next_cursor"),
    ],
)
def test_a_common_slip_is_explained(model, body, advice):
    with pytest.raises(ValidationError) as refusal:
        model.model_validate(body)
    assert advice in explain(refusal.value.errors()[0])


def test_a_fault_in_a_position_names_the_position():
    body = {"portfolios": [{"positions": [{"asset": "A"}, {"id": "hedge", "type": "option", "strike": "high"}]}]}
    place = ("body", "portfolios", 0, "inline", "positions", 1, "option", "strike")
    fault = {"type": "float_parsing", "loc": place, "msg": "Input should be a valid number", "input": "high"}
    assert explain(fault, body) == "It should be a number. This is in the position 'hedge'."
