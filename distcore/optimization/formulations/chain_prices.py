"""The chain model as the arrays of the interior-point method, with the junctions' equations priced.

Labels such as (L2) refer to docs/equations.md.
"""

from __future__ import annotations

import itertools
import math
from collections import defaultdict
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.sparse import coo_array, csc_array, diags_array
from scipy.sparse.linalg import splu

from distcore.arrays import Array
from distcore.kernels import tangents
from distcore.kernels.price_arrays import (
    COST,
    END,
    GAIN,
    LINE_SIZE,
    LOAD_SIZE,
    MARGINS,
    MAX_FLOW,
    OPTION_SIZE,
    PARENT,
    SLOPE,
    V_ARRIVING,
    V_COPY,
    VALUE,
    VARIABLE_SIZE,
    WIDTH,
    Iterate,
    P,
    Program,
    Q,
    R,
)
from distcore.network.model import BASE_KVA
from distcore.optimization.branching import Split
from distcore.optimization.clock import Clock
from distcore.optimization.formulations.chains import Chain, ReducedNetwork, Segment, backfeeding
from distcore.optimization.formulations.ranges import Ranges, ranges_of
from distcore.optimization.switching.problem import SwitchingPlan, SwitchingProblem, Units

REFERENCE_LOSSES = 100.0  # those of the plan that the model is built round, in its units
_NONE = -1  # in place of a price that is always 0
_MOST_WORK = 1e5  # chains times the cube of the levels
_FLOW_ROOM = 0.3  # below the least flow: the method stalls if a flow has to lie on its limit
_LEAST_WIDTH = 1e-7  # of a variable's range
_LOAD_COLUMNS = np.array([[COST, P, Q], [COST, END + P, END + Q]])  # by end: of a load's losses, P and Q


class NotCovered(Exception):
    """The network has a part that this form of the model cannot bound."""


def most_levels(chain_count: int) -> int:
    """The work of a step grows with the cube of the levels. With more, a node could take seconds."""
    return max(int((_MOST_WORK / chain_count) ** (1 / 3)), 1)


@dataclass
class _Option:
    """One option's rows of `Program`."""

    base: Array
    slopes: Array
    limits: Array
    margins: Array
    variable_count: int
    arc: tuple[int, int] = (-1, -1)
    start: int = 0
    lines: list[Array] = field(default_factory=list)  # by level
    open_line: int = -1

    @classmethod
    def empty(cls, levels: int, variable_count: int) -> _Option:
        shapes = (WIDTH + 1,), (3, WIDTH + 1), (3, 2), (2, LOAD_SIZE - MARGINS)
        base, slopes, limits, margins = (np.zeros((levels, *shape)) for shape in shapes)
        return cls(base, slopes, limits, margins, variable_count)

    def add_load(self, end: int, load: Array) -> None:
        """`load` is by level, as `ChainPrices._loads` gives it. The variable `end` is its squared voltage."""
        self.base[:, _LOAD_COLUMNS[end]] += load[:, :SLOPE]
        self.slopes[:, end, _LOAD_COLUMNS[end]] = load[:, SLOPE:MARGINS]
        self.margins[:, end], self.limits[:, end] = load[:, MARGINS:LOAD_SIZE], load[:, LOAD_SIZE:]


class ChainPrices:
    """Its bounds, times `kw_per_unit`, hold for each radial state within the limits that loses at most `max_losses_kw`.

    Laterals and stubs are exact at the voltages of `plan`. The model leaves out the levels without weight, the
    substations' capacities and the limit on operations. Raises NotCovered.
    """

    def __init__(
        self,
        problem: SwitchingProblem,
        reduced: ReducedNetwork,
        plan: SwitchingPlan,
        max_losses_kw: float,
        clock: Clock,
    ) -> None:
        network, self._levels = problem.network, [level for level in problem.levels if level.weight]
        is_covered = reduced.chains and not reduced.optional and not len(network.controls.tap_changers.line)
        if not is_covered or len(self._levels) > most_levels(len(reduced.chains)) or not plan.losses_kw > 1e-6:
            raise NotCovered
        self._problem, self.kw_per_unit = problem, plan.losses_kw / REFERENCE_LOSSES
        self._scale = BASE_KVA / self.kw_per_unit
        self._ranges = [ranges_of(problem, level, self._scale, max_losses_kw) for level in self._levels]
        voltages = [abs(flow.voltage) ** 2 for flow, one in zip(plan.flows, problem.levels, strict=True) if one.weight]
        self._voltages = np.where(voltages, voltages, 1.0)
        self._sources = dict(zip(network.source_bus.tolist(), abs(network.source_voltage) ** 2, strict=True))
        fed = [bus for bus in reduced.junctions if bus not in self._sources]
        self._number = dict.fromkeys(self._sources, 0) | {bus: number for number, bus in enumerate(fed, 1)}
        self._price_count, self._groups = 0, list[tuple[Array, list[_Option]]]()
        self._prices = {bus: self._junction_prices(bus) for bus in reduced.junctions}
        self._copies: dict[int, list[Array]] = defaultdict(list)  # by junction: the prices of its voltage's copies
        for chain in reduced.chains:
            clock.check()
            self._add_chain(chain)
        for bus, segment in reduced.junctions.items():
            self._add_junction(bus, segment)
        self._outputs = list[tuple[int, int, int, Array]]()  # row of the output, generator, first option, corners
        self._add_generators()
        self._options = [option for _, options in self._groups for option in options]
        self.program = self._program()
        first, limits = self.program.first_option[: len(reduced.chains) + 1].tolist(), self.program.limits
        self.chain_options = [slice(*pair) for pair in itertools.pairwise(first)]
        self.splits = self._splits()
        # Voltages in mid-range, and powers nearest to 0.
        self.first_values = np.clip(limits.mean(axis=3) * [1, 0, 0], limits[..., 0], limits[..., 1])

    def _new_prices(self) -> Array:
        """One for each level."""
        self._price_count += len(self._levels)
        return np.arange(self._price_count - len(self._levels), self._price_count)

    def _junction_prices(self, bus: int) -> Array:
        """(L2): by level, the positions of the prices of one end of a chain, but for its own copy of the voltage."""
        prices = np.full((len(self._levels), END), _NONE)
        if bus not in self._sources:
            for column in (P, Q, V_ARRIVING):
                prices[:, column] = self._new_prices()
            prices[0, PARENT], self._price_count = self._price_count, self._price_count + 1
        return prices

    def _span(self, ranges: Ranges, bus: int) -> tuple[Any, Any]:
        return (self._sources[bus],) * 2 if bus in self._sources else ranges.voltage_limits(bus)

    def _loads(self, segment: Segment, sizes: Array) -> Array:
        """(L3): by prefix of a segment and by level, its load, and the range of v that its limits leave."""
        loads, start = [], segment.start
        for ranges, voltages in zip(self._ranges, self._voltages, strict=True):
            found = tangents.linear_loads(
                ranges.segment_data(segment), sizes, voltages[start], *self._span(ranges, start)
            )
            if found is None:
                raise NotCovered
            loads.append(found)
        return np.stack(loads, axis=1)

    def _add_chain(self, chain: Chain) -> None:
        """(C2), (C3): it is open at one line, or feeds one of its ends."""
        prices = np.hstack([self._prices[bus] for bus in chain.ends])
        for end, bus in enumerate(chain.ends):
            if bus not in self._sources:
                prices[:, end * END + V_COPY] = copy = self._new_prices()
                self._copies[bus].append(copy)
        up, down = backfeeding(self._problem.network, chain)
        switches, options = np.flatnonzero(self._problem.switchable[chain.lines]), []
        first = self._loads(chain.forwards, chain.forwards.trunk[switches]) if len(switches) else ()
        last = self._loads(chain.backwards, chain.backwards.trunk[::-1][switches]) if len(switches) else ()
        for at, *stubs in zip(switches, first, last, strict=True):
            if not (up[:at].any() or down[at + 1 :].any()):
                options.append(option := _Option.empty(len(self._levels), 2))
                option.open_line = chain.lines[at]
                for end, stub in enumerate(stubs):
                    option.add_load(end, stub)
                    option.slopes[:, end, end * END + V_COPY] = 1
        if chain.ends[0] != chain.ends[1]:
            inner = [self._inner_load(chain.forwards, *pair) for pair in itertools.pairwise(chain.forwards.trunk)]
            ways = (chain.forwards, 0, inner, up), (chain.backwards, END, inner[::-1], down)
            options += [
                self._feeding(segment, start, loads)
                for segment, start, loads, barred in ways
                if segment.end not in self._sources and not barred.any()
            ]
        self._groups.append((prices, options))

    def _inner_load(self, segment: Segment, first: int, last: int) -> Array:
        """A bus within a chain, with its laterals."""
        parent = (segment.parent[first:last].astype(int) - first).clip(min=0).astype(np.uint32)
        own = Segment(segment.bus[first:last], parent, segment.line[first:last], segment.trunk[:0])
        return self._loads(own, np.array([last - first]))[0, :, :LOAD_SIZE]

    def _feeding(self, segment: Segment, start: int, inner: list[Array]) -> _Option:
        option, trunk = _Option.empty(len(self._levels), 3), segment.trunk
        option.arc, option.start = (self._number[segment.start], self._number[segment.end]), start
        option.base[0, END - start + PARENT] = -1
        option.slopes[:, [0, 1, 2], [start + V_COPY, start + P, start + Q]] = 1
        for level, ranges in enumerate(self._ranges):
            data, rows = ranges.segment_data(segment), np.zeros((len(trunk) + 1, LINE_SIZE))
            gain, shunt, impedance = data.sqrt_ratio[trunk] ** 2, data.half_shunt[trunk], data.impedance[trunk]
            for row, load in zip(rows[1:], inner, strict=False):
                row[:LOAD_SIZE] = load[level]
            shunts = np.r_[shunt * gain, 0] + np.r_[0, shunt / gain]
            rows[:, SLOPE:MARGINS] += np.c_[shunts.real, shunts.real, -shunts.imag]
            rows[:, GAIN], rows[:, MAX_FLOW] = 1, 1
            rated = data.max_squared_current[trunk]
            by_flow = np.minimum(rated, ranges.max_flow.imag**2 / (data.low * np.minimum(gain**2, 1)) + _LEAST_WIDTH)
            # Over a cluster, only the rating bounds the mean of the squared current.
            most = rated if self._levels[level].spread else by_flow
            rows[:-1, R:] = np.c_[impedance.real, impedance.imag, gain**2, by_flow, most]
            option.lines.append(rows if shunt[-1] else rows[:-1])
            # (C15): what enters is what leaves, the demand on the way, losses, and the shunts at both ends.
            at_ends = (abs(shunts[0]) + abs(shunts[-1])) * data.high
            low = ranges.min_flow_into(segment.end) + ranges.min_demand[segment.bus[1:-1]].sum()
            low_q = low.imag if (ranges.network.impedance.imag >= 0).all() else ranges.min_flow.imag
            limit, room = math.sqrt(by_flow[0] * data.high) * gain[0] + at_ends, at_ends + _FLOW_ROOM
            most_flow = ranges.max_flow + at_ends * (1 + 1j)
            flows = (low.real - room, most_flow.real), (low_q - room, most_flow.imag)
            option.limits[level, 0] = self._span(ranges, segment.start)
            option.limits[level, 1:] = [(max(least, -limit), min(high, limit)) for least, high in flows]
        return option

    def _add_junction(self, bus: int, segment: Segment) -> None:
        """Its own load and its controls (C20). Its voltage is that of each copy."""
        levels, copies, free = len(self._levels), self._copies[bus], [V_COPY, *range(END, WIDTH)]
        option = _Option.empty(levels, 1)
        option.add_load(0, self._loads(segment, np.array([len(segment.bus)]))[0])
        while len(copies) > len(free):  # more than a group has room for, so some are tied to one further copy
            link, tie = self._new_prices(), _Option.empty(levels, 1)
            prices, tied = np.full((levels, WIDTH), _NONE), copies[: WIDTH - 1]
            prices[:, : len(tied) + 1] = np.transpose([link, *tied])
            tie.slopes[:, 0, : len(tied) + 1], tie.limits[:, 0] = [1] + [-1] * len(tied), option.limits[:, 0]
            self._groups.append((prices, [tie]))
            copies = [*copies[len(tied) :], link]
        prices = np.hstack((self._prices[bus], np.full((levels, END), _NONE)))
        for column, copy in zip(free, copies, strict=False):
            prices[:, column] = copy
        option.base[0, PARENT], option.slopes[:, 0, [V_ARRIVING, *free]] = 1, -1
        added = np.array([[end[bus] * self._scale for end in ranges.injections] for ranges in self._ranges])
        if added.any():
            option.variable_count, option.limits[:, 1], option.limits[:, 2] = 3, added.real, added.imag
            option.slopes[:, [1, 2], [P, Q]] = -1
        self._groups.append((prices, [option]))

    def _add_generators(self) -> None:
        """(B8), (B9), (C23): an output is a mix of the corners of its range."""
        problem, weighted = self._problem, [level.weight > 0 for level in self._problem.levels]
        for row, units in enumerate(problem.output_units):
            if problem.has_set_points:
                factors = np.array([level.unit_factor for level in self._levels])
            else:
                factors = np.outer(np.eye(len(weighted))[row, weighted], np.ones(len(units.index)))
            for unit, corners, factor in zip(units.index, _corners(units), factors.T, strict=True):
                if factor.any():
                    self._outputs.append((row, unit, sum(len(options) for _, options in self._groups), corners))
                    options = [_Option.empty(len(factor), 0) for _ in corners]
                    for option, corner in zip(options, corners * self._scale, strict=True):
                        option.base[:, P], option.base[:, Q] = -factor * corner.real, -factor * corner.imag
                    prices = np.full((len(factor), WIDTH), _NONE)
                    prices[:, [P, Q]] = self._prices[int(problem.network.unit_bus[unit])][:, [P, Q]]
                    self._groups.append((prices, options))

    def _splits(self) -> list[Split]:
        """Whether a chain feeds one of its ends, and whether it is open up to a line."""
        feeding, splits = defaultdict[int, list[int]](list), []
        for number, option in enumerate(self._options):
            feeding[option.arc[1]].append(number)
        for chain in self.chain_options:
            own = range(chain.start, chain.stop)
            for at, option in enumerate(self._options[chain]):
                if option.lines:
                    splits.append(Split([own[at]], sorted({*own, *feeding[option.arc[1]]} - {own[at]})))
                elif own[at + 1 :]:
                    splits.append(Split(own[: at + 1], own[at + 1 :]))
        return splits

    def _program(self) -> Program:
        options, levels = self._options, len(self._levels)
        limits = np.array([option.limits for option in options])
        # By option: its limits can be kept.
        self.possible = (limits[..., 0] <= limits[..., 1] + _LEAST_WIDTH * (1 + abs(limits[..., 1]))).all(axis=(1, 2))
        limits[..., 1] = limits.max(axis=3) + _LEAST_WIDTH * (1 + abs(limits[..., 1]))
        lines = [np.zeros((levels, 0, LINE_SIZE)), *(np.array(option.lines) for option in options if option.lines)]
        prices = np.array([prices.ravel() for prices, _ in self._groups])
        prices, first_place, places, *pattern = _factor_pattern(prices, self._price_count)
        return Program(
            np.array([level.weight for level in self._levels], float),
            np.cumsum([0, *(len(options) for _, options in self._groups)]),
            prices,
            first_place,
            places,
            np.array([option.arc for option in options]),
            np.array([option.start for option in options]),
            np.cumsum([0, *(len(option.lines[0]) if option.lines else 0 for option in options)]),
            np.array([option.variable_count for option in options]),
            np.array([option.base for option in options]),
            limits,
            np.array([option.margins for option in options]),
            np.concatenate(lines, axis=1),
            *pattern,
        )

    def new_iterate(self) -> Iterate:
        """Each thread needs its own."""
        program, prices = self.program, self._price_count + 1
        options, levels, size = len(self._options), len(self._levels), len(self._levels) * WIDTH
        iterate = Iterate(
            np.zeros(prices),
            np.zeros((options, OPTION_SIZE)),
            np.zeros((options, levels, 3, VARIABLE_SIZE)),
            np.array([option.slopes for option in self._options]),
            program.base.copy(),
            np.zeros((options, size)),
            np.zeros((levels, WIDTH + 1)),
            np.zeros((size + 2, size)),
            np.zeros((np.diff(program.first_line).max(initial=1), 3)),
            np.zeros(len(program.entry_rows)),
            np.zeros(prices),
            np.zeros(prices),
            np.zeros((max(self._number.values()) + 1, 2), np.int64),
        )
        iterate.variables[..., VALUE] = self.first_values
        return iterate

    def choice_of(self, plan: SwitchingPlan) -> Array:
        """By option: whether the switch state of a plan may use it."""
        chosen, lines = self.possible.copy(), np.array([option.open_line for option in self._options])
        for own in self.chain_options:
            is_open = (lines[own] >= 0) & ~plan.closed[lines[own]]
            chosen[own] &= is_open if is_open.any() else lines[own] < 0
        return chosen

    def state_of(self, shares: Array) -> tuple[Array, Array]:
        """The switch state and generator output of a solution."""
        problem = self._problem
        closed, output = problem.network.closed | problem.switchable, problem.start_output.copy()
        lines = [self._options[number].open_line for number in np.flatnonzero(shares > 0.5)]
        closed[[line for line in lines if line >= 0]] = False
        for row, unit, first, corners in self._outputs:
            output[row, unit] = shares[first : first + len(corners)] @ corners
        return closed, output


def _corners(units: Units) -> list[Array]:
    """By generator: outputs whose mixes are all that it can give."""
    per_q = 1 / np.maximum(units.q_per_p, 1e-9)
    active = units.p_min, units.p_max, abs(units.q_min) * per_q, abs(units.q_max) * per_q
    corners = [units.clip(p + 1j * q) for p in active for q in (units.q_min, units.q_max)]
    return [np.unique(own) for own in np.transpose(corners)]


def _factor_pattern(prices: Array, count: int) -> tuple[Array, ...]:
    """The prices in an order that keeps the Cholesky factor sparse, and the rest of its pattern, as in `Program`."""
    groups, columns = np.nonzero(prices != _NONE)
    members = coo_array((np.ones(len(groups)), (groups, prices[groups, columns])), (len(prices), count)).tocsr()
    shared = members.T @ members
    # In a diagonally dominant matrix with no positive entry off its diagonal, no entry of the factor cancels.
    dominant = csc_array(diags_array(1.01 * shared.sum(axis=0) + 1) - shared)
    options = {"SymmetricMode": True}
    lu = splu(dominant, "MMD_AT_PLUS_A", diag_pivot_thresh=0, relax=1, options=options) if count else None
    lower = csc_array(lu.L if lu else dominant)
    lower.sort_indices()
    starts, rows = lower.indptr.astype(np.int64), lower.indices.astype(np.int64)
    prices = np.r_[lu.perm_c if lu else [], count].astype(np.int64)[prices]
    columns = np.repeat(np.arange(count), np.diff(starts))
    group, row, column = np.nonzero((prices[:, None, :] <= prices[:, :, None]) & (prices[:, :, None] < count))
    places = np.searchsorted(columns * count + rows, prices[group, column] * count + prices[group, row])
    first_place = np.searchsorted(group, np.arange(len(prices) + 1))
    below = np.flatnonzero(rows > columns)
    by_row = below[np.argsort(rows[below], kind="stable")]
    row_starts = np.searchsorted(rows[by_row], np.arange(count + 1))
    return prices, first_place, np.c_[places, row, column], starts, rows, row_starts, np.c_[by_row, columns[by_row]]
