"""The linear model of Franco, Rider, Lavorato and Romero (2013), in real and imaginary currents and voltages.

Labels such as (F1) refer to docs/equations.md. The ranges of currents and voltages, which the authors set by trial,
are set here round the searched answer. The model errs in both directions, so it gives no bound on the AC losses.
"""

from __future__ import annotations

import itertools
import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from pulp import lpSum

from distcore.arrays import Array
from distcore.network.model import BASE_KVA
from distcore.optimization.branching import Split
from distcore.optimization.clock import Clock
from distcore.optimization.formulations.chains import cut_into_chains
from distcore.optimization.formulations.equipment import constraint_power_factor, variables_generator
from distcore.optimization.formulations.radiality import Arc, require_radial
from distcore.optimization.formulations.ranges import ranges_of
from distcore.optimization.solver import Expression, Model, Terms, Variable, weighted_sum
from distcore.optimization.switching.problem import SwitchingPlan, SwitchingProblem
from distcore.powerflow.flow import solve_flow
from distcore.studies.reconfiguration.arc_states import ArcKey, ArcState, arc_states

_BLOCKS = 24
_VOLTAGE_STEPS = 20
_FIT_MARGIN_PU = 0.025
_ANGLE_MARGIN = math.radians(1)
Pair = tuple[Expression, Expression]  # the real and the imaginary part, unless noted
Choice = list[tuple[Variable, bool]]


@dataclass(frozen=True)
class LinearEstimate:
    """The linear model's own figures for its answer, and the gap to the model's optimum."""

    losses_kw: float
    lowest_voltage_pu: float
    highest_current_a: float
    gap: float | None


def _in_time(numbers: list[int], clock: Clock) -> Iterator[int]:
    for number in numbers:
        clock.check()
        yield number


def _extremes(values: ArrayLike) -> Array:
    """The least and the most, along the last axis."""
    return np.sort(values)[..., [0, -1]]


class _LineVariables(NamedTuple):
    closed: Expression  # y+ + y-
    current: Pair  # from its from bus to its to bus
    max_current: float  # the range that the blocks of each part cover
    squared_current: Terms
    energised: list[tuple[Variable, float]]  # for each end with iron losses: a copy of `closed`, and those losses in kW


class LinearModel:
    def __init__(self, problem: SwitchingProblem, searched: SwitchingPlan, clock: Clock) -> None:
        self.model = Model(interior_start=True)
        self._prepare(problem, searched)
        self._fits = {bus: self._fit_load_current(bus) for bus in _in_time(self._buses, clock)}
        self._states = arc_states(self._reduced, self._reference.forest, self._drawn_ranges())
        # Sets of binaries that add up to 1, with their values in the searched answer: each bus's arcs, and each step.
        self._parents: dict[int, Choice] = defaultdict(list)
        self._steps: list[Choice] = []
        self._inflow: dict[int, list[Pair]] = defaultdict(list)  # the currents into each bus
        self._arcs: dict[ArcKey, Arc] = {}  # y+ and y-, where that direction is possible
        self._arc_current: dict[ArcKey, Pair] = {}  # towards the child

        self._voltage = {bus: self._variables_voltage(bus) for bus in self._buses}
        for bus in self._buses:
            self._constraint_voltage_polygon(bus)
        self._lines = {line: self._variables_line(line) for line in _in_time(self._usable_lines, clock)}
        for line in _in_time(self._usable_lines, clock):
            self._constraint_line_status(line)
            self._constraint_current_blocks(line)
            self._constraint_current_limit(line)
            self._constraint_voltage_drop(line)
            self._constraint_iron_losses(line)
        self._constraint_parent_voltage()
        self._output = [self._add_generator(number) for number in range(len(problem.units.index))]
        for bus in _in_time(self._buses, clock):
            self._constraint_current_balance(bus)
        self._constraint_radiality()
        self._constraint_max_operations()
        self._losses = self._objective_losses()
        self.model.minimize(self._losses)

    def _prepare(self, problem: SwitchingProblem, searched: SwitchingPlan) -> None:
        """Scale the data, and solve the searched answer, round which the ranges are set."""
        # On a base where the demand is 10, the solver's tolerances mean the same in every network.
        self._scale = 10 / max(float(np.abs(problem.network.load).sum()), 1e-9)
        units, level = problem.units, problem.levels[0]
        limits = {name: getattr(units, name) * self._scale for name in ("p_min", "p_max", "q_min", "q_max")}
        # The angles of the substations do not affect a radial network, and the model holds them all at 0.
        in_phase = replace(level.limited_network, source_voltage=np.abs(level.network.source_voltage) + 0j)
        self._reference = solve_flow(in_phase.with_output(searched.output[0]), searched.closed)
        level = replace(level, network=in_phase.rebased(self._scale), tolerated=None)
        scaled = replace(problem, network=level.network, levels=(level,), units=replace(units, **limits))
        self._unscaled_problem, self._problem = problem, scaled
        self._ranges = ranges_of(scaled, level, 1.0, math.inf)
        network = self._network = self._ranges.network
        angles = np.angle(self._reference.voltage)
        self._angles = (angles.min() - _ANGLE_MARGIN, angles.max() + _ANGLE_MARGIN)
        self._lowest_real = network.vmin * math.cos(max(map(abs, self._angles)))
        self._spans = (self._lowest_real, network.vmax), tuple(network.vmax * math.sin(angle) for angle in self._angles)
        self._sources = dict(zip(network.source_bus.tolist(), network.source_voltage.real.tolist(), strict=True))
        self._buses = np.flatnonzero(scaled.reachable).tolist()
        usable = (network.closed | scaled.switchable) & scaled.reachable[network.graph.from_bus]
        self._usable_lines = np.flatnonzero(usable).tolist()
        self._reduced = cut_into_chains(scaled)
        self._laterals = set(self._reduced.lateral_lines.tolist())
        self._highest_real = np.minimum(network.highest, math.sqrt(self._ranges.max_squared_voltage))
        self._highest_real[network.source_bus] = network.source_voltage.real

    def _drawn_ranges(self) -> Array:
        """By bus, part and side: the least and the most current that the bus adds to any line that feeds it."""
        network, drawn = self._network, np.zeros((len(self._network.load), 2, 2))
        for bus in set(self._buses) - set(self._sources):
            corners = itertools.product((self._lowest_real, self._highest_real[bus]), self._spans[1], [1])
            drawn[bus] = _extremes((np.array(list(corners)) @ self._fits[bus]).T)
        for line in self._usable_lines:
            for bus, _, shunt in self._line_ends(line):
                drawn[bus] += _extremes([[0, shunt.real], [0, shunt.imag]])
        for number, unit in enumerate(self._problem.units.index):
            drawn[network.unit_bus[unit]] += _extremes(-self._generator_ranges(number))
        return _extremes(np.concatenate([drawn * network.most_gain, drawn / network.most_gain], axis=-1))

    def _generator_ranges(self, number: int) -> Array:
        """By part and side: the least and the most of a generator's current, conj(S) V / |V|^2."""
        units = self._problem.units
        limits = (units.p_min[number], units.p_max[number]), (units.q_min[number], units.q_max[number])
        corners = np.array([complex(p, -q) * complex(*v) for p, q, *v in itertools.product(*limits, *self._spans)])
        squares = self._lowest_real**2, sum(max(map(abs, span)) ** 2 for span in self._spans)
        currents = np.concatenate([corners / square for square in squares])
        return _extremes([currents.real, currents.imag])

    def _ends(self, line: int) -> tuple[int, int]:
        return int(self._network.graph.from_bus[line]), int(self._network.graph.to_bus[line])

    def _variables_voltage(self, bus: int) -> Pair:
        if bus in self._sources:
            return self.model.variable(self._sources[bus], self._sources[bus]), self.model.variable(0, 0)
        return self.model.variable(0, self._highest_real[bus]), self.model.variable(-1, 1)

    def _line_ends(self, line: int) -> list[tuple[int, float, complex]]:
        """Each end's bus, the multiple of the line's current that enters it, and the shunt's current there."""
        step, shunt = float(self._network.sqrt_ratio[line]), self._network.half_shunt[line]
        ends = zip(self._ends(line), (-step, 1 / step), strict=True)
        return [(bus, gain, complex(shunt * gain**2 * self._reference.voltage[bus])) for bus, gain in ends]

    def _variables_line(self, line: int) -> _LineVariables:
        """A line's status and current. That current, less the shunts' at the searched voltage, enters the balances."""
        model, network, ranges, (start, end) = self.model, self._network, self._ranges, self._ends(line)
        closed, real, imaginary = lpSum([]), lpSum([]), lpSum([])
        for parent, child, sign in ((start, end, 1), (end, start, -1)):
            is_barred = child in self._sources or (network.one_way[line] and child == start)
            if (line, child) in self._states and not is_barred:
                consumes = ranges.consumes_only and ranges.min_demand[child].real > 1e-4
                arc = self._arcs[line, child] = Arc(parent, child, model.binary(), consumes)
                current = self._arc_current[line, child] = model.variable(-math.inf), model.variable(-math.inf)
                self._parents[child].append((arc.used, self._reference.forest.via[child] == line))
                closed, real, imaginary = closed + arc.used, real + sign * current[0], imaginary + sign * current[1]
        carried = np.abs(self._reference.current) * self._scale
        least_range = (1e-3 if line in self._laterals else 0.3) * carried.max()
        max_current = float(min(network.rating[line], max(2 * carried[line], least_range, 1e-6)))
        variables = _LineVariables(closed, (real, imaginary), max_current, [], [])
        for bus, gain, shunt in self._line_ends(line):
            self._inflow[bus].append((gain * real - shunt.real * closed, gain * imaginary - shunt.imag * closed))
            if iron_kw := network.half_shunt[line].real * abs(gain * self._reference.voltage[bus]) ** 2 * BASE_KVA:
                variables.energised.append((model.variable(), iron_kw))
        return variables

    def _objective_losses(self) -> Expression:
        """(F1), the paper's (28): resistance times squared current, plus iron losses; in kW times `_scale`."""
        terms: Terms = []
        for line, variables in self._lines.items():
            resistance = self._network.impedance[line].real
            terms += [(weight, square * resistance * BASE_KVA) for weight, square in variables.squared_current]
            terms += variables.energised
        return weighted_sum(terms)

    def _constraint_current_balance(self, bus: int) -> None:
        """(F2), the paper's (2) and (3). A substation supplies what is lacking, within a polygon round (B10)."""
        real, imaginary = self._voltage[bus]
        lacking = [
            a * real + b * imaginary + c - lpSum(current[axis] for current in self._inflow[bus])
            for axis, (a, b, c) in enumerate(self._fits[bus].T.tolist())
        ]
        if bus not in self._sources:
            for part in lacking:
                self.model.require("current_balance", part == 0)
        elif math.isfinite(capacity := self._network.source_capacity[self._network.source_bus == bus][0]):
            for angle in np.linspace(0, 2 * math.pi, 96, endpoint=False):
                along = math.cos(angle) * lacking[0] + math.sin(angle) * lacking[1]
                self.model.require("substation_capacity", along <= float(capacity) / self._sources[bus])

    def _fit_load_current(self, bus: int) -> Array:
        """(F3), the paper's (18) and (19): a least-squares fit round the searched voltage, which errs either way."""
        centre = self._reference.voltage[bus]
        power, by_current, by_impedance = (part[bus] for part in self._network.zip_load)
        magnitudes = abs(centre) + np.linspace(-_FIT_MARGIN_PU, _FIT_MARGIN_PU, 7)
        angles = np.angle(centre) + np.linspace(-_ANGLE_MARGIN, _ANGLE_MARGIN, 5)
        points = np.outer(magnitudes, np.exp(1j * angles)).ravel()
        drawn = np.conj((power + by_current * np.abs(points) + by_impedance * np.abs(points) ** 2) / points)
        return np.linalg.lstsq(np.c_[points.real, points.imag, np.ones(len(points))], np.c_[drawn.real, drawn.imag])[0]

    def _constraint_voltage_drop(self, line: int) -> None:
        """(F4), the paper's (4), (5), (10) and (11): Ohm's law, which an open line need not keep."""
        network, variables, (start, end) = self._network, self._lines[line], self._ends(line)
        z, step = complex(network.impedance[line]), float(network.sqrt_ratio[line])
        real, imaginary = variables.current
        drops = z.real * real - z.imag * imaginary, z.imag * real + z.real * imaginary
        spans = network.vmax - self._lowest_real, self._angles[1] - self._angles[0]
        for at_start, at_end, drop, span in zip(self._voltage[start], self._voltage[end], drops, spans, strict=True):
            mismatch, big_m = step * at_start - at_end * (1 / step) - drop, 1.1 * span + 2 * abs(step - 1 / step)
            self.model.require("voltage_drop", mismatch <= big_m * (1 - variables.closed))
            self.model.require("voltage_drop", mismatch >= -big_m * (1 - variables.closed))

    def _constraint_parent_voltage(self) -> None:
        """(F14): a bus's real voltage is at most that which its arcs deliver. (F4) implies it for whole binaries."""
        delivered = defaultdict(list)
        for (line, child), arc in self._arcs.items():
            z, (real, imaginary) = complex(self._network.impedance[line]), self._arc_current[line, child]
            step = float(self._network.sqrt_ratios(np.array(line), np.array(child)))
            copy, lowest = self.model.variable(), self._sources.get(arc.parent, self._lowest_real)
            self.model.require("parent_voltage", copy <= float(self._highest_real[arc.parent]) * arc.used)
            self.model.require("parent_voltage", copy <= self._voltage[arc.parent][0] - lowest * (1 - arc.used))
            delivered[child].append(step * (step * copy - z.real * real + z.imag * imaginary))
        for bus, voltages in delivered.items():
            self.model.require("delivered_voltage", self._voltage[bus][0] <= lpSum(voltages))

    def _constraint_line_status(self, line: int) -> None:
        """(F6), the paper's (14): at most one direction. A lateral, or a line without a switch, is closed."""
        closed, may_open = self._lines[line].closed, self._problem.switchable[line] and line not in self._laterals
        self.model.require("line_status", closed <= 1 if may_open else closed == 1)

    def _constraint_current_blocks(self, line: int) -> None:
        """(F7), the paper's (21) and (22), as weights on the ends of the blocks: chords, so never below the square.

        By (F13), a state's weights add up to its binary. So a line that is half closed has only half of each block.
        """
        variables = self._lines[line]
        ends = np.arange(-_BLOCKS, _BLOCKS + 1) * variables.max_current / _BLOCKS
        arcs = [(line, bus) for bus in self._ends(line) if (line, bus) in self._arcs]
        for arc, axis in itertools.product(arcs, range(2)):
            # (F5), the paper's (12) and (13). If any bus can export, current may flow towards a parent.
            least = 0.0 if self._ranges.consumes_only and not axis else ends[0]
            current: Terms = []
            for state in self._states[arc]:
                low, high = max(state.current[axis, 0], least), min(state.current[axis, 1], ends[-1])
                points = np.unique(ends.clip(low, high)) if low <= high else ends[:0]
                weights = [self.model.variable() for _ in points]
                self.model.require("block_weights", lpSum(weights) == self._holds(state))
                current += zip(weights, points, strict=True)
                variables.squared_current.extend(zip(weights, np.interp(points, ends, ends**2), strict=True))
            self.model.require("current_blocks", weighted_sum(current) == self._arc_current[arc][axis])

    def _holds(self, state: ArcState) -> Expression:
        if state.open_line is not None:
            return 1 - self._lines[state.open_line].closed
        return self._arcs[state.last_arc].used if state.last_arc in self._arcs else 0

    def _constraint_current_limit(self, line: int) -> None:
        """(F8), the paper's (29): the rating, where the blocks can exceed it. The chords make it a little strict."""
        variables, limit = self._lines[line], float(self._network.rating[line]) ** 2
        if limit < 2 * variables.max_current**2:
            self.model.require("current_limit", weighted_sum(variables.squared_current) <= limit * variables.closed)

    def _constraint_iron_losses(self, line: int) -> None:
        """The last term of (F1): a transformer has its iron losses while it is closed."""
        for energised, _ in self._lines[line].energised:
            self.model.require("iron_losses", energised == self._lines[line].closed)

    def _constraint_voltage_polygon(self, bus: int) -> None:
        """(F9), the paper's (23) to (27). Its chords allow a little less than vmin, and not quite vmax."""
        if bus in self._sources:
            return
        (real, imaginary), (low, high) = self._voltage[bus], self._angles
        vmin, vmax = float(self._network.lowest[bus]), float(self._network.highest[bus])
        middle, half = (high + low) / 2, (high - low) / 2
        along_middle = math.cos(middle) * real + math.sin(middle) * imaginary
        self.model.require("voltage_min", along_middle >= vmin * math.cos(half))
        for angle, sign in ((high, 1), (low, -1)):
            self.model.require("voltage_max", real + math.tan(angle / 2) * imaginary <= vmax)
            self.model.require("voltage_angle", sign * (imaginary - math.tan(angle) * real) <= 0)

    def _add_generator(self, number: int) -> Pair:
        """(F10), the paper's (41) and (42), with the limits (B8) and (B9). Returns the generator's P and Q."""
        model, network, units = self.model, self._network, self._problem.units
        bus = int(network.unit_bus[units.index[number]])
        ranges = self._generator_ranges(number).tolist()
        current = model.variable(*ranges[0]), model.variable(*ranges[1])
        self._inflow[bus].append(current)
        products = []  # by part of the voltage, and part of the current
        for axis, (low, high) in enumerate(self._spans):
            width = (high - low) / (_VOLTAGE_STEPS + 1)
            steps = self._add_voltage_steps(bus, axis, low, width)
            products.append([self._add_product(steps, low, width, *part) for part in zip(current, ranges, strict=True)])
        p, q = variables_generator(model, units, number)
        model.require("generator_p", p == products[0][0] + products[1][1])
        model.require("generator_q", q == products[1][0] - products[0][1])
        constraint_power_factor(model, p, q, units.q_per_p[number])
        return p, q

    def _add_voltage_steps(self, bus: int, axis: int, low: float, width: float) -> list[Variable]:
        """(F11), the paper's (35) and (38): binaries that count the steps of the real or the imaginary voltage."""
        model, voltage, reference = self.model, self._voltage[bus][axis], self._reference.voltage[bus]
        steps = [model.binary() for _ in range(_VOLTAGE_STEPS)]
        searched = reference.imag if axis else reference.real
        for number, step in enumerate(steps, 1):
            is_above, below = searched >= low + number * width, model.binary()
            model.require("step_choice", step + below == 1)
            self._steps.append([(step, is_above), (below, not is_above)])
        model.require("voltage_steps", voltage >= low + width * lpSum(steps))
        model.require("voltage_steps", voltage <= low + width * (1 + lpSum(steps)))
        for lower, higher in itertools.pairwise(steps):
            model.require("step_order", higher <= lower)
        return steps

    def _add_product(
        self, steps: list[Variable], low: float, width: float, current: Variable, limits: list[float]
    ) -> Expression:
        """(F12), the paper's (36), (37), (39) and (40): voltage times current, out by half a step either way."""
        model = self.model
        corrections = [model.variable(-math.inf) for _ in steps]
        for step, correction in zip(steps, corrections, strict=True):
            for part, share in ((correction, step), (current - correction, 1 - step)):
                model.require("step_product", part >= limits[0] * share)
                model.require("step_product", part <= limits[1] * share)
        return (low + width / 2) * current + width * lpSum(corrections)

    def _constraint_radiality(self) -> None:
        """(R2) to (R4), in place of the paper's (15)."""
        arcs = list(self._arcs.values())
        require_radial(self.model, arcs, dict.fromkeys(set(self._buses) - set(self._sources), 1), self._sources)

    def _constraint_max_operations(self) -> None:
        """The limit on the switching operations (C7)."""
        network, limit = self._network, self._problem.remaining_operations
        if limit is not None:
            operations = lpSum(
                int(network.operations_to_switch[line]) * (1 - its.closed if network.closed[line] else its.closed)
                for line, its in self._lines.items()
            )
            self.model.require("max_operations", operations <= limit)

    def searched_binaries(self) -> tuple[Array, Array]:
        """The columns of the binaries, and their values in the searched answer."""
        pairs = [pair for choice in (*self._parents.values(), *self._steps) for pair in choice]
        return self.model.columns(binary for binary, _ in pairs), np.array([value for _, value in pairs], bool)

    def splits(self) -> list[Split]:
        """Each binary against the others of its set. The voltage steps follow from the switching, so they come last."""
        splits, positions = [], itertools.count()
        for rank, choices in enumerate((self._parents.values(), self._steps)):
            for choice in choices:
                members = [next(positions) for _ in choice]
                for one in members if len(members) > 2 else members[1:]:
                    splits.append(Split([one], [other for other in members if other != one], rank))
        return splits

    def state_of(self, values: Array) -> tuple[Array, Array]:
        """The switch state and generator output of a solution."""
        problem = self._unscaled_problem
        closed, output, units = self._network.closed.copy(), problem.start_output.copy(), problem.units
        for line, variables in self._lines.items():
            closed[line] = self._value(variables.closed, values) > 0.5
        powers = [complex(*values[self.model.columns(pair)]) for pair in self._output]
        output[0, units.index] = units.clip(np.array(powers, dtype=complex) / self._scale)
        return closed, output

    def estimate(self, values: Array, gap: float | None) -> LinearEstimate:
        amperes = [
            math.hypot(*(self._value(part, values) for part in variables.current)) * self._network.base_a[line]
            for line, variables in self._lines.items()
        ]
        lowest = min(math.hypot(*values[self.model.columns(pair)]) for pair in self._voltage.values())
        losses_kw = self._value(self._losses, values) / self._scale
        return LinearEstimate(losses_kw, lowest, float(max(amperes, default=0)), gap)

    def _value(self, expression: Expression, values: Array) -> float:
        terms = list(expression.items())
        return float(values[self.model.columns(variable for variable, _ in terms)] @ [factor for _, factor in terms])
