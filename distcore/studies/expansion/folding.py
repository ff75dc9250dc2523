"""Transformers and lines in parallel, for the search and the model, which know only radial networks.

Each member stays a line of its own. Each way of running two or more together, with a conductor for each, is one more
line, which is electrically exact. A radial state closes at most one of the lines that share a member.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import networkx as nx
import numpy as np

from distcore.arrays import Array
from distcore.case.parallels import group_by_ends
from distcore.network.banks import branches, fold, transformer_banks
from distcore.network.model import graph_of
from distcore.studies.expansion.plan import ExpansionPlan, plan_of
from distcore.studies.expansion.problem import ExpansionProblem
from distcore.studies.expansion.ranges import conductors_of

MOST_COMBINATIONS = 300  # of one bank or circuit
_GRID = -1


class Combination(NamedTuple):
    """Members that run in parallel."""

    conductor_of: dict[int, int]  # by member; the line takes the ends of the first
    couplers: list[int]  # these must be closed
    stations: list[int]  # by member, if they are fed from several; these must be built
    branch: tuple[complex, complex, float, float]  # impedance, half shunt, step, and an upper bound on the current
    end_shunts: Array  # the susceptance left at its from and to bus
    end_currents: Array  # by member, as in `Folded`


@dataclass(frozen=True, eq=False)
class Folding:
    problem: ExpansionProblem  # with a line for each combination, after the case's own
    combinations: dict[int, Combination]  # by that line
    locked: dict[int, list[int]]  # by member without a switch: the lines of which one is closed
    incomplete: list[int]  # the members of banks and circuits that have more combinations than these
    needs: dict[int, list[tuple[int, bool]]]  # by line that depends on options: each, and whether it must be owned

    def lines_of(self, plan: ExpansionPlan, stage: int) -> Array:
        """The lines of this problem that a plan closes."""
        capacity = plan.problem.capacity(plan.bought <= stage)
        return _lines_of(self.combinations, plan.conductor[stage], plan.closed[stage], capacity) & self.problem.usable

    def plan_of(self, problem: ExpansionProblem, installed: Array, in_use: Array, bought: Array) -> ExpansionPlan:
        """The plan for the case's own lines."""
        count, in_use = len(problem.usable), in_use.copy()
        for stage, number in np.argwhere(in_use[:, count:]):
            in_use[stage, list(self.combinations[count + number].conductor_of)] = True
        return plan_of(problem, installed[:, :count], in_use[:, :count], bought)


_KEPT: WeakKeyDictionary[ExpansionProblem, Folding] = WeakKeyDictionary()


def folding_of(problem: ExpansionProblem) -> Folding:
    if problem not in _KEPT:
        _KEPT[problem] = _folding(problem)
    return _KEPT[problem]


def _folding(problem: ExpansionProblem) -> Folding:
    network, count = problem.network, len(problem.usable)
    members, joins = problem.usable & network.may_parallel, _Joins(problem)
    groups = group_by_ends(branches(network, members & ~network.is_transformer))
    groups += transformer_banks(network, members & network.is_transformer).banks
    combinations, incomplete, usable = dict[int, Combination](), [], problem.usable & ~problem.rings.spare
    bought, after_outage = problem.options.needs, list[int]()  # the combinations that only an outage leaves
    needs = {line: [need] for line, need in bought.items()}
    for group in groups:
        needs |= {line: joins.needs([line], group) for line in group}
        is_complete = math.prod(1 + len(conductors_of(problem, line)) for line in group) <= MOST_COMBINATIONS
        incomplete += [] if is_complete else group
        usable[group] = [joins.is_possible([line], group) for line in group]
        for conductor_of in _choices(problem, group, is_complete):
            is_possible = joins.is_possible(list(conductor_of), group)
            if is_possible or any(outage.line in group for outage in problem.outages):
                after_outage += [count + len(combinations)] * (not is_possible)
                needs[count + len(combinations)] = joins.needs(list(conductor_of), group)
                combinations[count + len(combinations)] = _combination(problem, conductor_of, joins)
    serving = {line: [line] * int(usable[line]) for group in groups for line in group if problem.locked[line]}
    for line, combination in combinations.items():
        for member in serving.keys() & combination.conductor_of.keys() if line not in after_outage else ():
            serving[member].append(line)
    usable = np.r_[usable, np.ones(len(combinations), bool)]
    usable[after_outage] = False
    locked = np.r_[problem.locked, np.zeros(len(combinations), bool)]
    locked[list(serving)] = False
    locked[[lines[0] for lines in serving.values() if len(lines) == 1 and not needs[lines[0]]]] = True
    today = _lines_of(combinations, np.zeros(count, int), network.closed, network.source_capacity)
    folded = _with_lines(problem, list(combinations.values()), today & usable, usable, locked)
    return Folding(folded, combinations, serving, incomplete, {line: own for line, own in needs.items() if own})


def _choices(problem: ExpansionProblem, group: list[int], is_complete: bool) -> Iterator[dict[int, int]]:
    """The larger sets of members come first. If there are too many: all or today's, with one conductor for all."""
    offered = {line: conductors_of(problem, line) for line in group}
    if is_complete:
        for size in range(len(group), 1, -1):
            for lines in itertools.combinations(group, size):
                choices = itertools.product(*(offered[line] for line in lines))
                yield from (dict(zip(lines, conductor_of, strict=True)) for conductor_of in choices)
        return
    for lines in dict.fromkeys([tuple(group), tuple(line for line in group if problem.network.closed[line])]):
        for conductor in sorted({conductor for line in lines for conductor in offered[line]}) if len(lines) > 1 else ():
            yield {line: conductor * (conductor in offered[line]) for line in lines}


class _Joins:
    """What puts transformers in parallel: the ideal links that are closed today, and the grid behind the supplies."""

    def __init__(self, problem: ExpansionProblem) -> None:
        self._problem, self._graph = problem, nx.Graph()
        network = problem.network
        links = network.closed & (network.impedance == 0) & ~network.out_of_phase & ~problem.rings.spare
        for line, start, end in branches(network, links):
            self._graph.add_edge(start, end, line=line, weight=1)
        for station, bus in enumerate(network.source_bus.tolist()):
            grid = _GRID, np.angle(network.source_voltage[station])
            self._graph.add_edge(grid, bus, station=station, weight=len(links))

    def between(self, lines: list[int]) -> tuple[list[int], list[int]]:
        """The couplers, and the substations in the order of the lines."""
        network, steps = self._problem.network, list[dict[str, int]]()
        for ends in (network.graph.from_bus, network.graph.to_bus) if network.is_transformer[lines[0]] else ():
            for bus in ends[lines][ends[lines] != ends[lines[0]]].tolist():
                path = nx.shortest_path(self._graph, int(ends[lines[0]]), bus, "weight")
                steps += [self._graph.edges[step] for step in nx.utils.pairwise(path)]
        couplers = sorted({step["line"] for step in steps if "line" in step})
        return couplers, [step["station"] for step in steps if "station" in step]

    def needs(self, lines: list[int], group: list[int]) -> list[tuple[int, bool]]:
        """The options that add these members must be owned, and none that adds another between the same buses."""
        ends, bought = self._problem.network.graph.ends.T, self._problem.options.needs
        added = (line for line in group if line in bought and (ends[lines] == ends[line]).all(axis=1).any())
        return [(bought[line][0], line in lines) for line in added]

    def is_possible(self, lines: list[int], group: list[int]) -> bool:
        """Not if a member without a switch is then bound to be in parallel with them."""
        problem, (couplers, stations) = self._problem, self.between(lines)
        for other in (line for line in group if problem.locked[line] and problem.is_own[line] and line not in lines):
            more_couplers, more_stations = self.between([*lines, other])
            is_joined = all(line in couplers or problem.locked[line] for line in more_couplers)
            if is_joined and all(n in stations or problem.network.source_capacity[n] for n in more_stations):
                return False
        return True


def _combination(problem: ExpansionProblem, conductor_of: dict[int, int], joins: _Joins) -> Combination:
    network, lines, (couplers, stations) = problem.network, list(conductor_of), joins.between(list(conductor_of))
    impedance, rating, closed = network.impedance.copy(), network.rating.copy(), np.zeros_like(network.closed)
    in_place, first, closed[lines + couplers] = (lines, list(conductor_of.values())), lines[0], True
    impedance[lines], rating[lines] = problem.conductors.impedance[in_place], problem.conductors.rating[in_place]
    one = fold(replace(network, impedance=impedance, rating=rating, closed=closed))
    assert one.folded
    end_shunts = np.asarray(one.bank_shunt)[[network.graph.from_bus[first], network.graph.to_bus[first]]]
    branch = one.impedance[first], one.half_shunt[first], one.sqrt_ratio[first], one.rating[first]
    stations = [(joins.between([first, line])[1] or stations[:1])[-1] for line in lines] if stations else []
    return Combination(conductor_of, couplers, stations, branch, end_shunts, one.folded.end_currents[first])


def _lines_of(combinations: dict[int, Combination], installed: Array, closed: Array, capacity: Array) -> Array:
    lines = np.r_[closed, np.zeros(len(combinations), bool)]
    for line, (conductor_of, couplers, stations, *_) in combinations.items():
        is_in_place = all(
            lines[member] and installed[member] == conductor for member, conductor in conductor_of.items()
        )
        if is_in_place and closed[couplers].all() and capacity[stations].all():
            lines[line], lines[list(conductor_of)] = True, False
    return lines


def _with_lines(
    problem: ExpansionProblem, added: list[Combination], closed: Array, usable: Array, locked: Array
) -> ExpansionProblem:
    network, conductors, count = problem.network, problem.conductors, len(problem.usable)
    like = np.array([*range(count), *(next(iter(combination.conductor_of)) for combination in added)], int)
    copied = ("line_ids", "impedance", "half_shunt", "sqrt_ratio", "rating", "base_a", "is_transformer", "one_way")
    new = {name: getattr(network, name)[like] for name in (*copied, "may_parallel", "out_of_phase", "protected")}
    impedance, rating, first_cost, later_cost = (
        values[like]
        for values in (conductors.impedance, conductors.rating, conductors.first_cost, conductors.later_cost)
    )
    for line, combination in enumerate(added, count):
        new["impedance"][line], new["half_shunt"][line], new["sqrt_ratio"][line], new["rating"][line] = (
            combination.branch
        )
        new["one_way"][line] = network.one_way[list(combination.conductor_of)].all()
        impedance[line], rating[line] = new["impedance"][line], new["rating"][line]
        first_cost[line] = later_cost[line] = math.inf
    graph = graph_of(len(network.load), network.graph.from_bus[like], network.graph.to_bus[like])
    switches: dict[str, Any] = {
        "closed": closed,
        "switchable": usable & ~locked,
        "switch_at": network.switch_at[:, like],
    }
    return replace(
        problem,
        network=replace(network, **new, **switches, graph=graph),
        candidate=problem.candidate[like],
        usable=usable,
        conductors=replace(
            conductors,
            impedance=impedance,
            rating=rating,
            first_cost=first_cost,
            later_cost=later_cost,
            upkeep=np.pad(conductors.upkeep, ((0, len(added)), (0, 0))),
        ),
    )
