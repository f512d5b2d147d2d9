"""What a stress test asks for."""

from collections import Counter
from collections.abc import Mapping
from datetime import date
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from models.risk.settings import Shock
from models.schema import Input, Name


class StressScenario(Input):
    """A past period, from `start` to `end`, or `shocks`."""

    name: Name
    """What the results call it."""
    start: date | None = None
    """The period runs from the close of this day. A closed day has the close before it."""
    end: date | None = None
    """The period runs to the close of this day."""
    shocks: Annotated[dict[Name, Shock], Field(min_length=1)] | None = None
    """The move of each factor named."""
    others: Literal["expected", "unchanged"] = "expected"
    """How the factors move that have no shock, or no history in the period: by their mean given the rest, or not."""

    @model_validator(mode="after")
    def _a_period_or_shocks(self) -> Self:
        if self.shocks is not None:
            if self.start or self.end:
                raise ValueError("give start and end, or shocks, not both")
        elif self.start is None or self.end is None:
            raise ValueError("give start and end, or shocks")
        elif self.start >= self.end:
            raise ValueError("end must be after start: a period runs from the close of start to the close of end")
        return self

    def renamed(self, names: Mapping[str, str]) -> Self:
        """The scenario with its shocks on the assets' new names."""
        shocks = self.shocks and {names.get(asset, asset): shock for asset, shock in self.shocks.items()}
        return self.model_copy(update={"shocks": shocks})


class WorstPeriods(Input):
    """A search of the dataset for the periods that would cost each portfolio most."""

    count: Annotated[int, Field(ge=1, le=100)] = 5
    """How many. They do not overlap."""
    days: Annotated[int, Field(ge=1, le=2500)] = 10
    """The length of each, in rows of the data: trading days for daily data."""

    @property
    def names(self) -> list[str]:
        """The names of the periods found, the worst first."""
        return [f"worst {rank}" for rank in range(1, self.count + 1)]


class StressTests(Input):
    """Scenarios, a search for the worst periods, or both."""

    scenarios: list[StressScenario] = Field(default=[], max_length=1000, fail_fast=True)
    """Each is applied to every portfolio."""
    worst: WorstPeriods | None = None
    """Adds the worst periods up to the model's last day, named `worst 1`, `worst 2` and so on."""

    @model_validator(mode="after")
    def _distinct_scenarios(self) -> Self:
        if not self.names:
            raise ValueError("give scenarios, worst, or both")
        name, count = Counter(self.names).most_common(1)[0]
        if count > 1:
            raise ValueError(f"{count} scenarios are named {name}; give each a name of its own")
        return self

    @property
    def names(self) -> list[str]:
        """Of every scenario that a portfolio is valued under."""
        return [each.name for each in self.scenarios] + (self.worst.names if self.worst else [])

    @property
    def needs_history(self) -> bool:
        """Whether any past period is replayed."""
        return self.worst is not None or any(each.shocks is None for each in self.scenarios)

    @property
    def needs_model(self) -> bool:
        """Whether the model decides any move beside the shocks that are given."""
        shocked = [(each.others, each.shocks.values()) for each in self.scenarios if each.shocks]
        return any(others == "expected" or any(shock.quantile for shock in shocks) for others, shocks in shocked)
