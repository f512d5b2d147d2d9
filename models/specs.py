"""Method specs. One definition serves the API, storage and the fit."""

from collections.abc import Collection
from datetime import date
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Discriminator, Field, Tag, model_validator

from models.schema import Input, Name

MAX_LAG = 30
MAX_VARIANCE_ORDER = 12
MAX_MEMBERS = 10

Auto = Literal["auto"]
Variance = Literal["garch", "gjr", "egarch", "igarch"]
"""The variance recursions that have our own kernels. "auto" chooses among these."""
AnyVariance = Literal[Variance, "aparch", "figarch"]
Innovations = Literal["normal", "student", "skew_student", "ged"]
Criterion = Literal["bic", "aic", "hqic"]
PairFamily = Literal[
    "independence", "gaussian", "student", "clayton", "gumbel", "frank", "joe", "bb1", "bb6", "bb7", "bb8"
]
"""The pair copulas that have our own kernels. `families: null` means these."""
AnyPairFamily = Literal[PairFamily, "tawn", "tll"]
LagList = Annotated[
    list[Annotated[int, Field(ge=1, le=MAX_LAG)]], Field(max_length=MAX_LAG), AfterValidator(lambda v: sorted(set(v)))
]
Lags = Annotated[int, Field(ge=0, le=MAX_LAG)] | LagList | Auto
TailShare = Annotated[float, Field(gt=0, lt=0.5)] | Auto


class FilterSpec(Input):
    """An ARMA mean with a GARCH-family variance, fitted jointly."""

    ar: Lags = 1
    """An order, a list of lags such as [1, 4, 5], or "auto"."""
    ma: Lags = 0
    """An order, a list of lags, or "auto"."""
    variance: AnyVariance | Auto = "gjr"
    """The variance recursion. "auto" chooses among `garch`, `gjr`, `egarch` and `igarch`."""
    arch: Annotated[int, Field(ge=1, le=MAX_VARIANCE_ORDER)] | Auto = 1
    """Lagged shocks in the variance. `figarch` has one."""
    garch: Annotated[int, Field(ge=0, le=MAX_VARIANCE_ORDER)] | Auto = 1
    """Lagged variances in the variance. `figarch` has at most one."""
    innovations: Innovations = "student"
    """The distribution in the likelihood. `ged` is the generalised error distribution."""
    criterion: Criterion = "bic"
    """What "auto" minimises."""
    break_date: date | None = None
    """From this day on, the mean is shifted by a fitted amount."""


class MarginSpec(Input):
    """The distribution of one asset's standardised residuals."""

    type: Literal["evt", "empirical", "normal", "student"] = "evt"
    """`evt` joins generalised Pareto tails to a centre."""
    tail_share: TailShare | None = 0.10
    """The share of the sample in each tail, or "auto". Null when `thresholds` are given."""
    thresholds: Annotated[list[float], Field(min_length=2, max_length=2)] | None = None
    """[lower, upper], in standardised residuals; in log returns when there is no filter."""
    centre: Literal["empirical", "kernel"] = "empirical"
    """The distribution between the thresholds."""

    @model_validator(mode="before")
    @classmethod
    def _one_rule(cls, given: Any) -> Any:
        return _share_or(given, "thresholds")

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.thresholds and self.type != "evt":
            raise ValueError("thresholds apply to margins of type evt only")
        if self.thresholds and self.thresholds[0] >= self.thresholds[1]:
            raise ValueError("thresholds are [lower, upper], the lower below the upper")
        return self


def _share_or(given: Any, field: str) -> Any:
    """A tail is set by its share or by `field`, never both; the one not used is null."""
    if not isinstance(given, dict):
        return given
    if given.get(field) is None:
        return {key: value for key, value in given.items() if key != "tail_share" or value is not None}
    if given.get("tail_share") is not None:
        raise ValueError(f"give tail_share or {field}, not both")
    return {**given, "tail_share": None}


class CopulaSpec(Input):
    """The dependence between assets."""

    family: Literal["gaussian", "student", "clayton", "gumbel", "frank", "vine", "auto"] = "student"
    """`auto` picks among the others, apart from `vine`, and their rotations."""
    rotation: Literal[0, 180] = 0
    """180 swaps the upper and lower tails of a Clayton, Gumbel or Frank copula."""
    dynamics: Literal["static", "dcc"] = "static"
    """`dcc` lets the correlation of a Gaussian or Student copula move."""
    structure: Literal["r", "c", "d"] = "r"
    """The kind of vine."""
    families: Annotated[list[AnyPairFamily], Field(min_length=1, max_length=13)] | None = None
    """A vine's candidate pair copulas, each in all its rotations. Null means all but `tawn` and `tll`."""
    criterion: Literal["aic", "bic"] = "aic"
    """What a vine's pair copulas, or `auto`, minimise."""
    truncation: Annotated[int, Field(ge=1, le=2000)] | Auto | None = None
    """The number of a vine's trees, or "auto". Null keeps every tree of a small vine and truncates a large one."""
    shrinkage: bool = True
    """Shrink a Gaussian or Student copula's correlation where there are under about 25 returns per asset."""

    @model_validator(mode="after")
    def _options_suit_the_family(self) -> Self:
        if self.dynamics == "dcc" and self.family not in ("gaussian", "student"):
            raise ValueError("dynamics dcc needs the gaussian or student family")
        if self.rotation and self.family in ("vine", "auto"):
            raise ValueError(f"family {self.family} chooses rotations itself: leave rotation out")
        if self.family != "vine" and (self.structure != "r" or self.families or self.truncation):
            raise ValueError("structure, families and truncation need family vine")
        return self


class AssetSpec(Input):
    """One asset's filter and margins. As an override, the fields given replace the spec's own."""

    filter: FilterSpec | None = FilterSpec()
    """Null for none."""
    margins: MarginSpec = MarginSpec()
    """The distribution of the filter's residuals."""

    def over(self, base: "AssetSpec") -> "AssetSpec":
        """This override merged field by field over `base`."""
        chosen = self.filter if "filter" in self.model_fields_set else base.filter
        if chosen and base.filter:
            chosen = base.filter.model_copy(update=chosen.model_dump(exclude_unset=True))
        margins = self.margins.model_dump(exclude_unset=True)
        if "tail_share" in margins or margins.get("type", "evt") != "evt":
            margins.setdefault("thresholds", None)
        return AssetSpec(filter=chosen, margins=MarginSpec(**base.margins.model_dump() | margins))


class CopulaMethodSpec(AssetSpec):
    """Filtered margins joined by a copula: the GARCH-EVT-copula model."""

    method: Literal["copula"] = "copula"
    """Selects this method."""
    copula: CopulaSpec = CopulaSpec()
    """The dependence between the assets."""
    overrides: dict[Name, AssetSpec] = Field(default_factory=dict)
    """Per asset, merged field by field over `filter` and `margins`."""

    @model_validator(mode="after")
    def _merge_overrides(self) -> Self:
        self.overrides.update({asset: override.over(self) for asset, override in self.overrides.items()})
        return self

    def of(self, asset: str) -> AssetSpec:
        return self.overrides.get(asset, self)


class HistoricalSpec(Input):
    """Today's exposures on each past return."""

    method: Literal["historical"]
    """Selects this method."""


class NormalSpec(Input):
    """Variance-covariance: losses linear in normal log returns."""

    method: Literal["normal"]
    """Selects this method."""
    covariance: Literal["sample", "ewma"] = "sample"
    """`sample` weights all days alike, and `ewma` recent days more."""
    decay: Annotated[float, Field(gt=0, lt=1)] | Auto = 0.94
    """The EWMA's λ, or "auto" for the best one-day variance forecasts."""
    mean: Literal["sample", "zero"] = "sample"
    """Whether expected returns are the sample's means, or zero."""
    shrinkage: bool = False
    """Shrink the correlation where there are under about 25 returns per asset."""


class MonteCarloSpec(Input):
    """Geometric Brownian motion with the sample's mean and covariance."""

    method: Literal["monte_carlo"]
    """Selects this method."""
    shrinkage: bool = False
    """Shrink the correlation where there are under about 25 returns per asset."""


class FilteredHistoricalSpec(Input):
    """Past rows of standardised residuals at today's volatilities."""

    method: Literal["filtered_historical"]
    """Selects this method."""
    filter: FilterSpec | None = FilterSpec()
    """Null for none."""


class PotSpec(Input):
    """A generalised Pareto tail on one portfolio's losses (peaks over threshold)."""

    method: Literal["pot"]
    """Selects this method."""
    tail_share: Annotated[float, Field(gt=0, le=0.5)] | Auto | None = 0.10
    """The share of the losses in the tail, or "auto". Null when `threshold` is given."""
    threshold: float | None = None
    """In the units of the losses; in standardised residuals when there is a filter."""
    run_length: Annotated[int, Field(ge=0, le=1000)] | None = None
    """Decluster: a cluster ends after this many losses at or below the threshold."""
    filter: FilterSpec | None = None
    """With a filter this is the method of McNeil and Frey."""

    @model_validator(mode="before")
    @classmethod
    def _one_rule(cls, given: Any) -> Any:
        return _share_or(given, "threshold")


class BlockMaximaSpec(Input):
    """An extreme-value distribution on the worst loss of each block of days."""

    method: Literal["block_maxima"]
    """Selects this method."""
    block_size: Annotated[int, Field(ge=1, le=10_000)] = 22
    """Days per block."""
    family: Literal["gev", "gumbel"] = "gev"
    """`gumbel` fixes the shape at 0, and `gev` fits it."""


class TwoScaleSpec(Input):
    """A Pareto tail on the portfolio's own losses, scaled by a fast and a slow average of their size."""

    method: Literal["two_scale"]
    """The method's name."""


def _method_of(spec: Any) -> str:
    return str(spec.get("method", "copula") if isinstance(spec, dict) else getattr(spec, "method", "copula"))


_SingleSpec = (
    Annotated[CopulaMethodSpec, Tag("copula")]
    | Annotated[HistoricalSpec, Tag("historical")]
    | Annotated[NormalSpec, Tag("normal")]
    | Annotated[MonteCarloSpec, Tag("monte_carlo")]
    | Annotated[FilteredHistoricalSpec, Tag("filtered_historical")]
    | Annotated[PotSpec, Tag("pot")]
    | Annotated[BlockMaximaSpec, Tag("block_maxima")]
    | Annotated[TwoScaleSpec, Tag("two_scale")]
)

_RECOMMENDED = {"members": [{}, {"method": "two_scale"}], "weights": [0.4, 0.6]}


class EnsembleSpec(Input):
    """The weighted mean of several methods' VaR, ES and contributions. With `method` alone, the recommended one."""

    method: Literal["ensemble"]
    """The method's name."""
    members: list[Annotated[_SingleSpec, Discriminator(_method_of)]] = Field(
        default_factory=list, min_length=1, max_length=MAX_MEMBERS
    )
    """The specs to average. If left out, the default spec and `two_scale`, with weights of 0.4 and 0.6."""
    weights: list[Annotated[float, Field(gt=0, le=1e6)]] = Field(default_factory=list, max_length=MAX_MEMBERS)
    """One for each member, scaled to sum to 1. Equal if `members` is given and this is not."""

    @model_validator(mode="before")
    @classmethod
    def _fill_in(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        given = {name: value for name, value in given.items() if value is not None}
        if not isinstance(members := given.get("members"), list):
            return _RECOMMENDED | given
        return given | {"weights": given.get("weights") or [1 / len(members) for _ in members]}

    @model_validator(mode="after")
    def _a_weight_each(self) -> Self:
        if len(self.weights) != len(self.members):
            raise ValueError(f"give one weight for each of the {len(self.members)} members, not {len(self.weights)}")
        return self

    @property
    def shares(self) -> list[float]:
        """The weights, scaled to sum to 1."""
        return [weight / sum(self.weights) for weight in self.weights]


Spec = Annotated[_SingleSpec | Annotated[EnsembleSpec, Tag("ensemble")], Discriminator(_method_of)]
TailSpec = Annotated[PotSpec | BlockMaximaSpec, Field(discriminator="method")]


def mentions(value: object, words: Collection[str]) -> bool:
    """Whether a spec has any of these words as a value, at any depth."""
    if isinstance(value, Input | dict):
        value = list(dict(value).values())
    if isinstance(value, list):
        return any(mentions(each, words) for each in value)
    return value in words


def has_automatic_choices(spec: Input) -> bool:
    """Whether a fit chooses orders, thresholds, families or a vine's structure, as well as parameters."""
    return mentions(spec, ("auto", "vine"))
