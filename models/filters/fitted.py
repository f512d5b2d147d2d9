"""A fitted filter, or the absence of one: what it made of the sample, and the next day's mean and volatility."""

import math
from dataclasses import dataclass, replace
from typing import Literal, Self

import numpy as np

from models.arrays import Array
from models.errors import FitError, InputError
from models.filters.paths import NEWS, VARIANCE, Paths, observe
from models.filters.structure import Structure
from models.notes import Note, warning
from models.schema import Output
from models.specs import AnyVariance

VOLATILITY_CEILING = 3.0
"""A simulated path's volatility stays below this multiple of the highest seen."""


class FilterCandidate(Output):
    """One filter that "auto" tried."""

    ar: list[int]
    """The lags of the autoregressive terms in the mean."""
    ma: list[int]
    """The lags of the moving-average terms in the mean."""
    variance: AnyVariance
    """The variance recursion."""
    arch: int
    """Lagged shocks in the variance."""
    garch: int
    """Lagged variances in the variance."""
    converged: bool
    """Whether its fit converged."""
    log_likelihood: float | None
    """The log-likelihood at the fitted parameters."""
    aic: float | None
    """Akaike's information criterion; lower is better."""
    bic: float | None
    """Schwarz's Bayesian information criterion; lower is better."""
    hqic: float | None
    """The Hannan-Quinn information criterion; lower is better."""
    arch_lm_p_value: float | None
    """Below 0.05 the candidate leaves volatility clustering in its residuals, and is vetoed."""
    chosen: bool
    """Whether it is the filter in use."""


@dataclass(frozen=True, eq=False)
class FittedFilter:
    """In the units of the returns. `shocks` and `volatility` run beside the model's sample."""

    structure: Structure
    parameters: Array
    log_likelihood: float
    shocks: Array
    volatility: Array
    state: Array
    """The latest lags, as `Paths` takes them."""
    next_mean: float
    next_volatility: float
    curvature: Array
    """The optimiser's, for a warm start."""
    break_at: int | None = None
    """The first day of the shifted mean, in the sample that was fitted."""
    notes: tuple[Note, ...] = ()
    candidates: tuple[FilterCandidate, ...] = ()
    kind: Literal["garch"] = "garch"

    @property
    def residuals(self) -> Array:
        return self.shocks / self.volatility

    @property
    def persistence(self) -> float:
        """The share of a shock to the variance that is expected to remain a day later."""
        return self.structure.persistence(self.parameters)

    def is_sound(self, multiple: float) -> bool:
        """Whether the coming volatility is within a multiple of the largest shock. An EGARCH's can run away."""
        if 0 < self.next_volatility < multiple * abs(self.shocks[-1]):  # the latest shock mostly settles it
            return True
        return bool(0 < self.next_volatility < multiple * np.abs(self.shocks).max())

    @property
    def volatility_collapsed(self) -> bool:
        """Whether the coming volatility is under a quarter of the median of the last three shocks."""
        return bool(self.next_volatility < 0.25 * sorted(map(abs, self.shocks[-3:].tolist()))[1])

    def current_notes(self) -> list[Note]:
        """Those of the fit, and of the state that it has reached since."""
        average = self.volatility.sum() / len(self.volatility)
        if self.next_volatility > 0.1 * average and not self.volatility_collapsed:
            return list(self.notes)
        message = (
            "the forecast volatility is far below its average or the latest moves. Unless the market is really that "
            "calm, as under a peg, VaR is too low. Check the latest prices, then fit again or compare with the "
            "historical method."
        )
        return [*self.notes, warning("volatility_collapsed", message)]

    def criteria(self) -> dict[str, float]:
        """-2 ln L plus 2k (AIC), k ln n (BIC) or 2k ln ln n (HQIC)."""
        free, log_n = len(self.parameters) - (self.structure.variance == "igarch"), math.log(len(self.shocks))
        penalties = {"aic": 2, "bic": log_n, "hqic": 2 * math.log(log_n)}
        return {name: free * penalty - 2 * self.log_likelihood for name, penalty in penalties.items()}

    def advance(self, returns: Array, keep: int) -> Self:
        """The same parameters run over new returns, remembering the last `keep` days."""
        shocks, volatility, state, next_mean, next_volatility = observe(
            self.structure, self.parameters, self.state, returns
        )
        return replace(
            self,
            shocks=np.concatenate([self.shocks, shocks])[-keep:],
            volatility=np.concatenate([self.volatility, volatility])[-keep:],
            state=state,
            next_mean=next_mean,
            next_volatility=next_volatility,
        )

    def paths(self, count: int, scale: float = 1.0, day: int | None = None) -> Paths:
        """Paths from today. `scale` multiplies the volatility throughout; `day` starts it as it was on that day."""
        state, parameters, at = self.state.copy(), self.parameters.copy(), self.structure.at
        if day is not None:
            before = np.maximum(day - 1 - np.arange(state.shape[1]), 0)
            state[NEWS], state[VARIANCE] = self.shocks[before], self.volatility[before] ** 2
        state[NEWS] *= scale
        state[VARIANCE] *= scale**2
        if self.structure.variance == "egarch":
            parameters[at["omega"]] += (1 - parameters[at["beta"]].sum()) * 2 * math.log(scale)
        else:
            parameters[at["omega"]] *= scale**2
        ceiling = VOLATILITY_CEILING * scale * max(self.volatility.max(), self.next_volatility)
        paths = Paths(self.structure, parameters, state, count, ceiling**2)
        paths.variance.fill(self.first_day(scale, day)[1] ** 2)
        return paths

    def first_day(self, scale: float = 1.0, day: int | None = None) -> tuple[float, float]:
        """(a, b) such that the first return of `paths` is a + b z."""
        if not self.is_sound(100):
            raise FitError(
                "volatility_exploded",
                f"A filter's volatility has reached {self.next_volatility:.3g} a period. Check the latest returns for "
                "bad ticks, and fit the model again.",
            )
        return self.next_mean, scale * self.volatility_on(day)

    def volatility_on(self, day: int | None) -> float:
        """Of a day of the sample, or of the coming day."""
        return self.next_volatility if day is None else float(self.volatility[day])

    def resimulate(self, innovations: Array) -> Array:
        """Another history that the filter could have produced, from the volatility of the sample's first day."""
        shift = self.parameters[self.structure.at["break"]].sum()
        returns = self._simulated_history(innovations)
        if self.break_at:  # the paths carry the shift throughout: take its long-run effect off the early days
            returns[: self.break_at] -= shift / (1 - self.parameters[self.structure.at["ar"]].sum())
        return returns

    def _simulated_history(self, innovations: Array) -> Array:
        return self.paths(1, day=0).simulate(innovations[:, None])[:, 0]


def no_moving_volatility() -> InputError:
    return InputError(
        "stress_unsupported",
        "volatility_date needs a volatility that moves: a filter on every asset, or the normal method with an EWMA. "
        "Use volatility_scale, or fit the model to the stressed period.",
    )


class _IndependentDays:
    def __init__(self, shift: float, factor: float, count: int) -> None:
        self._shift, self._factor = shift, factor
        self.capped = np.zeros(count, np.bool_)

    def simulate(self, innovations: Array) -> Array:
        return self._shift + self._factor * innovations


@dataclass(frozen=True, eq=False)
class Unfiltered:
    """Offers what `FittedFilter` does, for returns taken to be independent from day to day."""

    residuals: Array
    next_mean: float
    next_volatility: float
    kind: Literal["none"] = "none"

    @classmethod
    def of(cls, returns: Array) -> Self:
        return cls(returns, float(returns.mean()), float(returns.std(ddof=1)))

    def current_notes(self) -> list[Note]:
        return []

    def advance(self, returns: Array, keep: int) -> Self:
        return replace(self, residuals=np.concatenate([self.residuals, returns])[-keep:])

    def first_day(self, scale: float = 1.0, day: int | None = None) -> tuple[float, float]:
        if day is not None:
            raise no_moving_volatility()
        return self.next_mean * (1 - scale), scale

    def volatility_on(self, day: int | None) -> float:
        return self.next_volatility

    def paths(self, count: int, scale: float = 1.0, day: int | None = None) -> _IndependentDays:
        return _IndependentDays(*self.first_day(scale, day), count)

    def resimulate(self, innovations: Array) -> Array:
        return innovations
