"""Tail analyses: an extreme-value fit to one series of losses, made at once and stored."""

from datetime import datetime
from typing import Annotated, Self
from uuid import UUID

import numpy as np
from pydantic import Field, model_validator

from models.assessment.tail_analysis import TailAnalysis, TailOptions, analyse_tail, analysis_seconds
from models.data.sample import Sample
from models.data.screening import check_sample, sample_notes
from models.deadline import within
from models.methods.completion import book_days, book_moves, complete_sample, completion_notes, drawn_history_notes
from models.portfolios.exposures import allocation_seconds, build_book
from models.portfolios.spec import EQUAL, PortfolioSpec
from models.risk.scenarios import past_days
from models.schema import Name, Output
from service.datasets.samples import SampleFields, read_sample, with_stored_dataset
from service.portfolios import Portfolio, expand, referenced
from service.settings import Settings
from service.storage.connections import Database
from service.storage.creation import Caller, Draft, prepare_and_create
from service.storage.database import Service
from service.storage.resources import NewResource, ResourceKind, Stored, read

TAIL_ANALYSIS = ResourceKind.TAIL_ANALYSIS

Losses = Annotated[list[Annotated[float, Field(ge=-1e100, le=1e100)]], Field(min_length=2, fail_fast=True)]


class TailAnalysisRequest(TailOptions, SampleFields):
    """Losses, or a sample and one portfolio."""

    name: Name | None = None
    """A label to find it by. It need not be unique."""
    losses: Losses | None = None
    """Oldest first, positive when money is lost, in any unit."""
    portfolio: Portfolio | None = None
    """Today's holdings are revalued under each past day's moves. Equal weights if left out."""

    @model_validator(mode="after")
    def _losses_or_a_sample(self) -> Self:
        fields = type(self).model_fields
        given = [
            name for name in (*SampleFields.model_fields, "portfolio") if getattr(self, name) != fields[name].default
        ]
        if self.losses is not None and given:
            raise ValueError(f"give losses or a sample, not both: leave out losses, or {', '.join(given)}")
        if self.losses is None and self.dataset_id is None and self.dataset is None:
            raise ValueError("give losses, dataset_id or dataset")
        return self


class _Identity(Output):
    id: UUID
    """The id that its address ends in."""
    name: str | None
    """The label that it was given, if any."""
    version: str
    """The release of tailgauge that computed the result."""
    created_at: datetime
    """When it was created, in UTC."""


class StoredTailAnalysis(TailAnalysis, _Identity):
    """An extreme-value fit, with the request that gave it."""

    request: TailAnalysisRequest
    """As resolved: with every default, and a stored portfolio written out."""


def create_tail_analysis(service: Service, caller: Caller, request: TailAnalysisRequest) -> StoredTailAnalysis:
    """Make the analysis at once, and store it."""

    def prepare(draft: Draft) -> None:
        given = [request.portfolio or EQUAL] if request.losses is None else []
        portfolio = sample = None
        if given:
            (portfolio,) = expand(service.engine, service.settings, given)
            sample = read_sample(service.engine, service.settings, request)
        analysis = _analyse(service.settings, request, sample, portfolio)
        resolved = with_stored_dataset(draft, request).model_copy(update={"portfolio": portfolio})
        uses = [resolved.stored_dataset, *referenced(given)] if given else []
        draft.store(NewResource(TAIL_ANALYSIS, request.name, resolved, analysis, uses=uses))

    return _analysis(prepare_and_create(service, caller, TAIL_ANALYSIS, [request], prepare))


def _analyse(
    settings: Settings, request: TailAnalysisRequest, sample: Sample | None, portfolio: PortfolioSpec | None
) -> TailAnalysis:
    seconds = analysis_seconds(request, len(sample or request.losses or ()))
    if sample and portfolio:
        seconds += allocation_seconds(portfolio, len(sample.assets), len(sample), len(sample))
    settings.enforce("max_analysis_seconds", seconds, "Estimated seconds of this analysis")
    overrun = (
        "This analysis ran far past TAILGAUGE_MAX_ANALYSIS_SECONDS. Simplify the filter, or send it as a forecast."
    )
    with within(1.5 * settings.max_analysis_seconds, overrun):
        if sample is None or portfolio is None:
            return analyse_tail(np.array(request.losses), None, request, [])
        check_sample(sample)
        whole = complete_sample(sample)
        book = build_book(portfolio, sample, past_days(whole))
        days = book_days(sample, book)
        notes = [
            *sample.notes,
            *sample_notes(sample),
            *completion_notes(sample),
            *(note.as_sentence() for note in (*book.notes, *drawn_history_notes(sample, book))),
        ]
        dates = None if sample.dates is None else sample.dates[days]
        return analyse_tail(book.losses(book_moves(whole, book, days)), dates, request, notes)


def get_tail_analysis(connection: Database, id: UUID) -> StoredTailAnalysis:
    """A stored analysis, with its request."""
    return _analysis(read(connection, TAIL_ANALYSIS, id))


def _analysis(stored: Stored) -> StoredTailAnalysis:
    return StoredTailAnalysis(
        **{field: getattr(stored.head, field) for field in _Identity.model_fields},
        **dict(TailAnalysis.model_validate_json(stored.result or "")),
        request=TailAnalysisRequest.model_validate_json(stored.request or ""),
    )
