"""Hosting capacity over every step of the profiles."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from distcore.arrays import Array
from distcore.network.model import BASE_KVA
from distcore.optimization.clock import Clock
from distcore.studies.dg.flow_check import UNLIMITED_PU, FlowCheck
from distcore.studies.dg.screening import Screen
from distcore.studies.dg.steps import YearSteps
from distcore.studies.dg.yearly_capacity import curtailed_rating, firm_ratings

COLUMNS = ["kw", "limit", "element", "condition", "generators", "step", "firm_kw"]
_MOST_BUSES = 64  # in one search
_MOST_CELLS = 20_000_000  # buses searched times steps times the buses of a flow, so that a stop takes effect soon


def yearly_rows(
    steps: YearSteps, shape: complex, curtailment: float, wanted: Array, clock: Clock
) -> Iterator[tuple[int, tuple[Any, ...]]]:
    """Each wanted bus that the steps' substations supply and that there is time for, with its `COLUMNS`."""
    count = len(wanted)
    if clock.is_over() or not len(buses := np.flatnonzero(wanted & steps.evaluator.live)):
        return
    check, screen = FlowCheck(steps, functools.partial(_one_unit_each, count, shape)), Screen(steps, shape)
    size = int(np.clip(_MOST_CELLS // (count * screen.least_flows), 1, _MOST_BUSES))
    for first in range(0, len(buses), size):
        batch = buses[first : first + size]
        firm = firm_ratings(check, batch, UNLIMITED_PU, steps.extremes, screen.unproved)
        for bus, fits, cause, step in zip(batch, *firm, strict=True):
            if clock.is_over():
                return
            rating = curtailed_rating(check, bus, fits, step, curtailment, screen.unproved)
            when = (*steps.names(step), step % len(steps.year)) if fits < UNLIMITED_PU else (None,) * 3
            yield bus, (in_kw(rating), *check.limit(cause, step, bus, fits), *when, in_kw(fits))


def _one_unit_each(count: int, shape: complex, buses: Array) -> Array:
    ratings = np.zeros((len(buses), count), complex)
    ratings[np.arange(len(buses)), buses] = shape
    return ratings


def in_kw(rating: float) -> float:
    return rating * BASE_KVA if rating < UNLIMITED_PU else math.inf
