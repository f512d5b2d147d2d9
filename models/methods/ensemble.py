"""An ensemble: the weighted mean of several methods' VaR and ES."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Annotated, Any, Self

import numpy as np
from pydantic import GetPydanticSchema, TypeAdapter
from pydantic_core import core_schema

from models.arrays import Array
from models.data.sample import Sample
from models.errors import naming
from models.methods.interface import Cost, FitContext, FittedModel, adapter_for
from models.methods.members import SINGLE_METHODS
from models.methods.summary import MemberSummary, ModelSummary, NextDay
from models.notes import Note
from models.progress import Progress, no_progress, stage
from models.risk.averaging import AverageForecast, Member
from models.risk.loss import Forecast
from models.risk.settings import ForecastSettings
from models.specs import EnsembleSpec


def _adapter(method: str) -> TypeAdapter[FittedModel]:
    return adapter_for(SINGLE_METHODS[method])


# A member is stored as its own method stores it.
_AS_ITS_METHOD = GetPydanticSchema(
    lambda _type, _handler: core_schema.with_info_plain_validator_function(
        lambda fields, info: _adapter(fields["spec"]["method"]).validate_python(fields, context=info.context),
        serialization=core_schema.plain_serializer_function_ser_schema(
            lambda model, info: _adapter(model.spec.method).dump_python(model, mode="json", context=info.context),
            info_arg=True,
        ),
    )
)


@dataclass(frozen=True, eq=False)
class EnsembleModel(FittedModel):
    """Members that have the same filter on an asset fit it once. A refusal names the member at fault."""

    spec: EnsembleSpec
    members: tuple[Annotated[FittedModel, _AS_ITS_METHOD], ...]

    @classmethod
    def _each(cls, spec: EnsembleSpec) -> Iterator[tuple[str, type[FittedModel], Any]]:
        """Each member's name, class and spec."""
        for number, member in enumerate(spec.members, start=1):
            yield f"Member {number} ({member.method})", SINGLE_METHODS[member.method], member

    @classmethod
    def check(cls, spec: EnsembleSpec, sample: Sample, rolling: bool) -> None:
        for name, method, own in cls._each(spec):
            with naming(name):
                method.check(own, sample, rolling)

    @classmethod
    def check_outlook(cls, spec: EnsembleSpec, sample: Sample, outlook: ForecastSettings) -> None:
        for name, method, own in cls._each(spec):
            with naming(name):
                method.check_outlook(own, sample, outlook)

    @classmethod
    def cost(cls, spec: EnsembleSpec, assets: int, observations: int, outlook: ForecastSettings) -> Cost:
        costs = [method.cost(own, assets, observations, outlook) for _, method, own in cls._each(spec)]
        return Cost(*map(sum, zip(*costs, strict=True)))

    @classmethod
    def refits_for_intervals(cls, outlook: ForecastSettings) -> bool:
        return True

    @classmethod
    def fit(cls, spec: EnsembleSpec, sample: Sample, fitting: FitContext) -> Self:
        members, count = [], len(spec.members)
        for index, (name, method, own) in enumerate(cls._each(spec)):
            previous = fitting.previous.members[index] if isinstance(fitting.previous, cls) else None
            progress = stage(fitting.progress, index / count, (index + 1) / count)
            with naming(name):
                members.append(method.fit(own, sample, replace(fitting, previous=previous, progress=progress)))
        return cls(spec, sample, tuple(members))

    def advance(self, sample: Sample, added: int) -> Self:
        return replace(self, sample=sample, members=tuple(each.advance(sample, added) for each in self.members))

    def forecast(self, outlook: ForecastSettings, progress: Progress = no_progress) -> Forecast:
        members, count = [], len(self.members)
        for index, ((name, _, _), model) in enumerate(zip(self._each(self.spec), self.members, strict=True)):
            with naming(name):
                forecast = model.forecast(outlook, stage(progress, index / count, (index + 1) / count))
            members.append(Member(name, self.spec.shares[index], forecast, _has_replicas(model)))
        return AverageForecast(members, outlook)

    def replica(self, rng: np.random.Generator) -> Self:
        """Members without replicas stay as they are, and the average's intervals are widened by their own."""
        return replace(self, members=tuple(each.replica(rng) if _has_replicas(each) else each for each in self.members))

    @property
    def parts(self) -> tuple[FittedModel, ...]:
        return self.members

    def fit_notes(self) -> list[Note]:
        return list(dict.fromkeys(note for each in self.members for note in each.fit_notes()))

    @property
    def has_parameters(self) -> bool:
        return any(each.has_parameters for each in self.members)

    @property
    def parameter_age(self) -> int:
        return max(each.parameter_age for each in self.members)

    def _age_notes(self) -> list[Note]:
        return list(dict.fromkeys(note for each in self.members for note in each._age_notes()))

    def next_days(self) -> list[NextDay]:
        """The first member's. Each member's own are in the summary."""
        return self.members[0].next_days()

    def summary(self, parent: ModelSummary | None = None) -> ModelSummary:
        before = [each.summary for each in parent.members] if parent and parent.members else [None] * len(self.members)
        members = [
            MemberSummary(weight=share, summary=model.summary(earlier).model_copy(update={"notes": []}))
            for share, model, earlier in zip(self.spec.shares, self.members, before, strict=True)
        ]
        return super().summary(parent).model_copy(update={"members": members})

    def series(self) -> dict[str, dict[str, Array]]:
        """The first member's."""
        return self.members[0].series()

    @property
    def nbytes(self) -> int:
        return sum(each.nbytes for each in self.members)


def _has_replicas(model: FittedModel) -> bool:
    return type(model).replica is not FittedModel.replica
