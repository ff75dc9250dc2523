"""Every step of a `Year` on one switch state. Nothing is held for every bus in every step."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from distcore.arrays import Array
from distcore.kernels.block import Block
from distcore.kernels.controls import AT_LIMIT, HUNTING
from distcore.kernels.snapshots import SnapshotArrays
from distcore.network.banks import unfold
from distcore.network.model import Network
from distcore.network.regulation import tap_percents
from distcore.network.year import Year
from distcore.powerflow.block_solver import BlockSolver
from distcore.powerflow.evaluator import FlowSummary, limits_by_place
from distcore.powerflow.flow import Circuit
from distcore.powerflow.limits import Limits


class Extreme(NamedTuple):
    """By element, over the steps that have a solution."""

    value: Array  # a voltage in pu, or a loading as a share of the limit (0 without one); NaN out of service
    step: Array  # the first in which it has that value; -1 out of service
    steps_broken: Array  # in how many it is beyond its limit


@dataclass(frozen=True, eq=False)
class YearFlows:
    """In per unit. Multiply a sum over steps by the step's hours for an energy. NaN in a step past voltage collapse."""

    network: Network  # unfolded
    live: Array  # by bus
    steps: FlowSummary
    lowest_voltage: Extreme  # by bus
    highest_voltage: Extreme
    source_loading: Extreme  # by substation
    line_loading: Extreme  # by line
    line_losses: Array  # by line, summed over the steps
    positions: Array  # by step, and by tap changer and then capacitor, as `regulation.fixed_at` takes them
    status: Array  # in the same shape

    @property
    def violated(self) -> Array:
        """By step: a limit is broken, or the voltage collapses."""
        return self.steps.violations != 0

    @property
    def tap_percent(self) -> Array:
        """By step and tap changer."""
        return tap_percents(self.network, self.positions)

    @property
    def steps_on(self) -> Array:
        """By step and capacitor."""
        controls = self.network.controls
        return controls.capacitors.steps_on + self.positions[:, len(controls.tap_changers.line) :]

    @property
    def control_names(self) -> tuple[list[str], list[str]]:
        """The kind and the element of each tap changer and then capacitor."""
        network = self.network
        lines, buses = network.controls.tap_changers.line, network.controls.capacitors.bus
        return ["tap_changer"] * len(lines) + ["capacitor"] * len(buses), [
            *network.line_ids[lines],
            *network.bus_ids[buses],
        ]

    @property
    def settings(self) -> Array:
        """By step and control: a tap in per cent, or the steps that are on."""
        return np.c_[self.tap_percent, self.steps_on]

    @property
    def operations(self) -> Array:
        """By tap changer and then capacitor: the steps that it moves after the first time step. Count with `carry`."""
        return np.abs(np.diff(self.positions[~np.isnan(self.steps.losses)], axis=0)).sum(axis=0).astype(np.int64)

    @property
    def at_limit(self) -> Array:
        """In the shape of `positions`: it is outside its band, at the end of its range."""
        return self.status == AT_LIMIT

    @property
    def hunting(self) -> Array:
        return self.status == HUNTING


# It receives the number of steps done, and a function that gives their flows at any later time. It may raise to stop.
OnSteps = Callable[[int, Callable[[], YearFlows]], object]


def evaluate_year(
    year: Year,
    network: Network,
    closed: Array,
    *,
    carry: bool = False,
    on_progress: OnSteps | None = None,
) -> YearFlows:
    """The flow and the limit check of each step, after the controls have acted. The network may be folded.

    Taps and capacitors start each step where the network has them, so a step has the same result in every study and
    on its own. With `carry` they start where the step before left them, which is how to count their operations.
    Raises NoAnswerError for a short circuit.
    """
    network, closed = unfold(network), network.in_service(closed)
    circuit = Circuit(network, closed)
    solver, limits = BlockSolver(circuit), limits_by_place(circuit, Limits.of(network))
    worst, step, broken = np.full(len(limits), -np.inf), np.full(len(limits), -1), np.zeros(len(limits), np.int64)
    extremes = {"worst_margin": worst, "worst_snapshot": step, "times_broken": broken}
    outputs = solver.outputs(len(year), **extremes, **solver.stepper_outputs(len(year)))
    order, lines, roots = circuit.forest.order, circuit.lines_by_place, len(network.source_bus)

    def first_steps(done: int, block: Block) -> YearFlows:
        size, line_losses = len(order), np.zeros(len(closed))
        line_losses[lines] = block.line_losses[roots:].sum(axis=1)
        values = np.r_[limits[:size] - worst[:size], (limits + worst)[size : 2 * size], worst[2 * size :] + 1]

        def extreme(first: int, elements: Array, count: int) -> Extreme:
            found = Extreme(np.full(count, np.nan), np.full(count, -1), np.zeros(count, np.int64))
            for by_element, by_margin in zip(found, (np.where(step >= 0, values, np.nan), step, broken), strict=True):
                by_element[elements] = by_margin[first : first + len(elements)]
            return found

        return YearFlows(
            network,
            circuit.place >= 0,
            FlowSummary(*outputs.summary[:done].T),
            extreme(0, order, len(network.load)),
            extreme(size, order, len(network.load)),
            extreme(2 * size, np.arange(roots), roots),
            extreme(2 * size + roots, lines, len(closed)),
            line_losses,
            outputs.positions[:done],
            outputs.status[:done],
        )

    def report(done: int, block: Block) -> None:
        if on_progress:
            flows = first_steps(done, block)  # now, since later steps change the extremes
            on_progress(done, lambda: flows)

    return first_steps(
        len(year), solver.run(_factored(year, network), outputs, limits, carry=carry, on_progress=report)
    )


def _factored(year: Year, network: Network) -> SnapshotArrays:
    added = year.load[:, :0] if year.added_output is None else year.added_output
    sources, terms, first = network.source_voltage[None], [], 0
    for weights in (year.load, year.unit_output, 0 * sources, added):
        column, profile = np.nonzero(weights.T)
        terms.append((first + column, profile, weights[profile, column].astype(complex)))
        first += weights.shape[1]
    load, unit_output, added = (np.zeros((0, each.shape[1]), complex) for each in (year.load, year.unit_output, added))
    values = np.ascontiguousarray(year.values, float)
    return SnapshotArrays(load, unit_output, sources, added, values, *map(np.concatenate, zip(*terms, strict=True)))
