"""A MILP relaxation of AC reconfiguration: an outer approximation of the second-order cone DistFlow model.

A chain is a path between two junctions. It is either open at one line, or closed and feeding one of its ends.

Labels such as (C1) refer to docs/equations.md. The flow variables and balances, (C8) to (C14), are in chain_flow.py and
segments.py. The DistFlow equations (B1) to (B4), with the voltage drop, are not constraints of this model. They enter
through the cuts (C10), which kernels/tangents.py derives for each segment.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable

import numpy as np
from pulp import lpSum

from distcore.arrays import Array
from distcore.network.model import BASE_KVA
from distcore.optimization.branching import Split
from distcore.optimization.clock import Clock
from distcore.optimization.formulations.chain_flow import ChainFlow, ChainOptions
from distcore.optimization.formulations.chains import Chain, ReducedNetwork, backfeeding
from distcore.optimization.formulations.equipment import variables_generator
from distcore.optimization.formulations.radiality import Arc, require_radial
from distcore.optimization.formulations.ranges import ranges_of
from distcore.optimization.formulations.segments import row_tolerances
from distcore.optimization.solver import Expression, Model, Variable, weighted_sum
from distcore.optimization.switching.problem import SwitchingProblem
from distcore.powerflow.flow import Flow

_REFERENCE_LOSSES = 100.0  # `reference_kw` in the model's units, far above the solver's tolerances


class ChainModel:
    """Its optimum, times `kw_per_unit`, is a lower bound on the mean AC losses of every radial state within the limits.

    `reference_kw` is the size of the losses, and only scales the model. States that lose more than `max_losses_kw`
    may be cut off.
    """

    def __init__(
        self,
        problem: SwitchingProblem,
        reduced: ReducedNetwork,
        reference_kw: float,
        max_losses_kw: float,
        clock: Clock,
    ) -> None:
        self.problem, self.reduced, self.model, self._clock = problem, reduced, Model(), clock
        network, model = problem.network, self.model
        size = np.abs(network.load).sum() + np.abs(network.unit_output).sum() + problem.units.p_max.sum()
        self._scale = min(_REFERENCE_LOSSES * BASE_KVA / max(reference_kw, 1e-9), 1e5 / max(size, 1e-6))
        self.kw_per_unit = BASE_KVA / self._scale
        self._total_losses = max(reference_kw / self.kw_per_unit, 1e-3)
        self._sources = set(network.source_bus.tolist())
        self._ranges = [ranges_of(problem, level, self._scale, max_losses_kw) for level in problem.levels]

        self._live = self._variables_live()
        self._options = [self._variables_options(chain) for chain in reduced.chains]
        self._feeding = [pair for options in self._options for pair in options.feeding]
        for options in self._options:
            self._constraint_one_option(options)
            self._constraint_no_backfeeding(options)
            self._constraint_unsupplied_ends(options)
        self._constraint_radiality()
        self._add_study_constraints()
        self._flows = [
            ChainFlow(model, reduced, self._options, self._live, ranges, problem.units_at(level), clock)
            for ranges, level in zip(self._ranges, problem.levels, strict=True)
        ]
        self._set_points = self._constraint_set_points() if problem.has_set_points else []
        model.minimize(self._objective())
        self.binaries = model.columns(binary for options in self._options for binary in options.all)

    def _variables_live(self) -> dict[int, Expression]:
        """By junction that is no substation: 1, or a binary where it may stay without supply."""
        junctions = [bus for bus in self.reduced.junctions if bus not in self._sources]
        return {bus: self.model.binary() if bus in self.reduced.optional else 1 for bus in junctions}

    def _variables_options(self, chain: Chain) -> ChainOptions:
        model, (start, end) = self.model, chain.ends
        open_at = {int(position): model.binary() for position in np.flatnonzero(self.problem.switchable[chain.lines])}
        directions = (chain.forwards, chain.backwards) if start != end else ()
        feeding = [(segment, model.binary()) for segment in directions if segment.end not in self._sources]
        # Between two buses without supply, a line stays as it is today.
        stays_closed = self.problem.network.closed[chain.lines].all() and (len(chain.lines) == 1 or not open_at)
        unsupplied = [model.binary()] if stays_closed and {start, end} <= self.reduced.optional else []
        return ChainOptions(chain, open_at, feeding, unsupplied)

    def _objective(self) -> Expression:
        """(C1): the losses of all segments, averaged over the load levels. The tangents bound them from below."""
        levels = zip(self._flows, self.problem.levels, strict=True)
        return weighted_sum(
            [term for flow, level in levels for segment in flow.segments for term in segment.losses(level.weight)]
        )

    def _constraint_one_option(self, options: ChainOptions) -> None:
        """(C2): a chain is open at one line, feeds one of its ends, or has no supply."""
        self.model.require("one_option", lpSum(options.all) == 1)

    def _constraint_no_backfeeding(self, options: ChainOptions) -> None:
        """(C3): no option may feed a transformer's high-voltage side from its low-voltage side."""
        chain = options.chain
        up, down = backfeeding(self.problem.network, chain)
        if not (up | down).any():
            return
        barred = [binary for segment, binary in options.feeding if (up if segment is chain.forwards else down).any()]
        barred += [binary for at, binary in options.open_at.items() if up[:at].any() or down[at + 1 :].any()]
        if barred:
            self.model.require("no_backfeeding", lpSum(barred) == 0)

    def _constraint_unsupplied_ends(self, options: ChainOptions) -> None:
        """(C4), (C5): a junction without supply feeds no stub. A closed chain between two such has no supply."""
        model, live, (start, end) = self.model, self._live, options.chain.ends
        for junction, nearest in ((start, 0), (end, len(options.chain.lines) - 1)):
            if junction in self.reduced.optional:
                with_stub = [binary for position, binary in options.open_at.items() if position != nearest]
                model.require("stub_supplied", lpSum(with_stub) <= live[junction])
                model.require("chain_unsupplied", lpSum(options.unsupplied) + live[junction] <= 1)
        for unsupplied in options.unsupplied:
            model.require("chain_unsupplied", unsupplied >= 1 - live[start] - live[end])

    def _constraint_radiality(self) -> None:
        """(C6): (R1) to (R4) on the junctions, with an arc for each direction in which a chain can feed."""
        ranges, arcs = self._ranges[0], []
        for segment, binary in self._feeding:
            buses = np.r_[segment.bus[1:-1], self.reduced.junctions[segment.end].bus]
            consumes = ranges.min_flow.real == 0 and ranges.min_demand.real[buses].sum() > 1e-3
            arcs.append(Arc(segment.start, segment.end, binary, bool(consumes)))
        require_radial(self.model, arcs, self._live, self._sources)

    def _constraint_set_points(self) -> list[tuple[Variable, Variable]]:
        """(C23): over a year, each level multiplies a generator's one set point. Returns their P and Q."""
        model, units = self.model, self.problem.units
        set_points = [variables_generator(model, units, number, self._scale) for number in range(len(units.index))]
        for level, flow in zip(self.problem.levels, self._flows, strict=True):
            for number, output in enumerate(flow.output):
                for power, set_point in zip(output, set_points[number], strict=True):
                    model.require("set_point", power == float(level.unit_factor[number]) * set_point)  # type: ignore[index]
        return set_points

    def _add_study_constraints(self) -> None:
        """(C7): the limit on the switching operations. Restoration has constraints of its own instead."""
        if self.problem.remaining_operations is not None:
            self.model.require("max_operations", self._operations() <= self.problem.remaining_operations)

    def _operations(self) -> Expression:
        """The left side of (C7). A lateral that is open today must be closed."""
        today, counts = self.problem.network.closed, self.problem.network.operations_to_switch
        switches = [(options.chain.lines[at], v) for options in self._options for at, v in options.open_at.items()]
        moved = [int(counts[line]) * (is_open if today[line] else 1 - is_open) for line, is_open in switches]
        return lpSum(moved) + int((~today[self.reduced.lateral_lines]).sum())

    def _tolerance(self, error_share: float) -> Array:
        """For each segment's rows, so that all errors together come to about this share of the losses."""
        return row_tolerances(
            error_share * self._total_losses / len(self._flows[0].segments) ** 0.5, self._total_losses
        )

    def add_initial_tangents(self) -> None:
        """A coarse set, from the load of a heavy feeder down to that of a light one."""
        tolerance = self._tolerance(3e-3)
        feeders = sum(segment.start in self._sources for segment, _ in self._feeding)
        for level in self._flows:
            mean_load = level.ranges.network.load[self.problem.reachable].sum() * self._scale / max(feeders, 1)
            for segment in level.segments:
                self._clock.check()
                for load_scale in (1.5, 0.4, 0.1) if segment.feeds_a_junction else (0,):
                    segment.add_tangents(0.95, load_scale * mean_load, tolerance)
                if segment.feeds_a_junction and (back := level.ranges.min_flow_into(segment.segment.end).real) < 0:
                    for share in (0.5, 0.15):
                        segment.add_tangents(1, share * max(back, -3 * abs(mean_load)), tolerance)

    def add_tangents_at(self, flows: Iterable[Flow], error_share: float) -> None:
        """Make the model exact at a state's AC flows, one for each level, to within about this share of the losses."""
        tolerance = self._tolerance(error_share)
        for flow, level in zip(flows, self._flows, strict=True):
            for segment in level.segments:
                self._clock.check()
                segment.add_tangents_at(flow, tolerance)

    def separate(self, values: Array, error_share: float, is_thorough: bool = True) -> int:
        """Cut off a solution that is out by more than about this share of the losses. Returns the number of cuts."""
        tolerance = self._tolerance(error_share)
        added = sum(
            segment.separate(values, tolerance, is_thorough) for level in self._flows for segment in level.segments
        )
        return added + sum(level.separate_capacities(values) for level in self._flows)

    def choice_of(self, flow: Flow) -> Array:
        """The values of `binaries` that stand for the switch state of a flow."""
        via, chosen = flow.forest.via, []
        for options in self._options:
            picks = [not flow.closed[options.chain.lines[position]] for position in options.open_at]
            picks += [via[segment.end] == segment.line[-1] for segment, _ in options.feeding]
            chosen += picks + [not any(picks)] * len(options.unsupplied)
        return np.array(chosen, dtype=bool)

    def objective_at(self, flow: Flow, clock: Clock) -> float:
        """The relaxation's objective for the switch state of a flow; see `Model.objective_with`."""
        return self.model.objective_with(self.binaries, self.choice_of(flow), clock.is_over)

    def state_of(self, values: Array) -> tuple[Array, Array]:
        """The switch state and generator output of a solution."""
        problem = self.problem
        closed, output = problem.network.closed | problem.switchable, problem.start_output.copy()
        for options in self._options:
            is_open = values[self.model.columns(options.open_at.values())] > 0.5
            closed[options.chain.lines[np.array(list(options.open_at), dtype=int)[is_open]]] = False
        by_row = [self._set_points] if problem.has_set_points else [level.output for level in self._flows]
        for row, pairs, units in zip(output, by_row, problem.output_units, strict=True):
            p, q = values[self.model.columns(variable for pair in pairs for variable in pair)].reshape(-1, 2).T
            row[units.index] = units.clip((p + 1j * q) / self._scale)
        return closed, output

    def splits(self) -> list[Split]:
        """The branching rules: first decide which chain feeds each junction, then where the open chains are open.

        Over a year the two come in any order, since much depends on the side of an open point that a generator is on.
        """
        open_rank = 0 if self.problem.has_set_points else 1
        position = {int(column): position for position, column in enumerate(self.binaries)}

        def positions(binaries: Iterable[Variable]) -> list[int]:
            return [position[column] for column in self.model.columns(binaries).tolist()]

        feeding_junction, splits = defaultdict[int, list[int]](list), []
        for segment, binary in self._feeding:
            feeding_junction[segment.end] += positions([binary])
        for options in self._options:
            own = positions(options.all)
            for segment, binary in options.feeding:
                (chosen,) = positions([binary])
                splits.append(Split([chosen], sorted({*own, *feeding_junction[segment.end]} - {chosen})))
            splits += [Split(own[:count], own[count:], open_rank) for count in range(1, len(options.open_at) + 1)]
        return splits
