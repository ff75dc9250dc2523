"""A time series in a study file. It decides nothing, so opening the file solves its steps again."""

from __future__ import annotations

from dataclasses import replace
from typing import Annotated

from msgspec import UNSET, Meta, UnsetType

from distcore.errors import NoAnswerError
from distcore.io.records import Location, NonNegative, Record
from distcore.studies.base import Context, Request
from distcore.studies.timeseries.result import TimeSeries
from distcore.studies.timeseries.solve import first_steps


class SavedTimeSeries(Record):
    seconds: NonNegative
    steps: Annotated[int, Meta(ge=1)] | UnsetType = UNSET  # those done, if it was stopped


RECORD = SavedTimeSeries


def to_record(result: TimeSeries) -> SavedTimeSeries:
    return SavedTimeSeries(result.seconds, result.steps if result.steps < result._asked_steps else UNSET)


def from_record(saved: SavedTimeSeries, request: Request, at: Location) -> TimeSeries:
    options, count = request.options, None if saved.steps is UNSET else saved.steps
    try:
        result = first_steps(request.case, options.get("open"), options.get("days"), count, Context())
    except NoAnswerError as error:
        if (result := error.nearest) is None:
            raise
    return replace(result, seconds=saved.seconds)
