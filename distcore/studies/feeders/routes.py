"""The least-loss route for each pair of substations and each conductor."""

from __future__ import annotations

import contextlib
import itertools
import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import networkx as nx
import numpy as np
from pulp import lpSum

from distcore.arrays import Array
from distcore.optimization.clock import Clock, OutOfTime
from distcore.optimization.solver import Expression, Model, Relaxation, Variable, weighted_sum
from distcore.studies.feeders.corridors import Corridors, Route
from distcore.studies.feeders.inputs import FeederInputs, Pair

_BLOCKS = 4  # of the piecewise linear square of a flow
_MOST_CORRIDORS = 300  # with more, thinning them out first is much quicker than the whole model
OUT_OF_TIME = "The study ended before it came to this."
_ArcsByBus = dict[int, list[Variable]]


@dataclass(frozen=True)
class Routed:
    """`gap` is the share of the design flow's losses that another route could at most save."""

    pair: Pair
    conductor: str
    route: Route
    gap: float


@dataclass(frozen=True)
class Rejection:
    """A pair of substations and a conductor that give no candidate."""

    pair: Pair
    conductor: str
    reason: str


class RouteModel:
    """Morillo's minimum-loss flow, with a binary for each arc so that the flow takes one path.

    Flows are shares of the design flow, and losses are in units of r P^2 / (V cos phi)^2 a km. So one model serves
    every conductor that fits the same corridors, and its ends are variables, so it serves every pair. The capacity
    limit (P5) is in `usable`. Labels such as (P1) refer to docs/equations.md.
    """

    def __init__(self, corridors: Corridors, usable: Array, clock: Clock) -> None:
        self._corridors, self._stations, self._model = corridors, sorted(corridors.stations), Model()
        self._arcs = [
            (line, *ends)
            for line in np.flatnonzero(usable).tolist()
            for ends in itertools.permutations((int(corridors.start[line]), int(corridors.end[line])))
        ]
        model = self._model
        taken = [model.binary() for _ in self._arcs]
        blocks = [[model.variable() for _ in range(_BLOCKS)] for _ in self._arcs]
        is_source, is_sink = ([model.binary() for _ in self._stations] for _ in range(2))

        leaving, entering = defaultdict(list), defaultdict(list)
        for (_, parent, child), is_taken, its_blocks in zip(self._arcs, taken, blocks, strict=True):
            clock.check()
            self._constraint_flow_blocks(is_taken, its_blocks)
            leaving[parent].append(is_taken)
            entering[child].append(is_taken)
        self._constraint_flow_conservation(leaving, entering)
        self._constraint_route_end(is_source, leaving)
        self._constraint_route_end(is_sink, entering)
        model.minimize(self._objective_losses(blocks))

        self._taken = model.columns(taken)
        self._relaxation = Relaxation(model, model.columns(is_source + is_sink), clock.is_over)

    def _objective_losses(self, blocks: list[list[Variable]]) -> Expression:
        """(P1): length times squared flow, piecewise linear. It is exact for an arc that carries all or nothing."""
        return weighted_sum(
            [
                (block, self._corridors.length_km[line] * (2 * number + 1) / _BLOCKS)
                for (line, _, _), its_blocks in zip(self._arcs, blocks, strict=True)
                for number, block in enumerate(its_blocks)
            ]
        )

    def _constraint_flow_blocks(self, is_taken: Variable, blocks: list[Variable]) -> None:
        """(P2): each block scales with the binary, so splitting the flow gains nothing and the relaxation is exact."""
        for block in blocks:
            self._model.require("block_width", _BLOCKS * block <= is_taken)
        self._model.require("block_sum", lpSum(blocks) == is_taken)

    def _constraint_flow_conservation(self, leaving: _ArcsByBus, entering: _ArcsByBus) -> None:
        """(P3): at every bus but the substations."""
        for bus in leaving.keys() - self._corridors.stations:
            self._model.require("flow_conservation", lpSum(leaving[bus]) == lpSum(entering[bus]))

    def _constraint_route_end(self, is_end: list[Variable], arcs_at: _ArcsByBus) -> None:
        """(P4): flow leaves only the source and enters only the sink, so it passes no third substation."""
        self._model.require("one_end", lpSum(is_end) == 1)
        for station, chosen in zip(self._stations, is_end, strict=True):
            self._model.require("end_flow", lpSum(arcs_at[station]) == chosen)

    def solve(self, source: int, sink: int) -> tuple[Route, float] | None:
        """The route and its gap to the relaxation's bound. None if there is none, or no time."""
        solution = self._relaxation.solve(np.r_[np.equal(self._stations, source), np.equal(self._stations, sink)])
        if not solution or solution.objective == math.inf:
            return None
        # Should routes tie and share the flow, each of them is optimal. Loops of no length drop out here too.
        used = nx.DiGraph()
        for line, parent, child in itertools.compress(self._arcs, solution.values[self._taken] > 1e-6):
            used.add_edge(parent, child, line=line)
        buses = nx.shortest_path(used, source, sink)
        lines = [used.edges[arc]["line"] for arc in itertools.pairwise(buses)]
        km = self._corridors.length_km[lines].sum()
        return Route(tuple(buses), tuple(lines)), max(round(1 - solution.objective / km, 7), 0.0) if km else 0.0


class Router:
    """Finds the route of each pair of substations in each conductor, or the reason why there is none."""

    def __init__(self, corridors: Corridors, pairs: Sequence[Pair], options: FeederInputs) -> None:
        self._corridors, self._options = corridors, options
        self._ends = {pair: tuple(corridors.bus_ids.get_indexer(list(pair)).tolist()) for pair in pairs}
        self._capacity_kw = {
            name: corridors.capacity_kw(name, options.voltage_drop_pu, options.power_factor)
            for name in corridors.conductors.index
        }
        self._widest_kw: dict[tuple[Pair, str], float | None] = {}  # None if no corridors join the pair
        for name, capacity_kw in self._capacity_kw.items():
            widest = {
                source: corridors.widest_kw(source, capacity_kw) for source in {s for s, _ in self._ends.values()}
            }
            self._widest_kw |= {(pair, name): widest[source].get(sink) for pair, (source, sink) in self._ends.items()}

    def default_design_kw(self, net_demand_kw: float) -> float:
        """The largest flow for which every conductor still has a route, at most the net demand; to two figures."""
        kw = min((kw for kw in (*self._widest_kw.values(), net_demand_kw) if kw and kw > 0), default=1.0)
        step = 10.0 ** (math.floor(math.log10(kw)) - 1)
        return math.floor(kw / step) * step

    def find(self, design_kw: float, clock: Clock) -> tuple[list[Routed], list[Rejection]]:
        """Once one route is found, this uses at most half of the time, and leaves the rest for the power flows."""
        half = clock.part(clock.remaining_s / 2)
        models: dict[bytes, RouteModel] = {}
        found, rejected, needed_kw = list[Routed](), [], design_kw * (1 - 1e-12)
        usable = {name: kw >= needed_kw for name, kw in self._capacity_kw.items()}
        for (pair, (source, sink)), name in itertools.product(self._ends.items(), usable):
            if (self._widest_kw[pair, name] or 0) < needed_kw:
                rejected.append(Rejection(pair, name, self._why_not(pair, name, needed_kw)))
                continue
            key, allowed, answer = usable[name].tobytes(), half if found else clock, None
            with contextlib.suppress(OutOfTime):
                allowed.check()
                if key not in models:
                    models[key] = self._model(usable[name], allowed)
                answer = models[key].solve(source, sink)
            if answer:
                found.append(Routed(pair, name, *answer))
            else:
                rejected.append(Rejection(pair, name, OUT_OF_TIME))
        return found, rejected

    def _model(self, usable: Array, clock: Clock) -> RouteModel:
        if usable.sum() > _MOST_CORRIDORS:
            usable = self._corridors.without_detours(usable, self._ends.values())
        return RouteModel(self._corridors, usable, clock)

    def _why_not(self, pair: Pair, conductor: str, design_kw: float) -> str:
        widest_kw = self._widest_kw[pair, conductor]
        rated_kw = self._corridors.rated_kw(conductor, self._options.power_factor)[self._ends[pair][0]]
        for name, bus in zip(pair, self._ends[pair], strict=True):
            if not self._corridors.at_bus[bus]:
                return (
                    f"No line with a length leaves {name}. If it is a candidate site with a transformer, set its "
                    "status to existing, and feeders start at the transformer's busbar."
                )
        if widest_kw is None:
            return "No corridors join the two without passing a third substation."
        if widest_kw == 0:
            return "Every route has a corridor that crosses a phase shift, or whose options rule it out."
        limit = f"No route carries more than {math.floor(widest_kw):,} kW."
        if rated_kw < design_kw:
            share, max_a = self._corridors.max_loading, self._corridors.conductors["max_a"][conductor]
            part = "" if share == 1 else f"{100 * share:g} % of "
            return f"The design flow is above {part}its rating of {max_a:g} A. {limit}"
        return f"Every route has a corridor beyond its reach at a drop of {self._options.voltage_drop_pu:g} pu. {limit}"
