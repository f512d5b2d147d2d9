"""The stored forms of a copula of distinct assets, which `kind` tells apart."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from models.arrays import Array
from models.copulas.archimedean import ArchimedeanCopula
from models.copulas.dcc.copula import DccCopula
from models.copulas.elliptical import EllipticalCopula
from models.copulas.interface import Copula, Given, hold
from models.copulas.summary import CopulaParameters, CopulaSummary
from models.copulas.summary_parts import summarise, tail_matrices
from models.copulas.vines.vine import VineCopula
from models.numerics.draws import Draws


@dataclass(frozen=True, eq=False, kw_only=True)
class SingleCopula(Copula):
    """One uniform variable: there is no dependence to fit, whatever the spec."""

    kind: Literal["single"] = "single"
    log_likelihood: float = 0.0

    @property
    def parameter_count(self) -> int:
        return 0

    def draw(self, draws: Draws, given: Given) -> Array:
        return hold(draws.uniforms(1).copy(), given)

    def describe(self, uniforms: Array, assets: Sequence[str]) -> CopulaSummary:
        return summarise(
            self,
            uniforms,
            family="independence",
            parameters=CopulaParameters(),
            standard_errors=CopulaParameters(),
            tail_dependence=tail_matrices(np.eye(1), np.eye(1)),
        )


DistinctCopula = Annotated[
    SingleCopula | EllipticalCopula | DccCopula | ArchimedeanCopula | VineCopula, Field(discriminator="kind")
]
