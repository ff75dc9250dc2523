"""A relaxation of AC reconfiguration in which each chain takes one option: open at one line, or feeding one end."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from pulp import lpSum

from distcore.arrays import Array
from distcore.kernels.constants import LIMIT_TOLERANCE
from distcore.network.model import BASE_KVA
from distcore.optimization.branching import Split
from distcore.optimization.clock import Clock
from distcore.optimization.formulations.chains import Branch, Chain, Skeleton
from distcore.optimization.formulations.parts import Part, tolerances
from distcore.optimization.formulations.radiality import Arc, require_radial
from distcore.optimization.formulations.ranges import Ranges, ranges_of
from distcore.optimization.solver import Model, Variable
from distcore.optimization.switching.problem import Problem, WeightedSnapshot
from distcore.powerflow.flow import Flow

_HEAT_UNITS = 100.0  # what the reference losses come to in the model, far above the solver's tolerances


@dataclass(frozen=True)
class Options:
    """The binaries of one chain."""

    chain: Chain
    open_at: dict[int, Variable]  # by position along the chain
    feeding: list[tuple[Branch, Variable]]
    dead: list[Variable]  # closed between two dark buses

    @property
    def all(self) -> list[Variable]:
        return [*self.open_at.values(), *(binary for _, binary in self.feeding), *self.dead]


class ChainModel:
    def __init__(
        self, problem: Problem, skeleton: Skeleton, reference_kw: float, most_losses_kw: float, clock: Clock
    ) -> None:
        self._clock = clock
        self.problem, self.skeleton, self.model = problem, skeleton, Model()
        network = problem.network
        size = np.abs(network.load).sum() + np.abs(network.unit_output).sum() + problem.units.p_max.sum()
        self._scale = min(_HEAT_UNITS * BASE_KVA / max(reference_kw, 1e-9), 1e5 / max(size, 1e-6))
        self.kw_per_unit = BASE_KVA / self._scale
        self._total_heat = max(reference_kw / self.kw_per_unit, 1e-3)
        self._sources = dict(zip(network.source_bus.tolist(), np.abs(network.source_voltage) ** 2, strict=True))
        self._ranges = [ranges_of(problem, level, self._scale, most_losses_kw) for level in problem.levels]
        self._supplies: list[tuple[Array, float]] = []
        self._output: list[list[Variable]] = []

        self._live = {
            bus: self.model.binary() if bus in skeleton.optional else 1
            for bus in skeleton.junctions
            if bus not in self._sources
        }
        self._options = [self._one_option_a_chain(chain) for chain in skeleton.chains]
        self._radiality()
        self._goals()
        self._parts = [self._power_flow(*pair) for pair in zip(self._ranges, problem.levels, strict=True)]
        self.model.close()
        self.binaries = self.model.columns(binary for options in self._options for binary in options.all)

    def _one_option_a_chain(self, chain: Chain) -> Options:
        model, (start, end) = self.model, chain.ends
        open_at = {int(place): model.binary() for place in np.flatnonzero(self.problem.switchable[chain.lines])}
        ways = [way for way in (chain.forwards, chain.backwards) if way.bus[-1] not in self._sources and start != end]
        # Between two dark buses a line stays as it is today.
        is_whole = self.problem.network.closed[chain.lines].all() and (len(chain.lines) == 1 or not open_at)
        may_die = is_whole and {start, end} <= self.skeleton.optional
        options = Options(chain, open_at, [(way, model.binary()) for way in ways], [model.binary()] if may_die else [])
        model.require(lpSum(options.all) == 1)
        self._forbid_backfeeding(options)
        for junction, bare_place in ((start, 0), (end, len(chain.lines) - 1)):
            if junction in self.skeleton.optional:
                feeds_buses = [binary for place, binary in open_at.items() if place != bare_place]
                model.require(lpSum(feeds_buses) <= self._live[junction])
                model.require(lpSum(options.dead) + self._live[junction] <= 1)
        if may_die:
            model.require(options.dead[0] >= 1 - self._live[start] - self._live[end])
        return options

    def _forbid_backfeeding(self, options: Options) -> None:
        """No option may feed a transformer's high-voltage side from its low-voltage side."""
        network, chain = self.problem.network, options.chain
        one_way = network.one_way[chain.lines]
        if not one_way.any():
            return
        steps_up = one_way & (network.graph.from_bus[chain.lines] == chain.forwards.bus[chain.forwards.spine])
        steps_down = one_way & ~steps_up
        barred = [v for way, v in options.feeding if (steps_up if way is chain.forwards else steps_down).any()]
        barred += [v for place, v in options.open_at.items() if steps_up[:place].any() or steps_down[place + 1 :].any()]
        if barred:
            self.model.require(lpSum(barred) == 0)

    def _radiality(self) -> None:
        ranges, arcs = self._ranges[0], []
        for way, binary in (pair for options in self._options for pair in options.feeding):
            buses = np.r_[way.bus[1:-1], self.skeleton.junctions[way.bus[-1]].bus]
            consumes = ranges.least_flow.real == 0 and ranges.least_draw.real[buses].sum() > 1e-3
            arcs.append(Arc(int(way.bus[0]), int(way.bus[-1]), binary, bool(consumes)))
        require_radial(self.model, arcs, self._live, self._sources)

    def _goals(self) -> None:
        """What a study asks for beyond the losses of its levels."""
        if self.problem.spare_operations is not None:
            self.model.require(self._operations() <= self.problem.spare_operations)

    def _operations(self) -> Any:
        today, counts = self.problem.network.closed, self.problem.network.operations_to_switch
        switches = (
            (options.chain.lines[place], v) for options in self._options for place, v in options.open_at.items()
        )
        moved = [int(counts[line]) * (is_open if today[line] else 1 - is_open) for line, is_open in switches]
        return lpSum(moved) + int((~today[self.skeleton.lateral_lines]).sum())

    def _span(self, bus: int, ranges: Ranges) -> tuple[float, float]:
        """The range of a junction's squared voltage."""
        low, high = ranges.voltage_limits(bus)
        return float(low), float(max(high, low + 1e-9))

    def _power_flow(self, ranges: Ranges, level: WeightedSnapshot) -> list[Part]:
        model, junctions, weight = self.model, self.skeleton.junctions, level.weight
        span = {bus: self._span(bus, ranges) for bus in junctions} | {bus: (v, v) for bus, v in self._sources.items()}
        always = model.variable(1, 1)
        own = {
            bus: Part(
                model,
                ranges,
                branch,
                [self._live[bus] if bus in self.skeleton.optional else always],
                [len(branch.bus)],
                span[bus],
                weight,
            )
            for bus, branch in junctions.items()
        }
        drawing, feeding = {bus: [part] for bus, part in own.items()}, defaultdict[int, list[Part]](list)
        for options in self._options:
            self._clock.check()
            chain, last = options.chain, len(options.chain.lines) - 1
            through = [
                Part(model, ranges, way, [binary], [len(way.bus)], span[way.bus[0]], weight, span[way.bus[-1]])
                for way, binary in options.feeding
            ]
            for way in (chain.forwards, chain.backwards):
                bus = int(way.bus[0])
                stubs = {
                    int(way.spine[place if way is chain.forwards else last - place]): binary
                    for place, binary in options.open_at.items()
                }
                bare = stubs.pop(1, None)  # open at this very end
                leaving = [part for part in through if part.branch is way]
                arriving = [part for part in through if part.branch is not way]
                if stubs:
                    leaving.append(Part(model, ranges, way, list(stubs.values()), list(stubs), span[bus], weight))
                drawing[bus] += leaving
                feeding[bus] += arriving
                if own[bus].sags:  # whichever option is taken sees the junction's voltage
                    copies = [sag for part in leaving for sag in part.sags] + [part.far_sag for part in arriving]
                    rest = own[bus].sags[0] - lpSum(copies)
                    if bare is None:
                        model.require(rest == 0)
                    else:
                        model.require(rest >= 0)
                        model.require(rest <= (span[bus][1] - span[bus][0]) * bare)
        made = self._dispatch(level)
        for bus in junctions:
            p_net = lpSum(part.p_in for part in drawing[bus]) - lpSum(p for p, _ in made[bus])
            q_net = lpSum(part.q_in for part in drawing[bus]) - lpSum(q for _, q in made[bus])
            if bus in self._sources:
                self._substation_capacity(ranges, bus, p_net, q_net)
            else:
                model.require(lpSum(part.p_out for part in feeding[bus]) == p_net)
                model.require(lpSum(part.q_out for part in feeding[bus]) == q_net)
                model.require(lpSum(part.far_sag for part in feeding[bus]) == lpSum(own[bus].sags))
        return [part for parts in drawing.values() for part in parts]

    def _dispatch(self, level: WeightedSnapshot) -> dict[int, list[tuple[Variable, Variable]]]:
        model, units, scale = self.model, self.problem.units_at(level), self._scale
        made, variables = defaultdict(list), []
        for number, bus in enumerate(self.problem.network.unit_bus[units.index].tolist()):
            p = model.variable(units.p_min[number] * scale, units.p_max[number] * scale)
            q = model.variable(units.q_min[number] * scale, units.q_max[number] * scale)
            if math.isfinite(ratio := float(units.q_per_p[number])):
                model.require(q <= ratio * p)
                model.require(-q <= ratio * p)
            made[bus].append((p, q))
            variables += [p, q]
        self._output.append(variables)
        return made

    def _substation_capacity(self, ranges: Ranges, bus: int, p_net: Variable, q_net: Variable) -> None:
        network = ranges.network
        capacity = float(network.source_capacity[network.source_bus == bus][0]) * self._scale * (1 + LIMIT_TOLERANCE)
        if math.isfinite(capacity):
            p, q = self.model.variable(-capacity, capacity), self.model.variable(-capacity, capacity)
            self.model.require(p == p_net)
            self.model.require(q == q_net)
            self._supplies.append((self.model.columns([p, q]), capacity))

    def _tolerance(self, share: float) -> Array:
        return tolerances(share * self._total_heat / len(self._parts[0]) ** 0.5, self._total_heat)

    def cover_range(self) -> None:
        """A first coarse set of tangents, from a heavy feeder's load down to a light one's."""
        tolerance = self._tolerance(3e-3)
        feeders = sum(way.bus[0] in self._sources for options in self._options for way, _ in options.feeding)
        for ranges, parts in zip(self._ranges, self._parts, strict=True):
            load = ranges.network.load[self.problem.reachable].sum() * self._scale / max(feeders, 1)
            for part in parts:
                self._clock.check()
                for share in (1.5, 0.4, 0.1) if part.feeds_a_junction else (0,):
                    part.cover(0.95, share * load, tolerance)

    def cover(self, flows: Iterable[Flow], share: float) -> None:
        """Make the model exact at a state's flows, one a level, to within about this share of the losses."""
        tolerance = self._tolerance(share)
        for flow, parts in zip(flows, self._parts, strict=True):
            for part in parts:
                self._clock.check()
                part.cover_flow(flow, tolerance)

    def separate(self, values: Array, share: float) -> int:
        """Cut off a solution that is out by more than about this share of the losses. Returns the cuts added."""
        tolerance = self._tolerance(share)
        added = sum(part.separate(values, tolerance) for parts in self._parts for part in parts)
        for columns, capacity in self._supplies:
            if (size := math.hypot(*values[columns])) > capacity * (1 + 1e-6):
                self.model.add_cut(columns, values[columns] / size, -math.inf, capacity)
                added += 1
        return added

    def choice_of(self, flow: Flow) -> Array:
        """The values of `binaries` that stand for the state of a flow."""
        via, chosen = flow.forest.via, []
        for options in self._options:
            picks = [not flow.closed[options.chain.lines[place]] for place in options.open_at]
            picks += [via[way.bus[-1]] == way.line[-1] for way, _ in options.feeding]
            chosen += picks + [not any(picks)] * len(options.dead)
        return np.array(chosen, dtype=bool)

    def state_of(self, values: Array) -> tuple[Array, Array]:
        """The switch state and generator output of a solution."""
        problem = self.problem
        closed, output = problem.network.closed | problem.switchable, problem.start_output.copy()
        for options in self._options:
            is_open = values[self.model.columns(options.open_at.values())] > 0.5
            closed[options.chain.lines[np.array(list(options.open_at), dtype=int)[is_open]]] = False
        for row, variables, units in zip(output, self._output, map(problem.units_at, problem.levels), strict=True):
            p, q = values[self.model.columns(variables)].reshape(-1, 2).T / self._scale
            row[units.index] = units.clip(p + 1j * q)
        return closed, output

    def splits(self) -> list[Split]:
        """First decide which chain feeds each junction, then where the open chains are open."""
        place = {int(column): place for place, column in enumerate(self.binaries)}

        def places(binaries: Iterable[Variable]) -> list[int]:
            return [place[column] for column in self.model.columns(binaries).tolist()]

        rivals, splits = defaultdict[int, list[int]](list), []
        for way, binary in (pair for options in self._options for pair in options.feeding):
            rivals[way.bus[-1]] += places([binary])
        for options in self._options:
            own = places(options.all)
            for way, binary in options.feeding:
                (chosen,) = places([binary])
                splits.append(Split([chosen], sorted({*own, *rivals[way.bus[-1]]} - {chosen})))
            splits += [Split(own[:count], own[count:], 1) for count in range(1, len(options.open_at) + 1)]
        return splits
