"""The distribution of one asset's residuals: every type of margin, its fit and its summary."""

import math
from dataclasses import asdict, dataclass
from functools import partial
from typing import Annotated, ClassVar, Literal

import numpy as np
from pydantic import Field
from scipy.special import ndtr, ndtri

from models.arrays import Array
from models.errors import InputError
from models.filters.innovations import log_density
from models.filters.structure import MAX_DF, MIN_DF
from models.notes import Note, info
from models.numerics.likelihood import Region, ScoredLikelihood, maximise
from models.numerics.student import student_cdf, student_quantile
from models.schema import Output
from models.specs import MarginSpec
from models.tails.evt_margin import EvtMargin, fit_evt_margin, in_order, interpolate_knots, knot_positions
from models.tails.gpd import ParetoTail
from models.tails.thresholds import Curve, check_share, hill_curve, mean_excess_curve

MIN_OBSERVATIONS = 30


@dataclass(frozen=True, eq=False)
class EmpiricalMargin:
    """F = rank/(N + 1), ties averaged. It never draws past the sample's extremes."""

    ordered: Array
    type: Literal["empirical"] = "empirical"
    notes: ClassVar[tuple[Note, ...]] = ()

    @property
    def reach(self) -> float:
        return 1 / (len(self.ordered) + 1)

    def cdf(self, z: Array) -> Array:
        return (in_order(partial(knot_positions, self.ordered), z) + 1) / (len(self.ordered) + 1)

    def quantile(self, u: Array) -> Array:
        return interpolate_knots(self.ordered, np.ascontiguousarray(u), self.reach, 1 - self.reach)


@dataclass(frozen=True)
class NormalMargin:
    location: float
    scale: float
    type: Literal["normal"] = "normal"
    reach: ClassVar[float] = 1e-9
    notes: ClassVar[tuple[Note, ...]] = ()

    def cdf(self, z: Array) -> Array:
        return ndtr((z - self.location) / self.scale)

    def quantile(self, u: Array) -> Array:
        return self.location + self.scale * ndtri(u)


@dataclass(frozen=True)
class StudentMargin:
    """(z - location)/scale has Student's distribution."""

    location: float
    scale: float
    df: float
    notes: tuple[Note, ...] = ()
    type: Literal["student"] = "student"
    reach: ClassVar[float] = 1e-9

    def cdf(self, z: Array) -> Array:
        return student_cdf((z - self.location) / self.scale, self.df)

    def quantile(self, u: Array) -> Array:
        return self.location + self.scale * student_quantile(u, self.df)


AnyMargin = Annotated[EvtMargin | EmpiricalMargin | NormalMargin | StudentMargin, Field(discriminator="type")]


def check_margin(spec: MarginSpec, observations: int) -> None:
    if observations < MIN_OBSERVATIONS:
        raise InputError(
            "too_few_returns", f"A margin needs {MIN_OBSERVATIONS} returns and the sample has {observations}."
        )
    if spec.type == "evt":
        check_share(spec.tail_share, observations)


def fit_margin(spec: MarginSpec, z: Array, kept: AnyMargin | None = None) -> AnyMargin:
    """`kept` is an earlier margin whose automatic choices stand."""
    if spec.type == "evt":
        return fit_evt_margin(spec, z, kept if isinstance(kept, EvtMargin) else None)
    if spec.type == "empirical":
        return EmpiricalMargin(np.sort(z))
    return NormalMargin(float(z.mean()), float(z.std(ddof=1))) if spec.type == "normal" else _fit_student(z)


def _fit_student(z: Array) -> StudentMargin:
    """Maximum likelihood; by moments where tied values would draw the density onto themselves."""
    centre, spread = float(z.mean()), float(z.std())
    y = (z - centre) / spread

    def evaluate(point: Array) -> tuple[float, Array]:
        scores = np.zeros((3, len(y)))
        if not 0 < point[2] < 0.5:
            return -math.inf, scores
        deviation = np.exp(point[1])
        w = (y - point[0]) / deviation
        psi = np.empty(len(y))
        value = log_density(w, point[2:], psi, scores[2:])
        scores[0], scores[1] = -psi / deviation, -1 - psi * w
        return value - len(y) * point[1], scores

    region = Region.box((-np.inf, np.inf), (-20, 20), (1 / MAX_DF, 1 / MIN_DF))
    best = maximise(ScoredLikelihood(evaluate), np.array([0, 0, 0.15]), region)
    location, deviation, df = float(best.point[0]), math.exp(best.point[1]), 1 / float(best.point[2])
    notes: tuple[Note, ...] = ()
    crowded = np.mean(np.abs(y - np.median(y)) < 0.05 * np.abs(y).mean()) > 0.2
    if not best.converged or (df < 2.5 and crowded):
        location, deviation, df = 0.0, 1.0, min(4 + 6 / max(float(np.mean(y**4)) - 3, 1e-3), MAX_DF)
        message = "the Student margin's likelihood has no sound maximum; it was fitted by moments instead."
        notes = (info("fit_fallback", message),)
    return StudentMargin(centre + spread * location, spread * deviation * math.sqrt((df - 2) / df), df, notes)


class TailSummary(Output):
    """A generalised Pareto tail of the residuals."""

    threshold: float
    """The residual at which the tail begins."""
    exceedances: int
    """The number of residuals beyond it."""
    shape: float
    """The shape ξ: the larger, the heavier the tail."""
    scale: float
    """The scale β, in the units of the values fitted."""
    standard_errors: dict[str, float | None]
    """Null where the likelihood is irregular, at shapes of -0.5 and below."""
    mean_excess: Curve | None
    """With an automatic threshold. The lower tail's curves are those of minus the residuals."""
    hill: Curve | None
    """Hill's estimates of the shape, with an automatic threshold."""


class MarginShape(Output):
    """The distribution of one asset's residuals."""

    type: str | None = None
    """The type of the margin."""
    parameters: dict[str, float] | None = None
    """Of a normal or Student margin: location, scale, df."""
    lower_tail: TailSummary | None = None
    """The Pareto tail of the lowest residuals, if the margin has one."""
    upper_tail: TailSummary | None = None
    """The Pareto tail of the highest residuals, if the margin has one."""


def describe_margin(margin: AnyMargin, z: Array, with_curves: bool) -> MarginShape:
    if isinstance(margin, EvtMargin):
        lower, upper = _tail(margin.lower, z, -1, with_curves), _tail(margin.upper, z, 1, with_curves)
        return MarginShape(type=margin.type, lower_tail=lower, upper_tail=upper)
    parameters = {name: value for name, value in asdict(margin).items() if isinstance(value, float)}
    return MarginShape(type=margin.type, parameters=parameters or None)


def _tail(tail: ParetoTail, z: Array, side: int, with_curves: bool) -> TailSummary:
    descending = np.sort(side * z)[::-1]
    return TailSummary(
        threshold=side * tail.threshold,
        exceedances=tail.exceedances,
        shape=tail.shape,
        scale=tail.scale,
        standard_errors=tail.standard_errors(descending[: tail.exceedances]),
        mean_excess=mean_excess_curve(descending) if with_curves else None,
        hill=hill_curve(descending) if with_curves else None,
    )
