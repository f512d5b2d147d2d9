"""Compile or load every kernel, so that no request waits for one."""

from collections.abc import Callable
from functools import partial

import numpy as np
from pydantic import TypeAdapter

from models.arrays import Array
from models.assessment.request import RiskOptions
from models.assessment.risk import assess
from models.data.factors import Factor
from models.data.sample import Sample
from models.diagnostics.kendall import kendall_matrix
from models.methods.registry import fit
from models.methods.storage import dump_model, load_model
from models.portfolios.exposures import build_book
from models.portfolios.spec import EQUAL, PortfolioSpec
from models.specs import Spec

_SPECS: tuple[dict[str, object], ...] = (
    {},
    {"filter": {"variance": "egarch"}, "copula": {"family": "auto"}},
    {"filter": None, "copula": {"family": "clayton"}},
    {"filter": None, "copula": {"family": "vine"}},
    {"filter": None, "copula": {"dynamics": "dcc"}},
    {"method": "historical"},
)


def warm_up(backwards: bool = False) -> None:
    """Run each kind of model once on a small sample, and value a book. A second process may go `backwards`."""
    rng = np.random.default_rng(0)
    swings = np.exp(0.6 * np.sin(np.arange(260) / 15))[:, None]
    returns = 0.01 * swings * (rng.standard_t(5, (260, 3)) + rng.standard_t(5, (260, 1)))
    specs = TypeAdapter(list[Spec]).validate_python(_SPECS)
    steps: list[Callable[[Array], object]] = [*(partial(_fit_and_forecast, spec) for spec in specs), _value_positions]
    steps.append(kendall_matrix)  # 260 rows take the kernel for wide models
    for step in reversed(steps) if backwards else steps:
        step(returns)


def _fit_and_forecast(spec: Spec, returns: Array) -> None:
    sample, options = Sample(("a", "b", "c"), returns), RiskOptions(horizon=2, scenarios=256)
    model = fit(spec, sample.rows(0, 259))
    model.summary()
    model = load_model(dump_model(model)).advance(sample, 1)
    assess(model, model.forecast(options.outlook), [EQUAL], options)


def _value_positions(returns: Array) -> None:
    factors = (Factor(), Factor(), Factor(type="rate", tenor=5))
    dates = np.datetime64("2020-01-01") + np.arange(len(returns))
    sample = Sample(("a", "b", "c"), returns, dates, np.exp(returns.cumsum(axis=0)), "prices", factors=factors)
    option = {"type": "option", "right": "put", "strike": 1, "expiry": "2030-01-01", "volatility": 0.2}
    share, bond = {"asset": "a", "quantity": 1}, {"type": "bond", "notional": 1, "coupon": 0, "maturity": "2030-01-01"}
    floater = {"type": "floater", "notional": 1, "maturity": "2030-01-01"}
    others = [floater, share | option | {"exercise": "american", "rate": 0.03}]
    spec = PortfolioSpec.model_validate({"name": "p", "positions": [share, share | option, bond, *others]})
    build_book(spec, sample, None).losses(sample.moves())
