"""Any finite returns, under any spec, give sound figures or a refusal."""

import numpy as np
import pytest

from models.assessment.loss_profiles import loss_profiles
from models.data.sample import Sample
from models.errors import ModelError
from models.methods.storage import dump_model, load_model
from models.risk.settings import ForecastSettings
from tests.models.markets import fitted, garch_returns, risk


def awkward_column(rng, days, common):
    x = garch_returns(np.clip(rng.standard_t(rng.uniform(3, 9), days) * 0.5 + 0.5 * common, -9, 9))[0]
    day = rng.integers(days)
    return [
        lambda: x,
        lambda: x * 10.0 ** rng.integers(-5, 1),
        lambda: x * (rng.random(days) < rng.choice([0.5, 0.2, 0.03])),
        lambda: x.round(2),
        lambda: np.where(np.arange(days) == day, rng.choice([-2.3, 0.7]), x),
        lambda: np.where(np.arange(days) > days - 60, 0, x),
        lambda: np.where(np.arange(days) < days // 2, 1e-3 * x, x),
        lambda: rng.uniform(-0.01, 0.01, days),
        lambda: rng.choice([-0.01, 0.01], days),
        lambda: np.clip(rng.standard_cauchy(days) / 1000, -1, 1),
        lambda: 0.01 * np.sin(np.arange(days) / 7) + 1e-3 * x,
        lambda: np.abs(x),
        lambda: 0.01 * common,
    ][rng.integers(13)]()


def any_spec(rng):
    def one(*options):
        return options[rng.integers(len(options))]

    filter_ = one(
        None,
        {},
        {
            "ar": one(0, 2, [1, 5]),
            "ma": one(0, 1),
            "variance": one("garch", "gjr", "egarch", "igarch", "auto"),
            "garch": one(0, 1, 2),
            "innovations": one("normal", "student", "skew_student"),
        },
    )
    margins = one({}, {"tail_share": "auto"}, {"centre": "kernel"}, {"type": one("empirical", "normal", "student")})
    copula = one({"family": one("student", "gaussian", "clayton", "gumbel", "frank", "vine")}, {"dynamics": "dcc"})
    return one(
        *[{"filter": filter_, "margins": margins, "copula": copula}] * 4,
        {"method": one("historical", "monte_carlo")},
        {"method": "normal", "covariance": "ewma", "decay": one(0.94, "auto")},
        {"method": "filtered_historical", "filter": filter_},
        {"method": "pot", "filter": filter_, "tail_share": one(0.1, "auto"), "run_length": one(None, 3)},
        {"method": "block_maxima", "block_size": one(1, 10), "family": one("gev", "gumbel")},
    )


@pytest.mark.parametrize("seed", range(60))
def test_figures_are_finite_and_ordered_or_the_request_is_refused(seed):
    rng = np.random.default_rng(seed)
    days, assets = int(rng.integers(260, 700)), int(rng.integers(1, 4))
    common = rng.standard_normal(days)
    sample = Sample(tuple("ABC"[:assets]), np.column_stack([awkward_column(rng, days, common) for _ in range(assets)]))
    books = [{"weights": dict(zip(sample.assets, rng.normal(size=assets), strict=True))}, {"rule": "min_es"}]
    options = {"horizon": int(rng.choice([1, 1, 20])), "scenarios": 1024, "contributions": True}
    if seed % 4 == 0:
        options |= {"interval": 0.9, "bootstrap_samples": 20}
    try:
        model = fitted(any_spec(rng), sample)
        assert model.summary().observations == days
        model = load_model(dump_model(model))
        result = risk(model, *books, **options)  # results refuse NaN and infinity
    except ModelError as refusal:
        assert len(refusal.detail) > 30
        return
    for low, high in zip(result.results[::2], result.results[1::2], strict=True):
        assert low.var <= high.var + 1e-12 and (high.es is None or high.var <= high.es + 1e-12)
    profiles = loss_profiles(model, model.forecast(ForecastSettings(options["horizon"], 1024)), result).profiles
    assert all(sum(profile.probabilities) <= 1 + 1e-9 for profile in profiles)
