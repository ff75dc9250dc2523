"""Checks new units in many steps at once, by AC power flow with the voltage controls acting."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np

from distcore.arrays import Array
from distcore.kernels.constants import LIMIT_TOLERANCE
from distcore.kernels.graph import grow_forest
from distcore.kernels.headroom import COLLAPSE, NO_LIMIT
from distcore.network.banks import unfold
from distcore.network.model import Network
from distcore.network.snapshots import Snapshots
from distcore.powerflow.evaluator import Evaluator, Solved
from distcore.powerflow.limits import rating_kind
from distcore.studies.hosting.steps import Steps, blocks

TOLERANCE = LIMIT_TOLERANCE / 2  # stricter than the full flow's check, so that rounding cannot turn its verdict
UNLIMITED_PU = 1e6
ANY_REACH = 1e3
Sites = Callable[[Array], Array]  # from the numbers of patterns to their ratings, by row and bus


class FlowCheck:
    """New units in one switch state. A limit that is broken today, without them, may stay as bad in that direction.

    A remedy overrides `solve`, and may give another `network` than today's.
    """

    def __init__(self, steps: Steps, sites: Sites, closed: Array | None = None, network: Network | None = None) -> None:
        self.steps, self.sites, self.network = steps, sites, network or unfold(steps.network)
        self.closed = steps.network.in_service(steps.network.closed if closed is None else closed)
        self.is_as_today = network is None and np.array_equal(self.closed, self.network.closed)
        self.evaluator = steps.evaluator if self.is_as_today else Evaluator(self.network, self.closed)
        self.bus_count = len(self.network.load)

    def snapshots(self, steps: Array, patterns: Array, ratings: Array) -> Snapshots:
        added = self.steps.output(steps, self.sites(patterns) * ratings[:, None])
        return replace(self.steps.at(steps), added_output=added)

    def solve(self, steps: Array, patterns: Array, ratings: Array, is_trial: bool = True) -> Solved:
        """A trial has its margins. It may be far past collapse, so it gets few sweeps, unless curves may need many."""
        is_hurried = is_trial and not len(self.network.controls.curves.unit)
        return self.evaluator.solved(self.snapshots(steps, patterns, ratings), is_trial, is_hurried)

    def excess(self, steps: Array, patterns: Array, ratings: Array) -> tuple[Array, Array]:
        """By row: how far each margin is beyond what is tolerated, and the controls' positions.

        The margins are followed by that of reverse flow and by each bus's voltage step, if those are limited.
        """
        flows, today = self.solve(steps, patterns, ratings), self.steps.today
        columns = [flows.margins]
        if len(rows := np.flatnonzero(today.violations[steps] > 0)):
            flows.margins[rows] -= self._tolerated(steps[rows], patterns[rows], ratings[rows], flows.margins[rows])
        if not self.steps.reverse_flow:
            more = flows.summary.reverse_flow - np.nan_to_num(today.reverse_flow[steps])
            columns.append(np.nan_to_num(more, nan=np.inf)[:, None])
        if self.steps.max_step_pu:
            columns.append(self._voltage_steps(steps, patterns, ratings) - self.steps.max_step_pu)
        return np.hstack(columns) if len(columns) > 1 else flows.margins, flows.positions

    def _tolerated(self, steps: Array, patterns: Array, ratings: Array, margins: Array) -> Array:
        """Today's excess. An overload that fell below it and now grows again has changed direction, and gets none."""
        today = self.steps.evaluator.margins(self.steps.at(steps)).clip(min=0)
        tolerated = np.broadcast_to(today, margins.shape).copy()
        is_relieved = (margins > TOLERANCE) & (margins < tolerated - TOLERANCE)
        is_relieved[:, : 2 * self.bus_count] = False
        if len(rows := np.flatnonzero(is_relieved.any(axis=1))):
            earlier = self.solve(steps[rows], patterns[rows], ratings[rows] * (1 - 1e-4)).margins
            tolerated[rows] *= ~(is_relieved[rows] & (margins[rows] > earlier + TOLERANCE))
        return tolerated

    def _voltage_steps(self, steps: Array, patterns: Array, ratings: Array) -> Array:
        """A unit starts or trips faster than any control acts."""
        without, with_new = self.steps.at(steps), self.snapshots(steps, patterns, ratings)
        before, after = (self._uncontrolled.margins(each)[:, : self.bus_count] for each in (without, with_new))
        with np.errstate(invalid="ignore"):
            return np.nan_to_num(np.abs(after - before), nan=0, posinf=0)  # a collapse shows in the margins

    @cached_property
    def _uncontrolled(self) -> Evaluator:
        return Evaluator(self.network.without_controls(), self.closed)

    def verdicts(self, steps: Array, patterns: Array, ratings: Array) -> Array:
        """By row, for any number of them: the worst excess (below 0, a bound on it), then the positions."""
        has_rules, parts = self.steps.max_step_pu or not self.steps.reverse_flow, []
        for rows in blocks(len(steps), self.bus_count):
            if has_rules or self.steps.today.violations[steps[rows]].any():
                excess, positions = self.excess(steps[rows], patterns[rows], ratings[rows])
                worst = excess.max(axis=1)
            else:
                flows, _, positions = self.solve(steps[rows], patterns[rows], ratings[rows], is_trial=False)
                under, over = self._narrowest[0] - flows.lowest_voltage, flows.highest_voltage - self._narrowest[1]
                overload = np.maximum(flows.highest_line_loading, flows.highest_source_loading) - 1
                worst = np.where(flows.violations, flows.worst_margin, np.max([under, over, overload], 0).clip(max=0))
                worst[np.isnan(worst)] = np.inf
            parts.append(np.column_stack((worst, np.where(np.isnan(positions), 0, positions))))
        return np.vstack(parts) if parts else np.zeros((0, 1 + len(self.reach)))

    @cached_property
    def _narrowest(self) -> tuple[float, float]:
        live = self.evaluator.live
        return self.network.lowest[live].max(), self.network.highest[live].min()

    @cached_property
    def reach(self) -> Array:
        """By position: the most that one step is taken to change any margin.

        For a tap that is half as much again as its own step. A capacitor, or a tap that drives a current round a loop,
        may change a loading by any amount.
        """
        controls = self.network.controls
        is_meshed = len(grow_forest(self.network.graph, self.closed, self.network.source_bus).chords) > 0
        by_tap = 1.5 * controls.tap_changers.step_percent / 100 + ANY_REACH * is_meshed
        return np.r_[by_tap, np.full(len(controls.capacitors.bus), ANY_REACH)]

    @cached_property
    def without(self) -> Array:
        """By step: the `verdicts` without the new units."""
        steps = np.arange(len(self.steps))
        if self.is_as_today and not len(self.reach):
            return np.where(np.isnan(self.steps.today.losses), np.inf, 0)[:, None]
        return self.verdicts(steps, 0 * steps, np.zeros(len(steps)))

    def cause_at(self, step: int, pattern: int, rating: float) -> int:
        """The limit that is broken furthest."""
        excess = self.excess(np.array([step]), np.array([pattern]), np.array([rating]))[0][0]
        return COLLAPSE if np.isinf(excess.max()) else int(excess.argmax())

    def limit(self, cause: int, step: int, pattern: int, fits: float) -> tuple[str, str | None]:
        """The name of the limit that a rating just above `fits` breaks, and its element's id."""
        network, count = self.network, self.bus_count
        if cause < 0:
            return "none" if cause == NO_LIMIT else "collapse", None
        if cause < 3 * count:
            kinds = "low_voltage", "high_voltage", "substation_capacity"
            return kinds[cause // count], network.bus_ids[cause % count]
        if (line := cause - 3 * count) < len(self.closed):
            return rating_kind(network, line), network.line_ids[line]
        if (bus := line - len(self.closed) - (not self.steps.reverse_flow)) >= 0:
            return "voltage_step", network.bus_ids[bus]
        snapshots = self.snapshots(np.full(2, step), np.full(2, pattern), np.array([fits, 1.01 * fits + 1e-4]))
        before, after = (self.evaluator.flow(snapshots, index) for index in range(2))
        more = after.source_power.real.clip(max=0) - before.source_power.real.clip(max=0) if before and after else 0
        return "reverse_flow", network.bus_ids[network.source_bus[np.argmin(more)]]
