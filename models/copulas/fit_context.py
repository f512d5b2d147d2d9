"""What a family's fitting function is given."""

from collections.abc import Sequence
from dataclasses import dataclass

from models.arrays import Array
from models.copulas.interface import Copula
from models.progress import Progress, no_progress
from models.specs import CopulaSpec


@dataclass(frozen=True, eq=False)
class CopulaFitContext:
    """Clipped uniforms of two or more distinct assets, and how to fit them."""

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
        return int(self.uniforms.shape[1])
