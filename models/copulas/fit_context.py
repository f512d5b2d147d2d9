"""What a family's fitting function is given."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from models.arrays import Array
from models.copulas.interface import Copula
from models.numerics.shrinkage import is_wide
from models.progress import Progress, no_progress
from models.specs import CopulaSpec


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
        return self.spec.shrinkage and is_wide(len(self.assets), self.days)
