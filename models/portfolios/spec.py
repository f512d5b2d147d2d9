"""How a user describes a portfolio."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from models.data.factors import Currency
from models.portfolios.instruments.interface import OnMissing
from models.portfolios.instruments.registry import PositionList
from models.risk.book import Unmodelled
from models.schema import Confidence, Input, Name

Positions = Annotated[dict[Name, Annotated[float, Field(ge=-1e18, le=1e18)]], Field(min_length=1)]
Bound = Annotated[list[Annotated[float, Field(ge=-1000, le=1000)] | None], Field(min_length=2, max_length=2)]
_FORMS = ("weights", "amounts", "quantities", "positions", "rule")


class Benchmark(Input):
    """The portfolio that a fund is measured against."""

    weights: Positions
    """Fractions of the fund's NAV. Each is converted into the fund's currency like a holding."""


class PortfolioSpec(Input):
    """Exactly one of `weights`, `amounts`, `quantities`, `positions` and `rule`. Assets left out have no exposure."""

    name: Name
    """What the results call it."""
    weights: Positions | None = None
    """Fractions of the portfolio's value. They need not sum to 1 and are never rescaled."""
    amounts: Positions | None = None
    """Money held in each asset."""
    quantities: Positions | None = None
    """Units held, valued at the last price times its scale."""
    positions: PositionList | None = None
    """Holdings, cash, bonds, derivatives and sensitivities, revalued in full in every scenario."""
    currency: Currency | None = None
    """The currency of the figures, needed if the positions have several. Only positions are converted into it."""
    rule: Literal["equal", "min_variance", "min_es"] | None = None
    """Weights that sum to 1, solved on the model's sample or scenarios."""
    target_return: Annotated[float, Field(gt=-1, le=1000)] | None = None
    """For `min_variance` and `min_es`: the least expected return, as an effective annual rate."""
    periods_per_year: Annotated[float, Field(ge=1, le=1e6)] = 252
    """Returns in a year, to convert `target_return`. On dated rows that are not days, 252 means: go by the dates."""
    allow_short: bool = False
    """Whether a rule may choose negative weights."""
    bounds: Bound | dict[Name, Bound] | None = None
    """[least, most] weight for every asset, or per asset. Null leaves an end open."""
    max_leverage: Annotated[float, Field(ge=1, le=1000)] | None = None
    """The most that a rule's absolute weights may sum to."""
    confidence: Confidence | None = None
    """For `min_es`: the level of the ES that is minimised; 0.975 if left out."""
    nav: Annotated[float, Field(gt=0, le=1e18)] | None = None
    """The net asset value. By default the portfolio's value, or 1 for weights."""
    benchmark: Benchmark | None = None
    """What relative figures compare it with."""
    unmodelled: list[Unmodelled] = Field(default_factory=list, exclude_if=lambda rows: not rows)
    """What it also holds, and the figures leave out. Every answer warns of these."""
    on_missing: OnMissing = Field("refuse", exclude_if=lambda choice: choice == "refuse")
    """With `leave_out`, a position that the model cannot value joins `unmodelled`, and the rest is measured."""

    @model_validator(mode="after")
    def _one_description(self) -> Self:
        if sum(getattr(self, form) is not None for form in _FORMS) != 1:
            raise ValueError("give exactly one of weights, amounts, quantities and rule, or else positions")
        if self.rule is None and (self.bounds is not None or self.max_leverage is not None or self.allow_short):
            raise ValueError("bounds, max_leverage and allow_short apply to rules only")
        if self.target_return is not None and self.rule not in ("min_variance", "min_es"):
            raise ValueError("target_return applies to the rules min_variance and min_es only")
        if self.confidence is not None and self.rule != "min_es":
            raise ValueError("confidence applies to the rule min_es only")
        return self

    @property
    def form(self) -> str:
        """The field that describes it."""
        return next(name for name in _FORMS if getattr(self, name) is not None)

    @property
    def sizes(self) -> dict[str, float]:
        """Its weights, amounts or quantities; empty for the other forms."""
        return self.weights or self.amounts or self.quantities or {}

    @property
    def is_constant(self) -> bool:
        """Whether the exposures are the same on every day, as long as the same assets are usable."""
        return self.quantities is None and self.positions is None and self.rule in (None, "equal")


EQUAL = PortfolioSpec(name="equal", rule="equal")
