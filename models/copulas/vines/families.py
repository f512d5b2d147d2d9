"""The table of pair-copula families: parameters, bounds and starting values. The bounds are vinecopulib's."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from models.copulas.vines.archimedean import Clayton, Gumbel, Joe, JoeClayton
from models.copulas.vines.bivariate import BivariateCopula, Elliptical, Frank, Independence
from models.specs import PairFamily


@dataclass(frozen=True)
class Parameter:
    """A parameter, and the coordinate in which its likelihood is searched."""

    name: str
    low: float
    high: float
    to_search: Callable[[float], float] = math.log
    from_search: Callable[[float], float] = math.exp

    def coordinate(self, value: float) -> float:
        """The search coordinate of a value, held within the bounds."""
        return self.to_search(min(max(value, self.low), self.high))

    def value(self, coordinate: float) -> float:
        """A bound comes back exactly."""
        value = self.from_search(coordinate)
        return next((bound for bound in (self.low, self.high) if abs(value - bound) < 1e-12), value)


@dataclass(frozen=True)
class Family:
    """A family of pair copulas: how to make one from its parameters, and where to start a fit."""

    shape: Callable[..., BivariateCopula]
    parameters: tuple[Parameter, ...]
    start: Callable[[float], tuple[float, ...]]
    """Parameters with about the given Kendall's τ."""
    rotates: bool = True
    """False when a parameter carries the sign of the dependence, and the tails are alike."""

    @property
    def box(self) -> list[tuple[float, float]]:
        """The bounds of each parameter, in its search coordinate."""
        return [
            (parameter.to_search(parameter.low), parameter.to_search(parameter.high)) for parameter in self.parameters
        ]


def _from_zero(name: str, low: float, high: float) -> Parameter:
    return Parameter(name, low, high, math.log1p, math.expm1)


def _odds(tau: float) -> float:
    return tau / (1 - tau)


def _half(tau: float) -> float:
    """The power that gives half of the dependence."""
    return (1 - tau) ** -0.5


def _frank(tau: float) -> float:
    return 9 * tau / (1 - tau**2)


_RHO = Parameter("rho", -0.999999, 0.999999, math.atanh, math.tanh)

# The cheap families come first: their fits set the bar that the others must be able to reach.
FAMILIES: dict[PairFamily, Family] = {
    "independence": Family(Independence, (), lambda _tau: (), rotates=False),
    "gaussian": Family(Elliptical, (_RHO,), lambda tau: (math.sin(math.pi / 2 * tau),), rotates=False),
    "frank": Family(
        Frank, (Parameter("theta", -35, 35, math.asinh, math.sinh),), lambda tau: (_frank(tau),), rotates=False
    ),
    "student": Family(
        Elliptical, (_RHO, Parameter("df", 2, 50)), lambda tau: (math.sin(math.pi / 2 * tau), 12), rotates=False
    ),
    "gumbel": Family(lambda theta: Gumbel(power=theta), (Parameter("theta", 1, 50),), lambda tau: (1 + _odds(tau),)),
    "clayton": Family(Clayton, (_from_zero("theta", 1e-4, 28),), lambda tau: (1.6 * _odds(tau),)),
    "joe": Family(Joe, (Parameter("theta", 1, 30),), lambda tau: (1 + 1.4 * _odds(tau),)),
    "bb1": Family(
        lambda theta, delta: Clayton(theta, power=delta),
        (_from_zero("theta", 1e-4, 7), Parameter("delta", 1, 7)),
        lambda tau: (2 * (_half(tau) - 1), _half(tau)),
    ),
    "bb7": Family(
        JoeClayton,
        (Parameter("theta", 1, 6), _from_zero("delta", 0.01, 25)),
        lambda tau: (1 + 0.9 * _odds(tau), 1.1 * _odds(tau)),
    ),
    "bb8": Family(
        Joe,
        (Parameter("theta", 1, 8), Parameter("delta", 1e-4, 1)),
        lambda tau: (1 + 0.7 * max(_frank(tau), 0.1), 0.7),
    ),
    "bb6": Family(
        lambda theta, delta: Joe(theta, power=delta),
        (Parameter("theta", 1, 6), Parameter("delta", 1, 8)),
        lambda tau: (1, 1 + _odds(tau)),
    ),
}
