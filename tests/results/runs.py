"""Solved studies that the tests of views, comparisons and the report share."""

import functools

from distcore import NoAnswerError, load_case
from distcore.studies.base import Run
from distcore.studies.registry import STUDIES

_QUICKLY = {"time_limit_s": 1, "method": "search", "samples": 20, "seeds": 2}


def solved(study, network, **chosen):
    """Or the nearest to an answer."""
    request = STUDIES[study].request(network, chosen)
    try:
        return Run(request, request.solve())
    except NoAnswerError as error:
        return Run(request, error.nearest)


@functools.cache
def town():
    return load_case("town")


@functools.cache
def town_run(study):
    """A search has some answer however little time it gets. Feeders has not, and ends by itself."""
    return solved(study, town(), **_QUICKLY | ({"time_limit_s": 600} if study == "feeders" else {}))
