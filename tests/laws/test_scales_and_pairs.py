"""Law 4: pence with a scale, rates in basis points and a pair quoted the other way up give the same figures."""

from functools import cache

import numpy as np
import pytest
from pytest import approx

from models.data.factors import Factor
from models.data.panel import Panel
from models.data.sampling import take_sample
from tests.laws.test_what_happened_stays import ONE_PER_METHOD, both_horizons
from tests.models.markets import fitted, risk
from tests.models.portfolios.desk import ASSETS, EVERY_TYPE, MARKET, TODAY, market

DAYS = 400
RESCALED = {"BP": 0.01, "VIX": 0.01, "HY": 100, "2Y": 100, "10Y": 0.01, "EUR 5Y": 100, "WTI": 100}
"""What each quote is multiplied by."""
INVERTED = ("GBPUSD", "EURJPY")


@cache
def model(method, align, respelt):
    values, factors = market(days=DAYS).prices, {name: fields for name, (_, fields) in MARKET.items()}
    if align == "own":
        values[:-12][np.random.default_rng(0).random(values[:-12].shape) < 0.01] = np.nan
    for name, multiple in RESCALED.items() if respelt else ():
        values[:, ASSETS.index(name)] *= multiple
        factors[name] = factors[name] | {"scale": Factor(**factors[name]).scale / multiple}
    for name in INVERTED if respelt else ():
        values[:, ASSETS.index(name)] **= -1
        factors[name] = {"type": "fx", "base": name[3:], "quote": name[:3]}
    panel = Panel("prices", "fraction", ASSETS, np.busday_offset(TODAY, np.arange(1 - DAYS, 1)), values)
    panel = panel.declaring({name: Factor(**fields) for name, fields in factors.items()})
    return fitted(ONE_PER_METHOD[method], take_sample(panel, align=align, review=False))


@pytest.mark.parametrize("method", ONE_PER_METHOD)
@pytest.mark.parametrize("align", ["common", "own"])
@both_horizons
def test_every_type_of_position_has_the_same_value_and_risk(method, align, horizon):
    """A strike is in quoted units, and so is spelt again too."""
    in_pounds = [each | {"strike": 4.5} if each.get("strike") == 450 else each for each in EVERY_TYPE]
    request = {"confidence": [0.975], "horizon": horizon, "scenarios": 4096}
    plain, respelt = (
        risk(model(method, align, spelling), {"positions": positions, "currency": "USD"}, **request)
        for spelling, positions in ((False, EVERY_TYPE), (True, in_pounds))
    )
    (ours,), (theirs,) = plain.results, respelt.results
    assert respelt.portfolios[0].value == approx(plain.portfolios[0].value, rel=1e-9)
    assert respelt.portfolios[0].dv01 == approx(plain.portfolios[0].dv01, rel=1e-5)
    noise = 4 * np.hypot(ours.es_mc_error, theirs.es_mc_error)
    # Over a long horizon, two_scale filters a linear stand-in for the book, which is linear in the quote as given.
    fitting = 0.02 if method == "two_scale" and horizon > 1 else 0.005
    assert theirs.es == approx(ours.es, abs=noise + fitting * ours.es)
