"""Every step of a three-phase case's profiles in the unbalanced flow."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from distcore.arrays import Array
from distcore.kernels.constants import LIMIT_TOLERANCE
from distcore.kernels.controls import AT_LIMIT, HUNTING, IN_BAND
from distcore.network.model import Network
from distcore.network.year import Year
from distcore.opendss import flows
from distcore.powerflow.evaluator import FlowSummary
from distcore.powerflow.unbalanced import Solver, State
from distcore.powerflow.year import Extreme, OnSteps, YearFlows

_BLOCK_CELLS, _MOST_STEPS = 200_000, 100  # conductors times steps, and steps, of one request


@dataclass(frozen=True, eq=False, kw_only=True)
class UnbalancedYearFlows(YearFlows):
    """A control is one regulator of a bank, or one capacitor. `positions` counts its steps."""

    solver: Solver
    settled: Array  # by step, as `Solutions.positions`
    unserved: Array  # by step
    unbalance: Array  # by step, the highest; NaN without any three-phase bus

    @property
    def control_names(self) -> tuple[list[str], list[str]]:
        steppers, rows = self.solver.wiring.steppers, self.solver.stepper_rows
        names = [
            row if rows.count(row) == 1 else each.label.partition(".")[2]
            for each, row in zip(steppers, rows, strict=True)
        ]
        return ["tap_changer" if each.winding else "capacitor" for each in steppers], names

    @property
    def settings(self) -> Array:
        is_tap = np.array([each.winding > 0 for each in self.solver.wiring.steppers], bool)
        return np.where(is_tap, (100 * (self.settled - 1)).round(9), self.settled)


def still_connected(unit_output: Array, network: Network) -> Array:
    """A unit with no output at all counts as switched off, but an inverter also gives kvar at night."""
    return np.where(unit_output == 0, 1e-9 * network.unit_output, unit_output)


def evaluate_year_by_phase(solver: Solver, year: Year, closed: Array, on_progress: OnSteps) -> UnbalancedYearFlows:
    """The controls start each step where the step before left them, as in OpenDSS's yearly mode."""
    network, state, first = solver.network, solver.state(closed), year.profiles.first_step
    rating, capacity = network.rating, np.maximum(network.source_capacity, 1e-12)
    limits = np.r_[-network.lowest, network.highest, np.ones(len(capacity) + len(rating))]
    worst, worst_step, broken = np.full(len(limits), -np.inf), np.full(len(limits), -1), np.zeros(len(limits), np.int64)
    line_losses, parts, start = np.zeros(len(rating)), [], None
    is_carrying = closed & (state.forest.root[network.graph.from_bus] >= 0)
    for steps, points in year.blocks(min(max(_BLOCK_CELLS // (len(solver.rows.conductors.node) + 1), 1), _MOST_STEPS)):
        solutions, rows = solver.solve(
            state, network, points.load, still_connected(points.unit_output, network), first + steps.start, start=start
        )
        is_solved = solutions.status != flows.FAILED
        start = solutions.positions[-1] if is_solved[-1] else None
        low, high = (np.where(rows.highest > 0, pu, -np.inf) for pu in (-rows.lowest, rows.highest))
        sources, lines = np.abs(rows.supplied) / capacity, np.where(is_carrying, rows.end_current / rating, -np.inf)
        values = np.where(is_solved[:, None], np.c_[low, high, sources, lines], -np.inf)
        is_worse, is_broken = values.max(axis=0) > worst, values - limits > LIMIT_TOLERANCE
        worst[is_worse], worst_step[is_worse] = (
            values.max(axis=0)[is_worse],
            steps.start + values.argmax(axis=0)[is_worse],
        )
        broken += is_broken.sum(axis=0)
        line_losses += rows.line_losses[is_solved].sum(axis=0)
        summary = FlowSummary(
            losses=rows.losses,
            lowest_voltage=-low.max(axis=1),
            highest_voltage=high.max(axis=1),
            highest_line_loading=lines.max(axis=1, initial=0),
            mean_line_loading=lines[:, is_carrying].sum(axis=1) / max(is_carrying.sum(), 1),
            highest_source_loading=sources.max(axis=1),
            reverse_flow=(-rows.supplied.real).clip(min=0).sum(axis=1),
            violations=is_broken.sum(axis=1),
            worst_margin=(values - limits).max(axis=1, initial=0),
            supplied=rows.supplied.real.sum(axis=1),
            generated=rows.generated.real.sum(axis=1),
            curtailed=np.zeros(len(values)),
        )
        by_step = np.where(is_solved, [*summary, rows.unserved, np.fmax.reduce(rows.unbalance, axis=1)], np.nan)
        parts.append((by_step.T, solutions.positions, solutions.status))
        figures = np.where(worst_step >= 0, np.abs(worst), np.nan), worst_step.copy(), broken.copy()
        so_far = partial(_joined, solver, state, parts.copy(), figures, line_losses.copy())
        on_progress(steps.stop, so_far)
    return so_far()


def _joined(
    solver: Solver, state: State, parts: Sequence[Sequence[Array]], figures: Sequence[Array], line_losses: Array
) -> UnbalancedYearFlows:
    """`parts` has the arrays of each block of steps, and `figures` those of an `Extreme` for all limits in a row."""
    network = solver.network
    by_step, settled, status = map(np.concatenate, zip(*parts, strict=True))
    ends = np.cumsum([len(network.load), len(network.load), len(network.source_bus)])
    extremes = [Extreme(*each) for each in zip(*(np.split(figure, ends) for figure in figures), strict=True)]
    steppers = solver.wiring.steppers
    at_end = np.reshape([each.is_at_end(own) for each, own in zip(steppers, settled.T, strict=True)], settled.T.shape).T
    moved = np.diff(settled, axis=0, prepend=settled[:1]) != 0
    return UnbalancedYearFlows(
        network,
        state.forest.root >= 0,
        FlowSummary(*by_step.T[:-2]),
        extremes[0],
        extremes[1],
        extremes[2],
        extremes[3],
        line_losses,
        np.round((settled - settled[:1]) / [each.step for each in steppers]),
        np.where(moved & (status == flows.HUNTING)[:, None], HUNTING, np.where(at_end, AT_LIMIT, IN_BAND)),
        solver=solver,
        settled=settled,
        unserved=by_step[:, -2],
        unbalance=by_step[:, -1],
    )
