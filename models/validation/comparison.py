"""Which of several specs forecast one portfolio best, and whether the gaps are more than chance."""

from collections.abc import Mapping
from itertools import combinations
from typing import Literal

import numpy as np

from models.diagnostics.hypothesis import SIGNIFICANCE, TestResult, not_computed
from models.notes import Note, info, name_some
from models.schema import Output
from models.validation.score_tests import confidence_set_p_values, diebold_mariano, negligible
from models.validation.scores import fz0_losses, fz0_obstacle, quantile_losses
from models.validation.series import ForecastSeries

LEAST_PERIODS = 20
"""The tests need this many losses that do not overlap."""
FEW_EXCEPTIONS = 10
"""With fewer expected, the tests may prefer too low a forecast to the truth."""
_SAME_LOSS = 1e-9
"""Losses that differ by less than this share of the largest differ only by rounding."""


class SpecRank(Output):
    """One spec's place."""

    spec: str
    """The spec's label in the request."""
    rank: int
    """1 is best; equal scores share a rank."""
    mean_score: float
    """Lower is better."""
    in_confidence_set: bool | None
    """Whether the spec could be the best; null if the days are too few to tell."""
    p_value: float | None
    """Of being among the best; the spec is in the confidence set when this is above 0.05."""


class DieboldMariano(TestResult):
    """The Diebold-Mariano test that two specs score equally well. A negative statistic favours `spec`."""

    spec: str
    """The better ranked of the two."""
    against: str
    """The worse ranked of the two."""
    mean_difference: float
    """The mean score of `spec` less that of `against`."""


class Comparison(Output):
    """The specs, ranked by their mean score at one confidence level."""

    confidence: float
    """The level of VaR and ES, such as 0.99."""
    score: Literal["fz0", "quantile_loss"]
    """FZ0, unless it is undefined for some spec."""
    ranking: list[SpecRank]
    """Best first."""
    diebold_mariano: list[DieboldMariano]
    """Every pair. The p-values are not adjusted for their number; the confidence set is."""
    confidence_set: list[str] | None
    """The 95% model confidence set, best first: the specs that the data cannot tell from the best."""
    reason: str | None
    """Why the confidence set is null."""
    notes: list[Note]
    """What limits the comparison."""


def compare(by_spec: Mapping[str, ForecastSeries], seed: int = 0) -> Comparison:
    """Rank forecasts of the same days, level and horizon. `seed` sets the bootstrap's draws."""
    if len({(one.days, one.confidence, one.stride) for one in by_spec.values()}) != 1:
        raise ValueError("A comparison needs at least one spec, and the same days, level and horizon in each.")
    first = next(iter(by_spec.values()))
    unscored = [name for name, one in by_spec.items() if fz0_obstacle(one)]
    daily = {name: (quantile_losses if unscored else fz0_losses)(one) for name, one in by_spec.items()}
    names = sorted(daily, key=lambda name: daily[name].mean())
    scores = np.array([daily[name] for name in names])
    means = scores.mean(axis=1)

    reason = None
    p_values: list[float | None]
    if len(names) == 1:
        p_values, pair_tests = [1.0], {}
    elif first.days < (least := LEAST_PERIODS * first.stride):
        reason = f"Testing the gaps between scores needs {least} days."
        p_values = [None] * len(names)
        pair_tests = dict.fromkeys(combinations(range(len(names)), 2), not_computed(reason))
    else:
        p_values = confidence_set_p_values(scores, first.stride, seed).tolist()
        pair_tests = diebold_mariano(scores, first.stride)

    rounding = negligible(scores)
    ranking = [
        SpecRank(
            spec=name,
            rank=1 + int((means < mean - rounding).sum()),
            mean_score=mean,
            in_confidence_set=None if p_value is None else p_value > SIGNIFICANCE,
            p_value=p_value,
        )
        for name, mean, p_value in zip(names, means, p_values, strict=True)
    ]
    return Comparison(
        confidence=first.confidence,
        score="quantile_loss" if unscored else "fz0",
        ranking=ranking,
        diebold_mariano=[
            DieboldMariano(spec=names[i], against=names[j], mean_difference=means[i] - means[j], **dict(test))
            for (i, j), test in pair_tests.items()
        ],
        confidence_set=None if reason else [place.spec for place in ranking if place.in_confidence_set],
        reason=reason,
        notes=_notes(list(by_spec.values()), unscored),
    )


def _notes(series: list[ForecastSeries], unscored: list[str]) -> list[Note]:
    first, messages = series[0], {}
    if unscored:
        messages["ranked_by_quantile_loss"] = (
            f"FZ0 needs a positive ES on every day, which is not so for {name_some(unscored)}. "
            "All specs are ranked by quantile loss, which judges VaR alone."
        )
    if any(np.abs(one.loss - first.loss).max() > _SAME_LOSS * np.abs(first.loss).max() for one in series[1:]):
        messages["different_losses"] = (
            "The specs hold different portfolios, so their losses differ. A low score then rewards a less risky "
            "portfolio as well as a better forecast."
        )
    if len(series) > 1 and (expected := round(first.days * first.rate / first.stride, 9)) < FEW_EXCEPTIONS:
        messages["few_exceptions"] = (
            f"The ranking rests on few exceptions ({expected:.3g} expected), so a calm spell favours the spec with "
            "the lowest forecasts, even significantly."
        )
    return [info(code, message) for code, message in messages.items()]
