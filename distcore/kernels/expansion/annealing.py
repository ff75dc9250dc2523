"""Simulated annealing over the switching of all stages, the substation options and the timing of investments."""

from __future__ import annotations

import numpy as np
from numpy.random import random

from distcore.arrays import Array, Bools
from distcore.kernels.compiler import helper, kernel
from distcore.kernels.copying import copy_into
from distcore.kernels.expansion.evaluation import duty, forest_of, is_available, reevaluate
from distcore.kernels.expansion.security import NO_LINE, follow_move, release_reserve, update_backups
from distcore.kernels.expansion.state import COST, UNUSED, VIOLATION, ExpansionGrid, OutageGrid, PlanState
from distcore.kernels.graph import Forest


@helper
def _pick(count: int) -> int:
    return int(random() * count)


@helper
def _line_to_open(grid: ExpansionGrid, forest: Forest, closing: int, wanted: int, guide: Array, nearness: float) -> int:
    """A line of the loop that `closing` makes: `wanted`, else one that `guide` has open, else any. -1 if none."""
    one, other = grid.graph.from_bus[closing], grid.graph.to_bus[closing]
    chosen, total, weight, other_weight = -1, 0.0, 1.0, 1.0
    while one != other and (forest.depth[one] or forest.depth[other]):
        if forest.depth[other] > forest.depth[one]:
            one, other, weight, other_weight = other, one, other_weight, weight
        line = forest.via[one]
        if line == wanted:
            return line
        if grid.candidate[line] or not grid.locked[line]:
            chance = weight * (1.0 if guide[line] else 1e9)
            total += chance
            chosen = line if random() * total < chance else chosen
        one, weight = forest.parent[one], weight * nearness
    return chosen


@helper
def _make_radial(grid: ExpansionGrid, state: PlanState, stage: int) -> None:
    """Make a stage's lines a forest that spans all that its substations can reach, by the cheapest lines."""
    tree = state.tree[stage]
    for line in range(len(tree) if len(grid.needs.items) else 0):
        if grid.needs.first[line] < grid.needs.first[line + 1]:
            tree[line] = (tree[line] or grid.locked[line]) and is_available(grid, state, stage, line)
    while True:
        forest = forest_of(grid, state, stage)
        if len(forest.chords):
            chord = forest.chords[0]
            instead = _line_to_open(grid, forest, chord, -1, tree, 0.5) if grid.locked[chord] else -1
            tree[chord if instead < 0 else instead] = False
            continue
        chosen, least = -1, np.inf
        for line in range(len(tree)):
            from_live, to_live = forest.root[grid.graph.from_bus[line]] >= 0, forest.root[grid.graph.to_bus[line]] >= 0
            reaches_out = from_live != to_live and (from_live or not grid.one_way[line])
            cost = 0.0 if state.conductor[stage, line] else grid.entry_cost[line]
            if reaches_out and grid.usable[line] and cost < least and is_available(grid, state, stage, line):
                chosen, least = line, cost
        if chosen < 0:
            return
        tree[chosen] = True


@helper
def _exchange(grid: ExpansionGrid, state: PlanState, stage: int, first: int, last: int, near: int, stale: Array) -> int:
    """Close a line, at the bus `near` if that is given, and open another. Returns a bus where it was opened."""
    graph, closing = grid.graph, -1
    for _ in range(30):
        line = _pick(len(grid.usable))
        if near >= 0:
            line = graph.line[graph.first[near] + _pick(graph.first[near + 1] - graph.first[near])]
            near = graph.from_bus[line] + graph.to_bus[line] - near
        is_paid = state.conductor[-1, line] > 0 or not grid.candidate[line]
        if grid.usable[line] and not state.tree[stage, line] and (is_paid or random() < 0.5):
            closing = line
            break
    if closing < 0:
        return -1
    opened, nearness = -1, 0.35 if random() < 0.6 else 1.0
    for each in range(first - 1, last + 1):  # the chosen stage goes first, and the others follow it
        other = stage if each < first else each
        if not state.tree[other, closing] and is_available(grid, state, other, closing):
            forest = forest_of(grid, state, other)
            line = _line_to_open(grid, forest, closing, opened, state.tree[stage], nearness)
            if line >= 0 and min(forest.root[graph.from_bus[closing]], forest.root[graph.to_bus[closing]]) >= 0:
                state.tree[other, closing], state.tree[other, line] = True, False
                stale[other] |= state.peak[other, line] != UNUSED or grid.stays_closed[closing]
                opened = line if opened < 0 else opened
    return -1 if opened < 0 else graph.from_bus[opened] if random() < 0.5 else graph.to_bus[opened]


@helper
def _fix_or_release(grid: ExpansionGrid, state: PlanState, stage: int, lines: Array) -> None:
    """Annealing move: fix a line's conductor in one stage, or release it. Marks the line for sizing."""
    kind, conductor_count = random(), grid.impedance.shape[1]
    for _ in range(60):
        line = _pick(len(lines))
        if kind < 0.35:
            if state.fixed_choice[line, 0] >= 0:
                state.fixed_choice[line, 0], lines[line] = -1, True
                return
            continue
        conductor = _pick(conductor_count) if kind < 0.7 else state.conductor[_pick(len(grid.hours)), line]
        is_offered = conductor == 0 or min(grid.first_cost[line, conductor], grid.later_cost[line, conductor]) < np.inf
        is_used = max(duty(state, stage, line), duty(state, -1, line)) != UNUSED
        if is_offered and is_used and conductor != state.conductor[stage, line]:
            state.fixed_choice[line, 0], state.fixed_choice[line, 1], lines[line] = stage, conductor, True
            return


@helper
def _retime_equipment(grid: ExpansionGrid, state: PlanState, stale: Array, lines: Array) -> None:
    """Annealing move: buy a regulator or a bank in another stage or never, perhaps in place of another one.

    Either may do the work of heavier conductors, so half of the time all fixed conductors are released.
    """
    offers, stages = grid.voltage_options, len(stale)
    option, other = offers[_pick(len(offers))], offers[_pick(len(offers))]
    was = state.bought[option]
    if was != state.bought[other] and random() < 0.5:
        state.bought[option], state.bought[other] = state.bought[other], was
    else:
        state.bought[option] = (was + 1 + _pick(stages)) % (stages + 1)
    for stage in range(min(was, state.bought[option]), max(was, state.bought[option])):
        _make_radial(grid, state, stage)
        stale[stage] = True
    for line in range(len(lines) if random() < 0.5 else 0):
        if state.fixed_choice[line, 0] >= 0:
            state.fixed_choice[line, 0], lines[line] = -1, True


@helper
def _move(grid: ExpansionGrid, state: PlanState, stale: Array, lines: Array, buys: bool) -> None:
    """Make one random move: retime a substation option, copy a stage's switching, fix a conductor, or exchange lines.

    Marks the stages to solve again in `stale`, and the lines to size again in `lines`.
    """
    stages, kind, span = len(stale), random(), random()
    stage = stages - 1 if random() < 0.3 else _pick(stages)
    first = 0 if span < 0.55 else _pick(stage + 1) if span < 0.65 else stage
    last = stages - 1 if span < 0.45 or span > 0.83 else stage + _pick(stages - stage) if span < 0.65 else stage
    if kind < 0.02 and buys and len(state.bought):
        option, other = _pick(len(state.bought)), _pick(len(state.bought))
        was, other_was = state.bought[option], state.bought[other]
        if option != other and random() < 0.4:
            state.bought[option], state.bought[other] = state.bought[other], was
        else:
            state.bought[option] = min(max(was + (1 if random() < 0.7 else -1), 0), stages)
        for one in range(len(state.bought)):
            if grid.option_requires[one] >= 0 and state.bought[one] < state.bought[grid.option_requires[one]]:
                state.bought[other], state.bought[option] = other_was, was
        for each in range(min(was, state.bought[option]), max(was, state.bought[option])):
            _make_radial(grid, state, each)
            stale[each] = True
    elif kind > 0.94 and len(grid.voltage_options):
        _retime_equipment(grid, state, stale, lines)
    elif kind < 0.06:
        for each in range(max(stage - 1, 0), min(stage + 2, stages)) if first == last else range(first, last + 1):
            if each != stage and random() < 0.7:
                for line in range(len(lines)):
                    state.tree[each, line] = state.tree[stage, line]
                _make_radial(grid, state, each)
                stale[each] = True
    elif kind < 0.22:
        _fix_or_release(grid, state, stage, lines)
    else:
        near = _exchange(grid, state, stage, first, last, -1, stale)
        while near >= 0 and random() < 0.3:
            near = _exchange(grid, state, stage, first, last, near, stale)


def anneal(
    grid: ExpansionGrid,
    outages: OutageGrid,
    state: PlanState,
    trial: PlanState,
    best: PlanState,
    moves: int,
    temperature: float,
    weight: float,
    buys: bool,
    seed: int,
) -> int:
    """Make moves at one temperature, with `weight` as the cost of a violation of 1. `trial` is scratch.

    Substation options change only if `buys`. Returns how many moves ended within all limits.
    """
    stale, lines = np.empty(len(grid.hours), bool), np.empty(len(grid.usable), bool)
    return _anneal(grid, outages, state, trial, best, stale, lines, moves, temperature, weight, buys, seed)


def evaluate_afresh(
    grid: ExpansionGrid, outages: OutageGrid, state: PlanState, trial: PlanState, weight: float
) -> None:
    """Make every stage of a state radial, size all its lines, and work out its score. `trial` is scratch."""
    stale, lines = np.ones(len(grid.hours), bool), np.ones(len(grid.usable), bool)
    _anneal(grid, outages, state, trial, trial, stale, lines, 0, 0.0, weight, False, 0)


@kernel
def _anneal(
    grid: ExpansionGrid,
    outages: OutageGrid,
    state: PlanState,
    trial: PlanState,
    best: PlanState,
    stale: Bools,
    lines: Bools,
    moves: int,
    temperature: float,
    weight: float,
    buys: bool,
    seed: int,
) -> int:
    """With no moves, this is `evaluate_afresh`. As a kernel of its own, that would compile the evaluation twice."""
    np.random.seed(seed)
    is_secure = len(outages.station) > 0
    no_line: int = np.int64(NO_LINE)  # type: ignore[assignment]  # with a literal, a helper would be compiled twice
    if not moves:
        copy_into(state.raw, trial.raw)
        for stage in range(len(stale)):
            _make_radial(grid, state, stage)
        reevaluate(grid, state, trial, stale, lines, weight, np.inf)
        if is_secure:
            update_backups(grid, outages, state, trial, stale, lines, weight, np.inf, no_line)
    within = 0
    for _ in range(moves):
        copy_into(state.raw, trial.raw)
        for stage in range(len(stale)):
            stale[stage] = False
        for line in range(len(lines)):
            lines[line] = False
        shunned, slack = no_line, 0.0
        if is_secure and random() < 0.15:
            shunned = release_reserve(trial, lines)
        else:
            _move(grid, trial, stale, lines, buys)
            slack = follow_move(grid, trial, state, stale, lines) if is_secure else 0.0
            if slack < 0:
                within += state.score[VIOLATION] == 0
                continue
        limit = state.score[COST] + weight * state.score[VIOLATION] - temperature * np.log(1 - random())
        # Most moves fail in normal operation already, so the backups are solved only for the others.
        if reevaluate(grid, trial, state, stale, lines, weight, limit + slack) and (
            not is_secure or update_backups(grid, outages, trial, state, stale, lines, weight, limit, shunned)
        ):
            copy_into(trial.raw, state.raw)
            violation, least = state.score[VIOLATION], best.score[VIOLATION]
            if violation < least or (violation == least and state.score[COST] < best.score[COST]):
                copy_into(state.raw, best.raw)
        within += state.score[VIOLATION] == 0
    return within
