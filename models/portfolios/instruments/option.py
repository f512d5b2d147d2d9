"""A European or American option on a price, an exchange rate or a future."""

from dataclasses import dataclass, replace
from datetime import date
from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from models.arrays import Array, Integers
from models.portfolios.instruments.interface import (
    AnnualRate,
    Columns,
    FactorFields,
    Instrument,
    Multiplier,
    Size,
    fraction_up_to,
)
from models.portfolios.market import Market, Span
from models.portfolios.pricers.black_scholes import BlackScholes, OptionTerms, european_prices
from models.portfolios.pricers.lattice import EarlyExercise
from models.portfolios.pricers.priced import Derivatives, Priced, Repriced
from models.schema import Name

_HIGHEST_VOLATILITY = 5
_SCENARIOS_PER_LATTICE = 32_768
"""A lattice is solved once for so many scenarios."""


class Option(Instrument):
    """Worth quantity × multiplier × scale × the Black-Scholes-Merton price, plus the premium for any early exercise."""

    factor_fields: ClassVar[FactorFields] = {"asset": ("price", "fx"), "volatility": ("volatility",), "rate": ("rate",)}
    end_field, ages = "expiry", True

    type: Literal["option"] = "option"
    """Selects this type of position."""
    asset: Name
    """The underlying: a price or an exchange rate."""
    right: Literal["call", "put"]
    """A `call` is the right to buy, and a `put` the right to sell."""
    strike: Annotated[float, Field(ge=1e-18, le=1e18)]
    """In the asset's quoted units."""
    expiry: date
    """The last day of exercise."""
    quantity: Size
    """Contracts held; negative if written."""
    multiplier: Multiplier = 1
    """Units of the asset in one contract."""
    volatility: Annotated[float | Name, fraction_up_to(_HIGHEST_VOLATILITY)]
    """Implied and annual: a fraction, which stays fixed, or the name of a volatility factor."""
    rate: Annotated[float | Name, fraction_up_to(1)] = 0.0
    """The continuous interest rate: a fraction, or the name of a rate factor."""
    dividend_yield: AnnualRate = 0
    """Continuous, as a fraction. For an exchange rate it is the interest rate of the base currency."""
    exercise: Literal["european", "american"] = "european"
    """An `american` option may be exercised on any day, and a `european` one only at expiry."""
    on_future: bool = False
    """Whether the asset is the price of a future, which costs nothing to carry (Black-76)."""

    @field_validator("volatility")
    @classmethod
    def _positive(cls, volatility: float | str) -> float | str:
        if not isinstance(volatility, str) and volatility <= 0:
            raise ValueError("it must be above 0")
        return volatility

    @model_validator(mode="after")
    def _no_dividends_on_a_future(self) -> Self:
        if self.on_future and self.dividend_yield:
            raise ValueError("a future's price already allows for dividends: leave dividend_yield out")
        return self

    @classmethod
    def price(cls, positions: Columns, market: Market, exchange_rates: Array) -> Priced:
        """An option that has expired by the market's day is worth its payoff."""
        rows = market.rows(positions["asset"])
        volatility = market.moving_rates(positions["volatility"])
        problem = "its factor stands at {:.0%}. If it is in percent, give it the scale 0.01."
        too_high = np.flatnonzero(volatility.today > _HIGHEST_VOLATILITY).tolist()
        positions.refuse("doubtful_unit", "volatility", {k: problem.format(volatility.today[k]) for k in too_high})
        terms = OptionTerms(
            units=positions.numbers("quantity") * positions.numbers("multiplier") * market.scales[rows],
            signs=np.array([1.0 if right == "call" else -1.0 for right in positions["right"]]),
            strikes=positions.numbers("strike"),
            years=np.maximum(market.years_to(positions.days("expiry")), 0),
            rows=rows,
            spots=market.quotes[rows],
            dividend_yields=positions.numbers("dividend_yield"),
            on_future=np.array(positions["on_future"]),
        )
        options = BlackScholes(terms, volatility, market.moving_rates(positions["rate"]))
        prices = european_prices(market.unmoved.moves, (0, 1), np.arange(len(rows)), *options)[:, 0]
        european = _Options(terms.units * prices, options.derivatives(), options, prices)
        european = replace(european, notionals=terms.units * terms.spots)
        american = (np.array(positions["exercise"]) == "american") & (terms.years > 0)
        if not american.any():
            return european
        premium = Repriced.of(EarlyExercise(options, american), market)
        return replace(
            european,
            values=european.values + premium.values,
            derivatives=Derivatives.joined([european.derivatives, premium.derivatives]),
            premium=premium,
            scenarios_at_once=_SCENARIOS_PER_LATTICE,
        )

    def after_split(self, ratio: float) -> Self:
        return self.model_copy(update={"quantity": self.quantity * ratio, "strike": self.strike / ratio})

    def size(self, market: Market) -> float | None:
        return market.worth(self.quantity * self.multiplier, self.asset)

    def cost(self) -> float:
        """A moving rate multiplies the lattices that an American option needs."""
        if self.exercise == "european":
            return 10
        return 300 if isinstance(self.rate, str) else 60


@dataclass(frozen=True, eq=False)
class _Options(Priced):
    options: BlackScholes
    prices: Array
    """Today's European ones."""
    premium: Priced | None = None
    """What early exercise adds."""

    def gains(self, moves: Array, span: Span, members: Integers) -> Array:
        gains = european_prices(moves, span, members, *self.options)
        gains -= self.prices[members, None]
        gains *= self.options.terms.units[members, None]
        return gains + self.premium.gains(moves, span, members) if self.premium else gains
