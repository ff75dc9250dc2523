"""The linear model of Franco, Rider, Lavorato and Romero (2013), in real and imaginary currents and voltages.

Labels such as (F1) refer to docs/equations.md. The ranges of currents and voltages, which the authors set by trial,
are set here round the searched answer. The model errs in both directions, so it gives no bound on the AC losses.
"""

from __future__ import annotations

import itertools
import math
from collections import defaultdict
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from pulp import lpSum

from distcore.arrays import Array
from distcore.network.model import BASE_KVA
from distcore.optimization.clock import Clock
from distcore.optimization.formulations.chains import cut_into_chains
from distcore.optimization.formulations.equipment import constraint_power_factor, variables_generator
from distcore.optimization.formulations.radiality import Arc, require_radial
from distcore.optimization.formulations.ranges import ranges_of
from distcore.optimization.solver import Expression, Model, Terms, Variable, solve_integer, weighted_sum
from distcore.optimization.switching.dispatch import best_output
from distcore.optimization.switching.problem import SwitchingPlan, SwitchingProblem
from distcore.powerflow.flow import solve_flow

_BLOCKS = 24
_VOLTAGE_STEPS = 20
_FIT_MARGIN_PU = 0.025
_ANGLE_MARGIN = math.radians(1)
Pair = tuple[Expression, Expression]  # the real and the imaginary part, unless noted


@dataclass(frozen=True)
class LinearEstimate:
    """The linear model's own figures for its answer, and the gap to the model's optimum."""

    losses_kw: float
    lowest_voltage_pu: float
    highest_current_a: float
    gap: float | None


def solve_linearized(
    problem: SwitchingProblem, searched: SwitchingPlan, gap: float, clock: Clock
) -> tuple[SwitchingPlan, LinearEstimate] | None:
    """The model's best answer that holds in AC."""
    linear = _LinearModel(problem, searched, clock)
    start, _ = solve_integer(linear.model, clock.remaining_s / 2, gap, clock.is_over, fixed=linear.searched_binaries())
    best, reached = solve_integer(linear.model, clock.remaining_s, gap, clock.is_over, start=start)
    for values, model_gap in ((best, reached if math.isfinite(reached) else None), (start, None)):
        if values is not None:
            closed, output = linear.state_of(values)
            plan = problem.check_ac(closed, output)
            if plan and not plan.feasible:  # the model's error took a generator's output just over a limit
                plan = problem.check_ac(closed, best_output(problem, closed, output, clock.stopped))
            if plan and plan.feasible:
                return plan, linear.estimate(values, model_gap)
    return None


class _LineVariables(NamedTuple):
    arcs: list[Arc]  # y+ and y-, where that direction is possible
    closed: Expression  # their sum
    real_parts: Pair  # of the current: forwards and backwards
    imaginary_parts: Pair
    real_blocks: list[Variable]
    imaginary_blocks: list[Variable]
    max_current: float  # the range that each set of blocks covers
    energised: list[tuple[Variable, float]]  # for each end with iron losses: a copy of `closed`, and those losses in kW

    @property
    def current(self) -> Pair:
        return self.real_parts[0] - self.real_parts[1], self.imaginary_parts[0] - self.imaginary_parts[1]

    @property
    def squared_current(self) -> Terms:
        """(F7): by chords, so never below the true square."""
        width = self.max_current / _BLOCKS
        both = self.real_blocks, self.imaginary_blocks
        return [(block, (2 * number + 1) * width) for blocks in both for number, block in enumerate(blocks)]


class _LinearModel:
    def __init__(self, problem: SwitchingProblem, searched: SwitchingPlan, clock: Clock) -> None:
        self.model = Model()
        self._prepare(problem, searched)
        self._searched: list[tuple[Variable, bool]] = []  # each binary with its value in the searched answer
        self._inflow: dict[int, list[Pair]] = defaultdict(list)  # the currents into each bus
        self._lines: dict[int, _LineVariables] = {}

        self._voltage = {bus: self._variables_voltage(bus) for bus in self._buses}
        for bus in self._buses:
            self._constraint_voltage_polygon(bus)
        for line in self._usable_lines:
            clock.check()
            self._lines[line] = self._variables_line(line)
            self._constraint_line_status(line)
            self._constraint_current_direction(line)
            self._constraint_current_blocks(line)
            self._constraint_current_limit(line)
            self._constraint_voltage_drop(line)
            self._constraint_iron_losses(line)
        self._output = [self._add_generator(number) for number in range(len(problem.units.index))]
        for bus in self._buses:
            clock.check()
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
        self._sources = dict(zip(network.source_bus.tolist(), network.source_voltage.real.tolist(), strict=True))
        self._buses = np.flatnonzero(scaled.reachable).tolist()
        usable = (network.closed | scaled.switchable) & scaled.reachable[network.graph.from_bus]
        self._usable_lines = np.flatnonzero(usable).tolist()
        self._laterals = set(cut_into_chains(scaled).lateral_lines.tolist())

    def _ends(self, line: int) -> tuple[int, int]:
        return int(self._network.graph.from_bus[line]), int(self._network.graph.to_bus[line])

    def _variables_voltage(self, bus: int) -> Pair:
        if bus in self._sources:
            return self.model.variable(self._sources[bus], self._sources[bus]), self.model.variable(0, 0)
        return self.model.variable(0, self._network.highest[bus]), self.model.variable(-1, 1)

    def _variables_line(self, line: int) -> _LineVariables:
        """A line's status and current. That current, less the shunts' at the searched voltage, enters the balances."""
        model, network, ranges, (start, end) = self.model, self._network, self._ranges, self._ends(line)
        arcs = [
            Arc(parent, child, model.binary(), ranges.consumes_only and ranges.min_demand[child].real > 1e-4)
            for parent, child in ((start, end), (end, start))
            if child not in self._sources and not (network.one_way[line] and child == start)
        ]
        self._searched += [(arc.used, self._reference.forest.via[arc.child] == line) for arc in arcs]
        carried = np.abs(self._reference.current) * self._scale
        least_range = (1e-3 if line in self._laterals else 0.3) * carried.max()
        max_current = float(min(network.rating[line], max(2 * carried[line], least_range, 1e-6)))
        parts = [(model.variable(), model.variable()) for _ in range(2)]
        blocks = [[model.variable(0, max_current / _BLOCKS) for _ in range(_BLOCKS)] for _ in range(2)]
        closed = lpSum(arc.used for arc in arcs)
        variables = _LineVariables(arcs, closed, parts[0], parts[1], blocks[0], blocks[1], max_current, [])
        (real, imaginary), step = variables.current, float(network.sqrt_ratio[line])
        for bus, gain in ((start, -step), (end, 1 / step)):
            voltage = self._reference.voltage[bus]
            shunt = complex(network.half_shunt[line] * gain**2 * voltage)
            self._inflow[bus].append((gain * real - shunt.real * closed, gain * imaginary - shunt.imag * closed))
            if iron_kw := network.half_shunt[line].real * abs(gain * voltage) ** 2 * BASE_KVA:
                variables.energised.append((model.variable(), iron_kw))
        return variables

    def _objective_losses(self) -> Expression:
        """(F1), the paper's (28): resistance times squared current, plus iron losses; in kW times `_scale`."""
        terms: Terms = []
        for line, variables in self._lines.items():
            resistance = self._network.impedance[line].real
            terms += [(block, slope * resistance * BASE_KVA) for block, slope in variables.squared_current]
            terms += variables.energised
        return weighted_sum(terms)

    def _constraint_current_balance(self, bus: int) -> None:
        """(F2), the paper's (2) and (3). A substation supplies what is lacking, within a polygon round (B10)."""
        lacking = [
            demand - lpSum(current[axis] for current in self._inflow[bus])
            for axis, demand in enumerate(self._load_current(bus))
        ]
        if bus not in self._sources:
            for part in lacking:
                self.model.require("current_balance", part == 0)
        elif math.isfinite(capacity := self._network.source_capacity[self._network.source_bus == bus][0]):
            for angle in np.linspace(0, 2 * math.pi, 96, endpoint=False):
                along = math.cos(angle) * lacking[0] + math.sin(angle) * lacking[1]
                self.model.require("substation_capacity", along <= float(capacity) / self._sources[bus])

    def _load_current(self, bus: int) -> list[Expression]:
        """(F3), the paper's (18) and (19): a least-squares fit round the searched voltage, which errs either way."""
        centre = self._reference.voltage[bus]
        power, by_current, by_impedance = (part[bus] for part in self._network.zip_load)
        magnitudes = abs(centre) + np.linspace(-_FIT_MARGIN_PU, _FIT_MARGIN_PU, 7)
        angles = np.angle(centre) + np.linspace(-_ANGLE_MARGIN, _ANGLE_MARGIN, 5)
        points = np.outer(magnitudes, np.exp(1j * angles)).ravel()
        drawn = np.conj((power + by_current * np.abs(points) + by_impedance * np.abs(points) ** 2) / points)
        fit = np.linalg.lstsq(np.c_[points.real, points.imag, np.ones(len(points))], np.c_[drawn.real, drawn.imag])[0]
        real, imaginary = self._voltage[bus]
        return [a * real + b * imaginary + c for a, b, c in fit.T.tolist()]

    def _constraint_voltage_drop(self, line: int) -> None:
        """(F4), the paper's (4), (5), (10) and (11): Ohm's law, which an open line need not keep."""
        network, variables, (start, end) = self._network, self._lines[line], self._ends(line)
        z, step, (real, imaginary) = (
            complex(network.impedance[line]),
            float(network.sqrt_ratio[line]),
            variables.current,
        )
        drops = z.real * real - z.imag * imaginary, z.imag * real + z.real * imaginary
        spans = network.vmax - self._lowest_real, self._angles[1] - self._angles[0]
        for at_start, at_end, drop, span in zip(self._voltage[start], self._voltage[end], drops, spans, strict=True):
            mismatch, big_m = step * at_start - at_end * (1 / step) - drop, 1.1 * span + 2 * abs(step - 1 / step)
            self.model.require("voltage_drop", mismatch <= big_m * (1 - variables.closed))
            self.model.require("voltage_drop", mismatch >= -big_m * (1 - variables.closed))

    def _constraint_current_direction(self, line: int) -> None:
        """(F5), the paper's (12) and (13). Left out if any bus can export: current may then flow towards a parent."""
        variables = self._lines[line]
        if self._ranges.consumes_only:
            for part, parent in zip(variables.real_parts, self._ends(line), strict=True):
                used = lpSum(arc.used for arc in variables.arcs if arc.parent == parent)
                self.model.require("current_direction", part <= variables.max_current * used)

    def _constraint_line_status(self, line: int) -> None:
        """(F6), the paper's (14): at most one direction. A lateral, or a line without a switch, is closed."""
        closed, may_open = self._lines[line].closed, self._problem.switchable[line] and line not in self._laterals
        self.model.require("line_status", closed <= 1 if may_open else closed == 1)

    def _constraint_current_blocks(self, line: int) -> None:
        """(F7), the paper's (21) and (22): the blocks add up to the size of each part of the current."""
        variables = self._lines[line]
        self.model.require("current_blocks", lpSum(variables.real_blocks) == lpSum(variables.real_parts))
        self.model.require("current_blocks", lpSum(variables.imaginary_blocks) == lpSum(variables.imaginary_parts))

    def _constraint_current_limit(self, line: int) -> None:
        """(F8), the paper's (29): the rating, and no current in an open line. The chords make it a little strict."""
        variables = self._lines[line]
        limit = min(float(self._network.rating[line]) ** 2, 2 * variables.max_current**2)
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
        max_current = math.hypot(units.p_max[number], max(-units.q_min[number], units.q_max[number])) / network.vmin
        current = model.variable(-max_current, max_current), model.variable(-max_current, max_current)
        self._inflow[bus].append(current)
        spans = (self._lowest_real, network.vmax), tuple(network.vmax * math.sin(angle) for angle in self._angles)
        products = []  # by part of the voltage, and part of the current
        for axis, (low, high) in enumerate(spans):
            width = (high - low) / (_VOLTAGE_STEPS + 1)
            steps = self._add_voltage_steps(bus, axis, low, width)
            products.append([self._add_product(steps, low, width, part, float(max_current)) for part in current])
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
        self._searched += [(step, searched >= low + number * width) for number, step in enumerate(steps, 1)]
        model.require("voltage_steps", voltage >= low + width * lpSum(steps))
        model.require("voltage_steps", voltage <= low + width * (1 + lpSum(steps)))
        for lower, higher in itertools.pairwise(steps):
            model.require("step_order", higher <= lower)
        return steps

    def _add_product(
        self, steps: list[Variable], low: float, width: float, current: Variable, max_current: float
    ) -> Expression:
        """(F12), the paper's (36), (37), (39) and (40): voltage times current, out by half a step either way."""
        model = self.model
        corrections = [model.variable(-max_current, max_current) for _ in steps]
        for (step, correction), sign in itertools.product(zip(steps, corrections, strict=True), (1, -1)):
            model.require("step_product", sign * correction <= max_current * step)
            model.require("step_product", sign * (current - correction) <= max_current * (1 - step))
        return (low + width / 2) * current + width * lpSum(corrections)

    def _constraint_radiality(self) -> None:
        """(R2) to (R4), in place of the paper's (15)."""
        arcs = [arc for variables in self._lines.values() for arc in variables.arcs]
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
        binaries, values = zip(*self._searched, strict=True) if self._searched else ((), ())
        return self.model.columns(binaries), np.array(values)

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
