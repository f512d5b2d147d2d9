"""What users see of a fitted copula. Matrices are in the order of the assets."""

from typing import Literal

from pydantic import Field

from models.schema import Output
from models.specs import AnyPairFamily

Matrix = list[list[float]]
Family = Literal["gaussian", "student", "clayton", "gumbel", "frank", "vine", "independence"]


def _absent(value: object) -> bool:
    return value is None


class CopulaParameters(Output):
    """A copula's parameters, or their standard errors. Those that it does not have are left out."""

    correlation: Matrix | None = Field(default=None, exclude_if=_absent)
    """Of a Gaussian or Student copula. With DCC, the level to which the correlation reverts."""
    df: float | None = Field(default=None, exclude_if=_absent)
    """The Student copula's degrees of freedom."""
    theta: float | None = Field(default=None, exclude_if=_absent)
    """Of a Clayton, Gumbel or Frank copula."""
    a: float | None = Field(default=None, exclude_if=_absent)
    """DCC: the weight of the last day's scores."""
    b: float | None = Field(default=None, exclude_if=_absent)
    """DCC: the weight of the last day's correlation."""
    next_correlation: Matrix | None = Field(default=None, exclude_if=_absent)
    """DCC: the correlation of the day to be forecast."""


class TailDependence(Output):
    """Per pair, the limiting chance that one asset is in its tail given that the other is.

    An entry is null where there is no closed form: pairs of a vine outside its first tree, and mirrored series.
    """

    lower: list[list[float | None]]
    """Both fall."""
    upper: list[list[float | None]]
    """Both rise."""


class IndependenceTests(Output):
    """The Genest-Favre test of each pair of uniforms."""

    statistic: Matrix
    """|τ| √(9n(n − 1) / (2(2n + 5)))."""
    p_value: Matrix
    """Small when the pair is dependent."""


class Candidate(Output):
    """A copula that `auto` tried."""

    family: Family
    """The copula's family."""
    rotation: int
    """In degrees."""
    log_likelihood: float
    """The log-likelihood at the fitted parameters."""
    aic: float
    """Akaike's information criterion; lower is better."""
    bic: float
    """Schwarz's Bayesian information criterion; lower is better."""


class EdgeTails(Output):
    """The tail dependence of a pair copula."""

    lower: float
    """Both fall."""
    upper: float
    """Both rise."""


class VineEdge(Output):
    """One pair copula of a vine."""

    tree: int
    """Counted from 1."""
    pair: tuple[str, str]
    """The first and second arguments of the pair copula."""
    given: list[str]
    """The assets on which the pair is conditioned."""
    family: AnyPairFamily
    """The pair copula's family."""
    rotation: int
    """In degrees: 90 reverses the first asset, 270 the second, 180 both."""
    parameters: dict[str, float]
    """`rho`, `df`, `theta`, `delta`, `psi1` and `psi2`, as the family has them. `tll` has none."""
    standard_errors: dict[str, float | None]
    """Taking earlier trees and the margins as known. Null for a parameter on its bound or not identified."""
    tau: float
    """Kendall's τ of the pair copula."""
    tail_dependence: EdgeTails
    """The pair copula's coefficients of tail dependence."""
    log_likelihood: float
    """This pair's part of the vine's log-likelihood."""


class CopulaSummary(Output):
    """The fitted dependence between assets."""

    family: Family
    """As fitted, also under `auto`. A single asset has `independence`."""
    rotation: int = 0
    """180 when the upper and lower tails are swapped."""
    dynamics: Literal["static", "dcc"] = "static"
    """`dcc` if the correlation moves from day to day."""
    parameters: CopulaParameters
    """A vine's are in `edges`."""
    standard_errors: CopulaParameters
    """Taking the margins as known. Left out for a parameter on its bound, and for `correlation` above 100 assets."""
    parameter_count: int
    """What `aic` and `bic` charge for. A shrunk correlation and a `tll` pair count for their effective numbers."""
    log_likelihood: float
    """The log-likelihood at the fitted parameters."""
    aic: float
    """Akaike's information criterion; lower is better."""
    bic: float
    """Schwarz's Bayesian information criterion; lower is better."""
    kendall_tau: Matrix
    """Empirical, of the uniforms (tau-b), on the days that each pair shares."""
    tail_dependence: TailDependence
    """Of the fitted copula; with DCC, at the next day's correlation."""
    independence_tests: IndependenceTests | None
    """Null above 100 assets, for size; they follow from `kendall_tau`."""
    candidates: list[Candidate] | None = Field(default=None, exclude_if=_absent)
    """Under `auto`, all that were tried, the best first."""
    structure: Literal["r", "c", "d"] | None = Field(default=None, exclude_if=_absent)
    """The kind of vine."""
    truncation: int | None = Field(default=None, exclude_if=_absent)
    """The number of a vine's trees; pairs of later trees are independent."""
    edges: list[VineEdge] | None = Field(default=None, exclude_if=_absent)
    """A vine's pair copulas, tree by tree."""
