"""Expansion with its search switched off, so that the model has to find the plan."""

import contextlib
import math
from unittest import mock

import pytest
from pytest import approx

from distcore import NoAnswerError, expand
from distcore.studies.expansion import proof
from distcore.studies.expansion.search import ExpansionSearch


@contextlib.contextmanager
def without_search():
    """The quick bounds run too, however small the case. One that is too high gets the whole bound discarded."""
    with (
        mock.patch.object(ExpansionSearch, "run"),
        mock.patch.object(ExpansionSearch, "_take_as_best"),
        mock.patch.object(proof, "_LARGE", 0),
    ):
        yield


def assert_model_finds(expected_cost, planned, **options):
    """Returns the model's result, or None where the expected cost is infinite."""
    with without_search():
        if math.isinf(expected_cost):
            with pytest.raises(NoAnswerError):
                expand(planned, time_limit_s=5, **options)
            return None
        alone = expand(planned, gap=1e-7, **options)
    assert alone.bound <= alone.total_cost == approx(expected_cost, rel=1e-6)
    return alone
