"""The capacity of each bus, over a few conditions or over every step."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from distcore.arrays import Array
from distcore.case.phases import is_three_phase
from distcore.errors import InputError
from distcore.network.banks import switched
from distcore.network.building import network_of
from distcore.network.model import BASE_KVA
from distcore.optimization.clock import Clock
from distcore.powerflow.flow import Flow, solve_flow
from distcore.powerflow.result import PowerFlow
from distcore.studies.hosting.conditions import DgSnapshot
from distcore.studies.hosting.flow_check import UNLIMITED_PU, FlowCheck
from distcore.studies.hosting.limit_check import headroom_check, headroom_up_to
from distcore.studies.hosting.question import Question
from distcore.studies.hosting.result import COLUMNS, Hosting, HostingInternals, Rows
from distcore.studies.hosting.screening import Screen
from distcore.studies.hosting.steps import YearSteps
from distcore.studies.hosting.yearly_capacity import curtailed_rating, firm_ratings

if TYPE_CHECKING:
    from distcore.studies.hosting.by_phase import PhaseSites

_MOST_BUSES = 64  # in one search
_MOST_CELLS = 20_000_000  # buses searched times steps times the buses of a flow, so that a stop takes effect soon

_BUS_PAIRS_A_CALL = 200_000  # keeps a compiled call short, so that a stop takes effect soon


def sites_of(question: Question, open_lines: Iterable[str] | None, curtailment: float) -> Sites | PhaseSites:
    """Curtailment needs a search in every step, so for a three-phase case it is that of the balanced equivalent."""
    if curtailment and question.single_phase:
        problem = "Curtailment is studied on the balanced equivalent, which has no single-phase unit."
        raise InputError.of(problem, "Leave out the curtailment or the single-phase unit.")
    if curtailment or not is_three_phase(question.case):
        return Sites(question, open_lines, curtailment)
    from distcore.studies.hosting.by_phase import PhaseSites  # a balanced case never loads the engine

    return PhaseSites(question, open_lines)


class Sites:
    """The buses as sites for one new unit, in one switch state."""

    def __init__(self, question: Question, open_lines: Iterable[str] | None, curtailment: float) -> None:
        self._question, self._curtailment = question, curtailment
        network, closed = switched(network_of(question.case), open_lines)
        self.steps = steps = question.steps(replace(network, closed=closed)) if question.profiles else None
        self._conditions = question.conditions(replace(network, closed=closed), np.zeros((1, len(network.load))))
        at_peak = steps and steps.year.snapshots(steps.year.peak_step).network_at(network, 0)
        self.flow = solve_flow(at_peak or network.scaled(question.demand_scale, 1), closed)

    def capacities(self, wanted: Array, clock: Clock, on_rows: Callable[[Rows], None] | None = None) -> pd.DataFrame:
        """A row for each wanted bus that there is time for. `on_rows` receives those that are done."""
        flow, shape = self.flow.whole, self._question.shape
        rows = dict.fromkeys(np.flatnonzero(wanted & ~flow.live).tolist(), (0.0, "dark", *[None] * 4, 0.0))
        for stations in _supply_areas(flow):
            if self.steps:
                found = _yearly_rows(self.steps.supplied_by(stations), shape, self._curtailment, wanted, clock)
            else:
                found = _rows(self._conditions[:: -1 if self._question.load else 1], stations, shape, wanted, clock)
            for bus, row in found:
                rows[bus] = row
                if on_rows:
                    on_rows(rows)
        return self.table(rows)

    def table(self, rows: Rows) -> pd.DataFrame:
        done = sorted(rows)
        table = pd.DataFrame([rows[bus] for bus in done], self.flow.network.bus_ids[done].rename("bus"), COLUMNS)
        return table.astype({"kw": float, "firm_kw": float, "step": "Int64"})

    def result(self, table: pd.DataFrame, seconds: float) -> Hosting:
        """`table` is as from `capacities`."""
        buses = table[["kw", "limit", "element", *(["firm_kw"] if self._curtailment else [])]]
        limiting, checked = table[["condition", "generators", *(["step"] if self.steps else [])]], self._conditions
        if steps := self.steps:
            weakest = table.dropna(subset="step").nsmallest(1, "firm_kw")
            numbers = [*map(steps.number, weakest["step"], weakest["generators"]), *steps.worst_today]
            checked = [steps.snapshot(number, np.zeros(len(self.flow.live))) for number in numbers]
        basis = self._question.demands, HostingInternals(checked, steps), self._question.load, self._curtailment
        return Hosting(buses, PowerFlow(self.flow), seconds, None, limiting, *basis)


def _rows(
    conditions: Sequence[DgSnapshot], stations: Array, shape: complex, wanted: Array, clock: Clock
) -> Iterator[tuple[int, tuple[Any, ...]]]:
    """As `_yearly_rows`, over a few conditions."""
    checks = [headroom_check(condition, condition.network.closed, stations) for condition in conditions]
    order, limit_of = checks[0].buses, functools.cache(lambda number, cause: checks[number].limit(cause))
    places, size = np.flatnonzero(wanted[order]), max(_BUS_PAIRS_A_CALL // len(order), 1)
    for first in range(0, len(places), size):
        if clock.is_over():
            break
        batch = places[first : first + size]
        added, headroom = _one_unit_each(len(order), shape, batch), headroom_up_to(UNLIMITED_PU, len(batch))
        for number, check in enumerate(checks):
            check.lower(headroom, added, number)
        for bus, fits, cause, number in zip(order[batch], *headroom, strict=True):
            when = (conditions[number].name, conditions[number].generators) if fits < UNLIMITED_PU else (None, None)
            yield bus, (_in_kw(fits), *limit_of(number, cause), *when, None, _in_kw(fits))


def _yearly_rows(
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
            yield bus, (_in_kw(rating), *check.limit(cause, step, bus, fits), *when, _in_kw(fits))


def _one_unit_each(count: int, shape: complex, buses: Array) -> Array:
    ratings = np.zeros((len(buses), count), complex)
    ratings[np.arange(len(buses)), buses] = shape
    return ratings


def _in_kw(rating: float) -> float:
    return rating * BASE_KVA if rating < UNLIMITED_PU else math.inf


def _supply_areas(flow: Flow) -> Iterator[Array]:
    """Substations that no closed line joins can be solved apart."""
    graph, root, area = flow.network.graph, flow.forest.root, np.arange(len(flow.network.source_bus))
    for chord in flow.forest.chords:
        area[area == area[root[graph.from_bus[chord]]]] = area[root[graph.to_bus[chord]]]
    return (np.flatnonzero(area == number) for number in np.unique(area))
