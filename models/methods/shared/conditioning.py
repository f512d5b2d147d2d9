"""From a stress's shocks to the values at which a copula is conditioned."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from models.arrays import Array
from models.copulas.interface import Given, clip
from models.data.sample import Sample
from models.filters.select import AnyFilter
from models.methods.shared.simulation import volatility_days
from models.notes import Note, info
from models.risk.settings import ForecastSettings
from models.risk.supported_moves import bound_response
from models.tails.margins import AnyMargin

_SLIGHT_STRETCH = 1.1


@dataclass(frozen=True, eq=False)
class Conditions:
    """Where some assets are held on the first day.

    A return beyond all that a margin has seen has no trustworthy probability: near the end of a light tail, it
    would drag the other assets to absurd quantiles. So the shocks are shrunk towards the medians until they lie within
    the margins' reach, the others are drawn given those, and the whole day is stretched back. That is how the extremes
    of a multivariate Student distribution scale.
    """

    uniforms: Given
    residuals: dict[int, float]
    returns: dict[int, float]
    """Log returns, by the assets' positions."""
    medians: Array
    stretch: float
    notes: tuple[Note, ...]
    shifts: dict[int, float] = field(default_factory=dict)
    """For the assets whose response history does not support: what is added to their draws, in place of the stretch."""

    def apply(self, z: Array) -> Array:
        """The first day's residuals, from those drawn given `uniforms`."""
        if self.residuals:
            drawn, z = z, self.medians[:, None] + self.stretch * (z - self.medians[:, None])
            for asset, shift in self.shifts.items():
                z[asset] = drawn[asset] + shift
            z[list(self.residuals)] = np.array([*self.residuals.values()])[:, None]
        return z

    def bounded(
        self, sample: Sample, filters: Sequence[AnyFilter], outlook: ForecastSettings, z: Array
    ) -> "Conditions":
        """With each other asset's mean response held to what history supports. `z` is a trial draw given `uniforms`."""
        days = zip(filters, volatility_days(sample, filters, outlook), strict=True)
        means, spreads = np.array([each.first_day(outlook.volatility_scale, day) for each, day in days]).T
        expected = means + spreads * self.apply(z).mean(axis=1)
        changes, notes = bound_response(sample, expected, list(self.returns))
        bounded = np.flatnonzero(changes != expected)
        shifts = (changes - means)[bounded] / spreads[bounded] - z[bounded].mean(axis=1)
        return replace(self, shifts=dict(zip(bounded.tolist(), shifts.tolist(), strict=True)), notes=self.notes + notes)


def conditions(
    sample: Sample,
    filters: Sequence[AnyFilter],
    margins: Sequence[AnyMargin],
    outlook: ForecastSettings,
    drift: Array | None = None,
) -> Conditions:
    """`drift` is what will be taken off each asset's first log return afterwards; a given return allows for it."""
    shocks, days = outlook.shocks(sample), volatility_days(sample, filters, outlook)
    medians = np.array([margin.quantile(np.array([0.5]))[0] for margin in margins] if shocks else [])
    residuals, returns, stretches = {}, {}, {}
    for asset, shock in shocks.items():
        margin, (shift, factor) = margins[asset], filters[asset].first_day(outlook.volatility_scale, days[asset])
        if shock.move is None:
            residuals[asset] = float(margin.quantile(np.array([shock.quantile]))[0])
        else:
            given = sample.convention.change_of(asset, shock.move) + (0.0 if drift is None else drift[asset])
            residuals[asset] = (given - shift) / factor
            away = residuals[asset] - medians[asset]
            edge = margin.quantile(np.array([margin.reach if away < 0 else 1 - margin.reach]))[0] - medians[asset]
            if edge and away / edge > 1:
                stretches[asset] = float(away / edge)
        returns[asset] = shift + factor * residuals[asset]
    stretch, uniforms = max(stretches.values(), default=1.0), {}
    for asset, shock in shocks.items():
        shrunk = medians[asset] + (np.array([residuals[asset]]) - medians[asset]) / stretch
        uniforms[asset] = (
            shock.quantile if shock.quantile and not stretches else float(clip(margins[asset].cdf(shrunk))[0])
        )
    furthest = sample.assets[max(stretches, key=stretches.__getitem__, default=0)]
    excess = "slightly larger than" if stretch < _SLIGHT_STRETCH else f"{stretch:,.1f} times as large as"
    message = (
        f"At today's volatility, the move given for {furthest} is "
        f"{excess} the most extreme that the sample supports. The other assets respond as they would to that "
        "extreme, scaled up in proportion."
    )
    notes = (info("stress_beyond_margin", message),) if stretches else ()
    return Conditions(uniforms, residuals, returns, medians, stretch, notes)
