"""The copula of one asset."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from models.arrays import Array
from models.copulas.interface import Copula, Given, hold
from models.copulas.summary import CopulaParameters, CopulaSummary
from models.copulas.summary_parts import summarise, tail_matrices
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
