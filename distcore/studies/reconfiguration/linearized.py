"""The linear model of Franco, Rider, Lavorato and Romero (2013), in real and imaginary currents and voltages.

Numbers in brackets are the paper's equations. Its ranges, which the authors set by trial, are set here round the
searched answer. The model approximates AC from both sides, so its bound is no bound on AC losses.
"""

from __future__ import annotations

import itertools
import math
from collections import defaultdict
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from pulp import lpSum

from distcore.arrays import Array
from distcore.network.model import BASE_KVA
from distcore.optimization.clock import Clock
from distcore.optimization.formulations.chains import cut_into_chains
from distcore.optimization.formulations.radiality import Arc, require_radial
from distcore.optimization.formulations.ranges import ranges_of
from distcore.optimization.solver import Model, Variable, solve_integer
from distcore.optimization.switching.dispatch import best_output
from distcore.optimization.switching.problem import Plan, Problem
from distcore.powerflow.flow import solve_flow

_BLOCKS = 24
_VOLTAGE_STEPS = 20
_FIT_MARGIN_PU = 0.025
_ANGLE_MARGIN = math.radians(1)
Pair = tuple[Any, Any]  # real and imaginary part


@dataclass(frozen=True)
class LinearEstimate:
    """What the linear model makes of its own answer, and how near that is to the model's optimum."""

    losses_kw: float
    lowest_voltage_pu: float
    highest_current_a: float
    gap: float | None


def solve_linearized(problem: Problem, searched: Plan, gap: float, clock: Clock) -> tuple[Plan, LinearEstimate] | None:
    """The model's best answer that holds in AC."""
    linear = _LinearModel(problem, searched, clock)
    start, _ = solve_integer(linear.model, clock.remaining_s / 2, gap, clock.is_over, fixed=linear.searched())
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


class _LinearModel:
    def __init__(self, problem: Problem, searched: Plan, clock: Clock) -> None:
        # On a base where the demand is 10, the solver's tolerances mean the same in every network.
        self._factor = 10 / max(float(np.abs(problem.network.load).sum()), 1e-9)
        units, level = problem.units, problem.levels[0]
        limits = {name: getattr(units, name) * self._factor for name in ("p_min", "p_max", "q_min", "q_max")}
        # A radial network does not feel the angles of its substations, and the model holds them all at 0.
        in_phase = replace(level.limited_network, source_voltage=np.abs(level.network.source_voltage) + 0j)
        self._near = solve_flow(in_phase.with_output(searched.output[0]), searched.closed)
        level = replace(level, network=in_phase.rebased(self._factor), tolerated=None)
        self._whole_problem = problem
        problem = replace(problem, network=level.network, levels=(level,), units=replace(units, **limits))
        self.model, self._problem = Model(), problem
        self._ranges = ranges_of(problem, level, 1.0, math.inf)
        network = self._network = self._ranges.network
        angles = np.angle(self._near.voltage)
        self._angles = (angles.min() - _ANGLE_MARGIN, angles.max() + _ANGLE_MARGIN)
        self._sources = dict(zip(network.source_bus.tolist(), network.source_voltage.real.tolist(), strict=True))
        buses = np.flatnonzero(problem.reachable).tolist()
        self._voltage = {bus: self._bus_voltage(bus) for bus in buses}
        self._arcs: dict[int, list[Arc]] = {}
        self._current: dict[int, Pair] = {}
        self._searched: list[tuple[Variable, bool]] = []  # each binary with its value in the searched answer
        self._blocks: list[tuple[Variable, float]] = []
        self._inflow: dict[int, list[Pair]] = defaultdict(list)
        laterals = set(cut_into_chains(problem).lateral_lines.tolist())
        usable = (network.closed | problem.switchable) & problem.reachable[network.graph.from_bus]
        for line in np.flatnonzero(usable).tolist():
            clock.check()
            self._line(line, line in laterals)
        self._output = [self._generator(number) for number in range(len(problem.units.index))]
        for bus in buses:
            clock.check()
            self._current_balance(bus)
        fed = dict.fromkeys(set(buses) - set(self._sources), 1)
        require_radial(self.model, [arc for arcs in self._arcs.values() for arc in arcs], fed, self._sources)
        if problem.spare_operations is not None:
            moved = {
                line: 1 - self._closed(line) if network.closed[line] else self._closed(line) for line in self._arcs
            }
            operations = lpSum(int(network.operations_to_switch[line]) * moved[line] for line in moved)
            self.model.require(operations <= problem.spare_operations)
        self.model.close()

    def _closed(self, line: int) -> Any:
        return lpSum(arc.used for arc in self._arcs[line])

    def _bus_voltage(self, bus: int) -> Pair:
        """The voltage polygon (23) to (27)."""
        model, (low, high) = self.model, self._angles
        if bus in self._sources:
            return model.variable(self._sources[bus], self._sources[bus]), model.variable(0, 0)
        vmin, vmax = float(self._network.lowest[bus]), float(self._network.highest[bus])
        real, imaginary = model.variable(0, vmax), model.variable(-1, 1)
        middle, half = (high + low) / 2, (high - low) / 2
        model.require(math.cos(middle) * real + math.sin(middle) * imaginary >= vmin * math.cos(half))
        for angle, sign in ((high, 1), (low, -1)):
            model.require(real + math.tan(angle / 2) * imaginary <= vmax)
            model.require(sign * (imaginary - math.tan(angle) * real) <= 0)
        return real, imaginary

    def _line(self, line: int, is_lateral: bool) -> None:
        model, network = self.model, self._network
        start, end, z = int(network.graph.from_bus[line]), int(network.graph.to_bus[line]), network.impedance[line]
        self._arcs[line] = [
            Arc(head, tail, model.binary(), self._ranges.consumes_only and self._ranges.least_draw[tail].real > 1e-4)
            for head, tail in ((start, end), (end, start))
            if tail not in self._sources and not (network.one_way[line] and tail == start)
        ]
        self._searched += [(arc.used, self._near.forest.via[arc.tail] == line) for arc in self._arcs[line]]
        closed, rating = self._closed(line), float(network.rating[line])
        model.require(closed <= 1 if self._problem.switchable[line] and not is_lateral else closed == 1)  # (14)
        carried = np.abs(self._near.current) * self._factor
        reach = float(min(rating, max(2 * carried[line], (1e-3 if is_lateral else 0.3) * carried.max(), 1e-6)))
        forwards, backwards = model.variable(), model.variable()
        if self._ranges.consumes_only:  # (12), (13); with exports, the real current may run against the feeding
            for part, head in ((forwards, start), (backwards, end)):
                model.require(part <= reach * lpSum(arc.used for arc in self._arcs[line] if arc.head == head))
        leading, lagging = model.variable(), model.variable()
        real, imaginary = self._current[line] = forwards - backwards, leading - lagging
        square = self._square(forwards + backwards, reach, z.real) + self._square(leading + lagging, reach, z.real)
        model.require(square <= min(rating**2, 2 * reach**2) * closed)  # (29)
        drops = float(z.real) * real - float(z.imag) * imaginary, float(z.imag) * real + float(z.real) * imaginary
        widest = network.vmax - network.vmin * math.cos(max(map(abs, self._angles))), self._angles[1] - self._angles[0]
        step = float(network.step[line])
        for at_start, at_end, drop, span in zip(self._voltage[start], self._voltage[end], drops, widest, strict=True):
            across, slack = step * at_start - at_end * (1 / step) - drop, 1.1 * span + 2 * abs(step - 1 / step)
            model.require(across <= slack * (1 - closed))  # (4), (5), (10), (11)
            model.require(across >= -slack * (1 - closed))
        for bus, gain in ((start, -step), (end, 1 / step)):
            shunt = complex(network.half_shunt[line] * gain**2 * self._near.voltage[bus])
            self._inflow[bus].append((gain * real - shunt.real * closed, gain * imaginary - shunt.imag * closed))
            if iron := network.half_shunt[line].real * abs(gain * self._near.voltage[bus]) ** 2 * BASE_KVA:
                self._blocks.append((energised := model.variable(cost=iron), iron))
                model.require(energised == closed)

    def _square(self, size: Any, reach: float, resistance: float) -> Any:
        """A squared current in equal blocks, (21) and (22), with its losses in the objective (28)."""
        width = reach / _BLOCKS
        slopes = [(2 * number + 1) * width for number in range(_BLOCKS)]
        costs = [slope * resistance * BASE_KVA for slope in slopes]
        blocks = [self.model.variable(0, width, cost) for cost in costs]
        self._blocks += zip(blocks, costs, strict=True)
        self.model.require(lpSum(blocks) == size)
        return lpSum(slope * block for slope, block in zip(slopes, blocks, strict=True))

    def _current_balance(self, bus: int) -> None:
        """(2) and (3), with the load's current fitted by least squares, (18) and (19)."""
        near, (power, by_current, by_impedance) = self._near.voltage[bus], (part[bus] for part in self._ranges.draw)
        sizes = abs(near) + np.linspace(-_FIT_MARGIN_PU, _FIT_MARGIN_PU, 7)
        points = np.outer(sizes, np.exp(1j * (np.angle(near) + np.linspace(-_ANGLE_MARGIN, _ANGLE_MARGIN, 5)))).ravel()
        drawn = np.conj((power + by_current * np.abs(points) + by_impedance * np.abs(points) ** 2) / points)
        fit = np.linalg.lstsq(np.c_[points.real, points.imag, np.ones(len(points))], np.c_[drawn.real, drawn.imag])[0]
        real, imaginary = self._voltage[bus]
        lacking = [
            a * real + b * imaginary + c - lpSum(flow[part] for flow in self._inflow[bus])
            for part, (a, b, c) in enumerate(fit.T.tolist())
        ]
        if bus not in self._sources:
            for part in lacking:
                self.model.require(part == 0)
        elif math.isfinite(capacity := self._network.source_capacity[self._network.source_bus == bus][0]):
            for angle in np.linspace(0, 2 * math.pi, 96, endpoint=False):
                along = math.cos(angle) * lacking[0] + math.sin(angle) * lacking[1]
                self.model.require(along <= float(capacity) / self._sources[bus])

    def _generator(self, number: int) -> Pair:
        """(30) to (42): a unit's power from products of its current and its voltage in steps."""
        model, network, units = self.model, self._network, self._problem.units
        bus = int(network.unit_bus[units.index[number]])
        most = float(math.hypot(units.p_max[number], max(-units.q_min[number], units.q_max[number])) / network.vmin)
        current = model.variable(-most, most), model.variable(-most, most)
        self._inflow[bus].append(current)
        lowest_real = network.vmin * math.cos(max(map(abs, self._angles)))
        by_real = self._stepped_products(bus, 0, lowest_real, network.vmax, current, most)
        low, high = (network.vmax * math.sin(angle) for angle in self._angles)
        by_imaginary = self._stepped_products(bus, 1, low, high, current, most)
        p = model.variable(units.p_min[number], units.p_max[number])
        q = model.variable(units.q_min[number], units.q_max[number])
        model.require(p == by_real[0] + by_imaginary[1])
        model.require(q == by_imaginary[0] - by_real[1])
        if math.isfinite(ratio := float(units.q_per_p[number])):
            model.require(q <= ratio * p)
            model.require(-q <= ratio * p)
        return p, q

    def _stepped_products(self, bus: int, axis: int, low: float, high: float, current: Pair, most: float) -> list[Any]:
        model, width = self.model, (high - low) / (_VOLTAGE_STEPS + 1)
        steps = [model.binary() for _ in range(_VOLTAGE_STEPS)]
        voltage, near = self._voltage[bus][axis], self._near.voltage[bus]
        self._searched += [
            (step, (near.imag if axis else near.real) >= low + n * width) for n, step in enumerate(steps, 1)
        ]
        model.require(voltage >= low + width * lpSum(steps))
        model.require(voltage <= low + width * (1 + lpSum(steps)))
        for lower, higher in itertools.pairwise(steps):
            model.require(higher <= lower)
        products = []
        for part in current:
            corrections = [model.variable(-most, most) for _ in steps]
            for (step, correction), sign in itertools.product(zip(steps, corrections, strict=True), (1, -1)):
                model.require(sign * correction <= most * step)
                model.require(sign * (part - correction) <= most * (1 - step))
            products.append((low + width / 2) * part + width * lpSum(corrections))
        return products

    def searched(self) -> tuple[Array, Array]:
        binaries, values = zip(*self._searched, strict=True) if self._searched else ((), ())
        return self.model.columns(binaries), np.array(values)

    def state_of(self, values: Array) -> tuple[Array, Array]:
        problem = self._whole_problem
        closed, output, units = self._network.closed.copy(), problem.start_output.copy(), problem.units
        for line, arcs in self._arcs.items():
            closed[line] = values[self.model.columns(arc.used for arc in arcs)].sum() > 0.5
        powers = [complex(*values[self.model.columns(pair)]) for pair in self._output]
        output[0, units.index] = units.clip(np.array(powers, dtype=complex) / self._factor)
        return closed, output

    def estimate(self, values: Array, gap: float | None) -> LinearEstimate:
        def value(terms: Any) -> float:
            return sum(values[self.model.columns([variable])[0]] * factor for variable, factor in terms)

        amperes = [
            math.hypot(*(value(part.items()) for part in pair)) * self._network.base_a[line]
            for line, pair in self._current.items()
        ]
        lowest = min(math.hypot(*values[self.model.columns(pair)]) for pair in self._voltage.values())
        return LinearEstimate(float(value(self._blocks)) / self._factor, lowest, float(max(amperes, default=0)), gap)
