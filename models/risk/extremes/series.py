"""What an extreme-value fit to one series of losses offers."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

from models.arrays import Array
from models.notes import Note
from models.risk.loss import Intervals, RiskMeasures
from models.risk.settings import IntervalOptions
from models.schema import Output
from models.tails.inference import GoodnessOfFit


class TailParameters(Output):
    """A generalised Pareto fit to peaks, or an extreme-value fit to block maxima; the other's fields are null."""

    shape: float
    """The shape ξ: the larger, the heavier the tail."""
    scale: float
    """The scale β, in the units of the values fitted."""
    location: float | None = None
    """The location of block maxima."""
    threshold: float | None = None
    """Peaks are the values above this."""
    exceedances: int | None = None
    """The number of values above the threshold."""
    clusters: int | None = None
    """The peaks fitted: fewer than the exceedances when they are declustered."""
    blocks: int | None = None
    """The number of block maxima."""
    extremal_index: float | None
    """θ: 1 when extremes come alone, less when they cluster. Null for peaks that are not declustered."""
    log_likelihood: float
    """The log-likelihood at the fitted parameters."""
    standard_errors: dict[str, float | None]
    """Null where the likelihood is irregular, at shapes of -0.5 and below."""


class SeriesTail(ABC):
    """In the units of the losses, for one day."""

    @abstractmethod
    def measures(self, confidence: float) -> RiskMeasures: ...

    @abstractmethod
    def cdf(self, losses: Array) -> Array: ...

    @abstractmethod
    def intervals(self, confidences: Sequence[float], options: IntervalOptions) -> list[Intervals]: ...

    @abstractmethod
    def notes(self, confidences: Sequence[float]) -> list[Note]: ...

    def spread(self) -> float:
        """The standard deviation of the coming day's loss."""
        return float(self.sample.std())

    def interval_notes(self) -> list[Note]:
        return []

    @abstractmethod
    def extreme_quantile(self, probability: float) -> float:
        """Of a block's maximum, or of a loss given that it exceeds the threshold."""

    @abstractmethod
    def parameters(self) -> TailParameters: ...

    @abstractmethod
    def goodness_of_fit(self, seed: int) -> GoodnessOfFit: ...

    @abstractmethod
    def fitted_values(self) -> tuple[Array, Array]:
        """The peaks or maxima that were fitted, ascending, and the fit's quantiles at ranks/(N + 1)."""

    @property
    @abstractmethod
    def sample(self) -> Array:
        """The values whose tail was fitted: the losses, or their standardised residuals."""
