"""A time series in a study file. It decides nothing, so opening the file solves its steps again."""

from __future__ import annotations

from dataclasses import replace

from distcore.errors import NoAnswerError
from distcore.io.records import Location, NonNegative, Record
from distcore.studies.base import Request
from distcore.studies.timeseries.result import TimeSeries


class SavedTimeSeries(Record):
    seconds: NonNegative


RECORD = SavedTimeSeries


def to_record(result: TimeSeries) -> SavedTimeSeries:
    return SavedTimeSeries.of(result)


def from_record(saved: SavedTimeSeries, request: Request, at: Location) -> TimeSeries:
    try:
        result = request.solve()
    except NoAnswerError as error:
        if (result := error.nearest) is None:
            raise
    return replace(result, seconds=saved.seconds)
