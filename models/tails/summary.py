"""What users see of a fitted margin."""

from dataclasses import asdict

import numpy as np

from models.arrays import Array
from models.schema import Output
from models.tails.evt_margin import EvtMargin
from models.tails.gpd import ParetoTail
from models.tails.margins import AnyMargin
from models.tails.thresholds import Curve, hill_curve, mean_excess_curve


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
