"""The generalised Pareto distribution of the excesses over a threshold."""

import math
from dataclasses import dataclass

import numpy as np

from models.arrays import Array
from models.errors import InputError
from models.notes import Note, info, warning
from models.numerics.compiled import kernel
from models.numerics.elementary import log1p

MIN_EXCEEDANCES = 10
ADVISED_EXCEEDANCES = 25
MAX_SHAPE = 5.0


def growth(shape: float, x: Array | float) -> Array:
    """(exp(ξx) - 1)/ξ, which is x at ξ = 0: how extreme-value quantiles grow with x = -ln(probability)."""
    return np.expm1(shape * x) / shape if abs(shape) > 1e-100 else np.multiply(x, 1.0)


def inverse_growth(shape: float, y: Array) -> Array:
    """ln(1 + ξy)/ξ; infinite past the endpoint."""
    if shape == 0:
        return y
    with np.errstate(divide="ignore"):
        return np.log1p(np.maximum(shape * y, -1)) / shape


def inverse_growth_by_shape(shape: float, y: Array) -> Array:
    """The derivative of `inverse_growth` in ξ."""
    if abs(shape) < 1e-6:
        return y * y * (2 * shape * y / 3 - 0.5)
    return (y / (1 + shape * y) - inverse_growth(shape, y)) / shape


@dataclass(frozen=True)
class ParetoTail:
    """P(X > u + y | X > u) = (1 + ξy/β)^(-1/ξ), with threshold u, shape ξ and scale β."""

    threshold: float
    exceedances: int
    shape: float
    scale: float

    def survival(self, x: Array) -> Array:
        return np.exp(-inverse_growth(self.shape, (x - self.threshold) / self.scale))

    def level(self, survival: Array | float) -> Array:
        """The inverse of `survival`."""
        return self.threshold + self.scale * growth(self.shape, -np.log(survival))

    def standard_errors(self, peaks: Array) -> dict[str, float | None]:
        """From the observed information; None below ξ = -0.5, where the estimate is not normal (Smith 1985)."""
        y, shape = (peaks - self.threshold) / self.scale, self.shape if abs(self.shape) > 1e-4 else 1e-4
        if shape <= -0.5 or 1 + shape * y.max() <= 0:
            return {"shape": None, "scale": None}
        ratios = y / (1 + shape * y)
        first, second, logs = float(ratios.sum()), float(ratios @ ratios), float(np.log1p(shape * y).sum())
        # Minus the second derivatives of the log-likelihood in ξ and β, at β = 1.
        by_shape = 2 * (logs / shape - first) / shape**2 - (1 + 1 / shape) * second
        by_scale, across = (1 + shape) * (2 * first - shape * second) - len(y), (1 + shape) * second - first
        if by_shape <= 0 or (determinant := by_shape * by_scale - across**2) <= 0:
            return {"shape": None, "scale": None}
        return {"shape": math.sqrt(by_scale / determinant), "scale": self.scale * math.sqrt(by_shape / determinant)}

    def notes(self, name: str) -> list[Note]:
        notes = shape_notes(self.shape, name)
        if self.exceedances < ADVISED_EXCEEDANCES:
            message = (
                f"{name} rests on {self.exceedances} exceedances; {ADVISED_EXCEEDANCES} or more are advised. "
                "Widen the sample or raise tail_share."
            )
            notes.append(warning("few_exceedances", message))
        return notes


def shape_notes(shape: float, name: str) -> list[Note]:
    if shape >= 0.5:
        code, lacks = ("infinite_mean", "mean") if shape >= 1 else ("heavy_tail", "variance, and its ES is unsteady")
        advice = "Look for bad ticks among the largest moves, or widen the sample."
        return [warning(code, f"{name} has shape {shape:.2f}: it has no finite {lacks}. {advice}")]
    if shape <= -0.5:
        message = (
            f"{name} has shape {shape:.2f}: it ends at or just past the worst value seen, "
            "and its standard errors are undefined."
        )
        return [info("bounded_tail", message)]
    return []


def gpd_scores(excesses: Array, shape: float, scale: float) -> tuple[float, Array]:
    """The log-likelihood, and each excess's derivatives in shape and scale."""
    y = excesses / scale
    if scale <= 0 or 1 + shape * y.max() <= 0:
        return -math.inf, np.zeros((2, 1))
    x = inverse_growth(shape, y)
    by_shape = -x - (1 + shape) * inverse_growth_by_shape(shape, y)
    by_scale = ((1 + shape) * y / (1 + shape * y) - 1) / scale
    return -len(y) * math.log(scale) - (1 + shape) * float(x.sum()), np.array([by_shape, by_scale])


def check_exceedances(count: int, what: str) -> None:
    if count < MIN_EXCEEDANCES:
        raise InputError(
            "too_few_exceedances",
            f"{what} has {count} exceedances and a fit needs {MIN_EXCEEDANCES}. "
            "Move the threshold inwards, raise tail_share or widen the sample.",
        )


def fit_tail(peaks: Array, threshold: float, what: str = "The tail") -> ParetoTail:
    """Maximum likelihood, with -1 ≤ ξ ≤ 5, on values above the threshold."""
    check_exceedances(len(peaks), what)
    excesses = peaks - threshold
    largest = float(excesses.max())
    shape, scale = _maximise_profile(excesses / largest)
    return ParetoTail(float(threshold), len(peaks), shape, scale * largest)


@kernel
def _profile(y: Array, s: float) -> tuple[float, float, float]:
    """At τ = ξ/β = exp(s) - 1: the profile likelihood's slope in s, and the best ξ and β (Grimshaw 1993)."""
    tau = math.expm1(s) if abs(s) > 1e-6 else 1e-6
    logs, shares = np.empty(len(y)), np.empty(len(y))
    for i in range(len(y)):
        logs[i], shares[i] = log1p(tau * y[i]), tau * y[i] / (1 + tau * y[i])
    shape = pull = 0.0
    for i in range(len(y)):
        shape, pull = shape + logs[i], pull + shares[i]
    shape, pull = shape / len(y), pull / len(y)
    return (1 + tau) * (shape - pull - shape * pull) / (tau * shape), shape, shape / tau


@kernel
def _maximise_profile(y: Array) -> tuple[float, float]:
    """Walk uphill from the exponential distribution, then close on the peak by the Illinois method. max(y) is 1."""
    near = 0.0
    near_slope, shape, scale = _profile(y, near)
    stride = math.copysign(0.5, near_slope)
    while True:
        far = near + stride
        far_slope, shape, scale = _profile(y, far)
        if far_slope * near_slope <= 0:
            break
        if shape <= -1 or far < -30:
            return -1.0, 1 + 1e-9  # the uniform distribution
        if shape >= MAX_SHAPE:
            return MAX_SHAPE, scale
        near, near_slope, stride = far, far_slope, math.copysign(min(1.5 * abs(stride), 1.0), stride)
    for _ in range(60):
        if abs(far_slope) < 1e-11 or abs(far - near) < 1e-9:
            break
        middle = (near * far_slope - far * near_slope) / (far_slope - near_slope)
        slope, shape, scale = _profile(y, middle)
        if slope * far_slope < 0:
            near, near_slope = far, far_slope
        else:
            near_slope /= 2
        far, far_slope = middle, slope
    return (shape, scale) if shape > -1 else (-1.0, 1 + 1e-9)
