"""What fits in the unbalanced flow of a three-phase case, for both studies of generation."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from distcore.arrays import Array
from distcore.case.phases import PHASES
from distcore.network.model import BASE_KVA
from distcore.network.phases import phases_of
from distcore.opendss.engine import ask
from distcore.opendss.flows import Solve
from distcore.opendss.headroom import Headroom, Watched
from distcore.opendss.rating_search import COLLAPSE, NO_LIMIT
from distcore.powerflow.limits import rating_kind
from distcore.powerflow.phase_rules import checked_network
from distcore.powerflow.unbalanced import solver_of
from distcore.studies.hosting.conditions import DgSnapshot
from distcore.studies.hosting.steps import YearSteps

_FEW_STEPS = 24  # up to this many, all are checked
_OUTPUT_WEIGHTS = (0.5, 3)  # of the new output against the demand, in choosing the steps


class Unit(NamedTuple):
    bus: int
    phases: str  # blank for those of the bus's demand
    share: complex = 1  # of the rating


class Fit(NamedTuple):
    """The largest rating, and the limit that ends it. `place` is the phase, and the secondary bus if any."""

    kw: float
    limit: str = "none"
    element: str | None = None
    place: str = ""


class PhaseCheck:
    """New units in one condition and switch state. A limit that is broken today may get no worse on that phase."""

    def __init__(self, condition: DgSnapshot, closed: Array) -> None:
        assert condition.network.by_phase
        self._network = network = condition.whole
        self._step = condition.network.by_phase.step
        self._solver = solver = solver_of(condition.network.by_phase.case)
        self._today, self._state = solver.state(network.closed), solver.state(condition.network.in_service(closed))
        rows, live, against = solver.rows, self._state.live, solver.rows.conductors.against
        nodes = np.flatnonzero(live & (live[against] | (against == 0)) & (rows.node_row >= 0))
        rating_a = np.append((network.rating * network.base_a)[:, None] * rows.rating_share, np.inf)[rows.end_of // 2]
        conductors = np.flatnonzero(np.isfinite(rating_a))
        conductors = conductors[np.argsort(rows.end_of[conductors], kind="stable")]
        self._ends, first = np.unique(rows.end_of[conductors], return_index=True)
        self._stations = np.flatnonzero(np.isfinite(network.source_capacity) | (not condition.reverse_flow))
        self._watched = Watched(
            nodes,
            against[nodes],
            rows.base_v[nodes],
            network.lowest[rows.node_row[nodes]],
            network.highest[rows.node_row[nodes]],
            self._today.live[nodes],
            conductors,
            first,
            rating_a[conductors[first]],
            (self._stations[:, None] == rows.source).astype(float),
            network.source_capacity[self._stations] * BASE_KVA,
            condition.reverse_flow,
            condition.max_step_pu,
        )

    def fits(self, patterns: Sequence[Sequence[Unit]], most_kw: Array, is_confirming: bool = False) -> list[Fit]:
        """For each pattern of units alone. With `is_confirming`, one flow at `most_kw` is enough if it fits."""
        state, today = self._request(is_today=False), None
        if self._state.opened != self._today.opened:
            today = self._request(is_today=True)
        added, named = list(state.added), list[list[tuple[str, complex]]]()
        for pattern in patterns:
            named.append([])
            for unit in pattern:
                if element := self._solver.added_unit(unit.bus, unit.phases, self._state.live):
                    added.append(replace(element, name=f"distcore_added_{len(added)}"))
                    named[-1].append((added[-1].name, complex(unit.share)))
        idle_kva = np.pad(state.added_kva, ((0, 0), (0, len(added) - len(state.added))))
        state = replace(state, added=tuple(added), added_kva=idle_kva)
        limits = ask(self._solver.model, Headroom(state, today, self._watched, named, most_kw, is_confirming))
        return [Fit(kw, *self._named(cause)) for kw, cause in limits]

    def _request(self, is_today: bool) -> Solve:
        network, solver = self._network, self._solver
        state = solver.with_dead_lines_open(self._today if is_today else self._state)
        return solver.request(state, network, network.load[None], network.unit_output[None], self._step)[0]

    def _named(self, cause: int) -> tuple[str, str | None, str]:
        if cause in (NO_LIMIT, COLLAPSE):
            return "none" if cause == NO_LIMIT else "collapse", None, ""
        network, rows, nodes, stations = self._network, self._solver.rows, self._watched.nodes, self._stations
        count = len(nodes) + len(self._ends) + len(stations) * (1 if self._watched.reverse_flow else 2)
        kind, place = divmod(cause, count)
        if place < len(nodes):
            limit = "voltage_step" if kind > 1 else "low_voltage" if kind else "high_voltage"
            return limit, network.bus_ids[rows.node_row[nodes[place]]], rows.node_places[nodes[place]]
        if (place := place - len(nodes)) < len(self._ends):
            line, phase = divmod(self._ends[place] // 2, 3)
            return rating_kind(network, line), network.line_ids[line], f"phase {PHASES[phase].upper()}"
        bus = network.source_bus[stations[(place - len(self._ends)) % len(stations)]]
        return "reverse_flow" if kind else "substation_capacity", network.bus_ids[bus], ""


def least_fits(
    checks: Sequence[PhaseCheck], patterns: Callable[[int, int], Sequence[Unit]], most_kw: Array, is_saved: bool = False
) -> list[tuple[Fit, int]]:
    """By pattern: what fits in all the checks, and the number of the check that limits it.

    `patterns` takes the numbers of a check and a pattern. A rating that a later check lowers is confirmed again in the
    earlier ones, since with controls a smaller rating need not fit. With `is_saved`, `most_kw` is only confirmed.
    """
    found = [(Fit(kw), 0) for kw in most_kw.tolist()]
    confirmed_kw, is_confirming = np.full((len(checks), len(found)), np.inf), is_saved
    while (confirmed_kw != [fit.kw for fit, _ in found]).any():
        for number, check in enumerate(checks):
            fitting_kw = np.array([fit.kw for fit, _ in found])
            confirmed_kw[number, fitting_kw == 0] = 0
            if not len(rows := np.flatnonzero(confirmed_kw[number] != fitting_kw)):
                continue
            fits = check.fits([patterns(number, row) for row in rows.tolist()], fitting_kw[rows], is_confirming)
            for row, fit in zip(rows, fits, strict=True):
                confirmed_kw[number, row] = fit.kw
                if fit.limit != "none":
                    found[row] = fit, number
        is_confirming = True
    return found


def spread_fit(conditions: Sequence[DgSnapshot], closed: Array, most: float) -> tuple[Fit, DgSnapshot]:
    """For the conditions' added generation, up to `most` per cent. The fit's `kw` is a penetration in per cent."""
    size_kw = max(np.abs(condition.added[0].real).sum() for condition in conditions) * BASE_KVA / 100 or 1
    patterns = [
        [Unit(bus, "", added[bus] * BASE_KVA / 100 / size_kw) for bus in np.flatnonzero(added).tolist()]
        for added in (condition.added[0] for condition in conditions)
    ]
    checks = [PhaseCheck(condition, closed) for condition in conditions]
    ((fit, number),) = least_fits(checks, lambda number, _: patterns[number], np.array([most * size_kw]))
    return fit._replace(kw=fit.kw / size_kw), conditions[number]


def critical_steps(steps: YearSteps) -> list[int]:
    """Those to check by phase: much new output at the least and at the most net demand, in total and on each phase."""
    size, year = np.abs(steps.scale) / np.abs(steps.scale).max(), steps.year
    if len(year) <= _FEW_STEPS:
        return sorted(np.flatnonzero(size).tolist(), key=lambda step: steps.net_demand[step] - size[step])
    has_phase = phases_of(year.case).of_buses[:, None] >> np.arange(3) & 1
    by_phase = year.values @ (year.load.real @ (has_phase / has_phase.sum(axis=1, keepdims=True).clip(min=1)))
    generation = np.tile(year.demand, len(steps.unit_outputs)) - steps.net_demand
    net = np.c_[steps.net_demand, np.tile(by_phase, (len(steps.unit_outputs), 1)) - generation[:, None] / 3]
    net = (net - net.min(axis=0)) / np.where(np.ptp(net, axis=0) > 0, np.ptp(net, axis=0), 1)
    scores = np.hstack([weight * size[:, None] + sign * net for sign in (-1, 1) for weight in _OUTPUT_WEIGHTS])
    return list(dict.fromkeys([*steps.extremes[:1], *np.where(size[:, None] > 0, scores, -np.inf).argmax(0).tolist()]))


def step_conditions(steps: YearSteps, numbers: Sequence[int], ratings: Array) -> list[DgSnapshot]:
    """As `YearSteps.snapshot`, to be judged by phase."""
    by_phase, snapshots = checked_network(steps.year.case).by_phase, (steps.snapshot(n, ratings) for n in numbers)
    return [
        replace(each, network=replace(each.network, by_phase=by_phase).in_step(number % len(steps.year)))
        for number, each in zip(numbers, snapshots, strict=True)
    ]
