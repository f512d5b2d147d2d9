"""What every fitted copula offers, and what a family's fitting function is given."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from models.arrays import Array, Integers
from models.copulas.summary import Candidate, CopulaSummary
from models.notes import Note
from models.numerics.draws import Draws
from models.numerics.shrinkage import shrinkage_weight
from models.progress import Progress, no_progress
from models.specs import CopulaSpec

Given = Mapping[int, float]
"""The uniforms at which some assets are held, by the assets' positions."""

EDGE = 1e-10
DF_RANGE = (2.0, 300.0)
"""The bounds of a Student copula's df. At the upper one it cannot be told from the Gaussian."""


def clip(uniforms: Array) -> Array:
    """Uniforms kept 1e-10 away from 0 and 1, where scores and densities are infinite."""
    return np.clip(uniforms, EDGE, 1 - EDGE)


def shared_days(uniforms: Array) -> Integers:
    """For each pair of assets, the number of days on which neither is NaN."""
    seen = ~np.isnan(uniforms)
    if seen.all():
        return np.full((len(seen), len(seen)), seen.shape[1])
    ones = seen.astype(np.float64)
    return (ones @ ones.T).astype(np.int64)


def hold(uniforms: Array, given: Given) -> Array:
    """Finishes draws in place: clipped, with the given assets' rows at their values."""
    for asset, value in given.items():
        uniforms[asset] = value
    return np.clip(uniforms, EDGE, 1 - EDGE, out=uniforms)


@dataclass(frozen=True, eq=False, kw_only=True)
class Copula(ABC):
    """A fitted copula. Uniforms, given or drawn, have one row per asset and one column per day or scenario.

    Past days may have NaN where an asset has no one-day change.
    """

    log_likelihood: float
    notes: tuple[Note, ...] = ()
    candidates: tuple[Candidate, ...] = ()
    """What `auto` tried, the best first."""

    @property
    def dynamic(self) -> bool:
        """Whether the dependence moves from day to day."""
        return False

    @property
    @abstractmethod
    def parameter_count(self) -> int:
        """The number of fitted parameters."""

    @abstractmethod
    def draw(self, draws: Draws, given: Given) -> Array:
        """The next day's uniforms, strictly between 0 and 1, conditional on `given`.

        Raises InputError when this copula cannot be conditioned on those assets.
        """

    def path(self, draws: Draws, given: Given) -> Iterator[Array]:
        """The uniforms of each day in turn, without end. `given` holds on the first day only."""
        free = self.draw(draws, {})
        yield self.draw(draws, given) if given else free
        day = 0
        while True:
            day += 1
            yield free[:, draws.shuffle(day)]

    def advance(self, uniforms: Array) -> Self:
        """The same parameters, moved over new days. A static copula returns itself."""
        return self

    def path_notes(self, horizon: int) -> tuple[Note, ...]:
        """What qualifies paths of this many days."""
        return ()

    @abstractmethod
    def describe(self, uniforms: Array, assets: Sequence[str]) -> CopulaSummary:
        """What users see of the fit to `uniforms`. Standard errors and other slow figures are computed here."""

    def moved(self, summary: CopulaSummary) -> CopulaSummary:
        """The summary of an earlier state of this copula, brought up to date after `advance`."""
        return summary


@dataclass(frozen=True, eq=False)
class CopulaFitContext:
    """Clipped uniforms of two or more distinct assets, with NaN in the gaps, and how to fit them."""

    spec: CopulaSpec
    uniforms: Array
    assets: Sequence[str]
    previous: Copula | None = None
    """A fit to the same assets, to start from."""
    reselect: bool = True
    """False keeps the automatic choices of `previous`."""
    progress: Progress = no_progress
    volatilities: Array | None = None
    """Of the assets' returns. They tell shrinkage which mix an optimiser would choose."""

    @property
    def days(self) -> int:
        """The number of days, whether or not they have gaps."""
        return int(self.uniforms.shape[1])

    @property
    def has_gaps(self) -> bool:
        """Whether some asset has no value on some day."""
        return bool(np.isnan(self.uniforms).any())

    @property
    def shrinks(self) -> bool:
        """Whether the sample as a whole calls for shrinkage, and the spec allows it."""
        return self.spec.shrinkage and shrinkage_weight(len(self.assets), self.days) > 0
